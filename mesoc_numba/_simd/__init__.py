"""The language that kernels are written in. No layer above this one names a CPU.

A kernel imports it in one line: the types, decorators and pointer arithmetic below by name, and
every other operation as `simd.load`, `simd.minimum` and so on.
"""

from . import simd
from .jit import helper, inline
from .loops import span
from .memory import Pointer, Rows, Strided, at, row_of
from .target import JIT, WIDTH
from .vector import Vector

__all__ = [
    "JIT",
    "WIDTH",
    "Pointer",
    "Rows",
    "Strided",
    "Vector",
    "at",
    "helper",
    "inline",
    "row_of",
    "simd",
    "span",
]

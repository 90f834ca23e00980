"""Keep subnormal numbers in Python and NumPy, on a thread that flushes them to zero.

After `torch.set_flush_denormal(True)`, say, 5e-324 equals 0 in every comparison, sort and
dictionary, and is 0 once converted. Kernels leave that mode by themselves. The steps around them
leave it here.
"""

import ctypes
import struct
from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from .._simd.emit import INT
from .._simd.target import JIT
from .compile import c_function
from .float_state import UNUSUAL_MODES, enter_ieee, leave_ieee
from .memo import memoized

P = ParamSpec("P")
T = TypeVar("T")

_TINY: float = struct.unpack("d", struct.pack("q", 1))[0]  # a literal might be read as zero
_CAN_SWITCH = bool(JIT and UNUSUAL_MODES)


def is_flushing() -> bool:
    """For a short call, where even a decorator would show. It calls itself `unflushed` if so."""
    return not _TINY + _TINY and _CAN_SWITCH


def unflushed(function: Callable[P, T], /, *arguments: P.args, **keywords: P.kwargs) -> T:
    """Call the function in IEEE's default mode, and then give the thread its own mode back."""
    if not is_flushing():
        return function(*arguments, **keywords)
    enter, leave = _switches()
    mode = enter()
    try:
        return function(*arguments, **keywords)
    finally:
        leave(mode)


def keeps_subnormals(function: Callable[P, T]) -> Callable[P, T]:
    """Decorate a function, so that it is always called `unflushed`."""

    @wraps(function)
    def guarded(*arguments: P.args, **keywords: P.kwargs) -> T:
        if is_flushing():
            return unflushed(function, *arguments, **keywords)
        return function(*arguments, **keywords)

    return guarded


@memoized
def _switches() -> tuple[Any, Any]:
    """They are compiled only in a process that flushes, and their code is never freed."""
    word = ctypes.c_int64
    enter = ctypes.PYFUNCTYPE(word)(c_function(_enter, INT()))
    return enter, ctypes.PYFUNCTYPE(word, word)(c_function(_leave, INT(INT)))


def _enter() -> int:
    return enter_ieee()


def _leave(mode: int) -> int:
    leave_ieee(mode)
    return 0

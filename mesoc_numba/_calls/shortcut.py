"""Prepare a small projection once, to call it many times.

Unpacking a kernel's nine arguments from Python takes longer than projecting a short vector.
"""

from collections.abc import Callable

import numpy as np

from .._core.spec import Spec
from .._runtime.compile import specialise, type_of
from .._runtime.driver import compiled
from .._simd.memory import Memory, invoke
from .._simd.target import JIT
from .batch import method

_CALL = np.dtype([("kernel", np.int64), ("rows", np.int64), *Spec.__annotations__.items()], True)


def prepare(dtype: np.dtype, rows: int, spec: Spec) -> tuple[Callable[..., int], object]:
    """A function and a value, such that `function(value, v, out)` projects flat rows."""
    function, work = method(spec.p)
    like = np.empty(0, dtype)
    kernel = compiled(function, like, like, 0, None, 0, spec)

    def call(n: int, v: Memory, out: Memory) -> int:
        return kernel.call(0, rows, np.empty(work), v, out, n, None, 0, spec)

    if work or not JIT:
        return call, spec.n
    packed = np.array([(kernel.address, rows, *spec)], _CALL)
    return specialise(_call, tuple(map(type_of, (packed, like, like)))).call, packed


def _call(packed: Memory, v: Memory, out: Memory) -> int:
    """Call a kernel that needs no scratch; v stands in for it."""
    call = packed[0]
    spec = Spec(call["n"], call["p"], call["sign"], call["floor"], call["ceiling"], call["dual"])
    return invoke(call["kernel"], (0, call["rows"], v, v, out, spec.n, None, 0, spec))

"""Keep subnormal numbers in Python and NumPy, on a thread that flushes them to zero.

After `torch.set_flush_denormal(True)`, say, 5e-324 equals 0 in every comparison, sort and
dictionary, and is 0 once converted. Kernels leave that mode by themselves. The steps around them
leave it here.
"""

import ctypes
import struct
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

from .._simd import JIT, Pointer
from .compile import address_of
from .float_state import UNUSUAL_MODES, enter_ieee, leave_ieee
from .jobs import Variant
from .memo import memoized

P = ParamSpec("P")
T = TypeVar("T")

_TINY: float = struct.unpack("d", struct.pack("q", 1))[0]  # a literal might be read as zero
_CAN_SWITCH = bool(JIT and UNUSUAL_MODES)


def is_flushing() -> bool:
    """Whether this thread flushes. A short call tests this, since a decorator would slow it."""
    return not _TINY + _TINY and _CAN_SWITCH


def unflushed(function: Callable[P, T], /, *arguments: P.args, **keywords: P.kwargs) -> T:
    """Call the function in IEEE's default mode, and then give the thread its own mode back."""
    if not is_flushing():
        return function(*arguments, **keywords)
    state = _switch()(0, False, 0, 0)
    try:
        return function(*arguments, **keywords)
    finally:
        _switch()(0, True, state, 0)


def keeps_subnormals(function: Callable[P, T]) -> Callable[P, T]:
    """Decorate a function, so that it is always called `unflushed`."""

    @wraps(function)
    def guarded(*arguments: P.args, **keywords: P.kwargs) -> T:
        if is_flushing():
            return unflushed(function, *arguments, **keywords)
        return function(*arguments, **keywords)

    return guarded


def switch_mode(words: Pointer, is_leaving: int, state: int, work: Pointer) -> int:
    """Enter the default mode and return the state before it; or go back to `state`."""
    if not is_leaving:
        return enter_ieee()
    leave_ieee(state)
    return state


SWITCH = Variant(switch_mode)


@memoized
def _switch() -> Callable[..., int]:
    """Only a process that flushes loads it."""
    return ctypes.PYFUNCTYPE(*[ctypes.c_int64] * 5)(address_of(SWITCH))

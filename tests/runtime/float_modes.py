"""Make this thread flush subnormal numbers to zero, as `torch.set_flush_denormal(True)` does."""

from contextlib import contextmanager

import numba

from mesoc_numba._runtime.float_state import UNUSUAL_MODES, float_state, set_float_state


@numba.njit
def swap_state(state):
    before = float_state()
    set_float_state(state if state >= 0 else before)
    return before


@contextmanager
def flush_to_zero():
    usual, tiny = swap_state(-1), 1e-300
    flushing = usual | UNUSUAL_MODES & (0x8040 | 1 << 24)
    swap_state(flushing)
    try:
        assert tiny * 1e-10 == 0
        yield
    finally:
        assert swap_state(usual) & UNUSUAL_MODES == flushing & UNUSUAL_MODES

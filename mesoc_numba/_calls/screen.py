"""Look for entries out of range, in input that a result is about to overwrite."""

from functools import partial
from typing import NamedTuple

import numpy as np

from .._runtime.operation import REFUSED, Operation
from .._simd import WIDTH, Pointer, Rows, Strided, inline, row_of, simd, span


class Screen(NamedTuple):
    n: int
    low: float
    high: float
    v: Rows


def screen(n: int, dtype: np.dtype, low: float, high: float) -> Operation:
    """It is REFUSED if any entry is not from `low` to `high`."""
    return Operation(screen_rows, partial(Screen, n, low, high), (dtype,), (), -(-n // 4))


def screen_rows(job: Screen, start: int, stop: int, work: Pointer) -> int:
    """Go the way that the entries lie: as one line, as columns, or as rows."""
    v = Rows(simd.adjacent(row_of(job.v, start)), job.v.stride, job.v.step)
    lines, length = stop - start, job.n
    if v.step == 1 and v.stride == length:
        lines, length = 1, lines * length
    elif v.stride == 1:
        v, lines, length = Rows(v.data, v.step, 1), length, lines
    for k in span(lines):
        if not _within(row_of(v, k), v.step, length, job.low, job.high):
            return REFUSED
    return 0


@inline
def _within(v: Strided, step: int, n: int, low: float, high: float) -> bool:
    good, whole = simd.everywhere(True), n - n % WIDTH if step == 1 else 0
    for i in span(0, whole, WIDTH):
        simd.prefetch(simd.address(simd.adjacent(v), i + simd.AHEAD))
        good &= (simd.load(simd.adjacent(v), i) >= low) & (simd.load(simd.adjacent(v), i) <= high)
    for i in span(whole, n):
        if not low <= v[i] <= high:
            return False
    return simd.bits(good) == simd.ALL

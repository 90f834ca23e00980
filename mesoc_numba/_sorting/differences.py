"""What the permutahedron pools: z = s - w, where s = v / strength, and v and w are in rising order.

Only the blocks of z's fit are needed. A constant in z does not change them, and neither does the
height of a rise that no block spans. But both would use up the digits that decide the blocks. So z
is measured from its middle, and if s still dwarfs w, such rises are lowered.
"""

from typing import NamedTuple

import numpy as np

from .._simd import WIDTH, Pointer, helper, inline, simd, span
from .._simd.magnitude import HUGE, SHRINK, two_sum

_WIDEST = 8.0  # s may reach this many times the range of w from its middle, and be used as it is
_NORMAL = 2.0**-1022


class Scales(NamedTuple):
    """Powers of two that keep sums of w finite. A step in s is v * (its step in v) / divisor."""

    v: float
    divisor: float
    w: float


@inline
def scales_for(w: Pointer, n: int, strength: float) -> Scales:
    """v is halved only where its last subnormal digit cannot matter, and an overflow could."""
    scale = SHRINK if w[n - 1] > HUGE or w[0] < -HUGE else 1.0
    half = 0.5 if strength > 1.0 else 1.0
    return Scales(v=scale * half, divisor=strength * half, w=scale)


@inline
def step_in_s(v: Pointer, i: int, j: int, scales: Scales) -> float:
    """s[j] - s[i] for i <= j, which may be infinite. Integers are subtracted exactly."""
    if simd.float_size(v):
        return float(scales.v * v[j] - scales.v * v[i]) / scales.divisor
    return scales.v * np.float64(np.uint64(v[j]) - np.uint64(v[i])) / scales.divisor


@inline
def is_narrow(v: Pointer, w: Pointer, n: int, scales: Scales) -> bool:
    """Whether s is narrow enough beside w for `subtract`."""
    reach, middle = _WIDEST * _range_of(w, n, scales), n >> 1
    return step_in_s(v, 0, middle, scales) <= reach and step_in_s(v, middle, n - 1, scales) <= reach


@inline
def subtract(
    v: Pointer, w: Pointer, n: int, scales: Scales, z: Pointer, begin: int, end: int
) -> None:
    """Those entries of z, from floats. All of z may lie on v."""
    origin, lowest = scales.v * v[n >> 1], scales.w * w[0]
    for i in span(begin, end, WIDTH):
        s = (scales.v * simd.load(v, i) - origin) / scales.divisor
        simd.store_within(z, i, end, s - (scales.w * simd.load(w, i) - lowest))


@helper
def subtract_by_steps(
    v: Pointer, w: Pointer, n: int, scales: Scales, z: Pointer, falls: Pointer
) -> None:
    """Add up the steps of s - w, with each rise cut to what keeps the blocks apart. z may lie on v.

    No block spans a step if all of z after it lies above all of z before it. So a step need be no
    higher than the way back up to z's peak so far, plus the deepest fall that is still to come,
    plus a margin. Falls come from w alone, so z then stays within three times the range of w.
    """
    fall = 0.0
    for i in range(n - 1, 0, -1):
        z[i] = step = step_in_s(v, i - 1, i, scales) - (scales.w * w[i] - scales.w * w[i - 1])
        falls[i], fall = fall, fall - step if fall > step else 0.0

    margin = _range_of(w, n, scales) / n + _NORMAL
    z[0] = below_peak = total = error = 0.0
    for i in span(1, n):
        step, highest = z[i], below_peak + falls[i] + margin
        total, lost = two_sum(total, step if step < highest else highest)
        below_peak, error = below_peak - step if below_peak > step else 0.0, error + lost
        z[i] = total + error


@inline
def _range_of(w: Pointer, n: int, scales: Scales) -> float:
    return float(scales.w * w[n - 1] - scales.w * w[0])

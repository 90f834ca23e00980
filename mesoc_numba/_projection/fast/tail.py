"""What the MESOC adds to a monotone fit: its tail w.

The accelerators need no branch for the three cases. They append r = |w| to z, and fit p + 1
entries. With t that fit clipped at zero, x = t[:p] and u = w * t[p] / r. The share t[p] / r is 0 in
case 1, 1 in case 2, and between the two in case 3.
"""

import numpy as np

from ..._simd import WIDTH, Pointer, Vector, at, inline, simd, span
from ..._simd.limits import SMALL
from ..._simd.magnitude import Number, add_compensated, scaled_tail
from ..spec import Spec

_PLAIN_SUM = 8 * WIDTH  # entries whose squares are added up before the sum is compensated


@inline
def square(w: Vector) -> Vector:
    """w * w, plus a trace that is lost to rounding unless the square underflows.

    So a sum of these is zero only for w = 0, and a tiny w is seen to need rescaling.
    """
    return w * w + simd.minimum(simd.absolute(w), 2.0**-1000)


@inline
def root(squares: Vector) -> Vector:
    """The norm for a sum of `square`, or NaN if that underflowed."""
    return simd.where((squares >= SMALL * SMALL) | (squares <= 0.0), simd.sqrt(squares), np.nan)


@inline
def _sum_squares(w: Pointer, end: int, step: int) -> Vector:
    total = simd.splat(0.0)
    for i in span(0, end, step):
        total += square(simd.load(w, i))
    return total


@inline
def tile_norm(w: Pointer, q: int, step: int) -> Vector:
    """|w| for each lane of q columns that are `step` apart; NaN if its square underflows."""
    return root(_sum_squares(w, q * step, step))


@inline
def row_norm(w: Pointer, q: int, result_offset: int) -> float:
    """|w| for one row. It prefetches the result too, which lies that many bytes further on.

    The sum is compensated because the norm, and so its error, can dwarf every entry.
    """
    whole = simd.round_down(q, WIDTH)
    total = square(simd.load_within(w, whole, q)) if whole < q else simd.splat(0.0)
    excess = simd.splat(0.0)
    for i in span(0, whole, _PLAIN_SUM):
        count = _PLAIN_SUM if i + _PLAIN_SUM < whole else whole - i
        for line in span(i + simd.AHEAD, i + simd.AHEAD + count, 8):
            simd.prefetch(simd.address(w, line))
            simd.prefetch(simd.address(w, line) + result_offset)
        total, excess = add_compensated(total, excess, _sum_squares(at(w, i), count, WIDTH))
    return simd.lane_of(root(simd.splat(simd.add_lanes(total - excess))), 0)


@inline
def tail_share(last: Vector, r: Vector) -> Vector:
    """t[p] / r, from the level of the last entry of z, which r joins unless it lies lower."""
    return simd.where(last > 0.0, simd.minimum(last / r, 1.0), 0.0)


@inline
def tail_factor(share: Number, spec: Spec) -> Number:
    """What the tail of v is multiplied by, to give that of the result."""
    return -spec.sign * (1.0 - share) if spec.dual else spec.sign * share


@inline
def scale_tail(w: Pointer, u: Pointer, q: int, factor: float) -> None:
    for i in span(0, q, WIDTH):
        simd.store_within(u, i, q, scaled_tail(simd.load_within(w, i, q), factor))

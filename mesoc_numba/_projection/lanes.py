"""Read WIDTH rows where they lie, a row to a lane, and measure them at any magnitude."""

from typing import NamedTuple

from .._simd import Rows, Strided, Vector, at, inline, row_of, simd, span
from .._simd.limits import LARGE, SMALL
from .._simd.magnitude import GROW, HUGE, SHRINK, SQUARING, TINY, add_compensated


class Lanes(NamedTuple):
    """Up to WIDTH rows where they lie, a row to a lane, each with a factor for its entries."""

    first: Strided
    stride: int
    rows: int
    scale: Vector


@inline
def column(v: Lanes, j: int) -> Vector:
    return v.scale * simd.gather(v.first, j, v.stride, v.rows)


@inline
def lanes_from(v: Lanes, j: int) -> Lanes:
    return Lanes(at(v.first, j), v.stride, v.rows, v.scale)


@inline
def with_scale(v: Lanes, scale: Vector) -> Lanes:
    return Lanes(v.first, v.stride, v.rows, scale)


@inline
def measure_lanes(rows: Rows, first: int, count: int, n: int) -> tuple[Lanes, Vector]:
    """The rows from `first` on, and their largest magnitudes; NaN where one is not finite."""
    v = Lanes(row_of(rows, first), rows.stride, count, simd.splat(1.0))
    ahead = simd.ahead_of(rows, first + simd.lead(rows, n), n)
    largest, nan_unless_finite = simd.splat(0.0), simd.splat(0.0)
    for j in span(n):
        simd.look_ahead(ahead, j)
        size = simd.absolute(column(v, j))
        largest, nan_unless_finite = simd.maximum(size, largest), nan_unless_finite + 0.0 * size
    return v, largest + nan_unless_finite


@inline
def safe_scales(largest: Vector) -> Vector:
    """Powers of two that keep sums of such entries finite and normal."""
    return simd.where(largest > HUGE, SHRINK, simd.where(largest < TINY, GROW, 1.0))


@inline
def squaring_scales(largest: Vector) -> Vector:
    """The same for sums of their squares."""
    return simd.where(largest > LARGE, 1 / SQUARING, simd.where(largest < SMALL, SQUARING, 1.0))


@inline
def norm_lanes(w: Lanes, q: int) -> Vector:
    """`magnitude.norm` for each lane."""
    largest = squares = excess = simd.splat(0.0)
    for j in span(q):
        largest = simd.maximum(simd.absolute(column(w, j)), largest)
    unit = squaring_scales(largest)
    for j in span(q):
        entry = unit * column(w, j)
        squares, excess = add_compensated(squares, excess, entry * entry)
    return simd.sqrt(squares - excess) / unit

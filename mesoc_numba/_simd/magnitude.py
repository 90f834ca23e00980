"""Sums, sizes and norms that are right over the whole range of float64."""

import math
from typing import TypeVar

import numpy as np

from . import Pointer, Strided, Vector, helper, inline, simd, span
from .limits import LARGE, SMALL

Number = TypeVar("Number", float, Vector)

# Beyond these, entries are scaled by a power of two that keeps their sums finite and normal.
HUGE, SHRINK, TINY, GROW = 2.0**960, 2.0**-64, 2.0**-900, 2.0**100
SQUARING = 2.0**600  # does the same for squares


@inline
def two_sum(a: Number, b: Number) -> tuple[Number, Number]:
    """a + b and its exact rounding error (Knuth)."""
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)


@inline
def add_compensated(total: Vector, excess: Vector, x: Vector) -> tuple[Vector, Vector]:
    """Add x to a sum, which is total - excess.

    The rounding error is recovered exactly unless |x| > |total|, when it is below eps |x| anyway.
    """
    return total + x, excess + ((total + x - total) - x)


@inline
def least_lane(x: Vector) -> float:
    return simd.lane_of(simd.running_minimum(x), simd.WIDTH - 1)


@helper
def max_abs(v: Strided, n: int) -> float:
    """The largest magnitude; infinity if there is a NaN."""
    largest = nan_unless_finite = 0.0
    for i in span(n):
        size = abs(np.float64(v[i]))
        largest = size if size > largest else largest
        nan_unless_finite += 0.0 * size
    return largest if nan_unless_finite == 0.0 else np.inf


@inline
def safe_scale(largest: float) -> float:
    return SHRINK if largest > HUGE else GROW if largest < TINY else 1.0


@helper
def norm(w: Strided, q: int, scale: float) -> float:
    """scale * |w|, by a compensated sum, with no overflow or underflow on the way."""
    largest = max_abs(w, q)
    if largest == np.inf:
        return largest
    unit = 1 / SQUARING if largest > LARGE else SQUARING if largest < SMALL else 1.0
    squares = error = 0.0
    for i in span(q):
        entry = unit * np.float64(w[i])
        squares, lost = two_sum(squares, entry * entry)
        error += lost
    return math.sqrt(squares + error) * (scale / unit)


@helper
def dot(a: Pointer, x: Pointer, n: int) -> tuple[float, float]:
    """a.x by a compensated sum, and the sum of its terms' magnitudes. Nothing is rescaled."""
    total = error = terms = 0.0
    for i in span(n):
        total, lost = two_sum(total, a[i] * x[i])
        error, terms = error + lost, terms + abs(a[i] * x[i])
    return total + error, terms


@inline
def scaled_tail(w: Vector, factor: Vector | float) -> Vector:
    """factor * w. The term that is added makes a zero +0, unless w is -0 itself."""
    return factor * w + simd.where(w == 0.0, w, 0.0)


@inline
def scaled_entry(w: float, factor: float) -> float:
    """The same for one entry."""
    return factor * w + (w if w == 0.0 else 0.0)

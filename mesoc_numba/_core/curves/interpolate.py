"""Apply curves to new x: linear between knots, and level beyond the ends.

Each step of the arithmetic is monotone in x, and rounding keeps that. So is the result, exactly.

Knots are floats, or integers that floats would round, such as times. Against integers, a new x is
a whole number of their unit and a *part* of one more.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._runtime.operation import Operation, Output
from ..._simd.jit import helper, inline
from ..._simd.loops import span
from ..._simd.memory import Pointer, Rows, Strided, adjacent, at, float_size, row_of

CHUNK = 1 << 12  # the most entries of the result in one row of the job


class Sizes(NamedTuple):
    """The result is `total` entries, in vectors of m. It is cut into chunks without regard to them.

    So one long vector is shared among threads as many short ones are.
    """

    total: int
    m: int
    chunk: int
    x_stride: int  # from vector to vector: m, or 0 if all have the same x
    groups_stride: int


class Interpolation(NamedTuple):
    """Each array but the first and `out` is one flat vector, which all chunks share."""

    sizes: Sizes
    starts: Rows  # where each chunk starts in the result
    knots: Rows  # of all curves, end to end
    levels: Rows
    offsets: Rows
    curves: Rows  # for each vector, the number of its curve, or of its first group's
    x: Rows
    out: Rows
    parts: Rows | None = None
    groups: Rows | None = None  # for each x, what to add to that number


def interpolation(sizes: Sizes, dtypes: dict[str, np.dtype]) -> Operation:
    """`dtypes` names the inputs, which are fields of Interpolation."""

    def job(*rows: Rows) -> Interpolation:
        return Interpolation(sizes, **dict(zip([*dtypes, "out"], rows, strict=True)))

    outputs = (Output(dtypes["levels"], sizes.chunk),)
    return Operation(interpolate, job, tuple(dtypes.values()), outputs, 8 * sizes.chunk, 0, False)


def interpolate(job: Interpolation, start: int, stop: int, work: Pointer) -> int:
    total, m, chunk, x_stride, groups_stride = job.sizes
    knots, levels, offsets = job.knots.data, job.levels.data, job.offsets.data
    for row in span(start, stop):
        first, out = row_of(job.starts, row)[0], adjacent(row_of(job.out, row))
        vector, i = first // m, first % m
        for done in span(chunk if first + chunk < total else total - first):
            curve = job.curves.data[vector] + _entry(job.groups, vector * groups_stride + i, 0)
            begin, end, place = offsets[curve], offsets[curve + 1], vector * x_stride + i
            x, part = job.x.data[place], _entry(job.parts, place, 0.0)
            out[done] = _value(at(knots, begin), at(levels, begin), end - begin, x, part)
            vector, i = (vector, i + 1) if i + 1 < m else (vector + 1, 0)
    return 0


@inline
def _entry(flat: Rows | None, i: int, default: Any) -> Any:
    if flat is None:
        return default
    return flat.data[i]


@inline
def _value(knots: Strided, levels: Strided, n: int, x: Any, part: float) -> float:
    if n == 0 or x != x:
        return np.nan
    left = _last_knot_up_to(knots, n, x)
    right = left + (left + 1 < n)
    if float_size(knots):
        t = _fraction(knots[left], knots[right], x)
    else:
        t = _fraction_of_integers(knots[left], knots[right], x, part)
    return _between(np.float64(levels[left]), np.float64(levels[right]), t)


@inline
def _last_knot_up_to(knots: Strided, n: int, x: Any) -> int:
    """Or the first, if all lie beyond x. It is a bisection with no branch that depends on x."""
    k = 0
    while n > 1:
        half = n >> 1
        k, n = k + half * (knots[k + half] <= x), n - half
    return k


@inline
def _fraction(a: float, b: float, x: float) -> float:
    """How far x lies from a to b. A slope would overflow where they are a subnormal apart."""
    return (x - a) / (b - a) if b - a < np.inf else _fraction_far_apart(a, b, x)


@helper
def _fraction_far_apart(a: float, b: float, x: float) -> float:
    """Beside an infinite knot, the finite one's level holds. Between two, their mean does."""
    if a == -np.inf and x > a:
        return 0.5 if b == np.inf else 1.0
    return (0.5 * x - 0.5 * a) / (0.5 * b - 0.5 * a)


@inline
def _fraction_of_integers(a: Any, b: Any, whole: Any, part: float) -> float:
    """Unsigned differences are exact, however far apart the integers are."""
    past, width = np.uint64(whole) - np.uint64(a), np.uint64(b) - np.uint64(a)
    return (np.float64(past) + part) / np.float64(width) if whole >= a else 0.0


@inline
def _between(first: float, second: float, t: float) -> float:
    """The level at a fraction t. Beyond a curve's ends t may be anything, and NaN counts as 0."""
    t = t if t > 0.0 else 0.0
    if abs(second - first) < np.inf:
        value = first + t * (second - first)
    else:
        value = 2.0 * (0.5 * first + t * (0.5 * second - 0.5 * first))
    low, high = (first, second) if first < second else (second, first)
    value = low if value < low else high if value > high else value
    return value if t < 1.0 else second

"""Apply curves to new x: linear between knots, and level beyond the ends.

Each step of the arithmetic is monotone in x, and rounding keeps that. So is the result, exactly.

Knots are floats, or integers that floats would round, such as times. Against integers, a new x is
a whole number of their unit and a *part* of one more.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._runtime.operation import Operation, Output
from ..._simd import WIDTH, Pointer, Rows, Vector, at, inline, row_of, simd, span

CHUNK = 1 << 12  # the most entries of the result in one row of the job
_STRIP = 64  # entries that go through each stage together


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
    knots: Rows  # of all curves, end to end. Each has at least one
    levels: Rows
    offsets: Rows
    curves: Rows  # for each vector, the number of its curve, or of its first group's
    x: Rows
    out: Rows
    parts: Rows | None = None
    groups: Rows | None = None  # for each x, what to add to that number


class _Bisection(NamedTuple):
    """For each entry of a strip."""

    place: Pointer  # of its x
    left: Pointer  # the knot that its line starts at
    last: Pointer  # the last knot of its curve


class _Lines(NamedTuple):
    """For each entry of a strip: the knots on either side of it, and their levels."""

    x: Pointer
    a: Pointer
    b: Pointer
    level_a: Pointer
    level_b: Pointer


def interpolation(sizes: Sizes, dtypes: dict[str, np.dtype]) -> Operation:
    """`dtypes` names the inputs, which are fields of Interpolation."""

    def job(*rows: Rows) -> Interpolation:
        return Interpolation(sizes, **dict(zip([*dtypes, "out"], rows, strict=True)))

    inputs, outputs = tuple(dtypes.values()), (Output(dtypes["levels"], sizes.chunk),)
    return Operation(interpolate, job, inputs, outputs, 8 * sizes.chunk, 8 * _STRIP, False)


def interpolate(job: Interpolation, start: int, stop: int, work: Pointer) -> int:
    integers, x, levels = simd.view_as(work, np.int64), at(work, 3 * _STRIP), at(work, 6 * _STRIP)
    search = _Bisection(integers, at(integers, _STRIP), at(integers, 2 * _STRIP))
    lines = _Lines(x, at(x, _STRIP), at(x, 2 * _STRIP), levels, at(levels, _STRIP))
    for row in span(start, stop):
        first, out = row_of(job.starts, row)[0], row_of(job.out, row)
        size = min(job.sizes.chunk, job.sizes.total - first)
        for i in span(0, size, _STRIP):
            count = min(_STRIP, size - i)
            most_knots = _find_curves(job, first + i, count, search)
            _bisect(job.knots.data, job.x.data, most_knots, count, search)
            _find_lines(job, count, search, lines)
            for j in span(0, count, WIDTH):
                t = _fraction(simd.load(lines.a, j), simd.load(lines.b, j), simd.load(lines.x, j))
                value = _between(simd.load(lines.level_a, j), simd.load(lines.level_b, j), t)
                simd.store_within(out, i + j, size, value)
    return 0


@inline
def _find_curves(job: Interpolation, entry: int, count: int, search: _Bisection) -> int:
    """For the entries of the result from this one on. Return the most knots that any has."""
    _, m, _, x_stride, groups_stride = job.sizes
    vector, i, most = entry // m, entry % m, 0
    for j in span(count):
        curve = job.curves.data[vector] + _entry(job.groups, vector * groups_stride + i, 0)
        begin, end = job.offsets.data[curve], job.offsets.data[curve + 1]
        search.place[j], search.left[j], search.last[j] = vector * x_stride + i, begin, end - 1
        vector, i = (vector, i + 1) if i + 1 < m else (vector + 1, 0)
        most = max(most, end - begin)
    return most


@inline
def _bisect(knots: Pointer, x: Pointer, most_knots: int, count: int, search: _Bisection) -> None:
    """Move each `left` to the last knot up to its x, if there is one.

    The searches go in step. None then waits for its own load, or branches on what that brings.
    """
    while most_knots > 1:
        step = most_knots >> 1
        for j in span(count):
            ahead = min(search.left[j] + step, search.last[j])
            search.left[j] = ahead if knots[ahead] <= x[search.place[j]] else search.left[j]
        most_knots -= step


@inline
def _find_lines(job: Interpolation, count: int, search: _Bisection, lines: _Lines) -> None:
    """Integers are measured from the left knot. Their unsigned differences are exact."""
    for j in span(count):
        left, right = search.left[j], min(search.left[j] + 1, search.last[j])
        a, b, x = job.knots.data[left], job.knots.data[right], job.x.data[search.place[j]]
        lines.level_a[j], lines.level_b[j] = job.levels.data[left], job.levels.data[right]
        if simd.float_size(job.knots.data):
            lines.a[j], lines.b[j], lines.x[j] = a, b, x
        else:
            past = np.float64(np.uint64(x) - np.uint64(a)) + _entry(job.parts, search.place[j], 0.0)
            lines.a[j], lines.b[j] = 0.0, np.float64(np.uint64(b) - np.uint64(a))
            lines.x[j] = past if x >= a else 0.0


@inline
def _entry(flat: Rows | None, i: int, default: Any) -> Any:
    if flat is None:
        return default
    return flat.data[i]


@inline
def _fraction(a: Vector, b: Vector, x: Vector) -> Vector:
    """How far x lies from a to b. A slope would overflow where they are a subnormal apart.

    Beside an infinite knot the finite one's level holds, and between two, their mean does.
    """
    scale = simd.where(b - a < np.inf, 1.0, 0.5)
    t = (scale * x - scale * a) / (scale * b - scale * a)
    t = simd.where((a == -np.inf) & (x > a), simd.where(b == np.inf, 0.5, 1.0), t)
    return simd.maximum(t, 0.0)  # where x is not between them it may be anything, even NaN


@inline
def _between(first: Vector, second: Vector, t: Vector) -> Vector:
    """The level at a fraction t of the way."""
    is_far = simd.absolute(second - first) == np.inf
    scale = simd.where(is_far, 0.5, 1.0)
    value = simd.where(is_far, 2.0, 1.0) * (scale * first + t * (scale * second - scale * first))
    value = simd.minimum(
        simd.maximum(value, simd.minimum(first, second)), simd.maximum(first, second)
    )
    return simd.where(t < 1.0, value, second)

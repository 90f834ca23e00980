"""The dense linear algebra that a kernel needs, since it cannot count on a BLAS.

A matrix lies by rows, and its *pitch* is the distance from one to the next. Rows are padded with
zeros to whole pairs of SIMD vectors.
"""

import math
from typing import NamedTuple

from .._simd import WIDTH, Pointer, Rows, Vector, at, helper, inline, simd, span
from .._simd.magnitude import least_lane

Pair = tuple[Vector, Vector]
PAIR = 2 * WIDTH
BLOCK = 64  # rows of a design that are worked on at a time, so that they stay in the cache
LEAST = 2.0**-1000  # anything smaller counts as zero, since its inverse may overflow


class Matrix(NamedTuple):
    """A matrix, with the scratch that `eliminate` needs."""

    entries: Pointer
    pitch: int
    reflector: Pointer  # a number for each row
    places: Pointer  # an integer for each row


@inline
def padded(n: int) -> int:
    """The pitch for rows of n entries."""
    return simd.round_up(n, PAIR)


@helper
def clear(a: Pointer, n: int) -> None:
    """Zero n entries, and their padding."""
    for i in span(0, n, PAIR):
        simd.store(a, i, 0.0)
        simd.store(a, i + WIDTH, 0.0)


@helper
def dot(a: Pointer, b: Pointer, n: int) -> float:
    total = simd.splat(0.0)
    for i in span(0, n, WIDTH):
        total = simd.add_product(total, simd.load_within(a, i, n), simd.load_within(b, i, n))
    return simd.add_lanes(total)


@helper
def measure(a: Pointer, n: int) -> tuple[float, bool]:
    """The largest magnitude that is not NaN, and whether all entries are finite."""
    lowest = nan_unless_finite = simd.splat(0.0)
    for i in span(0, n, WIDTH):
        entries = simd.load_within(a, i, n)
        lowest = simd.minimum(-simd.absolute(entries), lowest)
        nan_unless_finite += 0.0 * entries
    return -least_lane(lowest), simd.add_lanes(nan_unless_finite) == 0.0


@inline
def with_lane(x: Vector, lane: int, entry: float) -> Vector:
    """x, with `entry` in this lane if x has such a lane."""
    return simd.where(simd.load(simd.LANE, 0) == lane, entry, x)


@helper
def add_rows(matrix: Pointer, pitch: int, factors: Pointer, count: int, out: Pointer) -> None:
    """out += factors @ matrix[:count], over the whole pitch."""
    for i in span(0, pitch, PAIR):
        total = _load_pair(out, i)
        for k in span(count):
            total = _add_multiple(total, factors[k], _load_pair(matrix, k * pitch + i))
        _store_pair(out, i, total)


@helper
def column_squares(matrix: Matrix, first: int, stop: int, out: Pointer) -> None:
    """The sum of the squares of each column, in rows `first` to `stop`."""
    a, pitch, _, _ = matrix
    for j in span(0, pitch, WIDTH):
        total = simd.splat(0.0)
        for i in span(first * pitch + j, stop * pitch, pitch):
            total = simd.add_product(total, simd.load(a, i), simd.load(a, i))
        simd.store(out, j, total)


@helper
def eliminate(matrix: Matrix, top: int, first: int, stop: int, column: int, begin: int) -> None:
    """Zero a column in rows `first` to `stop`, by a Householder reflection of those and row `top`.

    All of these rows must be zero before column `begin`. A row that is already zero in the column
    is left alone, which saves much of the work on a banded or a triangular matrix. The row with the
    largest entry is first swapped to the top (Powell and Reid), or else a heavy row would leave its
    rounding errors in the light ones.
    """
    a, pitch, v, places = matrix
    pivot, count, largest, heaviest = at(a, top * pitch), 0, 0.0, 0
    for place in span(first * pitch, stop * pitch, pitch):
        v[count] = entry = a[place + column]
        places[count] = place
        heaviest = count if abs(entry) > largest else heaviest
        largest = abs(entry) if abs(entry) > largest else largest
        count += abs(entry) > LEAST
    if count == 0:
        return
    if largest > 4.0 * abs(pivot[column]):
        v[heaviest], other = pivot[column], at(a, places[heaviest])
        for i in span(simd.round_down(begin, WIDTH), pitch, WIDTH):
            upper, lower = simd.load(pivot, i), simd.load(other, i)
            simd.store(pivot, i, lower)
            simd.store(other, i, upper)

    # The reflection is I + v v' / (diagonal v_top), with v in units of the pivot.
    unit, squares = 1.0 / pivot[column], simd.splat(0.0)
    for k in span(0, count, WIDTH):
        entries = unit * simd.load_within(v, k, count)
        simd.store(v, k, entries)
        squares = simd.add_product(squares, entries, entries)
    diagonal = -math.sqrt(1.0 + simd.add_lanes(squares))
    v_top = 1.0 - diagonal
    factor = 1.0 / (diagonal * v_top)
    v[count], places[count] = 0.0, top * pitch  # so that the rows can go two at a time
    for i in span(simd.round_down(begin, PAIR), pitch, PAIR):
        left = right = next_left = next_right = simd.splat(0.0)
        for k in span(0, count, 2):
            row, next_row = at(a, places[k] + i), at(a, places[k + 1] + i)
            left = simd.add_product(left, v[k], simd.load(row, 0))
            right = simd.add_product(right, v[k], simd.load(row, WIDTH))
            next_left = simd.add_product(next_left, v[k + 1], simd.load(next_row, 0))
            next_right = simd.add_product(next_right, v[k + 1], simd.load(next_row, WIDTH))
        left = factor * simd.add_product(left + next_left, v_top, simd.load(pivot, i))
        right = factor * simd.add_product(right + next_right, v_top, simd.load(pivot, i + WIDTH))
        simd.store(pivot, i, simd.add_product(simd.load(pivot, i), v_top, left))
        simd.store(pivot, i + WIDTH, simd.add_product(simd.load(pivot, i + WIDTH), v_top, right))
        for k in span(count):
            row = at(a, places[k] + i)
            low, high = _add_multiple(_load_pair(row, 0), v[k], (left, right))
            simd.store(row, 0, with_lane(low, column - i, 0.0))
            simd.store(row, WIDTH, with_lane(high, column - i - WIDTH, 0.0))


@helper
def add_matrix_product(
    a: Rows, rows: int, inner: int, b: Pointer, out: Pointer, pitch: int, begin: int, end: int
) -> None:
    """out += a @ b, in the columns from `begin` to `end`. Both b and `out` have this pitch.

    Four rows go together, which hides the latency of a sum. Any that are spare repeat the last.
    """
    for j in span(begin, end, PAIR):
        for i in span(0, rows, 4):
            i1, i2, i3 = min(i + 1, rows - 1), min(i + 2, rows - 1), min(i + 3, rows - 1)
            s0, s1 = _load_pair(out, i * pitch + j), _load_pair(out, i1 * pitch + j)
            s2, s3 = _load_pair(out, i2 * pitch + j), _load_pair(out, i3 * pitch + j)
            for k in span(inner):
                column, x = at(a.data, k * a.step), _load_pair(b, k * pitch + j)
                s0 = _add_multiple(s0, column[i * a.stride], x)
                s1 = _add_multiple(s1, column[i1 * a.stride], x)
                s2 = _add_multiple(s2, column[i2 * a.stride], x)
                s3 = _add_multiple(s3, column[i3 * a.stride], x)
            _store_pair(out, i * pitch + j, s0)
            _store_pair(out, i1 * pitch + j, s1)
            _store_pair(out, i2 * pitch + j, s2)
            _store_pair(out, i3 * pitch + j, s3)


@inline
def _add_multiple(total: Pair, factor: float, x: Pair) -> Pair:
    return simd.add_product(total[0], factor, x[0]), simd.add_product(total[1], factor, x[1])


@inline
def _load_pair(a: Pointer, i: int) -> Pair:
    return simd.load(a, i), simd.load(a, i + WIDTH)


@inline
def _store_pair(a: Pointer, i: int, x: Pair) -> None:
    simd.store(a, i, x[0])
    simd.store(a, i + WIDTH, x[1])

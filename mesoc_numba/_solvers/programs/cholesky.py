"""Cholesky's factorisation of a matrix in each lane, which needs no shuffles and has no branches.

The matrix has k rows, padded to a multiple of PANEL, and only its lower triangle counts. The factor
takes its place, with the inverse of each pivot's root in a column of its own after the others.
"""

import numpy as np

from ..._simd import Pointer, Vector, helper, inline, simd, span
from ..._simd.columns import after, get, put
from .program import PANEL

Panel = tuple[Pointer, Pointer, Pointer, Pointer]  # of rows

_SHIFT = 2.0**-48  # of each diagonal entry. Rounding could otherwise leave a pivot with no digits


@inline
def row_of(matrix: Pointer, k: int, i: int) -> Pointer:
    return after(matrix, i * (simd.round_up(k, PANEL) + 1))


@inline
def _pad(matrix: Pointer, k: int) -> None:
    """Fill up the last panel of rows from the identity."""
    for i in span(k, simd.round_up(k, PANEL)):
        for j in span(simd.round_up(k, PANEL)):
            put(row_of(matrix, k, i), j, 1.0 if i == j else 0.0)


@helper
def factorise(matrix: Pointer, k: int) -> Vector:
    """Return the least pivot. One that is not positive is replaced, so that the factor is real.

    Four rows and two columns go together, which hides the latency of a sum and saves loads.
    """
    least = simd.splat(np.inf)
    _pad(matrix, k)
    for i in span(0, k, PANEL):
        rows = (
            row_of(matrix, k, i),
            row_of(matrix, k, i + 1),
            row_of(matrix, k, i + 2),
            row_of(matrix, k, i + 3),
        )
        for j in span(0, i + PANEL, 2):
            row, next_row = row_of(matrix, k, j), row_of(matrix, k, j + 1)
            left, right = _column(rows, j), _column(rows, j + 1)
            for t in span(j):
                column = _column(rows, t)
                left = _less(left, get(row, t), column)
                right = _less(right, get(next_row, t), column)
            least = simd.minimum(_finish(rows, row, j, j - i, k, left), least)
            right = _less(right, get(next_row, j), _column(rows, j))
            least = simd.minimum(_finish(rows, next_row, j + 1, j + 1 - i, k, right), least)
    return least


@inline
def _column(rows: Panel, j: int) -> simd.Columns:
    return get(rows[0], j), get(rows[1], j), get(rows[2], j), get(rows[3], j)


@inline
def _less(sums: simd.Columns, factor: Vector, column: simd.Columns) -> simd.Columns:
    """sums - factor * column"""
    return (
        simd.add_product(sums[0], -factor, column[0]),
        simd.add_product(sums[1], -factor, column[1]),
        simd.add_product(sums[2], -factor, column[2]),
        simd.add_product(sums[3], -factor, column[3]),
    )


@inline
def _finish(rows: Panel, row: Pointer, j: int, place: int, k: int, sums: simd.Columns) -> Vector:
    """Scale column j of the panel. Return its pivot, which is in `row`, if that lies there too."""
    last, pivot = simd.round_up(k, PANEL), simd.splat(np.inf)
    if place >= 0:
        pivot = (
            sums[0] if place == 0 else sums[1] if place == 1 else sums[2] if place == 2 else sums[3]
        )
        put(row, last, 1.0 / simd.sqrt(simd.absolute(pivot) + _SHIFT * get(row, j)))
    inverse = get(row, last)
    put(rows[0], j, sums[0] * inverse)
    put(rows[1], j, sums[1] * inverse)
    put(rows[2], j, sums[2] * inverse)
    put(rows[3], j, sums[3] * inverse)
    return pivot


@helper
def solve(factor: Pointer, k: int, x: Pointer) -> None:
    """x becomes its product with the inverse of the matrix."""
    last = simd.round_up(k, PANEL)
    for i in span(k):
        row, total = row_of(factor, k, i), get(x, i)
        for j in span(i):
            total = simd.add_product(total, -get(row, j), get(x, j))
        put(x, i, total * get(row, last))
    for back in span(k):
        i = k - 1 - back
        row = row_of(factor, k, i)
        entry = get(x, i) * get(row, last)
        put(x, i, entry)
        for j in span(i):
            put(x, j, simd.add_product(get(x, j), -entry, get(row, j)))

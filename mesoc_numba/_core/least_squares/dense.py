"""The dense linear algebra that a kernel needs, since it cannot count on a BLAS.

A *panel* is PANEL columns side by side, each a vector of one problem: entry i of column k is at
i * PANEL + k. A row of a panel is four SIMD vectors, which is enough to hide the latency of a sum.
"""

import math

from ..._simd import WIDTH, Pointer, Rows, Vector, at, helper, inline, simd, span

PANEL = 4 * WIDTH


@helper
def add_matrix_product(matrix: Rows, rows: int, inner: int, panel: Pointer, out: Pointer) -> None:
    """out += matrix @ panel. Two rows go together, so that each load of the panel serves twice."""
    for i in span(0, rows, 2):
        j = i + 1 if i + 1 < rows else i
        upper, lower = _load_row(out, i * PANEL), _load_row(out, j * PANEL)
        for k in span(inner):
            entries = _load_row(panel, k * PANEL)
            upper = _add_multiple(upper, matrix.data[i * matrix.stride + k], entries)
            lower = _add_multiple(lower, matrix.data[j * matrix.stride + k], entries)
        _store_row(out, i * PANEL, upper)
        _store_row(out, j * PANEL, lower)


@inline
def column_norms(panel: Pointer, n: int, k: int) -> Vector:
    """The norms of WIDTH columns, from column k on."""
    squares = simd.splat(0.0)
    for i in span(k, n * PANEL, PANEL):
        squares = simd.add_product(squares, simd.load(panel, i), simd.load(panel, i))
    return simd.sqrt(squares)


@helper
def add_rows(
    matrix: Pointer, pitch: int, factors: Pointer, count: int, begin: int, out: Pointer
) -> None:
    """out += factors @ matrix[:count], from about entry `begin` on to the `pitch` of the matrix."""
    for i in span(begin & -PANEL, pitch, PANEL):
        total = _load_row(out, i)
        for k in span(count):
            total = _add_multiple(total, factors[k], _load_row(matrix, k * pitch + i))
        _store_row(out, i, total)


@helper
def dot(a: Pointer, b: Pointer, n: int) -> float:
    total = simd.splat(0.0)
    for i in span(0, n, WIDTH):
        total = simd.add_product(total, simd.load_within(a, i, n), simd.load_within(b, i, n))
    return simd.add_lanes(total)


@helper
def solve_by_cholesky(h: Pointer, n: int, pitch: int, x: Pointer, spare: Pointer) -> bool:
    """Replace x by H^-1 x, and H's upper triangle by U, where H = U'U. Return whether U exists."""
    for j in span(n):
        row = at(h, j * pitch)
        for k in span(j):
            spare[k] = -h[k * pitch + j]
        add_rows(h, pitch, spare, j, j, row)
        if not row[j] > 0.0:
            return False
        inverse = 1.0 / math.sqrt(row[j])
        for i in span(j & -WIDTH, n, WIDTH):
            simd.store(row, i, inverse * simd.load(row, i))
        x[j] = inverse * (x[j] + dot(spare, x, j))
    for j in range(n - 1, -1, -1):
        row = at(h, j * pitch + j)
        x[j] = (x[j] - dot(at(row, 1), at(x, j + 1), n - j - 1)) / row[0]
    return True


@inline
def _add_multiple(total: simd.Columns, factor: float, x: simd.Columns) -> simd.Columns:
    a, b = simd.add_product(total[0], factor, x[0]), simd.add_product(total[1], factor, x[1])
    return a, b, simd.add_product(total[2], factor, x[2]), simd.add_product(total[3], factor, x[3])


@inline
def _load_row(a: Pointer, i: int) -> simd.Columns:
    return (
        simd.load(a, i),
        simd.load(a, i + WIDTH),
        simd.load(a, i + 2 * WIDTH),
        simd.load(a, i + 3 * WIDTH),
    )


@inline
def _store_row(a: Pointer, i: int, x: simd.Columns) -> None:
    simd.store(a, i, x[0])
    simd.store(a, i + WIDTH, x[1])
    simd.store(a, i + 2 * WIDTH, x[2])
    simd.store(a, i + 3 * WIDTH, x[3])

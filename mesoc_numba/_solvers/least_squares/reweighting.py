"""A series' factorisation, from that of a design which it shares but weighs in its own way.

Let A = QR, and let the series multiply the weight of row i by d[i], which is at most 1, and 0 at a
gap. Then its Gram matrix is R'MR, where M = I - sum (1 - d[i]) q[i] q[i]'. With M = U'U by
Cholesky's method, its triangle is UR. Only the rows that changed cost anything.

All that is ill-conditioned in A stays in R, which is never squared. M is squared, so a series that
has lost most of some direction is declined, and gets a QR of its own.
"""

import math

from ..._runtime.interrupt import is_stopped
from ..._simd import WIDTH, Pointer, Rows, at, inline, simd, span
from ..dense import BLOCK, PAIR, add_matrix_product, add_rows, clear, measure, with_lane
from .design import Design

_LARGEST_INVERSE = 16.0  # of U. Rounding errors grow by its square at most


@inline
def reweight(
    design: Design,
    m: int,
    n: int,
    roots: Pointer,
    values: Pointer,
    out: Pointer,
    work: Pointer,
    budget: Pointer,
) -> bool:
    """Write n rows of the triangle beside b, over a block of scratch. Return whether that was safe.

    `roots` are those of the series' weights, and `values` is y times the roots.
    """
    pitch, block = design.pitch, at(out, n * design.pitch)
    u, spare, ratios = at(work, 0), at(work, n * pitch), at(work, (n + 1) * pitch)
    for i in span(0, m, WIDTH):
        shared = simd.load_within(design.roots, i, m)
        simd.store(ratios, i, simd.where(shared > 0.0, simd.load(roots, i) / shared, 0.0))
    largest = measure(ratios, m)[0]

    clear(u, (n + 1) * pitch)
    count = 0
    for i in span(0, m, WIDTH):
        ratio = simd.load(ratios, i) / largest
        shares = simd.sqrt(1.0 - ratio * ratio)
        changed = simd.bits((ratio < 1.0) & (simd.load(simd.LANE, 0) < m - i))
        simd.store(spare, 0, shares)
        simd.store(ratios, i, ratio * simd.load(values, i))
        while changed:
            lane, changed = simd.first_set(changed), changed & changed - 1
            for j in span(0, pitch, WIDTH):
                q = simd.load(design.q, (i + lane) * pitch + j)
                simd.store(block, count * pitch + j, spare[lane] * q)
            count += 1
        if count + WIDTH > BLOCK or i + WIDTH >= m:
            for j in span(0, n, PAIR):  # the upper triangle of I - M
                rows = min(j + PAIR, n)
                add_matrix_product(Rows(block, 1, pitch), rows, count, block, u, pitch, j, j + PAIR)
            count = 0
            if is_stopped(budget):
                return False

    clear(spare, pitch)
    add_rows(design.q, pitch, ratios, m, spare)
    for i in span(n):
        for j in span(0, pitch, WIDTH):
            entries = with_lane(simd.splat(0.0), i - j, 1.0) - simd.load(u, i * pitch + j)
            simd.store(u, i * pitch + j, with_lane(entries, n - j, spare[i]))
    if not _cholesky(u, n, pitch, spare):
        return False

    for i in span(n):
        b = u[i * pitch + n]
        for j in span(0, pitch, WIDTH):
            simd.store(out, i * pitch + j, with_lane(simd.splat(0.0), n - j, b))
            simd.store(u, i * pitch + j, largest * simd.load(u, i * pitch + j))
    for j in span(0, n, PAIR):
        rows = min(j + PAIR, n)
        add_matrix_product(Rows(u, pitch, 1), rows, rows, design.rows, out, pitch, j, j + PAIR)
    return True


@inline
def _cholesky(a: Pointer, n: int, pitch: int, sums: Pointer) -> bool:
    """Turn M beside c into U beside U^-T c. Return whether the norm of U^-1 is small enough.

    That is bounded by solving U'z = 1 as if no terms cancelled.
    """
    clear(sums, pitch)
    for i in span(n):
        row = at(a, i * pitch)
        inverse = 1.0 / math.sqrt(row[i])
        z = inverse * (1.0 + sums[i])
        if not z <= _LARGEST_INVERSE:
            return False
        for j in span(0, pitch, WIDTH):
            entries = simd.where(simd.load(simd.LANE, 0) < i - j, 0.0, inverse * simd.load(row, j))
            simd.store(row, j, entries)
            simd.store(sums, j, simd.add_product(simd.load(sums, j), z, simd.absolute(entries)))
        for k in span(i + 1, n):
            below, factor = at(a, k * pitch), -row[k]
            for j in span(simd.round_down(k, WIDTH), pitch, WIDTH):
                entries = simd.add_product(simd.load(below, j), factor, simd.load(row, j))
                simd.store(below, j, entries)
    return True

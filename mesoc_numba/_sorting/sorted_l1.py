"""The prox of the sorted-L1 norm: argmin |x - v|^2 / 2 + sum(penalties[i] * |x|(i)).

With the magnitudes of v in falling order, those of x are P+(|v| - penalties), where P+ is the
projection onto the monotone nonnegative cone. x has the signs of v.
"""

import numpy as np

from .._projection.spec import cone_spec
from .._runtime.accelerators import is_on
from .._simd import WIDTH, Pointer, Strided, Vector, at, inline, row_of, simd, span
from .._simd.limits import LARGEST, SMALLEST
from .argsort import TIED
from .sorted_rows import (
    SortedChunk,
    SortedJob,
    index_of,
    is_shared,
    pool,
    read_row,
    sort,
    sorted_kernel,
)

SCREENS_ZEROS = is_on("screened_zeros")
_WORTHWHILE = 8  # screening goes on while each pass drops one entry in this many


@inline
def _prox(job: SortedJob, chunk: SortedChunk, penalties_are_new: bool) -> int:
    n, left, cutoff = job.n, job.n, -np.inf
    _read(job, chunk, penalties_are_new)
    if SCREENS_ZEROS and not job.is_short:
        left, cutoff = _screen_zeros(chunk.a, row_of(job.w, chunk.first), n)

    flags = 0
    if left:
        flags = sort(job, left, chunk.rows, chunk.a, chunk.z, chunk.v_order, chunk.b)
        _subtract_penalties(job, chunk, left)
        flags |= pool(job, None, chunk, cone_spec(left, left, True, False, True))

    magnitudes = chunk.b if left < n else chunk.a
    for first in span(0, chunk.rows * n, n):
        put_back(chunk.z, chunk.v_order, first, first + left, at(magnitudes, first))
    if left < n:
        restore_zeros_and_signs(magnitudes, row_of(job.v, chunk.first), n, cutoff, chunk.a)
    else:
        _give_signs(job, chunk, chunk.a)
    return flags


@inline
def _derivative(job: SortedJob, chunk: SortedChunk, penalties_are_new: bool) -> int:
    """dx = sign * A(sign * dv - d penalties) in sorted order, where A averages each block above 0.

    This applies A, with the signs and the order on whichever side follows v.
    """
    n = job.n
    _read(job, chunk, penalties_are_new)
    flags = sort(job, n, chunk.rows, chunk.a, chunk.z, chunk.v_order, chunk.b)
    _subtract_penalties(job, chunk, n)
    for k in span(chunk.rows):
        chunk.is_bad[k] |= not read_row(
            row_of(job.d, chunk.first + k), n, False, at(chunk.a, k * n)
        )
    if job.d_follows_v:
        _give_signs(job, chunk, chunk.a)
    for first in span(0, chunk.rows * n, n):
        for i in span(first, first + n):
            chunk.d[i] = chunk.a[first + index_of(chunk.v_order, i) if job.d_follows_v else i]
    # A block at exactly zero counts as free. With no penalty the prox is smooth there, at v = 0.
    spec = simd.replaced(cone_spec(n, n, True, False, True), "floor", -SMALLEST)
    flags |= pool(job, job.d, chunk, spec)
    for first in span(0, chunk.rows * n, n):
        for i in span(first, first + n):
            chunk.a[first + index_of(chunk.v_order, i) if job.out_follows_v else i] = chunk.d[i]
    if job.out_follows_v:
        _give_signs(job, chunk, chunk.a)
    return flags


prox_rows, prox_derivative_rows = sorted_kernel(_prox), sorted_kernel(_derivative)


@inline
def _read(job: SortedJob, chunk: SortedChunk, penalties_are_new: bool) -> None:
    """Put minus the magnitudes in `chunk.a`, so that a rising sort has the largest first."""
    is_good = True
    for k in span(chunk.rows):
        if penalties_are_new and (k == 0 or not is_shared(job.w)):
            is_good = are_good(row_of(job.w, chunk.first + k), job.n)
        is_finite = read_row(row_of(job.v, chunk.first + k), job.n, True, at(chunk.a, k * job.n))
        chunk.is_bad[k] = not (is_finite and is_good)


@inline
def are_good(penalties: Strided, n: int) -> bool:
    """Whether they are finite, never rise, and end at zero or above."""
    previous, faults = simd.splat(LARGEST), simd.splat(0.0)
    for i in span(0, n, WIDTH):
        x = simd.load_within(penalties, i, n)
        previous, faults = x, simd.count_in(faults, ~(x <= simd.shift_in(previous, x)))
    return simd.bits(simd.is_blank(faults)) == simd.ALL and bool(penalties[n - 1] >= 0.0)


@inline
def _screen_zeros(values: Pointer, penalties: Strided, n: int) -> tuple[int, float]:
    """Drop entries that will end at zero. Return how many are left, and the cutoff that they pass.

    If k entries are left, one whose magnitude is at most penalty k is at most its own penalty too,
    and so is every smaller one. No block that is above zero would take them in.
    """
    left, before, cutoff = n, 2 * n, -np.inf
    while is_worth_screening(before, left):
        cutoff = np.float64(penalties[left - 1])
        before, left = left, screen_once(values, left, cutoff)
    return left, cutoff


@inline
def is_worth_screening(before: int, left: int) -> bool:
    return left > 0 and _WORTHWHILE * (before - left) >= before


@inline
def screen_once(values: Pointer, n: int, cutoff: float) -> int:
    """Keep the entries whose magnitude is above the cutoff, in their order. Return how many."""
    left = 0
    for i in span(0, n, WIDTH):
        x = simd.load(values, i)
        kept = simd.bits(simd.within(i, n, x, np.inf) < -cutoff)
        simd.store(values, left, simd.compress(x, kept))
        left += simd.count_set(kept)
    return left


@inline
def restore_zeros_and_signs(left: Pointer, v: Strided, n: int, cutoff: float, x: Pointer) -> None:
    """Undo screening. The cutoff never falls, so its last value tells which entries were kept."""
    used = 0
    for i in span(0, n, WIDTH):
        entries = simd.load_within(v, i, n)
        is_kept = simd.absolute(entries) > cutoff
        magnitudes = simd.expand(simd.load(left, used), simd.bits(is_kept))
        simd.store(x, i, _signed(simd.where(is_kept, magnitudes, 0.0), entries))
        used += simd.count_set(simd.bits(is_kept))


@inline
def _subtract_penalties(job: SortedJob, chunk: SortedChunk, n: int) -> None:
    for k in span(chunk.rows):
        subtract_penalties(at(chunk.z, k * n), row_of(job.w, chunk.first + k), n)


@inline
def subtract_penalties(z: Pointer, penalties: Strided, n: int) -> None:
    for i in span(0, n, WIDTH):
        simd.store_within(z, i, n, -simd.load(z, i) - simd.load_within(penalties, i, n))


@inline
def put_back(fit: Pointer, order: Pointer, begin: int, end: int, x: Pointer) -> None:
    source = begin
    for i in span(begin, end):
        source = source if order[i] & TIED else i  # or rounding might part tied entries
        x[index_of(order, i)] = fit[source]


@inline
def _give_signs(job: SortedJob, chunk: SortedChunk, x: Pointer) -> None:
    for k in span(chunk.rows):
        row, v = at(x, k * job.n), row_of(job.v, chunk.first + k)
        for i in span(0, job.n, WIDTH):
            signed = _signed(simd.load(row, i), simd.load_within(v, i, job.n))
            simd.store_within(row, i, job.n, signed)


@inline
def _signed(x: Vector, v: Vector) -> Vector:
    """x times the signs of v. A zero comes out as +0."""
    return simd.where(v < 0.0, -x, x) + 0.0

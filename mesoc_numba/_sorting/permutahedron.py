"""Project v / strength onto the permutahedron of w: the convex hull of its permutations.

With s = v / strength and w both in rising order, the answer is s - t, where t is the non-decreasing
fit of s - w. That difference would cancel if s were large. So t serves only to find the blocks, and
over each of them the answer is worked out as mean(w) + (s - mean(s)).

Soft ranks are the case w = (1, ..., n), and the soft sort is v = (1, ..., n). v may hold integers
of 64 bits, such as time stamps, which keep every digit.
"""

import numpy as np

from .._projection.spec import fit_spec
from .._simd import WIDTH, Pointer, Rows, at, inline, row_of, simd, span
from .._simd.limits import WHOLE
from .._simd.magnitude import two_sum
from .argsort import GATHER_AHEAD, part_false_ties
from .differences import is_narrow, scales_for, step_in_s, subtract, subtract_by_steps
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


@inline
def _project(job: SortedJob, chunk: SortedChunk, w_is_new: bool) -> int:
    n = job.n
    flags = _sort_and_subtract(job, chunk, w_is_new)
    flags |= pool(job, None, chunk, fit_spec(n, True, -np.inf, np.inf))
    for k in span(chunk.rows):
        order, v, w = at(chunk.v_order, k * n), _typed_as(simd.if_integers(job.v), chunk.b), chunk.c
        _gather(job.v, chunk.first + k, order, n, v)
        if k == 0 or not is_shared(job.w):
            _gather(job.w, chunk.first + k, _w_order(job, chunk, k), n, w)
        from_blocks(v, w, at(chunk.z, k * n), n, job.strength, chunk.b, 0, n)
        put_back(chunk.b, order, 0, n, at(chunk.a, k * n))
    return flags


@inline
def _derivative(job: SortedJob, chunk: SortedChunk, w_is_new: bool) -> int:
    """dx = ds - A(ds) + A(dw) in sorted order, where A averages each block.

    This applies A; or for the job's `complement`, it takes dv to ds - A(ds).
    """
    n = job.n
    flags = _sort_and_subtract(job, chunk, w_is_new)
    for k in span(chunk.rows):
        chunk.is_bad[k] |= not read_row(row_of(job.d, chunk.first + k), n, False, chunk.a)
        order = at(chunk.v_order, k * n) if job.d_follows_v else _w_order(job, chunk, k)
        for i in span(n):
            chunk.d[k * n + i] = chunk.a[index_of(order, i)]
    flags |= pool(job, job.d, chunk, fit_spec(n, True, -np.inf, np.inf))
    for k in span(chunk.rows):
        order = at(chunk.v_order, k * n) if job.out_follows_v else _w_order(job, chunk, k)
        for i in span(n):
            chunk.a[k * n + index_of(order, i)] = chunk.d[k * n + i]
        d, dx = row_of(job.d, chunk.first + k), at(chunk.a, k * n)
        if job.complement:
            for i in span(0, n, WIDTH):
                simd.store_within(
                    dx, i, n, (simd.load_within(d, i, n) - simd.load(dx, i)) / job.strength
                )
    return flags


permutahedron_rows = sorted_kernel(_project)
permutahedron_derivative_rows = sorted_kernel(_derivative)


@inline
def _sort_and_subtract(job: SortedJob, chunk: SortedChunk, w_is_new: bool) -> int:
    """Find both orders, and put in `chunk.z` a vector whose fit has the blocks of s - w."""
    n, flags, w = job.n, 0, chunk.c
    flags |= _sort(job, job.v, chunk, chunk.rows, chunk.z, chunk.v_order)
    # The ranks 1 to n are in order as they stand. Only a derivative looks that order up.
    if w_is_new and (job.w is not None or job.d is not None):
        flags |= _sort(job, job.w, chunk, 1 if is_shared(job.w) else chunk.rows, w, chunk.w_order)
    else:
        _gather(job.w, chunk.first, chunk.w_order, n, w)

    integers = simd.if_integers(job.v)
    for k in span(chunk.rows):
        z, own = at(chunk.z, k * n), at(w, 0 if is_shared(job.w) else k * n)
        v, scales = _typed_as(integers, z), scales_for(own, n, job.strength)
        is_rounded = integers is not None and not -WHOLE < z[0] <= z[n - 1] < WHOLE
        if not is_rounded and is_narrow(z, own, n, scales):
            subtract(z, own, n, scales, z, 0, n)
        else:
            _gather_integers(integers, chunk.first + k, at(chunk.v_order, k * n), n, v)
            subtract_by_steps(v, own, n, scales, z, chunk.b)
    return flags


@inline
def _gather_integers(rows: Rows | None, row: int, order: Pointer, n: int, into: Pointer) -> None:
    """They were sorted as floats. Mend their order, and gather them with every digit."""
    if rows is not None:
        part_false_ties(row_of(rows, row), n, order)
        _gather(rows, row, order, n, into)


@inline
def _sort(
    job: SortedJob,
    rows: Rows | None,
    chunk: SortedChunk,
    count: int,
    rising: Pointer,
    order: Pointer,
) -> int:
    """Sort the first `count` rows. If one stands for all, and is not finite, then all are bad."""
    n = job.n
    if rows is None:
        for first in span(0, count * n, n):
            write_ranks(at(rising, first), at(order, first), 0, n)
        return 0
    for k in span(count):
        if not read_row(row_of(rows, chunk.first + k), n, False, at(chunk.a, k * n)):
            served = chunk.rows if count == 1 else 1
            for bad in span(k, k + served):
                chunk.is_bad[bad] = 1
    return sort(job, n, count, chunk.a, rising, order, chunk.b)


@inline
def write_ranks(rising: Pointer, order: Pointer, begin: int, end: int) -> None:
    for i in span(begin, end):
        rising[i], order[i] = i + 1.0, 2 * i


@inline
def _typed_as(integers: Rows | None, scratch: Pointer) -> Pointer:
    """Scratch, as a place for those integers; or if there are none, for floats."""
    return simd.view_as(scratch, simd.given_or(integers, Rows(scratch, 0, 0)).data)


@inline
def _w_order(job: SortedJob, chunk: SortedChunk, k: int) -> Pointer:
    return at(chunk.w_order, 0 if is_shared(job.w) else k * job.n)


@inline
def _gather(rows: Rows | None, row: int, order: Pointer, n: int, into: Pointer) -> None:
    """A row in rising order. It is read again because a long row has no room to keep it."""
    if rows is None:
        for i in span(0, n, WIDTH):
            simd.store(simd.view_as(into, np.float64), i, simd.load(simd.LANE, 0) + (i + 1))
    else:
        entries = row_of(rows, row)
        for i in span(n):
            if i + GATHER_AHEAD < n:
                simd.prefetch(simd.address(entries, index_of(order, i + GATHER_AHEAD)))
            into[i] = entries[index_of(order, i)]


@inline
def from_blocks(
    v: Pointer, w: Pointer, fit: Pointer, n: int, strength: float, x: Pointer, begin: int, stop: int
) -> None:
    """Work out the answer x for the blocks that start from `begin` to `stop`. x may lie on v.

    v and w are in rising order. s is measured from a block's first entry, so a tiny strength gives
    exact ranks. x rises with v, and stays within the range of w.
    """
    previous, highest, scales = w[0], w[n - 1], scales_for(w, n, strength)
    unscale = 1.0 / scales.w
    while begin < stop:
        end, last, level = begin + 1, v[begin], fit[begin]
        total, error = scales.w * w[begin], 0.0
        while end < n and is_in_block(v[end], fit[end], last, level):
            last, level = v[end], fit[end]
            x[end] = offset = step_in_s(v, begin, end, scales)
            total, lost = two_sum(total, scales.w * w[end] - offset)
            error, end = error + lost, end + 1
        if end == begin + 1:
            x[begin] = previous = w[begin] if w[begin] > previous else previous
        else:
            mean, x[begin] = (total + error) / (end - begin), 0.0
            for i in span(begin, end):
                entry = (mean + x[i]) * unscale
                entry = entry if entry < highest else highest
                x[i] = previous = entry if entry > previous else previous
        begin = end


@inline
def is_in_block(entry: float, level: float, last_entry: float, last_level: float) -> bool:
    """Whether an entry is in the last one's block. A tied one is, whatever the fit's rounding."""
    return (entry == last_entry) | (level == last_level)


@inline
def put_back(x: Pointer, order: Pointer, begin: int, end: int, into: Pointer) -> None:
    """In a loop of their own, these stores wait for memory together. A zero comes out as +0."""
    for i in span(begin, end):
        into[index_of(order, i)] = x[i] + 0.0

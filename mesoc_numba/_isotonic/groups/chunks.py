"""The kernels that take groups through each stage, a chunk of them at a time, to stay in cache."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._projection.fast.runs import CHUNK
from ..._runtime.jobs import Kernel
from ..._runtime.memo import memoized
from ..._runtime.operation import FAILED, REFUSED
from ..._simd import Pointer, Rows, at, inline, simd, span
from .condense import BAD, HAS_TIES, OVERFLOWS, Group, condense, mark_all_absent, spread
from .offsets import first_from, group_of, length_of, untyped_group_of
from .points import points_at, points_in, points_work
from .ragged import EDGES_WORK, MOST_GROUPS, Pooling, chunk_in, fit_chunk
from .ranking import Ranker, rank


class Groups(NamedTuple):
    pooling: Pooling  # its spec has the length of a row
    groups: int  # in a row
    longest: int  # any longer group is shared among threads
    skipna: bool
    ranker: Ranker
    as_they_lie: bool  # whether they need only be cut apart: there is no x, and no skipna
    y: simd.Untyped
    out: simd.Untyped
    weights: simd.Untyped | None
    x: simd.Untyped
    marks: Rows | None  # None if there is no order. With an x they are made as needed, and unused
    offsets: simd.Untyped


@memoized
def rows_kernel(fit: Callable[..., tuple[int, int]]) -> Kernel:
    """The kernel whose range counts rows. `fit` does one chunk."""

    def kernel(job: Groups, start: int, stop: int, work: Pointer) -> int:
        flags = 0
        for row in span(start, stop) if job.offsets.code else span(0, 1):
            k, last = (0, job.groups) if job.offsets.code else (start, stop)
            while k < last:
                k, found = fit(job, simd.entries_from(job.offsets, row, 0), row, k, last, work)
                flags |= found
        return flags

    kernel.__qualname__ = f"{fit.__name__}_rows"
    return kernel


@memoized
def chunks_kernel(fit: Callable[..., tuple[int, int]]) -> Kernel:
    """The kernel whose range counts the CHUNKs of one row's entries. It skips the long groups."""

    def kernel(shared: Any, start: int, stop: int, work: Pointer) -> int:
        job, offsets, flags = shared.job, simd.entries_from(shared.job.offsets, shared.row, 0), 0
        k = first_from(offsets, job.groups, start * CHUNK)
        last = first_from(offsets, job.groups, stop * CHUNK)
        while k < last:
            if length_of(offsets, job.pooling.spec.n, k) > job.longest:
                k += 1
            else:
                k, found = fit(job, offsets, shared.row, k, last, work)
                flags |= found
        return flags

    kernel.__qualname__ = f"{fit.__name__}_chunks"
    return kernel


@inline
def lies_as_doubles(job: Groups) -> bool:
    """Whether the groups need only be cut apart, and can be pooled where they lie."""
    are_doubles = simd.are_adjacent_doubles(job.y) & simd.are_adjacent_doubles(job.out)
    return (
        job.as_they_lie & are_doubles & simd.are_adjacent_doubles(simd.given_or(job.weights, job.y))
    )


@inline
def fit_in_place(
    job: Groups, offsets: simd.Untyped, row: int, first: int, last: int, work: Pointer
) -> tuple[int, int]:
    """For groups that need only be cut apart. Return the next group, and flags."""
    count = _groups_in_chunk(job, offsets, first, last)
    chunk = chunk_in(work, count, CHUNK)
    for k in span(count + 1):
        chunk.edges[k] = simd.index_at(offsets, first + k)
    for k in span(count):
        chunk.weighted[k] = job.weights is not None
    y, out = simd.entries_from(job.y, row, 0), simd.entries_from(job.out, row, 0)
    weights, rest = (
        simd.entries_from(simd.given_or(job.weights, job.y), row, 0),
        at(work, EDGES_WORK),
    )
    flags = fit_chunk(job.pooling, chunk, y, weights, out, lies_as_doubles(job), job.longest, rest)
    return first + count, flags


@inline
def fit_condensed(
    job: Groups, offsets: simd.Untyped, row: int, first: int, last: int, work: Pointer
) -> tuple[int, int]:
    """Rank, condense, fit and spread the groups. Return the next group, and flags."""
    count, room = _groups_in_chunk(job, offsets, first, last), CHUNK + job.longest
    chunk, ranked = chunk_in(work, count, 0), simd.view_as(at(work, EDGES_WORK), np.int64)
    points = points_in(at(work, EDGES_WORK + room), room)
    rest = at(work, EDGES_WORK + room + points_work(room))

    flags = rank_groups(job, offsets, row, first, count, ranked, rest)
    entry = chunk.edges[0] = 0
    for k in span(count):
        group = group_at(job, offsets, row, first + k, at(ranked, entry))
        n, into = group.n, points_at(points, chunk.edges[k], entry)
        for attempt in span(2):  # the second scales the weights so that no sum of them overflows
            size, found = condense(group, 0, n, job.skipna, 0.5 / n if attempt else 1.0, into)
            if not found & OVERFLOWS:
                break
        if found & BAD:
            flags, size = flags | REFUSED, 0
            mark_all_absent(into, n)
        chunk.edges[k + 1], entry = chunk.edges[k] + size, entry + n
        chunk.weighted[k] = (found & HAS_TIES != 0) | (job.weights is not None)

    fit, masses = simd.as_untyped(points.values), simd.as_untyped(points.masses)
    flags |= fit_chunk(job.pooling, chunk, fit, masses, fit, True, job.longest, rest)

    entry = 0
    for k in span(count):
        group = group_at(job, offsets, row, first + k, at(ranked, entry))
        out = untyped_group_of(job.out, offsets, row, first + k)
        own = points_at(points, chunk.edges[k], entry)
        spread(own.values, own, group.marks, 0, group.n, out)
        entry += group.n
    return first + count, flags


@inline
def rank_groups(
    job: Groups,
    offsets: simd.Untyped,
    row: int,
    first: int,
    count: int,
    marks: Pointer,
    work: Pointer,
) -> int:
    """A missing x is left for `condense` to skip or refuse, so the only flag is FAILED."""
    if not job.x.code:
        return 0
    n = job.pooling.spec.n
    return rank(job.x, offsets, row, first, count, n, job.ranker, marks, work) & FAILED


@inline
def group_at(job: Groups, offsets: simd.Untyped, row: int, k: int, ranked: Pointer) -> Group:
    """Its marks are those that were given; or if there is an x, those to be made at `ranked`."""
    marks = (
        simd.if_given(job.marks, ranked)
        if job.x.code
        else simd.adjacent(group_of(job.marks, offsets, row, k))
    )
    y = untyped_group_of(job.y, offsets, row, k)
    weights = untyped_group_of(job.weights, offsets, row, k)
    return Group(y, weights, marks, length_of(offsets, job.pooling.spec.n, k))


@inline
def _groups_in_chunk(job: Groups, offsets: simd.Untyped, first: int, last: int) -> int:
    count = entries = 0
    while first + count < last and count < MOST_GROUPS and entries < CHUNK:
        n = length_of(offsets, job.pooling.spec.n, first + count)
        if n > job.longest:
            break
        count, entries = count + 1, entries + n
    return count

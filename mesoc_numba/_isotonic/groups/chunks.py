"""Take groups through each stage of a least-squares fit, a chunk of them at a time."""

from typing import NamedTuple

import numpy as np

from ..._runtime.chunks import CHUNK
from ..._runtime.jobs import NO_WORDS
from ..._runtime.operation import FAILED, REFUSED
from ..._simd import Pointer, Rows, at, inline, simd, span
from .condense import BAD, HAS_TIES, OVERFLOWS, Group, condense, mark_all_absent, spread
from .long_ranking import LongRanker
from .offsets import group_of, length_of, untyped_group_of
from .points import points_at, points_in, points_work
from .ragged import EDGES_WORK, MOST_GROUPS, Pooling, chunk_in, fit_chunk
from .ranking import Ranker, rank


class LongPooling(NamedTuple):
    unweighted: Pointer = NO_WORDS  # the slots of its phases
    weighted: Pointer = NO_WORDS


class Groups(NamedTuple):
    pooling: Pooling
    n: int  # the length of a row
    groups: int  # in a row
    longest: int  # any longer group has phases of its own
    skipna: bool
    ranker: Ranker
    in_place: bool  # whether they need only be cut apart: there is no x, and no skipna
    y: simd.Untyped
    out: simd.Untyped
    weights: simd.Untyped | None
    x: simd.Untyped
    marks: Rows | None  # None if there is no order. With an x they are made as needed, and unused
    offsets: simd.Untyped
    long_ranker: LongRanker = LongRanker()
    long_pooling: LongPooling = LongPooling()


@inline
def is_contiguous_float64(job: Groups) -> bool:
    """Whether the groups are fitted in place, and the pooling kernels can take their arrays."""
    are_doubles = simd.are_adjacent_doubles(job.y) & simd.are_adjacent_doubles(job.out)
    return job.in_place & are_doubles & simd.are_adjacent_doubles(simd.given_or(job.weights, job.y))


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
    weights = simd.entries_from(simd.given_or(job.weights, job.y), row, 0)
    rest = at(work, EDGES_WORK)
    flags = fit_chunk(
        job.pooling, chunk, y, weights, out, is_contiguous_float64(job), job.longest, rest
    )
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

    flags = 0
    if job.x.code:  # a missing x is left for `condense` to skip or refuse
        flags = rank(job.x, offsets, row, first, count, job.n, job.ranker, ranked, rest) & FAILED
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
def group_at(job: Groups, offsets: simd.Untyped, row: int, k: int, ranked: Pointer) -> Group:
    """Its marks are those that were given; or if there is an x, those to be made at `ranked`."""
    marks = (
        simd.if_given(job.marks, ranked)
        if job.x.code
        else simd.adjacent(group_of(job.marks, offsets, row, k))
    )
    y = untyped_group_of(job.y, offsets, row, k)
    weights = untyped_group_of(job.weights, offsets, row, k)
    return Group(y, weights, marks, length_of(offsets, job.n, k))


@inline
def _groups_in_chunk(job: Groups, offsets: simd.Untyped, first: int, last: int) -> int:
    count = entries = 0
    while first + count < last and count < MOST_GROUPS and entries < CHUNK:
        n = length_of(offsets, job.n, first + count)
        if n > job.longest:
            break
        count, entries = count + 1, entries + n
    return count

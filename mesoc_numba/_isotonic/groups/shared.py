"""Share a row of groups among threads: the short groups a chunk at a time, then each long one.

A long group is ranked by one thread. All of them condense its chunks, fit it, and spread it back.
"""

from typing import NamedTuple

import numpy as np

from ..._projection.fast.runs import CHUNK, VERY_LONG, end_of_chunk, row_work
from ..._projection.fast.shared_row import shared_work
from ..._projection.fast.table import HAVE_A_TEAM
from ..._runtime import lazy
from ..._runtime.accelerators import is_on
from ..._runtime.jobs import NO_WORDS, Kernel, invoke
from ..._runtime.operation import REFUSED
from ..._runtime.team import share
from ..._simd import WIDTH, Pointer, at, inline, simd, span
from .chunks import Groups, group_at, is_contiguous_float64, rank_groups
from .condense import BAD, HAS_TIES, OVERFLOWS, Group, condense, mark_all_absent, point_from, spread
from .offsets import length_of, untyped_group_of
from .points import Points, points_at, points_in, points_work
from .ragged import doubles_at, fit_rows, weighting
from .ranking import rank_work

_SHORT_GROUPS, _LONG_GROUP, _CONDENSE, _SPREAD = range(4)  # the slots
# The numbers for each chunk of a long group. After the last chunk come those for the whole.
_BEGIN, _END, _POINTS, _BASE, _FLAGS, _NUMBERS = range(6)
_NO_ROOM = simd.pointer(np.empty(0))


class SharedGroupsJob(NamedTuple):
    job: Groups
    steps: Pointer  # the slots
    row: int = 0
    group: int = 0
    scale: float = 1.0  # of the weights
    room: Pointer = _NO_ROOM  # the scratch that the team shares


class _Room(NamedTuple):
    numbers: Pointer
    ranked: Pointer
    # A chunk's points start where its entries do, plus one vector of slack for each earlier chunk.
    points: Points
    rest: Pointer


def shared_job(job: Groups, chunks: Kernel) -> SharedGroupsJob:
    """`chunks` is the kernel whose range counts the chunks of one row."""
    kernels = chunks, fit_long_group, condense_chunks, spread_chunks
    return SharedGroupsJob(job, lazy.slots_on(SharedGroupsJob(job, NO_WORDS), *kernels))


def long_group_work(n: int, has_x: bool) -> int:
    count = -(-n // CHUNK)
    pooling = max(shared_work(n), row_work(VERY_LONG - 1)) if is_on("shared_row") else row_work(n)
    fitting = points_work(n + count * WIDTH) + pooling
    return _NUMBERS * (count + 1) + has_x * n + max(fitting, has_x * rank_work(n))


def fit_shared_rows(shared: SharedGroupsJob, start: int, stop: int, work: Pointer) -> int:
    job, n, flags = shared.job, shared.job.n, 0
    for row in span(start, stop):
        offsets, first = simd.entries_from(job.offsets, row, 0), 0 if job.offsets.code else row
        if job.offsets.code:
            one = SharedGroupsJob(job, shared.steps, row, 0, 1.0, work)
            flags |= share(
                job.pooling.team, shared.steps[_SHORT_GROUPS], one, (n + CHUNK - 1) // CHUNK
            )
        for k in span(first, first + job.groups):
            if length_of(offsets, n, k) > job.longest:
                one = SharedGroupsJob(job, shared.steps, row, k, 1.0, work)
                flags |= invoke(shared.steps[_LONG_GROUP], one, 0, 1, work)
    return flags


def fit_long_group(shared: SharedGroupsJob, start: int, stop: int, work: Pointer) -> int:
    job, row, k, team = shared.job, shared.row, shared.group, shared.job.pooling.team
    group, room, count = _lay_out(shared)
    offsets, weighted = simd.entries_from(job.offsets, row, 0), job.weights is not None
    if is_contiguous_float64(job):
        y, weights = doubles_at(group.y, 0), doubles_at(simd.given_or(group.weights, group.y), 0)
        out = doubles_at(untyped_group_of(job.out, offsets, row, k), 0)
        return fit_rows(
            job.pooling, group.n, 1, HAVE_A_TEAM | weighting(weighted), y, weights, out, work
        )

    flags = rank_groups(job, offsets, row, k, 1, room.ranked, room.points.values)
    for scale in (1.0, 0.5 / group.n):  # of the weights; the second keeps any sum of them finite
        scaled = SharedGroupsJob(job, shared.steps, row, k, scale, work)
        share(team, shared.steps[_CONDENSE], scaled, count)
        points, found = _add_up(room, count)
        if not found & OVERFLOWS:
            break
    flags |= REFUSED if found & BAD else 0
    if points and not flags:
        fit, masses, tied = room.points.values, room.points.masses, found & HAS_TIES != 0
        for chunk in span(count):
            _close_gap(room, chunk, weighted, tied)
        flags = fit_rows(
            job.pooling,
            points,
            1,
            HAVE_A_TEAM | weighting(weighted | tied),
            fit,
            masses,
            fit,
            room.rest,
        )
    share(team, shared.steps[_SPREAD], shared, count)
    return flags


def condense_chunks(shared: SharedGroupsJob, start: int, stop: int, work: Pointer) -> int:
    group, room, _ = _lay_out(shared)
    for k in span(start, stop):
        numbers, end = _of_chunk(room, k), end_of_chunk(k * CHUNK, group.n)
        begin = point_from(group.marks, k * CHUNK, end)
        end = point_from(group.marks, end, group.n) if begin < end else end
        numbers[_BEGIN], numbers[_END] = begin, end
        numbers[_POINTS], numbers[_FLAGS] = condense(
            group, begin, end, shared.job.skipna, shared.scale, _points_of(room, k)
        )
    return 0


def spread_chunks(shared: SharedGroupsJob, start: int, stop: int, work: Pointer) -> int:
    job, (group, room, count) = shared.job, _lay_out(shared)
    out = untyped_group_of(
        job.out, simd.entries_from(job.offsets, shared.row, 0), shared.row, shared.group
    )
    for k in span(start, stop):
        numbers, points = _of_chunk(room, k), _points_of(room, k)
        begin, end, fit = numbers[_BEGIN], numbers[_END], at(room.points.values, numbers[_BASE])
        mark_all_absent(points, end - begin if _of_chunk(room, count)[_FLAGS] & BAD else 0)
        spread(fit, points, group.marks, begin, end, out)
    return 0


@inline
def _add_up(room: _Room, count: int) -> tuple[int, int]:
    """Give each chunk the place of its first point. Return the points in all, and their flags."""
    points = flags = 0
    for k in span(count):
        numbers = _of_chunk(room, k)
        numbers[_BASE], points, flags = points, points + numbers[_POINTS], flags | numbers[_FLAGS]
    _of_chunk(room, count)[_FLAGS] = flags
    return points, flags


@inline
def _close_gap(room: _Room, k: int, weighted: bool, any_tied: bool) -> None:
    """Move a chunk's points down to follow those before. Beside ties, all points need masses."""
    numbers, points = _of_chunk(room, k), _points_of(room, k)
    count, has_masses = numbers[_POINTS], weighted | numbers[_FLAGS] & HAS_TIES
    target = points_at(room.points, numbers[_BASE], 0)
    for i in span(0, count, WIDTH):
        simd.store_within(target.values, i, count, simd.load(points.values, i))
        if weighted | any_tied:
            simd.store_within(
                target.masses,
                i,
                count,
                simd.load(points.masses, i) if has_masses else simd.splat(1.0),
            )


@inline
def _lay_out(shared: SharedGroupsJob) -> tuple[Group, _Room, int]:
    """The group, its scratch, and the number of its chunks."""
    job, offsets = shared.job, simd.entries_from(shared.job.offsets, shared.row, 0)
    n = length_of(offsets, job.n, shared.group)
    count = (n + CHUNK - 1) // CHUNK
    ranked = at(shared.room, _NUMBERS * (count + 1))
    points, entries = at(ranked, n if job.x.code else 0), n + count * WIDTH
    rest = at(points, points_work(entries))
    room = _Room(
        simd.view_as(shared.room, np.int64),
        simd.view_as(ranked, np.int64),
        points_in(points, entries),
        rest,
    )
    return group_at(job, offsets, shared.row, shared.group, room.ranked), room, count


@inline
def _points_of(room: _Room, k: int) -> Points:
    first = _of_chunk(room, k)[_BEGIN] + k * WIDTH
    return points_at(room.points, first, first)


@inline
def _of_chunk(room: _Room, k: int) -> Pointer:
    return at(room.numbers, _NUMBERS * k)

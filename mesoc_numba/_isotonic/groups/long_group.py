"""The phases of the fit of one long group: rank it, condense it, pool it, and spread it back.

Their job is `Groups`, and their argument is the group's number.
"""

from typing import NamedTuple

import numpy as np

from ..._projection.fast.in_phases import pooling_room
from ..._projection.fast.job import Job
from ..._projection.fast.table import IN_A_BATCH, LEVELS_SUFFICE, UNWEIGHTED, WEIGHTED
from ..._runtime.chunks import count_chunks
from ..._runtime.operation import REFUSED
from ..._runtime.phases import Phase, then, then_call
from ..._simd import WIDTH, Pointer, Rows, at, inline, simd, span
from ..._sorting.argsort import untied_chunk
from .chunks import Groups, group_at, is_contiguous_float64
from .condense import BAD, HAS_TIES, OVERFLOWS, Group, condense, mark_all_absent, spread
from .drivers import LONG_GROUP
from .long_ranking import ranking_room, then_rank
from .offsets import length_of, untyped_group_of
from .points import Points, points_at, points_in, points_work
from .ragged import doubles_at

_CONDENSE, _ADD_UP, _SPREAD = range(LONG_GROUP + 1, LONG_GROUP + 4)

# The numbers for each chunk. After the last chunk come those for the whole: its _FLAGS.
_BEGIN, _END, _POINTS, _BASE, _FLAGS, _NUMBERS = range(6)


class _GroupRoom(NamedTuple):
    numbers: Pointer
    ranked: Pointer
    # A chunk's points start where its entries do, plus one vector of slack for each earlier chunk.
    points: Points
    rest: Pointer


@inline
def fitting_room(job: Groups, n: int) -> int:
    """The ranking is done with its room before the points need that."""
    if is_contiguous_float64(job):
        return pooling_room(n)
    fitting = points_work(n + count_chunks(n) * WIDTH) + pooling_room(n)
    numbers = _NUMBERS * (count_chunks(n) + 1)
    return numbers + (n + max(fitting, ranking_room(n)) if job.x.code else fitting)


def begin_long_group(phase: Phase, start: int, stop: int, work: Pointer) -> int:
    job, (group, room, chunks) = phase.job, _lay_out(phase)
    if is_contiguous_float64(job):
        y, weights = doubles_at(group.y, 0), doubles_at(simd.given_or(group.weights, group.y), 0)
        out = doubles_at(_group_in(phase, job.out), 0)
        _then_fit(phase, group.n, job.weights is not None, y, weights, out, phase.room)
        return 0
    if job.x.code:  # a missing x is left for `condense` to skip or refuse
        then_rank(phase, _group_in(phase, job.x), group.n, room.ranked, False, room.points.values)
    _of_chunk(room, chunks)[_FLAGS] = 0
    then(phase, _CONDENSE, chunks)
    then(phase, _ADD_UP, 1)
    then(phase, _SPREAD, chunks)
    return 0


def condense_chunks(phase: Phase, start: int, stop: int, work: Pointer) -> int:
    """If a first attempt overflowed, the weights are scaled so that any sum of them is finite."""
    group, room, chunks = _lay_out(phase)
    scale = 0.5 / group.n if _of_chunk(room, chunks)[_FLAGS] & OVERFLOWS else 1.0
    for k in span(start, stop):
        numbers, (begin, end) = _of_chunk(room, k), untied_chunk(group.marks, k, group.n)
        numbers[_BEGIN], numbers[_END] = begin, end
        numbers[_POINTS], numbers[_FLAGS] = condense(
            group, begin, end, phase.job.skipna, scale, _points_of(room, k)
        )
    return 0


def add_up_and_fit(phase: Phase, start: int, stop: int, work: Pointer) -> int:
    """Give each chunk the place of its first point, move the points together, and pool them."""
    (_, room, chunks), points, found = _lay_out(phase), 0, 0
    for k in span(chunks):
        numbers = _of_chunk(room, k)
        numbers[_BASE], points, found = points, points + numbers[_POINTS], found | numbers[_FLAGS]
    whole = _of_chunk(room, chunks)
    overflows_anew, whole[_FLAGS] = found & ~whole[_FLAGS] & OVERFLOWS, found
    if overflows_anew:
        then(phase, _CONDENSE, chunks)
        then(phase, _ADD_UP, 1)
        return 0
    if points and not found & BAD:
        weighted, tied = phase.job.weights is not None, (found & HAS_TIES) != 0
        for k in span(chunks):
            _close_gap(room, k, weighted, tied)
        fit = room.points.values
        _then_fit(phase, points, weighted | tied, fit, room.points.masses, fit, room.rest)
    return REFUSED if found & BAD else 0


def spread_chunks(phase: Phase, start: int, stop: int, work: Pointer) -> int:
    (group, room, chunks), out = _lay_out(phase), _group_in(phase, phase.job.out)
    for k in span(start, stop):
        numbers, points = _of_chunk(room, k), _points_of(room, k)
        begin, end, fit = numbers[_BEGIN], numbers[_END], at(room.points.values, numbers[_BASE])
        mark_all_absent(points, end - begin if _of_chunk(room, chunks)[_FLAGS] & BAD else 0)
        spread(fit, points, group.marks, begin, end, out)
    return 0


LONG_GROUP_PHASES = begin_long_group, condense_chunks, add_up_and_fit, spread_chunks


@inline
def _then_fit(
    phase: Phase, n: int, weighted: bool, v: Pointer, w: Pointer, out: Pointer, room: Pointer
) -> None:
    """As `fit_rows`, for one row."""
    pooling, slots = phase.job.pooling, phase.job.long_pooling
    spec = simd.replaced(simd.replaced(pooling.spec, "n", n), "p", n)
    y, fit, traits = Rows(v, n, 1), Rows(out, n, 1), IN_A_BATCH | LEVELS_SUFFICE
    if weighted:
        weighted_job = Job(spec, pooling.weighted, y, fit, Rows(w, n, 1), None, None)
        then_call(phase, slots.weighted, weighted_job, traits | WEIGHTED, room)
    else:
        job = Job(spec, pooling.unweighted, y, fit, None, None, None)
        then_call(phase, slots.unweighted, job, traits | UNWEIGHTED, room)


@inline
def _close_gap(room: _GroupRoom, k: int, weighted: bool, any_tied: bool) -> None:
    """Move a chunk's points down to follow those before. Beside ties, all points need masses."""
    numbers, points = _of_chunk(room, k), _points_of(room, k)
    count, has_masses = numbers[_POINTS], weighted | (numbers[_FLAGS] & HAS_TIES)
    target = points_at(room.points, numbers[_BASE], 0)
    for i in span(0, count, WIDTH):
        simd.store_within(target.values, i, count, simd.load(points.values, i))
        if weighted | any_tied:
            masses = simd.load(points.masses, i) if has_masses else simd.splat(1.0)
            simd.store_within(target.masses, i, count, masses)


@inline
def _lay_out(phase: Phase) -> tuple[Group, _GroupRoom, int]:
    """The group, its room, and the number of its chunks."""
    job, offsets = phase.job, simd.entries_from(phase.job.offsets, phase.row, 0)
    n = length_of(offsets, job.n, phase.argument)
    chunks = count_chunks(n)
    ranked = at(phase.room, _NUMBERS * (chunks + 1))
    points, entries = at(ranked, n if job.x.code else 0), n + chunks * WIDTH
    room = _GroupRoom(
        simd.view_as(phase.room, np.int64),
        simd.view_as(ranked, np.int64),
        points_in(points, entries),
        at(points, points_work(entries)),
    )
    return group_at(job, offsets, phase.row, phase.argument, room.ranked), room, chunks


@inline
def _group_in(phase: Phase, rows: simd.Untyped) -> simd.Untyped:
    offsets = simd.entries_from(phase.job.offsets, phase.row, 0)
    group: simd.Untyped = untyped_group_of(rows, offsets, phase.row, phase.argument)
    return group


@inline
def _points_of(room: _GroupRoom, k: int) -> Points:
    first = _of_chunk(room, k)[_BEGIN] + k * WIDTH
    return points_at(room.points, first, first)


@inline
def _of_chunk(room: _GroupRoom, k: int) -> Pointer:
    return at(room.numbers, _NUMBERS * k)

"""Share one long group among threads: condense its parts, close the gaps, fit, and spread.

A part holds the points whose first entry lies in it, so the points are those that one thread gets.
"""

from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from ..._runtime import lazy
from ..._runtime.compile import address_of
from ..._runtime.jobs import invoke
from ..._runtime.operation import REFUSED, Split, Step
from ..._simd.jit import helper, inline
from ..._simd.loops import span
from ..._simd.memory import Line, Memory, Rows, at, row_of, view
from ..job import Job
from ..methods import ANY_SPEC
from ..pava import parts
from ..pava.long import LONGER, PART, PART_WORK, end_of
from ..projection import PROJECTION
from .condense import (
    Points,
    compiled_points_work,
    condense,
    points_at,
    points_in,
    points_work,
    spread,
)
from .ragged import fit_rows, job_for
from .ranking import NEW
from .slabs import Groups, marks_of, rank_if_any

# The stages of `parts` come between _CLOSE and _SPREAD.
_RANK, _CONDENSE, _COUNT, _CLOSE, _SPREAD = range(parts.STAGES, parts.STAGES + 5)
# The numbers for each part. After the last part come those for the whole group.
_BEGIN, _END, _POINTS, _BASE, _TIED, _BAD, _OVERFLOWS, _NUMBERS = range(8)


class Shared(NamedTuple):
    job: Groups
    stage: int
    kernels: Memory  # slots for the kernel of `parts`, without weights and with
    room: Rows


class _Room(NamedTuple):
    numbers: Memory
    ranked: Memory
    points: Points  # each part's from its first entry on; a part has one spare place
    values: Memory  # the points again, end to end
    masses: Memory
    rest: Memory


def split(job: Any, n: int) -> Split:
    """`job` makes Groups of the arrays' Rows."""

    def shared(stage: int, *rows: Rows) -> Shared:
        return Shared(job(*rows[:-1]), stage, _kernels(), rows[-1])

    count = -(-n // PART)
    before = {_RANK: 1, _CONDENSE: count, _COUNT: 1, _CLOSE: count}
    stages = before | parts.stages(n) | {_SPREAD: count}
    steps = tuple(Step(groups_shared, partial(shared, stage), k) for stage, k in stages.items())
    room = _NUMBERS * (count + 1) + n + points_work(n + count) + 2 * (n + 1) + parts.room_for(n)
    return Split(steps, room, PART_WORK)


@cache
def _kernels() -> Memory:
    def find(weights: Rows | None) -> object:
        job = Job(ANY_SPEC, np.empty(0, np.int64), rows, rows, weights)
        return address_of(parts.parts_kernel(PROJECTION), parts.Shared(job, 0, rows))

    rows = Rows(np.empty(0), 0, 0)
    return lazy.slots([partial(find, None), partial(find, rows)])


def groups_shared(shared: Shared, start: int, stop: int, work: Memory) -> int:
    job, stage, n = shared.job, shared.stage, shared.job.fitter.spec.n
    count = (n + PART - 1) // PART
    room = _room_in(shared.room.data, n, count)
    marks, whole = marks_of(job.x, row_of(job.marks, 0), room.ranked), _part(room, count)
    if stage == _RANK:
        rank_if_any(row_of(job.x, 0), n, job.dates, room.ranked, room.rest)
    elif stage == _CONDENSE:
        _condense(job, marks, room, start, stop, 1.0)
    elif stage == _COUNT:
        _add_up(room, count)
        if whole[_OVERFLOWS]:
            _condense(job, marks, room, 0, count, 0.5 / n)
        return REFUSED if whole[_BAD] else 0
    elif stage == _CLOSE:
        for k in span(start, stop):
            _close(room, k, job.weights is not None, whole[_TIED] != 0)
    elif stage == _SPREAD:
        for k in span(start, stop):
            numbers = _part(room, k)
            begin, length = numbers[_BEGIN], numbers[_END] - numbers[_BEGIN]
            fates, out = at(room.points.fates, begin), _from(row_of(job.out, 0), marks, begin)
            for i in span(length if whole[_BAD] else 0):
                fates[i] = 0
            spread(at(room.values, numbers[_BASE]), fates, at(marks, begin), length, out)
    elif whole[_POINTS] and not whole[_BAD]:
        weighted = (job.weights is not None) | (whole[_TIED] != 0)
        return _fit(shared, room, whole[_POINTS], weighted, start, stop, work)
    return 0


@helper
def _condense(
    job: Groups, marks: Memory | None, room: _Room, start: int, stop: int, scale: float
) -> None:
    n = job.fitter.spec.n
    for k in span(start, stop):
        end = end_of(k * PART, n)
        begin = _next_point(marks, k * PART, end)
        end = _next_point(marks, end, n) if begin < end else end
        y, weights = (
            _from(row_of(job.y, 0), marks, begin),
            _from(row_of(job.weights, 0), marks, begin),
        )
        into, numbers = points_at(room.points, begin + k, begin), _part(room, k)
        if begin < end:
            found = condense(y, weights, at(marks, begin), end - begin, job.skipna, scale, into)
            numbers[_POINTS], numbers[_TIED] = found.points, found.tied
            numbers[_BAD], numbers[_OVERFLOWS] = found.bad, found.overflows
        else:
            numbers[_POINTS] = numbers[_TIED] = numbers[_BAD] = numbers[_OVERFLOWS] = 0
        numbers[_BEGIN], numbers[_END] = begin, end


@inline
def _add_up(room: _Room, count: int) -> None:
    whole = _part(room, count)
    for i in span(_NUMBERS):
        whole[i] = 0
    for k in span(count):
        numbers = _part(room, k)
        numbers[_BASE] = whole[_POINTS]
        for i in (_POINTS, _TIED, _BAD, _OVERFLOWS):
            whole[i] += numbers[i]


@inline
def _close(room: _Room, k: int, weighted: bool, tied: bool) -> None:
    numbers = _part(room, k)
    points, base = points_at(room.points, numbers[_BEGIN] + k, 0), 1 + numbers[_BASE]
    for i in span(numbers[_POINTS]):
        room.values[base + i] = points.values[i]
    for i in span(numbers[_POINTS] if weighted | tied else 0):
        room.masses[base + i] = points.masses[i] if weighted or numbers[_TIED] else 1.0


@inline
def _fit(
    shared: Shared, room: _Room, n: int, weighted: bool, start: int, stop: int, work: Memory
) -> int:
    fitter, stage, v, masses = (
        shared.job.fitter,
        shared.stage,
        at(room.values, 1),
        at(room.masses, 1),
    )
    if n < LONGER:
        return fit_rows(fitter, n, 1, weighted, v, masses, v, work) if stage == 0 else 0
    rest, stop = Rows(room.rest, 0, 1), stop if stop * PART < n else (n + PART - 1) // PART
    if weighted:
        job = job_for(fitter, fitter.weighted, n, v, v, Rows(masses, n, 1))
        return invoke(shared.kernels[1], parts.Shared(job, stage, rest), start, stop, work)
    plain = parts.Shared(job_for(fitter, fitter.plain, n, v, v, None), stage, rest)
    return invoke(shared.kernels[0], plain, start, stop, work)


@inline
def _next_point(marks: Memory | None, i: int, end: int) -> int:
    if marks is not None:
        while i < end and not marks[i] & NEW:
            i += 1
    return i


@inline
def _from(line: Any, marks: Memory | None, begin: int) -> Line:
    """Marks index the whole group. Without them, a part counts from its own start."""
    moved: Line = at(line, begin if marks is None else 0)
    return moved


@inline
def _room_in(memory: Memory, n: int, count: int) -> _Room:
    ranked = at(memory, _NUMBERS * (count + 1))
    values = at(ranked, n + compiled_points_work(n + count))
    return _Room(
        view(memory, np.int64),
        view(ranked, np.int64),
        points_in(at(ranked, n), n + count),
        values,
        at(values, n + 1),
        at(values, 2 * (n + 1)),
    )


@inline
def _part(room: _Room, k: int) -> Memory:
    return at(room.numbers, _NUMBERS * k)

"""Share one long group among threads: condense its parts, close the gaps, fit, and spread."""

from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from ..._runtime import lazy
from ..._runtime.compile import address_of
from ..._runtime.jobs import invoke
from ..._runtime.operation import REFUSED, Split, Step
from ..._simd.jit import helper, inline
from ..._simd.loops import span
from ..._simd.memory import Memory, Rows, at, load, row_of, store_within, view
from ..._simd.vector import WIDTH, splat
from ..job import Job
from ..methods import ANY_SPEC
from ..pava import parts
from ..pava.long import LONGER, PART, PART_WORK, end_of
from ..projection import PROJECTION
from .condense import BAD, OVERFLOWS, TIED, Group, condense, point_from, spoil, spread
from .points import Points, compiled_points_work, points_at, points_in, points_work
from .ragged import fit_rows, job_for
from .slabs import Groups, group_at, rank_if_any

# The stages of `parts` come between _CLOSE and _SPREAD.
_RANK, _CONDENSE, _COUNT, _CLOSE, _SPREAD = range(parts.STAGES, parts.STAGES + 5)
# The numbers for each part. After the last part come those for the whole group.
_BEGIN, _END, _POINTS, _BASE, _FLAGS, _NUMBERS = range(6)


class Shared(NamedTuple):
    job: Groups
    stage: int
    kernels: Memory  # slots for the kernel of `parts`, without weights and with
    room: Rows


class _Room(NamedTuple):
    numbers: Memory
    ranked: Memory
    points: Points  # each part's from its first entry on; a part has a spare vector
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
    room = _NUMBERS * (count + 1) + n + points_work(n + count * WIDTH) + 2 * n + parts.room_for(n)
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
    group, whole = group_at(job, None, 0, 0, room.ranked), _part(room, count)
    weighted = (job.weights is not None) | (whole[_FLAGS] & TIED != 0)
    if stage == _RANK:
        rank_if_any(row_of(job.x, 0), n, job.dates, room.ranked, room.rest)
    elif stage == _CONDENSE:
        _condense(group, job.skipna, 1.0, room, start, stop)
    elif stage == _COUNT:
        if _add_up(room, count) & OVERFLOWS:
            _condense(group, job.skipna, 0.5 / n, room, 0, count)
        return REFUSED if _add_up(room, count) & BAD else 0
    elif stage == _CLOSE:
        for k in span(start, stop):
            _close(room, k, weighted, job.weights is not None)
    elif stage == _SPREAD:
        for k in span(start, stop):
            numbers, points = _part(room, k), _points_of(room, k)
            begin, end, fit = numbers[_BEGIN], numbers[_END], at(room.values, numbers[_BASE])
            spoil(points, end - begin if whole[_FLAGS] & BAD else 0)
            spread(fit, points, group.marks, begin, end, row_of(job.out, 0))
    elif whole[_POINTS] and not whole[_FLAGS] & BAD:
        return _fit(shared, room, whole[_POINTS], weighted, start, stop, work)
    return 0


@helper
def _condense(group: Group, skipna: bool, scale: float, room: _Room, start: int, stop: int) -> None:
    for k in span(start, stop):
        numbers, end = _part(room, k), end_of(k * PART, group.n)
        begin = point_from(group.marks, k * PART, end)
        end = point_from(group.marks, end, group.n) if begin < end else end
        numbers[_BEGIN], numbers[_END] = begin, end
        points = _points_of(room, k)
        numbers[_POINTS], numbers[_FLAGS] = condense(group, begin, end, skipna, scale, points)


@inline
def _add_up(room: _Room, count: int) -> int:
    points = flags = 0
    for k in span(count):
        numbers = _part(room, k)
        numbers[_BASE], points, flags = points, points + numbers[_POINTS], flags | numbers[_FLAGS]
    _part(room, count)[_POINTS], _part(room, count)[_FLAGS] = points, flags
    return flags


@inline
def _close(room: _Room, k: int, weighted: bool, has_weights: bool) -> None:
    numbers, points = _part(room, k), _points_of(room, k)
    count, base, has_masses = numbers[_POINTS], numbers[_BASE], has_weights | numbers[_FLAGS] & TIED
    for i in span(0, count, WIDTH):
        store_within(at(room.values, base), i, count, load(points.values, i))
        if weighted:
            masses = load(points.masses, i) if has_masses else splat(1.0)
            store_within(at(room.masses, base), i, count, masses)


@inline
def _fit(
    shared: Shared, room: _Room, n: int, weighted: bool, start: int, stop: int, work: Memory
) -> int:
    fitter, stage, v, masses = shared.job.fitter, shared.stage, room.values, room.masses
    if n < LONGER:
        return fit_rows(fitter, n, 1, weighted, v, masses, v, work) if stage == 0 else 0
    rest, stop = Rows(room.rest, 0, 1), stop if stop * PART < n else (n + PART - 1) // PART
    if weighted:
        job = job_for(fitter, fitter.weighted, n, v, v, Rows(masses, n, 1))
        return invoke(shared.kernels[1], parts.Shared(job, stage, rest), start, stop, work)
    plain = parts.Shared(job_for(fitter, fitter.plain, n, v, v, None), stage, rest)
    return invoke(shared.kernels[0], plain, start, stop, work)


@inline
def _points_of(room: _Room, k: int) -> Points:
    first = _part(room, k)[_BEGIN] + k * WIDTH
    return points_at(room.points, first, first)


@inline
def _room_in(memory: Memory, n: int, count: int) -> _Room:
    ranked = at(memory, _NUMBERS * (count + 1))
    values = at(ranked, n + compiled_points_work(n + count * WIDTH))
    return _Room(
        view(memory, np.int64),
        view(ranked, np.int64),
        points_in(at(ranked, n), n + count * WIDTH),
        values,
        at(values, n),
        at(values, 2 * n),
    )


@inline
def _part(room: _Room, k: int) -> Memory:
    return at(room.numbers, _NUMBERS * k)

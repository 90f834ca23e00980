"""Bring together the entries that have one number, in their own order: count them, and move them.

Threads count a *slab* of the row each. Slabs are few, because each has a count for every group.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..._runtime.chunks import VERY_LONG, chunk_of, count_chunks, slab_of
from ..._runtime.operation import Operation, Output, Phases
from ..._runtime.phases import Phase, count_threads, then, with_argument
from ..._simd import Pointer, Rows, at, inline, row_of, simd, span
from .numbering import KEYS

_BEGIN, _COUNT, _ADD_UP, _PLACE = range(4)  # the phases. Their argument is the number of slabs
MOVED_SIZES = 4, 8  # bytes in an entry
_AHEAD = 32  # entries between a prefetch and the move that needs it


class Counting(NamedTuple):
    """Each array is one vector."""

    n: int
    groups: int
    numbers: Rows
    places: Rows  # where each entry goes, for the groups to lie end to end
    offsets: Rows


class Moving(NamedTuple):
    n: int
    back: bool  # whether each entry is taken from its place, and not put there
    source: Rows
    places: Rows
    target: Rows


def counting(n: int, groups: int) -> Operation:
    job, outputs = partial(Counting, n, groups), (Output(KEYS, n), Output(KEYS, groups + 1))
    kernels = begin_counting, count_slabs, add_up_slabs, place_slabs
    room = _count_slabs(n, groups, n) * (groups + simd.LINE)
    phases = Phases(kernels, job, 1, room) if n >= VERY_LONG else None
    return Operation(count_out, job, (KEYS,), outputs, 4 * n, groups, False, phases)


def count_out(job: Counting, start: int, stop: int, work: Pointer) -> int:
    """A counting sort."""
    counts = simd.view_as(work, np.int64)
    _count(job, 0, job.n, counts)
    _add_up(job, 1, work)
    _place(job, 0, job.n, counts)
    return 0


@inline
def _count(job: Counting, begin: int, end: int, counts: Pointer) -> None:
    for k in span(job.groups):
        counts[k] = 0
    for i in span(begin, end):
        counts[job.numbers.data[i]] += 1


@inline
def _add_up(job: Counting, slabs: int, room: Pointer) -> None:
    """Turn each slab's count of a group into the place of its first entry."""
    place = 0
    for k in span(job.groups):
        job.offsets.data[k] = place
        for slab in span(slabs):
            own = _of_slab(job, room, slab)
            own[k], place = place, place + own[k]
    job.offsets.data[job.groups] = place


@inline
def _place(job: Counting, begin: int, end: int, next_place: Pointer) -> None:
    for i in span(begin, end):
        number = job.numbers.data[i]
        job.places.data[i] = next_place[number]
        next_place[number] += 1


@inline
def _of_slab(job: Counting, room: Pointer, slab: int) -> Pointer:
    return at(simd.view_as(room, np.int64), slab * (job.groups + simd.LINE))


@inline
def _count_slabs(n: int, groups: int, team: int) -> int:
    """One for each thread, unless their counts would be more than half as many as the entries."""
    return max(1, min(team, count_chunks(n), n // (2 * groups)))


def begin_counting(phase: Phase, start: int, stop: int, work: Pointer) -> int:
    slabs = _count_slabs(phase.job.n, phase.job.groups, count_threads(phase))
    phase = with_argument(phase, slabs)
    then(phase, _COUNT, slabs)
    then(phase, _ADD_UP, 1)
    then(phase, _PLACE, slabs)
    return 0


def count_slabs(phase: Phase, start: int, stop: int, work: Pointer) -> int:
    for slab in span(start, stop):
        begin, end = slab_of(slab, phase.argument, phase.job.n)
        _count(phase.job, begin, end, _of_slab(phase.job, phase.room, slab))
    return 0


def add_up_slabs(phase: Phase, start: int, stop: int, work: Pointer) -> int:
    _add_up(phase.job, phase.argument, phase.room)
    return 0


def place_slabs(phase: Phase, start: int, stop: int, work: Pointer) -> int:
    for slab in span(start, stop):
        begin, end = slab_of(slab, phase.argument, phase.job.n)
        _place(phase.job, begin, end, _of_slab(phase.job, phase.room, slab))
    return 0


def moving(n: int, dtype: np.dtype, back: bool) -> Operation:
    """The inputs are the rows, as integers of their size, and the places."""
    job = partial(Moving, n, back)
    phases = Phases((move_chunks,), job, count_chunks(n)) if n >= VERY_LONG else None
    return Operation(move_rows, job, (dtype, KEYS), (Output(dtype, n),), 4 * n, 0, True, phases)


def move_rows(job: Moving, start: int, stop: int, work: Pointer) -> int:
    for row in span(start, stop):
        _move(job, row, 0, job.n)
    return 0


def move_chunks(phase: Phase, start: int, stop: int, work: Pointer) -> int:
    for k in span(start, stop):
        begin, end = chunk_of(k, phase.job.n)
        _move(phase.job, phase.row, begin, end)
    return 0


@inline
def _move(job: Moving, row: int, begin: int, end: int) -> None:
    source, places = row_of(job.source, row), row_of(job.places, row)
    target = row_of(job.target, row)
    if job.back:
        for i in span(begin, end):
            simd.prefetch(simd.address(source, places[min(i + _AHEAD, end - 1)]))
            target[i] = source[places[i]]
    else:
        for i in span(begin, end):
            simd.prefetch(simd.address(target, places[min(i + _AHEAD, end - 1)]))
            target[places[i]] = source[i]

"""Share one long row among threads: pool its parts and join them, then finish its parts.

The parts are those of `long`, joined in the same order, and so the bits are the same too.
No thread waits for another: one whose part is not yet due parks it, for another to join.
"""

from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from ..._runtime.jobs import Kernel
from ..._runtime.machine import fetch_add
from ..._runtime.operation import Split, Step
from ..._simd.jit import inline
from ..._simd.loops import span
from ..._simd.memory import Memory, Rows, address, at, row_of, unless, view
from ..._simd.vector import whole
from ..job import Finish, Job, for_result, results
from .long import PART, PART_WORK, close, conclusion, end_of, pool_part, source_of, ties_for
from .merge import copy_entries, push_stack
from .sieve import SIEVE_WORK
from .stack import FIELDS, PAD, Fit, Source, Stack, clear, stack_in, stack_work

_CLEAR, _POOL, _FINISH, _CONCLUDE, STAGES = range(5)
# The shared scratch starts with these numbers for the row, and then those for each part.
_NEXT, _PARKED, _TOP, _R, _SIZE, _ROW_NUMBERS = range(6)
# _ARRIVED counts the two events that a part's joining needs: it is parked, and it is due.
_ARRIVED, _PLACE, _COUNT, _MAGNITUDE, _TALLY, _PART_NUMBERS = 0, 1, 2, 3, 4, 6  # two tallies


class Shared(NamedTuple):
    job: Job
    stage: int
    room: Rows


def split(finish: Finish, job: Any, p: int) -> Split:
    """`job` makes a Job of the arrays' Rows."""

    def shared(stage: int, *rows: Rows) -> Shared:
        return Shared(job(*rows[:-1]), stage, rows[-1])

    kernel = parts_kernel(finish)
    steps = tuple(Step(kernel, partial(shared, stage), n) for stage, n in stages(p).items())
    return Split(steps, room_for(p), PART_WORK)


def stages(p: int) -> dict[int, int]:
    """The range of each."""
    parts = -(-p // PART)
    return {_CLEAR: 1, _POOL: parts, _FINISH: parts, _CONCLUDE: 1}


def room_for(p: int) -> int:
    parts = -(-p // PART)
    return _ROW_NUMBERS + parts * _PART_NUMBERS + stack_work(p) + FIELDS * (p + parts * PAD)


@cache
def parts_kernel(finish: Finish) -> Kernel:
    finish_part, conclude, ties = finish.part, conclusion(finish), ties_for(finish)

    def kernel(shared: Shared, start: int, stop: int, work: Memory) -> int:
        job, room, p = shared.job, shared.room.data, shared.job.spec.p
        parts = (p + PART - 1) // PART
        joined = _numbers(room, parts)
        stack, park = stack_in(joined, p + PAD, job.weights), at(joined, FIELDS * (p + PAD))
        if shared.stage == _CLEAR:
            for i in span(_ROW_NUMBERS + parts * _PART_NUMBERS):
                room[i] = 0.0
            clear(stack, 0)
            _add(_numbers(room, 0), _ARRIVED, 1)
        elif shared.stage == _POOL:
            for _ in span(start, stop):  # in order, whichever thread asks, so that few are parked
                k = _add(room, _NEXT, 1)
                _pool(job, source_of(job, 0, ties), k, room, stack, park, work)
        else:
            fit, flags = Fit(stack, whole(room[_TOP]), 1.0, room[_R], room[_SIZE]), 0
            for result in span(results(job.polar)):
                task, tally = for_result(job, job.polar, result), 0.0
                if shared.stage == _FINISH:
                    for k in span(start, stop if fit.top else start):
                        tally = finish_part(task, 0, fit, k * PART, end_of(k * PART, p))
                        _numbers(room, k)[_TALLY + result] = tally
                else:
                    for k in span(parts):
                        tally += _numbers(room, k)[_TALLY + result]
                    flags |= conclude(task, 0, fit, tally, park)
            return flags
        return 0

    kernel.__qualname__ = f"{finish.name}_parts"
    return kernel


@inline
def _pool(
    job: Job, source: Source, k: int, room: Memory, stack: Stack, park: Memory, work: Memory
) -> None:
    """Pool part k. If it is due, join it, and then all that are parked behind it."""
    p, weights, numbers = job.spec.p, job.weights, _numbers(room, k)
    part, written = stack_in(at(work, SIEVE_WORK), PART + PAD, weights), row_of(job.out, 0)
    count, size = pool_part(
        source, address(written, 0), k * PART, end_of(k * PART, p), part, unless(weights, work)
    )
    if not _add(numbers, _ARRIVED, 0):
        place = _add(room, _PARKED, FIELDS * (count + PAD))
        parked = stack_in(at(park, place), count + PAD, weights)
        copy_entries(part, part.mass, 0, count + 1, parked, 0)
        numbers[_PLACE], numbers[_COUNT], numbers[_MAGNITUDE] = place, count, size
        if not _add(numbers, _ARRIVED, 1):
            return
    while True:
        top, size = push_stack(stack, whole(room[_TOP]), part, count, source), room[_SIZE] + size
        k, numbers = k + 1, at(numbers, _PART_NUMBERS)
        if k * PART >= p:
            fit = close(job, 0, source, stack, top, size)
            room[_TOP], room[_R], room[_SIZE] = fit.top, fit.r, fit.size
            return
        room[_TOP], room[_SIZE] = top, size
        if not _add(numbers, _ARRIVED, 1):
            return
        count, size = whole(numbers[_COUNT]), numbers[_MAGNITUDE]
        part = stack_in(at(park, whole(numbers[_PLACE])), count + PAD, weights)


@inline
def _numbers(room: Memory, part: int) -> Memory:
    return at(room, _ROW_NUMBERS + part * _PART_NUMBERS)


@inline
def _add(numbers: Memory, which: int, step: int) -> int:
    """Add to a counter that threads share, and return what it was."""
    return fetch_add(view(at(numbers, which), np.int64), step)

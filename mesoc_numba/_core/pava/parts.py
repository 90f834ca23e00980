"""Share one long row among threads: pool its parts, join them, and finish its parts.

The parts are those of `long`, and so are the bits of the result.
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
from .stack import FIELDS, PAD, Fit, Source, Stack, stack_in, stack_work

_CLEAR, _POOL, _JOIN, _FINISH, _CONCLUDE = range(5)
# The shared scratch starts with these numbers for the row, and then those for each part.
_CLAIMED, _TOP, _R, _SIZE, _ROW_NUMBERS = range(5)
_PLACE, _COUNT, _MAGNITUDE, _TALLY, _PART_NUMBERS = 0, 1, 2, 3, 5  # a tally for each result


class Shared(NamedTuple):
    job: Job
    stage: int
    room: Rows


def split(finish: Finish, job: Any, p: int) -> Split:
    """`job` makes a Job of the arrays' Rows."""
    parts, kernel = -(-p // PART), _parts_kernel(finish)

    def shared(stage: int, *rows: Rows) -> Shared:
        return Shared(job(*rows[:-1]), stage, rows[-1])

    counts = {_CLEAR: 1, _POOL: parts, _JOIN: 1, _FINISH: parts, _CONCLUDE: 1}
    steps = tuple(Step(kernel, partial(shared, stage), n) for stage, n in counts.items())
    room = _ROW_NUMBERS + parts * _PART_NUMBERS + stack_work(p) + FIELDS * (p + parts * PAD)
    return Split(steps, room, PART_WORK)


@cache
def _parts_kernel(finish: Finish) -> Kernel:
    finish_part, conclude, ties = finish.part, conclusion(finish), ties_for(finish)

    def kernel(shared: Shared, start: int, stop: int, work: Memory) -> int:
        job, room, p = shared.job, shared.room.data, shared.job.spec.p
        parts = (p + PART - 1) // PART
        # A part's blocks are packed where its thread claims room, so few pages are touched.
        joined = at(room, _ROW_NUMBERS + parts * _PART_NUMBERS)
        stack, heap = stack_in(joined, p + PAD, job.weights), at(joined, FIELDS * (p + PAD))
        if shared.stage == _CLEAR:
            room[_CLAIMED] = 0.0
        elif shared.stage == _POOL:
            for k in span(start, stop):
                _pool(job, source_of(job, 0, ties), k, room, heap, work)
        elif shared.stage == _JOIN:
            _join(job, source_of(job, 0, ties), parts, room, heap, stack)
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
                    flags |= conclude(task, 0, fit, tally, heap)
            return flags
        return 0

    kernel.__qualname__ = f"{finish.name}_parts"
    return kernel


@inline
def _numbers(room: Memory, part: int) -> Memory:
    return at(room, _ROW_NUMBERS + part * _PART_NUMBERS)


@inline
def _pool(job: Job, source: Source, k: int, room: Memory, heap: Memory, work: Memory) -> None:
    written, begin = address(row_of(job.out, 0), 0), k * PART
    stack, cells = (
        stack_in(at(work, SIEVE_WORK), PART + PAD, job.weights),
        unless(job.weights, work),
    )
    count, size = pool_part(source, written, begin, end_of(begin, job.spec.p), stack, cells)
    place = fetch_add(
        view(at(room, _CLAIMED), np.int64), (FIELDS - 2 * (job.weights is None)) * (count + PAD)
    )
    kept = stack_in(at(heap, place), count + PAD, job.weights)
    copy_entries(stack, stack.mass, 0, count + 1, kept, 0)
    numbers = _numbers(room, k)
    numbers[_PLACE], numbers[_COUNT], numbers[_MAGNITUDE] = place, count, size


@inline
def _join(job: Job, source: Source, parts: int, room: Memory, heap: Memory, stack: Stack) -> None:
    top, size = 0, 0.0
    for k in span(parts):
        numbers = _numbers(room, k)
        count = whole(numbers[_COUNT])
        part = stack_in(at(heap, whole(numbers[_PLACE])), count + PAD, job.weights)
        if k:
            top = push_stack(stack, top, part, count, source)
        else:
            copy_entries(part, part.mass, 0, count + 1, stack, 0)
            top = count
        size += numbers[_MAGNITUDE]
    fit = close(job, 0, source, stack, top, size)
    room[_TOP], room[_R], room[_SIZE] = fit.top, fit.r, fit.size

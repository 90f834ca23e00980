"""A very long row in phases: pool its chunks and join them, finish its chunks, and finish the rest.

The chunks are those of `runs`, joined in the same order, and so the bits are the same too. A thread
whose chunk is not yet due parks a copy of its stack on the heap, and whichever thread joins the
chunk before it joins that one too.

Few rows leave nearly as many blocks as they have entries. So the joined stack may start with room
for one block in eight entries, and move to the heap only if it fills.
"""

from typing import Any

import numpy as np

from ..._runtime.accelerators import is_on
from ..._runtime.chunks import CHUNK, VERY_LONG, chunk_of, count_chunks
from ..._runtime.cpython import allocate, free
from ..._runtime.jobs import Kernel
from ..._runtime.memo import memoized
from ..._runtime.operation import OUT_OF_MEMORY
from ..._runtime.phases import Phase, hold, then, with_argument
from ..._runtime.scratch import invoke_with_scratch
from ..._simd import Pointer, at, inline, simd, span
from ..plain.blocks import (
    FIELDS,
    PAD,
    UNWEIGHTED_FIELDS,
    Fit,
    Stack,
    clear,
    fields_of,
    stack_in,
    stack_work,
)
from ..spec import Spec
from .job import Epilogue, Job, count_results, for_result, without_scratch
from .merge import copy_items, push_stack
from .runs import fit_of, pool_range, push_tail, row_finisher, row_work, source_of
from .stack import Source
from .table import slot_for

POOLING_WORK = stack_work(CHUNK)  # of each thread

_BEGIN, _POOL_CHUNKS, _FINISH_CHUNKS, _FINISH_ROW = range(4)  # the phases

# The room has these numbers for the row, then those for each chunk, and then the joined stack.
# Addresses and counters are kept as integers, and the others as floats.
_NEXT, _STACK_AT, _DEPTH, _FAILED, _TOP, _R, _SIZE, _ROW_NUMBERS = range(8)
# Joining a parked chunk takes two events, which _EVENTS counts: it is parked, and it is due.
_EVENTS, _PARKED_AT, _ITS_TOP, _ITS_SIZE, _TALLY, _CHUNK_NUMBERS = range(6)


@inline
def pools_in_phases(spec: Spec) -> bool:
    return spec.ordered and spec.p >= VERY_LONG


@inline
def pooling_room(p: int) -> int:
    """The least. The joined stack takes all that there is."""
    return _numbers_room(p) + FIELDS * (p // 8 + PAD)


@inline
def _numbers_room(p: int) -> int:
    return _ROW_NUMBERS + count_chunks(p) * _CHUNK_NUMBERS


@memoized
def pooling_phases(epilogue: Epilogue) -> tuple[Kernel, ...]:
    """Their job is a `Job`, and their argument is the number of a result."""
    finish_chunk: Any = epilogue.chunk
    finish, pool_ties, sieve = row_finisher(epilogue), epilogue.pool_ties, is_on("sieve") or None

    def pool_chunks(phase: Phase, start: int, stop: int, work: Pointer) -> int:
        source = source_of(phase.job, phase.row, pool_ties)
        stack = stack_in(work, CHUNK + PAD, source.weights)
        for _ in span(start, stop):
            k = _add(phase.room, _NEXT, 1)  # in order, whoever asks, so that few are parked
            begin, end = chunk_of(k, phase.job.spec.p)
            top, size = pool_range(source, begin, end, stack, simd.if_absent(source.weights, sieve))
            _join_or_park(phase, source, k, stack, top, size)
        return OUT_OF_MEMORY if _add(phase.room, _FAILED, 0) else 0

    def finish_chunks(phase: Phase, start: int, stop: int, work: Pointer) -> int:
        job, fit = for_result(phase.job, phase.argument), _fit(phase.job, phase.room)
        if fit.top:
            for k in span(start, stop):
                begin, end = chunk_of(k, job.spec.p)
                _of_chunk(phase.room, k)[_TALLY] = finish_chunk(job, phase.row, fit, begin, end)
        return 0

    def finish_row(phase: Phase, start: int, stop: int, work: Pointer) -> int:
        job, tally = without_scratch(for_result(phase.job, phase.argument)), 0.0
        for k in span(count_chunks(job.spec.p)):
            tally += _of_chunk(phase.room, k)[_TALLY]
        return finish(job, phase.row, _fit(phase.job, phase.room), tally, work)

    for kernel in pool_chunks, finish_chunks, finish_row:
        kernel.__qualname__ = f"{epilogue.name}_{kernel.__name__}"
    return begin_pooling, pool_chunks, finish_chunks, finish_row


def begin_pooling(phase: Phase, start: int, stop: int, work: Pointer) -> int:
    """Another feature may find its row too short for phases. It gives the traits as argument."""
    job, room, words = phase.job, phase.room, simd.view_as(phase.room, np.int64)
    if not pools_in_phases(job.spec):
        kernel = job.kernels[slot_for(job.spec.p, phase.argument)]
        return invoke_with_scratch(kernel, job, 0, 1, row_work(job.spec.p))
    chunks = count_chunks(job.spec.p)
    for i in span(_numbers_room(job.spec.p)):
        room[i] = 0.0
    words[_STACK_AT] = simd.address(_of_chunk(room, chunks), 0)
    fields = UNWEIGHTED_FIELDS if job.weights is None else FIELDS
    words[_DEPTH] = (phase.size - _numbers_room(job.spec.p)) // fields
    clear(_joined(job, room), 0)
    _add(_of_chunk(room, 0), _EVENTS, 1)  # the first chunk is due at once

    then(phase, _POOL_CHUNKS, chunks)
    for result in span(count_results(job)):
        then(with_argument(phase, result), _FINISH_CHUNKS, chunks)
        then(with_argument(phase, result), _FINISH_ROW, 1)
    return 0


@inline
def _join_or_park(
    phase: Phase, source: Source, k: int, stack: Stack, top: int, size: float
) -> None:
    """If chunk k is due, join its stack, and then all those that are parked behind it."""
    job, numbers = phase.job, phase.room
    own, parked_at = _of_chunk(numbers, k), 0
    if not _add(own, _EVENTS, 0):
        parked_at = _copy_to_heap(stack, top, top + PAD, numbers)
        simd.view_as(own, np.int64)[_PARKED_AT] = parked_at
        own[_ITS_TOP], own[_ITS_SIZE] = top, size
        if not _add(own, _EVENTS, 1):
            return
    while True:
        _join(phase, source, stack, top)
        free(parked_at)
        numbers[_SIZE] += size
        k, own = k + 1, at(own, _CHUNK_NUMBERS)
        if k * CHUNK >= job.spec.p:
            numbers[_TOP], numbers[_R], numbers[_SIZE] = push_tail(
                job, source, _joined(job, numbers), simd.to_int(numbers[_TOP]), numbers[_SIZE]
            )
            return
        if not _add(own, _EVENTS, 1):
            return
        parked_at = simd.view_as(own, np.int64)[_PARKED_AT]
        top, size = simd.to_int(own[_ITS_TOP]), own[_ITS_SIZE]
        stack = stack_in(simd.view_as(parked_at, np.float64), top + PAD, job.weights)


@inline
def _join(phase: Phase, source: Source, stack: Stack, count: int) -> None:
    """Push a chunk's stack on the joined one, which first grows if it must."""
    job, numbers = phase.job, phase.room
    words, top = simd.view_as(numbers, np.int64), simd.to_int(numbers[_TOP])
    needed = top + count + 2 + PAD  # a run may split into a block and a run, and r may follow
    if not words[_FAILED] and needed > words[_DEPTH]:
        # Add half as much again as the whole row needs at the rate so far, if it can need that.
        p, done = job.spec.p, simd.to_int(stack.end[0]) + CHUNK
        depth = needed + min(simd.to_int(1.5 * needed / done * p), max(p - done, 0))
        place = _copy_to_heap(_joined(job, numbers), top, depth, numbers)
        if place:
            hold(phase, place)
            words[_STACK_AT], words[_DEPTH] = place, depth
    if not words[_FAILED]:
        numbers[_TOP] = push_stack(_joined(job, numbers), top, stack, count, source)


@inline
def _copy_to_heap(stack: Stack, top: int, depth: int, numbers: Pointer) -> int:
    """The address of a copy with room for `depth` items; or 0, and the row has failed."""
    place: int = allocate(fields_of(stack) * depth)
    if place:
        copy = stack_in(simd.view_as(place, np.float64), depth, stack.mass)
        copy_items(stack, stack.mass, 0, top + 1, copy, 0)
    else:
        _add(numbers, _FAILED, 1)
    return place


@inline
def _joined(job: Job, numbers: Pointer) -> Stack:
    words = simd.view_as(numbers, np.int64)
    return stack_in(simd.view_as(words[_STACK_AT], np.float64), words[_DEPTH], job.weights)


@inline
def _fit(job: Job, numbers: Pointer) -> Fit:
    top = simd.to_int(numbers[_TOP])
    return fit_of(job, _joined(job, numbers), top, numbers[_R], numbers[_SIZE])


@inline
def _of_chunk(numbers: Pointer, k: int) -> Pointer:
    return at(numbers, _ROW_NUMBERS + k * _CHUNK_NUMBERS)


@inline
def _add(numbers: Pointer, which: int, step: int) -> int:
    """Add to a counter that threads share, and return what it was."""
    return simd.fetch_add(simd.view_as(at(numbers, which), np.int64), step)

"""Share one very long row among threads: pool its chunks and join them, then finish its chunks.

The chunks are those of `runs`, joined in the same order, and so the bits are the same too. No
thread waits for another. One whose chunk is not yet due parks a copy of its stack on the heap, and
whichever thread joins the chunk before it joins that one too.

Few rows leave nearly as many blocks as they have entries. So the joined stack starts with room for
one block in eight entries, and moves to the heap only if it fills.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._runtime.cpython import allocate, free
from ..._runtime.jobs import Kernel
from ..._runtime.operation import OUT_OF_MEMORY
from ..._runtime.scratch import invoke_with_scratch
from ..._runtime.team import share
from ..._simd import Pointer, at, inline, simd, span
from ..plain.blocks import FIELDS, PAD, Fit, Stack, clear, fields_of, stack_in
from .job import (
    DEFINITION,
    DEFINITION_ON_THE_HEAP,
    FINISH_CHUNKS,
    POOL_CHUNKS,
    Epilogue,
    Job,
    count_results,
    for_result,
)
from .merge import copy_items, push_stack
from .runs import CHUNK, end_of_chunk, fit_of, pool_range, push_tail, row_finisher, source_of
from .stack import Source

# The threads share these numbers for the row, and then those for each chunk. Addresses and
# counters are kept as integers, and the others as floats.
_NEXT, _STACK_AT, _DEPTH, _IS_ON_HEAP, _FAILED, _TOP, _R, _SIZE, _ROW_NUMBERS = range(9)
# Joining a parked chunk takes two events, which _EVENTS counts: it is parked, and it is due.
_EVENTS, _PARKED_AT, _ITS_TOP, _ITS_SIZE, _TALLY, _CHUNK_NUMBERS = range(6)


class ChunksJob(NamedTuple):
    """The job of the kernels whose range counts the chunks of one row."""

    job: Job
    row: int
    numbers: Pointer


def shared_work(p: int) -> int:
    """The float64 of scratch for a row. Each thread has CHUNK_WORK of its own besides."""
    return _ROW_NUMBERS + (p // CHUNK + 1) * _CHUNK_NUMBERS + FIELDS * (p // 8 + PAD)


def kernel(epilogue: Epilogue) -> Kernel:
    finish_row = row_finisher(epilogue)

    @inline
    def finish(job: Job, row: int, count: int, work: Pointer) -> int:
        flags = 0
        for result in span(count_results(job)):
            task, tally = for_result(job, result), 0.0
            if work[_TOP]:
                share(job.team, job.kernels[FINISH_CHUNKS], ChunksJob(task, row, work), count)
            for k in span(count):
                tally += _of_chunk(work, k)[_TALLY]
            # `work` has no room for the definition's stack. `fall_back` calls the first slot, so
            # start the slots at the kernel that takes its stack from the heap.
            task = simd.replaced(task, "kernels", at(job.kernels, DEFINITION_ON_THE_HEAP))
            flags |= finish_row(task, row, _fit(job, work), tally, work)
        return flags

    def share_rows(job: Job, start: int, stop: int, work: Pointer) -> int:
        count, words, flags = (job.spec.p + CHUNK - 1) // CHUNK, simd.view_as(work, np.int64), 0
        for row in span(start, stop):
            for i in span(_ROW_NUMBERS + count * _CHUNK_NUMBERS):
                work[i] = 0.0
            words[_STACK_AT], words[_DEPTH] = (
                simd.address(_of_chunk(work, count), 0),
                job.spec.p // 8 + PAD,
            )
            clear(_joined(job, work), 0)
            _add(_of_chunk(work, 0), _EVENTS, 1)  # the first chunk is due at once
            share(job.team, job.kernels[POOL_CHUNKS], ChunksJob(job, row, work), count)

            flags |= OUT_OF_MEMORY if words[_FAILED] else finish(job, row, count, work)
            free(words[_STACK_AT] if words[_IS_ON_HEAP] else 0)
        return flags

    share_rows.__qualname__ = f"{epilogue.name}_shared"
    return share_rows


def definition_on_the_heap(job: Job, row: int, stop: int, work: Pointer) -> int:
    """Give the definition the whole stack that it needs, and that a shared row's `work` lacks."""
    job = simd.replaced(job, "kernels", at(job.kernels, -DEFINITION_ON_THE_HEAP))
    return invoke_with_scratch(
        job.kernels[DEFINITION], job, row, row + 1, FIELDS * (job.spec.p + PAD)
    )


def pooling_kernel(epilogue: Epilogue, sifts: bool) -> Kernel:
    pool_ties, sieve = epilogue.pool_ties, sifts or None

    def pool_chunks(chunks: ChunksJob, start: int, stop: int, work: Pointer) -> int:
        source, p = source_of(chunks.job, chunks.row, pool_ties), chunks.job.spec.p
        stack = stack_in(work, CHUNK + PAD, source.weights)
        for _ in span(start, stop):
            k = _add(chunks.numbers, _NEXT, 1)  # in order, whoever asks, so that few are parked
            begin, end = k * CHUNK, end_of_chunk(k * CHUNK, p)
            top, size = pool_range(source, begin, end, stack, simd.if_absent(source.weights, sieve))
            _join_or_park(chunks.job, chunks.numbers, source, k, stack, top, size)
        return 0

    pool_chunks.__qualname__ = f"{epilogue.name}_pool_chunks"
    return pool_chunks


def finishing_kernel(epilogue: Epilogue) -> Kernel:
    finish_chunk: Any = epilogue.chunk

    def finish_chunks(chunks: ChunksJob, start: int, stop: int, work: Pointer) -> int:
        job, fit = chunks.job, _fit(chunks.job, chunks.numbers)
        for k in span(start, stop):
            tally = finish_chunk(
                job, chunks.row, fit, k * CHUNK, end_of_chunk(k * CHUNK, job.spec.p)
            )
            _of_chunk(chunks.numbers, k)[_TALLY] = tally
        return 0

    finish_chunks.__qualname__ = f"{epilogue.name}_finish_chunks"
    return finish_chunks


@inline
def _join_or_park(
    job: Job, numbers: Pointer, source: Source, k: int, stack: Stack, top: int, size: float
) -> None:
    """If chunk k is due, join its stack, and then all those that are parked behind it."""
    own, parked_at = _of_chunk(numbers, k), 0
    if not _add(own, _EVENTS, 0):
        parked_at = _copy_to_heap(stack, top, top + PAD, numbers)
        simd.view_as(own, np.int64)[_PARKED_AT], own[_ITS_TOP], own[_ITS_SIZE] = (
            parked_at,
            top,
            size,
        )
        if not _add(own, _EVENTS, 1):
            return
    while True:
        _join(job, numbers, source, stack, top)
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
def _join(job: Job, numbers: Pointer, source: Source, stack: Stack, count: int) -> None:
    """Push a chunk's stack on the joined one, which first grows if it must."""
    words, top = simd.view_as(numbers, np.int64), simd.to_int(numbers[_TOP])
    needed = top + count + 2 + PAD  # a run may split into a block and a run, and r may follow
    if not words[_FAILED] and needed > words[_DEPTH]:
        # Add half as much again as the whole row needs at the rate so far, if it can need that.
        p, done = job.spec.p, simd.to_int(stack.end[0]) + CHUNK
        depth = needed + min(simd.to_int(1.5 * needed / done * p), max(p - done, 0))
        place = _copy_to_heap(_joined(job, numbers), top, depth, numbers)
        if place:
            free(words[_STACK_AT] if words[_IS_ON_HEAP] else 0)
            words[_STACK_AT], words[_DEPTH], words[_IS_ON_HEAP] = place, depth, 1
    if not words[_FAILED]:
        numbers[_TOP] = push_stack(_joined(job, numbers), top, stack, count, source)


@inline
def _copy_to_heap(stack: Stack, top: int, depth: int, numbers: Pointer) -> int:
    """The address of a copy with room for `depth` items; or 0, and the row has failed."""
    place: int = allocate(fields_of(stack) * depth)
    if place:
        copy_items(
            stack,
            stack.mass,
            0,
            top + 1,
            stack_in(simd.view_as(place, np.float64), depth, stack.mass),
            0,
        )
    else:
        _add(numbers, _FAILED, 1)
    return place


@inline
def _joined(job: Job, numbers: Pointer) -> Stack:
    words = simd.view_as(numbers, np.int64)
    return stack_in(simd.view_as(words[_STACK_AT], np.float64), words[_DEPTH], job.weights)


@inline
def _fit(job: Job, numbers: Pointer) -> Fit:
    return fit_of(
        job, _joined(job, numbers), simd.to_int(numbers[_TOP]), numbers[_R], numbers[_SIZE]
    )


@inline
def _of_chunk(numbers: Pointer, k: int) -> Pointer:
    return at(numbers, _ROW_NUMBERS + k * _CHUNK_NUMBERS)


@inline
def _add(numbers: Pointer, which: int, step: int) -> int:
    """Add to a counter that threads share, and return what it was."""
    return simd.fetch_add(simd.view_as(at(numbers, which), np.int64), step)

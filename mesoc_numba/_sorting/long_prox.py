"""The phases of `sorted_l1`. Their argument is the number of entries that screening has left.

`room.a` holds minus the magnitudes of those entries, and in the end the magnitudes of their result.
`room.numbers` counts those of each chunk. Once the gaps are closed, it says where they start.
"""

import numpy as np

from .._projection.spec import cone_spec
from .._runtime.chunks import CHUNK, chunk_of, count_chunks
from .._runtime.phases import Phase, then, with_argument
from .._simd import WIDTH, Pointer, at, inline, simd, span
from .argsort import untied_chunk
from .long_rows import entries_of, read_to_sort, room_of, then_fit, then_sort, write_result
from .sorted_l1 import (
    SCREENS_ZEROS,
    are_good,
    is_worth_screening,
    put_back,
    restore_zeros_and_signs,
    screen_once,
    subtract_penalties,
)

_BEGIN, _READ, _SCREEN, _COUNT, _SUBTRACT, _PUT_BACK, _WRITE = range(7)


def begin_prox(phase: Phase, start: int, stop: int, work: Pointer) -> int:
    room, n = room_of(phase), phase.job.n
    room.is_bad[0], room.cutoff[0] = 0, _least_penalty(phase, n) if SCREENS_ZEROS else -np.inf
    then(phase, _READ, count_chunks(n))
    then(with_argument(phase, n), _COUNT, 1)
    then(phase, _WRITE, count_chunks(n))
    return 0


@inline
def _least_penalty(phase: Phase, left: int) -> float:
    return simd.number_at(simd.entries_from(phase.job.w, phase.row, 0), left - 1)


def read_and_screen(phase: Phase, start: int, stop: int, work: Pointer) -> int:
    """The first pass of screening is made while the chunk is in the cache."""
    job, room = phase.job, room_of(phase)
    for k in span(start, stop):
        begin, end = chunk_of(k, job.n)
        first = begin - 1 if k else 0  # the penalties may not rise between chunks either
        if not are_good(entries_of(phase, job.w, first, end, work), end - first):
            room.is_bad[0] = 1
        read_to_sort(phase, job.v, begin, end, True, room.a)
        room.numbers[k] = screen_once(at(room.a, begin), end - begin, room.cutoff[0])
    return 0


def screen_chunks(phase: Phase, start: int, stop: int, work: Pointer) -> int:
    room = room_of(phase)
    for k in span(start, stop):
        room.numbers[k] = screen_once(at(room.a, k * CHUNK), room.numbers[k], room.cutoff[0])
    return 0


def count_left(phase: Phase, start: int, stop: int, work: Pointer) -> int:
    """Screen again; or else close the gaps between the chunks, and add the other phases."""
    room, chunks, left = room_of(phase), count_chunks(phase.job.n), 0
    for k in span(chunks):
        left += room.numbers[k]
    before, phase = phase.argument, with_argument(phase, left)
    if is_worth_screening(before, left):
        room.cutoff[0] = _least_penalty(phase, left)
        then(phase, _SCREEN, chunks)
        then(phase, _COUNT, 1)
        return 0

    place = 0
    for k in span(chunks):
        count, room.numbers[k] = room.numbers[k], place
        if place < k * CHUNK:
            for i in span(0, count, WIDTH):
                simd.store_within(at(room.a, place), i, count, simd.load(room.a, k * CHUNK + i))
        place += count
    if left:
        then_sort(phase, left, room.a, room.z)
        then(phase, _SUBTRACT, count_chunks(left))
        then_fit(phase, cone_spec(left, left, True, False, True), room.a)
        then(phase, _PUT_BACK, count_chunks(left))
    return 0


def subtract_chunks(phase: Phase, start: int, stop: int, work: Pointer) -> int:
    room = room_of(phase)
    for k in span(start, stop):
        begin, end = chunk_of(k, phase.argument)
        penalties = entries_of(phase, phase.job.w, begin, end, work)
        subtract_penalties(at(room.z, begin), penalties, end - begin)
    return 0


def put_magnitudes_back(phase: Phase, start: int, stop: int, work: Pointer) -> int:
    room = room_of(phase)
    for k in span(start, stop):
        begin, end = untied_chunk(room.order, k, phase.argument)
        put_back(room.z, room.order, begin, end, room.a)
    return 0


def write_with_signs(phase: Phase, start: int, stop: int, work: Pointer) -> int:
    room, x, flags = room_of(phase), at(work, CHUNK), 0
    for k in span(start, stop):
        begin, end = chunk_of(k, phase.job.n)
        v = entries_of(phase, phase.job.v, begin, end, work)
        restore_zeros_and_signs(at(room.a, room.numbers[k]), v, end - begin, room.cutoff[0], x)
        flags |= write_result(phase, x, begin, end)
    return flags


PROX_PHASES = (
    begin_prox,
    read_and_screen,
    screen_chunks,
    count_left,
    subtract_chunks,
    put_magnitudes_back,
    write_with_signs,
)

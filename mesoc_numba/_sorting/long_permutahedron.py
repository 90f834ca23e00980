"""The phases of `permutahedron`, for floats.

`room.a` holds v in rising order, and `room.b` holds w so. The answer is worked out in `room.rest`,
and put back in `room.a`.
"""

import numpy as np

from .._projection.spec import fit_spec
from .._runtime.chunks import chunk_of, count_chunks
from .._runtime.phases import Phase, then, with_argument
from .._simd import Pointer, at, span
from .differences import is_narrow, scales_for, subtract, subtract_by_steps
from .long_rows import read_to_sort, room_of, then_fit, then_sort, write_result
from .permutahedron import from_blocks, is_in_block, put_back, write_ranks

_BEGIN, _READ, _SUBTRACT, _WORK_OUT, _KEEP_RISING, _PUT_BACK, _WRITE = range(7)
_W, _V = range(2)  # the arguments of _READ. w comes first, so that v's order is the one left


def begin_permutahedron(phase: Phase, start: int, stop: int, work: Pointer) -> int:
    job, room, chunks = phase.job, room_of(phase), count_chunks(phase.job.n)
    room.is_bad[0] = 0
    for which in _W, _V:
        then(with_argument(phase, which), _READ, chunks)
        if job.v.code if which == _V else job.w.code:
            then_sort(phase, job.n, room.z, room.a if which == _V else room.b)
    then(phase, _SUBTRACT, chunks)
    then_fit(phase, fit_spec(job.n, True, -np.inf, np.inf), room.rest)
    then(phase, _WORK_OUT, chunks)
    then(phase, _KEEP_RISING, 1)
    then(phase, _PUT_BACK, chunks)
    then(phase, _WRITE, chunks)
    return 0


def read_chunks(phase: Phase, start: int, stop: int, work: Pointer) -> int:
    job, room = phase.job, room_of(phase)
    rows, rising = (job.v, room.a) if phase.argument == _V else (job.w, room.b)
    for k in span(start, stop):
        begin, end = chunk_of(k, job.n)
        if rows.code:
            read_to_sort(phase, rows, begin, end, False, room.z)
        else:
            write_ranks(rising, room.order, begin, end)
    return 0


def subtract_chunks(phase: Phase, start: int, stop: int, work: Pointer) -> int:
    """A sum of steps runs through the whole row, so the first task does that alone."""
    room, n = room_of(phase), phase.job.n
    scales = scales_for(room.b, n, phase.job.strength)
    for k in span(start, stop):
        begin, end = chunk_of(k, n)
        if is_narrow(room.a, room.b, n, scales):
            subtract(room.a, room.b, n, scales, room.z, begin, end)
        elif k == 0:
            subtract_by_steps(room.a, room.b, n, scales, room.z, room.rest)
    return 0


def work_out_blocks(phase: Phase, start: int, stop: int, work: Pointer) -> int:
    """Each task takes the blocks that start in its chunk, and notes where the first does."""
    room, n = room_of(phase), phase.job.n
    v, fit = room.a, room.z
    for k in span(start, stop):
        i, end = chunk_of(k, n)
        while 0 < i < end and is_in_block(v[i], fit[i], v[i - 1], fit[i - 1]):
            i += 1
        room.numbers[k] = i
        from_blocks(v, room.b, fit, n, phase.job.strength, room.rest, i, end)
    return 0


def keep_rising(phase: Phase, start: int, stop: int, work: Pointer) -> int:
    """Where rounding has left one task's first entries below the last of those before."""
    room, x = room_of(phase), room_of(phase).rest
    for k in span(1, count_chunks(phase.job.n)):
        i = room.numbers[k]
        while i < phase.job.n and x[i] < x[i - 1]:
            x[i], i = x[i - 1], i + 1
    return 0


def put_chunks_back(phase: Phase, start: int, stop: int, work: Pointer) -> int:
    room = room_of(phase)
    for k in span(start, stop):
        begin, end = chunk_of(k, phase.job.n)
        put_back(room.rest, room.order, begin, end, room.a)
    return 0


def write_chunks(phase: Phase, start: int, stop: int, work: Pointer) -> int:
    flags = 0
    for k in span(start, stop):
        begin, end = chunk_of(k, phase.job.n)
        flags |= write_result(phase, at(room_of(phase).a, begin), begin, end)
    return flags


PERMUTAHEDRON_PHASES = (
    begin_permutahedron,
    read_chunks,
    subtract_chunks,
    work_out_blocks,
    keep_rising,
    put_chunks_back,
    write_chunks,
)

"""Take a kernel through a batch of any shape, staging the arrays that need it."""

from typing import NamedTuple

import numpy as np

from .._simd.jit import helper
from .._simd.loops import span
from .._simd.memory import Memory, address, at, local
from .jobs import invoke, type_of, unpack
from .machine import clear_float_mode, restore_float_mode

MOST_WORDS = 64  # in a job
LINE = 8  # float64 in a cache line

_WORDS = np.empty(0, np.int64)


class Route(NamedTuple):
    """All that is known of a call before its data."""

    kernel: int = 0
    job: Memory = _WORDS  # its words, but for the addresses of the arrays
    words: int = 0
    operands: Memory = _WORDS  # the words of each Operand
    arrays: int = 0
    sizes: Memory = _WORDS  # of the batch's axes, from the innermost
    rows: int = 0
    even: int = 0  # the kernel sees this many rows at a time as evenly spaced
    piece: int = 0  # the most rows that the buffers hold
    buffers: int = 0  # the float64 of scratch that they take
    stage: int = 0  # the address of `stage`, if there are any


class Operand(NamedTuple):
    slot: int = 0  # the word of the job that holds its address
    strides: Memory = _WORDS  # in bytes, for each axis of the batch
    pace: int = 0  # the bytes from row to row, as the kernel sees them
    is_output: bool = False
    buffer: int = 0  # where it is staged, within the scratch
    copier: int = 0  # the kernel that stages it, or 0
    step: int = 0  # these are for the copier's job
    swapped: bool = False
    n: int = 0
    values: int = 0


class Walk(NamedTuple):
    route: Memory = _WORDS
    addresses: Memory = _WORDS  # of the arrays of this call


class Stage(NamedTuple):
    call: Walk
    outputs: bool


ROUTE, _OPERAND, _OPERAND_WORDS = type_of(Route()), type_of(Operand()), len(Operand())


def walk(call: Walk, start: int, stop: int, work: Memory) -> int:
    route, job = unpack(call.route, ROUTE), local(MOST_WORDS, np.int64)
    for k in span(route.words):
        job[k] = route.job[k]
    work = at(work, -(address(work, 0) >> 3) & LINE - 1)

    flags, mode = 0, clear_float_mode()
    while start < stop:
        first = start % route.even
        count = _least(stop - start, route.even - first, route.piece)
        for k in span(route.arrays):
            operand = unpack(at(route.operands, k * _OPERAND_WORDS), _OPERAND)
            if operand.copier:
                place = address(work, operand.buffer)
            else:
                place = call.addresses[k] + _offset(route, operand, start)
            job[operand.slot] = place - first * operand.pace
        if route.buffers:
            invoke(route.stage, Stage(call, False), start, start + count, work)
        flags |= invoke(route.kernel, job, first, first + count, at(work, route.buffers))
        if route.buffers:
            invoke(route.stage, Stage(call, True), start, start + count, work)
        start += count

    restore_float_mode(mode)
    return flags


def stage(job: Stage, start: int, stop: int, work: Memory) -> int:
    """Copy rows of the inputs to their buffers, or those of the outputs from theirs."""
    route = unpack(job.call.route, ROUTE)
    for k in span(route.arrays):
        x = unpack(at(route.operands, k * _OPERAND_WORDS), _OPERAND)
        row = start if x.copier and x.is_output == job.outputs else stop
        while row < stop:
            run = _least(stop - row, route.sizes[0] - row % route.sizes[0], route.piece)
            array = job.call.addresses[k] + _offset(route, x, row)
            buffer = address(work, x.buffer) + (row - start) * x.pace
            invoke(
                x.copier,
                (array, x.strides[0], x.step, x.swapped, buffer, x.n, x.values),
                0,
                run,
                work,
            )
            row += run
    return 0


@helper
def _offset(route: Route, operand: Operand, row: int) -> int:
    offset = axis = 0
    while row:
        offset += row % route.sizes[axis] * operand.strides[axis]
        row, axis = row // route.sizes[axis], axis + 1
    return offset


@helper
def _least(a: int, b: int, c: int) -> int:
    return a if a < b and a < c else b if b < c else c

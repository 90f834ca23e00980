"""Take a kernel through a batch of any shape, staging the arrays that need it.

All that is known of a call before its data lies in one run of words: a `Header`, the words of the
job, the sizes of the batch's axes from the innermost, and for each array a `Placement` followed by
its strides in bytes along those axes.
"""

from typing import NamedTuple

import numpy as np

from .._simd import Pointer, at, helper, inline, simd, span
from .jobs import NO_WORDS, Variant, invoke, type_of, unpack

MOST_WORDS = 96  # in a job


class Header(NamedTuple):
    kernel: int = 0
    words: int = 0  # in its job, where the addresses of the arrays are still to be filled in
    arrays: int = 0
    axes: int = 0
    rows: int = 0
    rows_per_segment: int = 0  # that one stride reaches, so that the kernel can take them at once
    staged_rows: int = 0  # the most rows that the buffers hold
    buffers: int = 0  # the float64 of scratch that they take
    stage: int = 0  # the address of `stage`, if there are any


class Placement(NamedTuple):
    slot: int = 0  # the word of the job that holds its address
    row_stride_bytes: int = 0  # as the kernel sees the rows
    is_output: bool = False
    buffer: int = 0  # where it is staged, within the scratch
    copier: int = 0  # the kernel that stages it, or 0
    step: int = 0  # these are for the copier's job
    swapped: bool = False
    n: int = 0
    values: int = 0


class Batch(NamedTuple):
    """The job of `walk` and of `stage`."""

    plan: Pointer = NO_WORDS  # the run of words
    addresses: Pointer = NO_WORDS  # of the arrays of this call
    copies_outputs: bool = False  # for `stage`; otherwise it copies the inputs


HEADER, HEADER_WORDS = type_of(Header()), len(Header())
_PLACEMENT, _PLACEMENT_WORDS = type_of(Placement()), len(Placement())


def walk(batch: Batch, start: int, stop: int, work: Pointer) -> int:
    header, job = unpack(batch.plan, HEADER), simd.local(MOST_WORDS, np.int64)
    for k in span(header.words):
        job[k] = batch.plan[HEADER_WORDS + k]
    sizes, flags = at(batch.plan, HEADER_WORDS + header.words), 0
    work = simd.on_a_line(work)

    while start < stop:
        first = start % header.rows_per_segment
        count = _least(stop - start, header.rows_per_segment - first, header.staged_rows)
        for k in span(header.arrays):
            placement, strides = _placement(sizes, header.axes, k)
            if placement.copier:
                place = simd.address(work, placement.buffer)
            else:
                place = batch.addresses[k] + _offset(sizes, strides, start)
            job[placement.slot] = place - first * placement.row_stride_bytes
        if header.buffers:
            invoke(header.stage, batch, start, start + count, work)
        flags |= invoke(header.kernel, job, first, first + count, at(work, header.buffers))
        if header.buffers:
            outputs = Batch(batch.plan, batch.addresses, copies_outputs=True)
            invoke(header.stage, outputs, start, start + count, work)
        start += count
    return flags


def stage(batch: Batch, start: int, stop: int, work: Pointer) -> int:
    """Copy rows of the inputs to their buffers, or those of the outputs from theirs."""
    header = unpack(batch.plan, HEADER)
    sizes = at(batch.plan, HEADER_WORDS + header.words)
    for k in span(header.arrays):
        x, strides = _placement(sizes, header.axes, k)
        row = start if x.copier and x.is_output == batch.copies_outputs else stop
        while row < stop:
            count = _least(stop - row, sizes[0] - row % sizes[0], header.staged_rows)
            array = batch.addresses[k] + _offset(sizes, strides, row)
            buffer = simd.address(work, x.buffer) + (row - start) * x.row_stride_bytes
            copy = array, strides[0], x.step, x.swapped, buffer, x.n, x.values  # a `staging.Copy`
            invoke(x.copier, copy, 0, count, work)
            row += count
    return 0


WALK, STAGE = Variant(walk, Batch()), Variant(stage, Batch())


@inline
def _placement(sizes: Pointer, axes: int, k: int) -> tuple[Placement, Pointer]:
    """Array k's record, and its strides."""
    words = at(sizes, axes + k * (_PLACEMENT_WORDS + axes))
    return unpack(words, _PLACEMENT), at(words, _PLACEMENT_WORDS)


@helper
def _offset(sizes: Pointer, strides: Pointer, row: int) -> int:
    offset = axis = 0
    while row:
        offset += row % sizes[axis] * strides[axis]
        row, axis = row // sizes[axis], axis + 1
    return offset


@helper
def _least(a: int, b: int, c: int) -> int:
    return a if a < b and a < c else b if b < c else c

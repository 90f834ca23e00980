"""Run a call whose arrays no kernel takes as they lie, on copies of a few rows at a time."""

import numpy as np

from .._runtime.jobs import invoke
from .._runtime.staging import can_be_read_in_place
from .._simd import JIT, WIDTH, Pointer, Rows, at, helper, inline, simd, span
from .checks import address_of
from .entry import keeps_integers
from .frozen import ENTRY, ArrayWords, Call, staging_room


def stage(call: Call, start: int, stop: int, work: Pointer) -> int:
    """The result is written over the copy of v."""
    n, flags = call.out.n, 0
    most = staging_room(n) // n
    most = most & -WIDTH if most > WIDTH else most
    v, other = at(work, 0), at(work, staging_room(n))
    # Integers that keep their digits are copied as if they were float64, bit for bit.
    source = simd.replaced(call.v, "code", simd.FLOAT64_CODE) if keeps_integers(call) else call.v
    v_code = call.v.code if keeps_integers(call) else simd.FLOAT64_CODE
    for first in span(start, stop, most):
        rows = most if first + most < stop else stop - first
        out = ArrayWords(simd.address(v, 0), simd.FLOAT64_CODE, call.out.ndim, rows, n, 8 * n, 8)
        _read(source, first, rows, v)
        staged = simd.replaced(
            simd.replaced(call, "out", out), "v", simd.replaced(out, "code", v_code)
        )
        if call.other.ndim >= 0:
            is_shared = call.other.ndim == 1
            count, stride = (1, 0) if is_shared else (rows, 8 * n)
            _read(call.other, first, count, other)
            copy = ArrayWords(
                simd.address(other, 0), out.code, call.other.ndim, count, n, stride, 8
            )
            staged = simd.replaced(staged, "other", copy)
        flags |= invoke(call.table[ENTRY], staged, 0, 1, work)
        _write(v, first, rows, call.out)
    return flags


@helper
def _read(a: ArrayWords, first: int, rows: int, buffer: Pointer) -> None:
    if _goes_by_tiles(a, rows):
        simd.copy_rows(_doubles_from(a, first), Rows(buffer, a.n, 1), rows, a.n)
        return
    for k in span(rows):
        for i in span(a.n):
            buffer[k * a.n + i] = simd.read_number(address_of(a, first + k, i), a.code)


@inline
def _write(buffer: Pointer, first: int, rows: int, a: ArrayWords) -> None:
    if _goes_by_tiles(a, rows):
        simd.copy_rows(Rows(buffer, a.n, 1), _doubles_from(a, first), rows, a.n)
        return
    for k in span(rows):
        for i in span(a.n):
            simd.write_number(address_of(a, first + k, i), a.code, buffer[k * a.n + i])


@inline
def _goes_by_tiles(a: ArrayWords, rows: int) -> bool:
    is_whole = can_be_read_in_place(a.address | a.stride, a.step, 8, True)
    return JIT and rows > 1 and a.code == simd.FLOAT64_CODE and is_whole


@inline
def _doubles_from(a: ArrayWords, row: int) -> Rows:
    return Rows(simd.view_as(address_of(a, row, 0), np.float64), a.stride >> 3, a.step >> 3)

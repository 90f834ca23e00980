"""Run a call whose arrays no kernel takes as they lie, on copies of a few rows at a time."""

import numpy as np

from .._runtime.jobs import invoke
from .._runtime.staging import can_be_read_in_place
from .._simd import JIT, WIDTH, Pointer, Rows, at, helper, inline, simd, span
from .checks import address_of
from .entry import keeps_integers, takes_float32
from .frozen import ENTRY, JVP, ArrayWords, Call, staging_room


def stage(call: Call, start: int, stop: int, work: Pointer) -> int:
    """The result is written over the copy of v."""
    n, flags, code = call.out.n, 0, _code_of_copies(call)
    most = staging_room(n) // n
    most = simd.round_down(most, WIDTH) if most > WIDTH else most
    # Integers that keep their digits are copied as if they were float64, bit for bit.
    source = simd.replaced(call.v, "code", code) if keeps_integers(call) else call.v
    for first in span(start, stop, most):
        rows = most if first + most < stop else stop - first
        out = _buffer(work, code, call.out.ndim, rows, n)
        _copy(_rows_from(source, first, rows), out)
        v = simd.replaced(out, "code", call.v.code) if keeps_integers(call) else out
        staged = simd.replaced(simd.replaced(call, "out", out), "v", v)
        if call.other.ndim >= 0:
            count = 1 if call.other.ndim == 1 else rows
            other_code = code if call.function == JVP else simd.FLOAT64_CODE
            other = _buffer(at(work, staging_room(n)), other_code, call.other.ndim, count, n)
            _copy(_rows_from(call.other, first, count), other)
            staged = simd.replaced(staged, "other", other)
        flags |= invoke(call.table[ENTRY], staged, 0, 1, work)
        _copy(out, _rows_from(call.out, first, rows))
    return flags


@inline
def _code_of_copies(call: Call) -> int:
    """float32 stays float32 if it would in place, so that the layout changes no bits."""
    is_narrow = call.v.code == call.out.code == simd.FLOAT32_CODE
    if call.function == JVP:
        is_narrow = is_narrow and call.other.code == simd.FLOAT32_CODE
    return simd.FLOAT32_CODE if is_narrow and takes_float32(call) else simd.FLOAT64_CODE


@inline
def _buffer(place: Pointer, code: int, ndim: int, rows: int, n: int) -> ArrayWords:
    size = simd.size_of(code)
    return ArrayWords(simd.address(place, 0), code, ndim, rows, n, n * size * (ndim == 2), size)


@inline
def _rows_from(a: ArrayWords, first: int, rows: int) -> ArrayWords:
    return ArrayWords(address_of(a, first, 0), a.code, a.ndim, rows, a.n, a.stride, a.step)


@helper
def _copy(a: ArrayWords, b: ArrayWords) -> None:
    if JIT and b.rows > 1 and _holds_aligned_doubles(a) and _holds_aligned_doubles(b):
        simd.copy_rows(_doubles(a), _doubles(b), b.rows, b.n)
        return
    for k in span(b.rows):
        for i in span(b.n):
            entry = simd.read_number(address_of(a, k, i), a.code)
            simd.write_number(address_of(b, k, i), b.code, entry)


@inline
def _holds_aligned_doubles(a: ArrayWords) -> bool:
    is_aligned = can_be_read_in_place(a.address | a.stride, a.step, 8, True)
    return a.code == simd.FLOAT64_CODE and is_aligned


@inline
def _doubles(a: ArrayWords) -> Rows:
    return Rows(simd.view_as(a.address, np.float64), a.stride >> 3, a.step >> 3)

"""Rows whose dtype is known only when a kernel runs, so that one kernel serves every dtype.

This is for arrays that cannot be staged, because one row may be all of the data. Entries are read
as float64, and can be written as float64 or float32. Floats go a vector at a time.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir

from .emit import F32, F64, FLOAT, I64, INT, MEMORY, Builder, Value, compiled_as, operation
from .jit import inline
from .loops import span
from .memory import (
    AHEAD,
    Pointer,
    Rows,
    Strided,
    address,
    at,
    load_within,
    pointer,
    prefetch,
    row_of,
    store_within,
    view_as,
)
from .records import if_given
from .vector import WIDTH

# A dtype's code is its size in bytes, plus a number for its class. Code 0 stands for no array.
# Users' caches hold these codes.
_SIZE, _SIGNED, _UNSIGNED = 15, 16, 32
_CLASSES = {"f": 0, "i": _SIGNED, "u": _UNSIGNED}
DTYPES = tuple(map(np.dtype, ["f8", "f4", "i8", "i4", "i2", "i1", "u8", "u4", "u2", "u1"]))
_DTYPE_OF = {_CLASSES[dtype.kind] + dtype.itemsize: dtype for dtype in DTYPES}
FLOAT64_CODE, FLOAT32_CODE, INT64_CODE, UINT64_CODE = 8, 4, _SIGNED + 8, _UNSIGNED + 8


class Untyped(NamedTuple):
    """`Rows`, whose strides count entries although `data` points to bytes."""

    data: Pointer
    stride: int
    step: int
    code: int


ABSENT = Untyped(pointer(np.empty(0, np.uint8)), 0, 0, code=0)


def code_of(dtype: np.dtype) -> int:
    return _CLASSES[dtype.kind] + dtype.itemsize


@inline
def size_of(code: int) -> int:
    return code & _SIZE


def untyped(rows: Rows) -> Untyped:
    data: Any = rows.data
    return Untyped(data.view(np.uint8), rows.stride, rows.step, code_of(data.dtype))


@inline
def as_untyped(doubles: Pointer) -> Untyped:
    return Untyped(view_as(doubles, np.uint8), 0, 1, FLOAT64_CODE)


@inline
def _rows_of_bytes(a: Untyped) -> Rows:
    return Rows(a.data, a.stride, a.step)


@compiled_as(_rows_of_bytes)
def as_rows(a: Untyped) -> Rows:
    """For the job of a kernel that was compiled for a's own dtype, which reads them as that."""
    return Rows(view_as(a.data, _DTYPE_OF[a.code]), a.stride, a.step)


@inline
def entries_from(a: Untyped, row: int, i: int) -> Untyped:
    """The rows that start at entry i of that one. The functions below take their first row."""
    data = at(a.data, (row * a.stride + i * a.step) * (a.code & _SIZE))
    return Untyped(data, a.stride, a.step, a.code)


@inline
def address_in(a: Untyped, i: int) -> int:
    return address(a.data, i * a.step * (a.code & _SIZE))


@inline
def is_float64(a: Untyped) -> bool:
    return a.code == FLOAT64_CODE


@inline
def are_adjacent_doubles(a: Untyped) -> bool:
    return (a.code == FLOAT64_CODE) & (a.step == 1)


@inline
def as_float64(a: Untyped) -> Strided:
    return row_of(Rows(view_as(a.data, np.float64), 0, a.step), 0)


@inline
def as_float32(a: Untyped) -> Strided:
    return row_of(Rows(view_as(a.data, np.float32), 0, a.step), 0)


@inline
def index_at(a: Untyped, i: int) -> int:
    """Entry i of adjacent int64 or int32."""
    return int(
        view_as(a.data, np.int64)[i] if a.code == INT64_CODE else view_as(a.data, np.int32)[i]
    )


@inline
def number_at(a: Untyped, i: int) -> float:
    return _number(a.data, i * a.step, a.code)


@inline
def read_number(place: int, code: int) -> float:
    """The entry at an address."""
    return _number(view_as(place, np.uint8), 0, code)


@inline
def write_number(place: int, code: int, x: float) -> None:
    """The inverse of `read_number`, for floats."""
    if code == FLOAT64_CODE:
        view_as(place, np.float64)[0] = x
    else:
        view_as(place, np.float32)[0] = x


@compiled_as(inline(lambda place, code: view_as(place, np.float64)))
def pointer_at(place: int, code: int) -> Pointer:
    """A pointer for the job of a kernel that knows the dtype. Compiled, only its address counts."""
    return view_as(place, _DTYPE_OF.get(code, np.float64))


@inline
def read_doubles(a: Untyped, n: int, into: Pointer, ahead: int) -> None:
    """Copy n entries, and prefetch those that lie `ahead` entries further on."""
    if a.code == FLOAT64_CODE:
        _copy(as_float64(a), into, n, address_in(a, ahead))
    elif a.code == FLOAT32_CODE:
        _copy(as_float32(a), into, n, address_in(a, ahead))
    else:
        for i in span(n):
            into[i] = number_at(a, i)


@inline
def as_doubles(a: Untyped | None, begin: int, n: int, scratch: Pointer) -> Any:
    """n entries from `begin` on, as adjacent float64: where they lie, or else in the scratch."""
    if a is None:
        return if_given(a, scratch)
    if are_adjacent_doubles(a):
        return at(view_as(a.data, np.float64), begin)
    read_doubles(entries_from(a, 0, begin), n, scratch, AHEAD)
    return scratch


@inline
def write_doubles(source: Pointer, n: int, a: Untyped, ahead: int) -> None:
    """The inverse of `read_doubles`, for floats."""
    if a.code == FLOAT64_CODE:
        _copy(source, as_float64(a), n, address_in(a, ahead))
    else:
        _copy(source, as_float32(a), n, address_in(a, ahead))


@inline
def _copy(source: Strided, target: Strided, n: int, to_prefetch: int) -> None:
    for i in span(0, n, WIDTH):
        prefetch(to_prefetch + 8 * i)
        store_within(target, i, n, load_within(source, i, n))


@operation(FLOAT, MEMORY, INT, INT)
def _emit_number(builder: Builder, data: Value, i: Value, code: Value) -> Value:
    done = builder.append_basic_block()
    switch, start = builder.switch(code, done), builder.block
    builder.position_at_end(done)
    number = builder.phi(F64)
    number.add_incoming(F64(np.nan), start)
    for case, dtype in _DTYPE_OF.items():
        switch.add_case(I64(case), block := builder.append_basic_block())
        builder.position_at_end(block)
        kind = {FLOAT64_CODE: F64, FLOAT32_CODE: F32}.get(case) or ir.IntType(8 * dtype.itemsize)
        entry = builder.load(builder.gep(builder.bitcast(data, kind.as_pointer()), [i]))
        convert = {"f": builder.fpext, "i": builder.sitofp, "u": builder.uitofp}[dtype.kind]
        number.add_incoming(convert(entry, F64), block)
        builder.branch(done)
    builder.position_at_end(done)
    return number


@compiled_as(_emit_number)
def _number(data: Pointer, i: int, code: int) -> float:
    return float(view_as(data, _DTYPE_OF[code])[i])

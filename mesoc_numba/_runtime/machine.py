"""What kernels need of the machine: atomics, the heap and CPython."""

import mmap
import sys
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .._simd.emit import (
    I8,
    I32,
    I64,
    INT,
    MEMORY,
    VOID,
    Builder,
    Value,
    call,
    compiled_as,
    operation,
)
from .._simd.memory import Pointer

_POINTER = I8.as_pointer()
_MADV_HUGEPAGE, _HUGE_PAGES_FROM = 14, 1 << 22  # bytes

DATA_OFFSET = object.__basicsize__  # of an ndarray's pointer; NumPy's C API fixes it
BYTES_OFFSET = bytes.__basicsize__ - 1  # of the contents of a `bytes`


@operation(INT, MEMORY, INT)
def _fetch_add(builder: Builder, counter: Value, step: Value) -> Value:
    return builder.atomic_rmw("add", counter, step, "acq_rel")


@compiled_as(_fetch_add)
def fetch_add(counter: Pointer, step: int) -> int:
    """Add atomically, and return what was there. It also hands over all that was written before."""
    counter[0] += step
    return int(counter[0]) - step


@operation(INT, MEMORY, INT)
def fetch_or(builder: Builder, word: Value, flags: Value) -> Value:
    return builder.atomic_rmw("or", word, flags, "monotonic")


@operation(INT, INT)
def allocate(builder: Builder, words: Value) -> Value:
    """The address of that many new words on the heap, or 0 if there is no room."""
    size = builder.mul(words, I64(8))
    place = builder.ptrtoint(call(builder, "PyMem_RawMalloc", _POINTER, size), I64)
    if sys.platform == "linux":  # ask for huge pages, as NumPy does; small ones fault for longer
        with builder.if_then(builder.icmp_signed(">=", size, I64(_HUGE_PAGES_FROM))):
            first_page = builder.inttoptr(builder.and_(place, I64(-mmap.PAGESIZE)), _POINTER)
            call(builder, "madvise", I32, first_page, size, I32(_MADV_HUGEPAGE))
    return place


@operation(VOID, INT)
def free(builder: Builder, place: Value) -> None:
    """Give back what `allocate` gave, which may be 0."""
    call(builder, "PyMem_RawFree", ir.VoidType(), builder.inttoptr(place, _POINTER))


@operation(INT)
def release_gil(builder: Builder) -> Value:
    return builder.ptrtoint(call(builder, "PyEval_SaveThread", _POINTER), I64)


@operation(VOID, INT)
def acquire_gil(builder: Builder, state: Value) -> None:
    call(builder, "PyEval_RestoreThread", ir.VoidType(), builder.inttoptr(state, _POINTER))


@operation(INT, INT)
def python_integer(builder: Builder, x: Value) -> Value:
    return builder.ptrtoint(call(builder, "PyLong_FromLongLong", _POINTER, x), I64)


def _raw(builder: Builder, dtype: Any, a: Value, offset: Value) -> Value:
    place = builder.gep(builder.bitcast(a, _POINTER), [offset])
    return builder.bitcast(place, ir.IntType(dtype.bitwidth).as_pointer())


def _swap(builder: Builder, word: Value, swapped: Value) -> Value:
    return word if word.type == I8 else builder.select(swapped, builder.bswap(word), word)


@intrinsic
def peek(_: Any, a: Any, offset: Any, swapped: Any) -> Any:
    """The entry `offset` bytes after a, which may be unaligned or have its bytes swapped."""

    def lower(context: Any, builder: Builder, signature: Any, arguments: Any) -> Value:
        word = builder.load(_raw(builder, a.dtype, *arguments[:2]), align=1)
        return builder.bitcast(_swap(builder, word, arguments[2]), context.get_value_type(a.dtype))

    return a.dtype(a, INT, types.boolean), lower


@intrinsic
def poke(_: Any, a: Any, offset: Any, swapped: Any, x: Any) -> Any:
    """The inverse of `peek`."""

    def lower(context: Any, builder: Builder, signature: Any, arguments: Any) -> Value:
        place = _raw(builder, a.dtype, *arguments[:2])
        word = builder.bitcast(arguments[3], place.type.pointee)
        builder.store(_swap(builder, word, arguments[2]), place, align=1)
        return context.get_dummy_value()

    return VOID(a, INT, types.boolean, a.dtype), lower

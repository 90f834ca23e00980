"""What kernels need of CPython: the layout of its objects, its heap and its lock."""

import mmap
import sys

from llvmlite import ir

from .._simd.emit import I8, I32, I64, INT, VOID, Builder, Value, call, operation

_POINTER = I8.as_pointer()
_MADV_HUGEPAGE, _HUGE_PAGES_FROM = 14, 1 << 22  # bytes

DATA_OFFSET = object.__basicsize__  # of an ndarray's pointer; NumPy's C API fixes it
BYTES_OFFSET = bytes.__basicsize__ - 1  # of the contents of a `bytes`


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

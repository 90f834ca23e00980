"""All that the package takes from CPython below Python: its layouts, its C API and its frames."""

import ctypes
import mmap
import sys
from collections.abc import Callable

import numpy as np
from llvmlite import ir

from .._simd import simd
from .._simd.emit import I8, I32, I64, INT, VOID, Builder, F, Value, call, operation

_POINTER = I8.as_pointer()
_MADV_HUGEPAGE, _HUGE_PAGES_FROM = 14, 1 << 22  # bytes

DATA_OFFSET = object.__basicsize__  # of an ndarray's pointer; NumPy's C API fixes it
BYTES_OFFSET = bytes.__basicsize__ - 1  # of the contents of a `bytes`
_METH_FASTCALL = 0x80


class MethodDef(ctypes.Structure):
    _fields_ = (
        ("name", ctypes.c_char_p),
        ("function", ctypes.c_void_p),
        ("flags", ctypes.c_int),
        ("doc", ctypes.c_char_p),
    )


_methods: list[MethodDef] = []  # each must outlive the functions that are made from it
_new_function = ctypes.PYFUNCTYPE(
    ctypes.py_object, ctypes.POINTER(MethodDef), ctypes.py_object, ctypes.c_void_p
)(("PyCFunction_NewEx", ctypes.pythonapi))
release_lock = ctypes.PYFUNCTYPE(None, ctypes.c_void_p)(("PyThread_release_lock", ctypes.pythonapi))


def check_layouts() -> None:
    array, text = np.empty(1), b"contents"
    found = ctypes.c_int64.from_address(id(array) + DATA_OFFSET).value
    if found != simd.start_of(array) or ctypes.string_at(id(text) + BYTES_OFFSET, 8) != text:
        raise RuntimeError("objects are not laid out as they are in 64-bit CPython")


def fast_call_method(address: int) -> MethodDef:
    """For machine code that takes `(self, args, nargs)`."""
    _methods.append(method := MethodDef(b"kernel", address, _METH_FASTCALL, None))
    return method


def built_in_function(method: MethodDef, self: bytes) -> Callable[..., int]:
    function: Callable[..., int] = _new_function(method, self, None)
    return function


def api_address(name: str) -> int | None:
    """Where a function of the C API is, if there is one of that name."""
    function = getattr(ctypes.pythonapi, name, None)
    return function and ctypes.cast(function, ctypes.c_void_p).value


def with_large_frame(function: F) -> F:
    """Decorate a function that calls Numba's compiler.

    CPython keeps its frames in chunks of 16 kB, and unmaps a chunk as soon as it is empty. Numba's
    deep calls cross the end of one 10,000 times for each kernel. A frame that claims 512 kB gets a
    chunk of twice that size, and all of Numba's frames fit in the other half.
    """
    function.__code__ = function.__code__.replace(co_stacksize=1 << 16)
    return function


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

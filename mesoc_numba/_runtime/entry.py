"""The way in from Python: one built-in function, which runs any plan on any arrays.

Numba's own wrappers check and unpack each argument, which takes longer than projecting a short
vector. This reads one pointer from each array; a plan has checked the rest.
"""

import ctypes
from collections.abc import Callable

import numpy as np

from .._simd import Pointer, at, simd, span
from .compile import address_of
from .cpython import BYTES_OFFSET, DATA_OFFSET, acquire_gil, python_integer, release_gil
from .float_state import enter_ieee, leave_ieee
from .jobs import Variant, invoke, pack, unpack
from .memo import memoized
from .team import share
from .walk import HEADER, WALK, Batch

STACK_WORK = 4096  # float64 of scratch that a call gets without asking
MOST_ARRAYS = 16  # in a call, with its scratch and its team
_METH_FASTCALL = 0x80


class _MethodDef(ctypes.Structure):
    _fields_ = (
        ("name", ctypes.c_char_p),
        ("function", ctypes.c_void_p),
        ("flags", ctypes.c_int),
        ("doc", ctypes.c_char_p),
    )


_new_function = ctypes.PYFUNCTYPE(
    ctypes.py_object, ctypes.POINTER(_MethodDef), ctypes.py_object, ctypes.c_void_p
)(("PyCFunction_NewEx", ctypes.pythonapi))
_methods: list[_MethodDef] = []  # each must outlive the functions that are made from it


def bind(plan: bytes) -> Callable[..., int]:
    """A function that runs the words of a plan on its arrays, and returns the flags.

    After the arrays it takes any scratch beyond STACK_WORK, and after that any team that is to
    share the rows.
    """
    method, walk_address = _method()
    function: Callable[..., int] = _new_function(method, walk_address + plan, None)
    return function


@memoized
def _method() -> tuple[_MethodDef, bytes]:
    array, text = np.empty(1), b"contents"
    found = ctypes.c_int64.from_address(id(array) + DATA_OFFSET).value
    if found != simd.start_of(array) or ctypes.string_at(id(text) + BYTES_OFFSET, 8) != text:
        raise RuntimeError("objects are not laid out as they are in 64-bit CPython")
    _methods.append(_MethodDef(b"kernel", address_of(ENTER), _METH_FASTCALL, None))
    return _methods[-1], pack([address_of(WALK)])


def enter(bound: Pointer, arrays: int, count: int, _: Pointer) -> int:
    """CPython calls this as `(self, args, nargs)`, which are the first three of a kernel's four."""
    addresses, words = simd.local(MOST_ARRAYS, np.int64), at(bound, BYTES_OFFSET // 8)
    for k in span(count):
        addresses[k] = simd.view_as(simd.view_as(arrays, np.int64)[k] + DATA_OFFSET, np.int64)[0]
    walk_address, batch = words[0], Batch(at(words, 1), addresses, copies_outputs=False)
    header, work = unpack(batch.plan, HEADER), simd.local(STACK_WORK, np.float64)
    if count > header.arrays:
        work = simd.view_as(addresses[header.arrays], np.float64)

    thread, floats = release_gil(), enter_ieee()
    if count > header.arrays + 1:
        flags = share(
            simd.view_as(addresses[header.arrays + 1], np.int64), walk_address, batch, header.rows
        )
    else:
        flags = invoke(walk_address, batch, 0, header.rows, work)
    leave_ieee(floats)
    acquire_gil(thread)
    return python_integer(flags)  # type: ignore[no-any-return]


ENTER = Variant(enter)

"""The way in from Python: one built-in function, which takes any route on any arrays.

Numba's own wrappers check and unpack each argument, which takes longer than projecting a short
vector. This reads one pointer from each array; a plan has checked the rest.
"""

import ctypes
from collections.abc import Callable
from functools import cache

import numpy as np

from .._simd.emit import INT
from .._simd.memory import Memory, address, local, view
from .compile import address_of, c_function
from .jobs import WORDS, invoke, unpack
from .machine import DATA_OFFSET, acquire_gil, python_integer, release_gil
from .prange import JOB, KERNEL, LOOP
from .walk import ROUTE, Walk, walk

STACK_WORK = 4096  # float64 of scratch that a call gets without asking
_MOST_ARRAYS = 16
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


def bind(route: Memory) -> Callable[..., int]:
    """A function `(*arrays[, work[, team]])` that takes a packed route, and returns its flags."""
    words = np.empty(1 + len(route), np.int64)
    words[0], words[1:] = address_of(walk, Walk()), route
    function: Callable[..., int] = _new_function(_method(), words, None)
    return function


@cache
def _method() -> _MethodDef:
    array = np.empty(1)
    found = ctypes.c_int64.from_address(id(array) + DATA_OFFSET).value
    if ctypes.sizeof(ctypes.c_void_p) != 8 or found != array.ctypes.data:
        raise RuntimeError("arrays are not laid out as they are in 64-bit CPython")
    enter = c_function(_enter, INT(INT, WORDS, INT))
    _methods.append(_MethodDef(b"kernel", enter, _METH_FASTCALL, None))
    return _methods[-1]


def _enter(bound: int, arrays: Memory, count: int) -> int:
    addresses, job = local(_MOST_ARRAYS, np.int64), local(2, np.int64)
    for k in range(count):
        addresses[k] = view(arrays[k] + DATA_OFFSET, np.int64)[0]
    words = view(bound + DATA_OFFSET, np.int64)[0]
    kernel, job[0], job[1] = view(words, np.int64)[0], words + 8, address(addresses, 0)
    route, work = unpack(view(job[0], np.int64), ROUTE), local(STACK_WORK, np.float64)
    if count > route.arrays:
        work = view(addresses[route.arrays], np.float64)
    if count > route.arrays + 1:
        team = view(addresses[route.arrays + 1], np.int64)
        team[KERNEL], team[JOB] = kernel, address(job, 0)
        kernel, job = team[LOOP], team
    state = release_gil()
    flags = invoke(kernel, job, 0, route.rows, work)
    acquire_gil(state)
    return python_integer(flags)  # type: ignore[no-any-return]

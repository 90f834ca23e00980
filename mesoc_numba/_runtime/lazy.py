"""Kernels that are compiled when compiled code first calls them, since many never are.

Such a kernel is called through a slot. At first the slot holds a stub, which returns to Python,
compiles the kernel or loads it from the cache, puts it in the slot, and calls it.
"""

import ctypes
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba.extending import intrinsic

from .._simd.emit import I64, Builder, Value
from .._simd.memory import Memory
from .._simd.target import JIT
from .jobs import WORDS
from .operation import FAILED

_C_KERNEL = ctypes.CFUNCTYPE(*[ctypes.c_int64] * 5)
_stubs: list[Any] = []  # machine code lives only as long as its owner
_failures: list[BaseException] = []


class CompileError(RuntimeError):
    """For whoever sees the flag FAILED. A stub cannot raise through compiled code itself."""

    def __init__(self) -> None:
        super().__init__("a kernel was not compiled, so the result is incomplete")
        self.__cause__ = _failures.pop() if _failures else None


def slots(finders: Sequence[Callable[[], Any]]) -> Memory:
    """A slot for each function that gives a kernel's address. They last as long as the process."""
    if not JIT:
        return np.array([partial(_interpret, find) for find in finders], object)
    table = np.empty(len(finders), np.int64)
    for k, find in enumerate(finders):
        _stubs.append(stub := _C_KERNEL(partial(_resolve, table, k, find)))
        table[k] = ctypes.c_int64.from_buffer(stub).value
    return table


def export(name: str, finders: Sequence[Callable[[], Any]]) -> Callable[[], Memory]:
    """Make slots, and a function that gives them. It finds them by name, so it can be cached."""
    table = slots(finders)
    if not JIT:
        return lambda: table
    binding.add_symbol(name, table.ctypes.data)

    def lower(context: Any, builder: Builder, signature: Any, arguments: Any) -> Value:
        return builder.module.globals.get(name) or ir.GlobalVariable(builder.module, I64, name)

    found: Callable[[], Memory] = intrinsic(lambda _: (WORDS(), lower))
    return found


def _resolve(table: Memory, k: int, find: Callable[[], int], *arguments: int) -> int:
    try:
        if _failures:
            return FAILED
        if threading.get_ident() == threading.main_thread().ident:
            table[k] = find()
        else:  # a pool's threads may have too small a stack for the compiler
            with ThreadPoolExecutor(1) as roomy:
                table[k] = roomy.submit(find).result()
        return int(_C_KERNEL(int(table[k]))(*arguments))
    except BaseException as error:
        _failures[:] = [error]
        return FAILED


def _interpret(find: Callable[[], Any], *arguments: Any) -> Any:
    return find()(*arguments)

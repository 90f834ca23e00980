"""How kernels are compiled: on first use, and through a disk cache that cannot go stale."""

import hashlib
from collections.abc import Callable
from functools import cache, partial
from importlib import resources
from types import FunctionType
from typing import Any, NamedTuple, TypeVar, cast

import numba
import numpy as np
from llvmlite import binding
from numba import types
from numba.core import config

from .._simd.target import FEATURES, JIT

F = TypeVar("F", bound=Callable[..., Any])

# Kernels never allocate, so they need no reference counts; and 0 / 0 is a NaN, not an exception.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def helper(function: F) -> F:
    """Compile a function that only kernels call."""
    return cast(F, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def inline(function: F) -> F:
    """Compile a function that only kernels call, into the body of its caller."""
    return cast(F, numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function))


def public(function: F) -> F:
    """Compile a function that users call, from Python or from their own compiled code."""
    return cast(F, numba.njit(nogil=True, **_OPTIONS)(function))


class Compiled(NamedTuple):
    """One specialisation of a function that returns an integer.

    `call` does not check its arguments, which saves most of a small call's time: an array
    must be flat, contiguous, aligned, and of the dtype that was compiled for.
    """

    call: Callable[..., int]
    address: Any  # for `invoke`


def type_of(value: object) -> Any:
    """Numba's type for an argument, whatever an array's flags say."""
    if not JIT:
        return types.Any
    if isinstance(value, np.ndarray):
        return types.Array(numba.from_dtype(value.dtype), 1, "C")
    return numba.typeof(value)


def kind_of(value: object) -> object:
    """A quick stand-in for `type_of`, to look specialisations up by."""
    return value.dtype if isinstance(value, np.ndarray) else type(value)


@cache
def specialise(function: Any, signature: tuple[Any, ...], parallel: bool = False) -> Compiled:
    """Compile `function` for the argument types in `signature`, or load it from the cache."""
    if not JIT:
        return Compiled(partial(_interpret, function), function)
    options = {"parallel": True} if parallel else _OPTIONS
    twin = _renamed(function, signature)
    try:
        dispatcher = numba.njit(types.int64(*signature), cache=True, nogil=True, **options)(twin)
    except Exception:
        # No directory is writable, the disk is full, or a file is damaged. Any other
        # fault comes up again here.
        dispatcher = numba.njit(types.int64(*signature), nogil=True, **options)(twin)
    [result] = dispatcher.overloads.values()
    _loaded.append(dispatcher)
    address = result.library.get_pointer_to_function(result.fndesc.llvm_func_name)
    return Compiled(result.entry_point, address)


def _interpret(function: Callable[..., int], *arguments: object) -> int:
    with np.errstate(all="ignore"):
        return function(*arguments)


def _renamed(function: Any, signature: tuple[Any, ...]) -> Any:
    """A copy of `function`, named after all that its machine code depends on.

    Numba names cache files after the function, and watches that function's file alone. Under
    this name, an edit to any kernel file misses the cache, and processes that compile
    different signatures at once cannot overwrite each other's files.
    """
    cpu = config.CPU_NAME or binding.get_host_cpu_name()
    key = _SOURCES, signature, numba.__version__, cpu, FEATURES, config.BOUNDSCHECK
    twin = FunctionType(function.__code__, function.__globals__)
    twin.__qualname__ = f"{function.__name__}_{hashlib.sha256(repr(key).encode()).hexdigest()[:16]}"
    return twin


def _digest_sources() -> str:
    root = resources.files(__package__.rpartition(".")[0])
    folders = [root / name for name in ("_core", "_core/pava", "_runtime", "_simd")]
    files = sorted((file for folder in folders for file in folder.iterdir()), key=str)
    sources = b"".join(file.read_bytes() for file in files if file.name.endswith((".py", ".pyc")))
    return hashlib.sha256(sources).hexdigest()


_SOURCES = _digest_sources()  # at import, so that it describes the code that is running
_loaded: list[Any] = []  # machine code lives only as long as its dispatcher

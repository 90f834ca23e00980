"""The decorators of compiled code, and the flags that all of it gets."""

from collections.abc import Callable
from functools import lru_cache
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
from numba.extending import typeof_impl

from .target import JIT

F = TypeVar("F", bound=Callable[..., Any])

# A function takes each of these that it leaves unset from whoever calls it first, and keeps that
# build for all later callers. So all are set. Compensated sums and the tests for NaN need IEEE
# arithmetic; kernels never allocate, so they need no reference counts; 0 / 0 is a NaN.
FLAGS = {"fastmath": False, "error_model": "numpy", "_nrt": False, "forceinline": False}
_PRIVATE = FLAGS | {"nopython": True, "boundscheck": False, "debug": False}
_PRIVATE |= {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def helper(function: F) -> F:
    """Compile a function for compiled code to call."""
    return cast(F, _Deferred(function, forceinline=False)) if JIT else function


def inline(function: F) -> F:
    """Compile a function into the body of its caller."""
    return cast(F, _Deferred(function, forceinline=True)) if JIT else function


def dispatcher(function: Callable[..., Any], **options: bool) -> Any:
    """Numba's object that compiles a private function, for each type of arguments that it gets."""
    function = as_if_in_the_package(function)
    if options.get("parallel") or not (linking := _linking()):
        return numba.jit(**_PRIVATE | options)(function)
    return linking.dispatcher(function, _PRIVATE | options)


def as_if_in_the_package(function: Any, public_module: str = "") -> Any:
    """A copy whose module is the package itself, and whose qualified name has the true one.

    A user's cache names the module of each function that is linked into it, and loads only if that
    can be imported. This way it names no private module, so those are free to move.
    """
    package, _, inner = function.__module__.partition(".")
    code, defaults = function.__code__, function.__defaults__
    copy = FunctionType(code, function.__globals__, None, defaults, function.__closure__)
    copy.__module__, copy.__qualname__ = package + public_module, f"{inner}.{function.__qualname__}"
    return copy


@lru_cache(1)
def _linking() -> Any:
    """The module that compiles sooner, or None if this Numba lacks the internals that it needs."""
    try:
        from . import linking

        linking.try_out(_PRIVATE)
    except (MemoryError, RecursionError):
        raise
    except Exception:
        return None
    return linking


class _Deferred:
    """Stands for a dispatcher until Numba first meets it in code that it compiles.

    The first dispatcher starts Numba's compiler, which a process with stored kernels never needs.
    """

    def __init__(self, function: Callable[..., Any], **options: bool) -> None:
        self.__name__, self.__module__ = function.__name__, function.__module__
        self._function, self._options, self._dispatcher = function, options, None

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        """Python runs the source as it stands, which suits a rule that has no vector operations."""
        return self._function(*arguments, **keywords)

    def numba_type(self, _: Any) -> Any:
        if self._dispatcher is None:
            self._dispatcher = dispatcher(self._function, **self._options)
        return numba.typeof(self._dispatcher)


typeof_impl.register(_Deferred)(_Deferred.numba_type)

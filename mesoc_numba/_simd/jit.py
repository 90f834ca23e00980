"""The decorators of compiled code, and the flags that all of it gets."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from .target import JIT

F = TypeVar("F", bound=Callable[..., Any])

# A function takes each of these that it leaves unset from whoever calls it first, and keeps that
# build for all later callers. So all are set. Compensated sums and the tests for NaN need IEEE
# arithmetic; kernels never allocate, so they need no reference counts; 0 / 0 is a NaN.
FLAGS = {"fastmath": False, "error_model": "numpy", "_nrt": False, "forceinline": False}

_NEWEST_TRIED = (0, 68)  # the last Numba that `linking` is known to fit; later ones go without


def helper(function: F) -> F:
    """Compile a function that only compiled code calls."""
    return _private(function, forceinline=False)


def inline(function: F) -> F:
    """Compile a function that only compiled code calls, into the body of its caller."""
    return _private(function, forceinline=True)


def _private(function: F, forceinline: bool) -> F:
    options = FLAGS | {"forceinline": forceinline, "boundscheck": False, "nopython": True}
    options |= {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    if not JIT or numba.version_info.short > _NEWEST_TRIED:
        return cast(F, numba.jit(**options)(function))
    from .linking import dispatcher

    return cast(F, dispatcher(function, options))

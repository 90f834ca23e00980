"""Raw pointers: no bounds, no negative indices and no reference counts to pay for.

Each body defines its operation, and runs when the JIT is off. There a pointer is an array
view, so NumPy checks every access.
"""

from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from . import llvm as _llvm
from .llvm import compiled_as

Memory = NDArray[Any]  # a contiguous one-dimensional array, or a pointer into one
AHEAD = 1024  # entries between a load and its prefetch; the same everywhere, to leave no gaps

MaybeMemory = TypeVar("MaybeMemory", bound=Memory | None)


@compiled_as(_llvm.at)
def at(a: MaybeMemory, i: int) -> MaybeMemory:
    """A pointer to a[i]; None if a is."""
    return a if a is None else cast(MaybeMemory, a[i:])


@compiled_as(_llvm.address)
def address(a: Memory) -> int:
    return int(a.ctypes.data)


@compiled_as(_llvm.local)
def local(size: int, dtype: type) -> Memory:
    """Uninitialised memory on the calling function's stack. `size` must be a constant."""
    return np.empty(size, dtype)


@compiled_as(_llvm.prefetch)
def prefetch(a: Memory, i: int) -> None:
    """Ask for a[i] in the second-level cache. Only a hint: i may lie outside the array."""


@compiled_as(_llvm.invoke)
def invoke(kernel: Any, arguments: tuple[Any, ...]) -> int:
    """Call the kernel at an address. The arguments must have the types it was compiled for."""
    return int(kernel(*arguments))

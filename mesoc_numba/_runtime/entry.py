"""The way in from Python: one built-in function, which runs any plan on any arrays.

Numba's own wrappers check and unpack each argument, which takes longer than projecting a short
vector. This reads one pointer from each array; a plan has checked the rest.
"""

from collections.abc import Callable

import numpy as np

from .._simd import Pointer, at, simd, span
from .compile import address_of
from .cpython import (
    BYTES_OFFSET,
    DATA_OFFSET,
    MethodDef,
    acquire_gil,
    built_in_function,
    check_layouts,
    fast_call_method,
    python_integer,
    release_gil,
)
from .float_state import enter_ieee, leave_ieee
from .jobs import Variant, invoke, pack, unpack
from .memo import memoized
from .team import share
from .walk import HEADER, WALK, Batch

STACK_WORK = 4096  # float64 of scratch that a call gets without asking
MOST_ARRAYS = 16  # in a call, with its scratch and its team


def bind(plan: bytes) -> Callable[..., int]:
    """A function that runs the words of a plan on its arrays, and returns the flags.

    After the arrays it takes any scratch beyond STACK_WORK, and after that any team that is to
    share the rows.
    """
    method, walk_address = _method()
    return built_in_function(method, walk_address + plan)


@memoized
def _method() -> tuple[MethodDef, bytes]:
    check_layouts()
    return fast_call_method(address_of(ENTER)), pack([address_of(WALK)])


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

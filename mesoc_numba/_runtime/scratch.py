"""Scratch memory: how a kernel cuts it up, and how it gets more than its caller gave."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from .._simd import JIT, Pointer, at, inline, simd, span
from .cpython import allocate, free
from .jobs import invoke, type_of, unpack
from .operation import OUT_OF_MEMORY

Layout = TypeVar("Layout")


def _invoke_on_an_array(kernel: Any, job: Any, start: int, stop: int, size: int) -> int:
    return invoke(kernel, job, start, stop, simd.pointer(np.empty(size)))


@inline
def _invoke_on_the_heap(kernel: Any, job: Any, start: int, stop: int, size: int) -> int:
    place = allocate(size)
    if not place:
        return OUT_OF_MEMORY
    flags = invoke(kernel, job, start, stop, simd.view_as(place, np.float64))
    free(place)
    return flags


# As `invoke`, but the kernel gets `size` float64 of new scratch.
invoke_with_scratch = _invoke_on_the_heap if JIT else _invoke_on_an_array


def offsets_of(sizes: tuple[int, ...]) -> tuple[Pointer, int]:
    """Lay arrays of these many float64 end to end. Return where each starts, and the total."""
    ends = np.cumsum([0, *sizes], dtype=np.int64)
    return simd.pointer(ends[:-1]), int(ends[-1])


def carver(layout: type[Layout]) -> Callable[[Pointer, Pointer], Layout]:
    """For a named tuple of pointers, the function that makes one from `work` and its offsets.

    So a kernel's scratch is described once, by a tuple of that type with a size in each field.
    """
    fields: Any = layout
    count = len(fields._fields)
    if not JIT:
        return lambda work, offsets: fields(*[at(work, offsets[k]) for k in range(count)])
    kind = type_of(fields(*[np.empty(0)] * count))

    @inline
    def carve(work: Pointer, offsets: Pointer) -> Any:
        words = simd.local(count, np.int64)
        for k in span(count):
            words[k] = simd.address(work, offsets[k])
        return unpack(words, kind)

    return carve

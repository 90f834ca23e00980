"""Scratch memory: how a kernel cuts it up, and how it gets more than its caller gave."""

from typing import Any

import numpy as np

from .._simd import JIT, inline, simd
from .cpython import allocate, free
from .jobs import invoke
from .operation import OUT_OF_MEMORY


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

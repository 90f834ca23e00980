"""Rows of one entry, which have nothing to pool: as in the free, zero and nonnegative cones.

A vector of such rows is read, clipped and written, so adjacent ones go as fast as a copy.
"""

from typing import Any

import numpy as np

from ..._runtime.jobs import Kernel, invoke
from ..._simd import WIDTH, Pointer, Rows, Vector, inline, simd, span
from .job import DEFINITION, Epilogue, Job, count_results, for_result


def kernel(epilogue: Epilogue) -> Kernel:
    finish_entries: Any = epilogue.entries

    def entrywise(job: Job, start: int, stop: int, work: Pointer) -> int:
        flags = 0
        for result in span(count_results(job)):
            task = for_result(job, result)
            for first in span(start, stop, WIDTH):
                end = first + WIDTH if first + WIDTH < stop else stop
                v, dv = _read(job.v, first, end), _read(job.dv, first, end)
                if (
                    simd.bits((simd.absolute(v) < np.inf) & (simd.absolute(dv) < np.inf))
                    == simd.ALL
                ):
                    _write(task.out, first, end, finish_entries(task.spec, v, dv))
                else:
                    flags |= invoke(job.kernels[DEFINITION], task, first, end, work)
        return flags

    entrywise.__qualname__ = epilogue.name
    return entrywise


@inline
def _read(rows: Rows | None, first: int, end: int) -> Vector:
    if rows is None:
        return simd.splat(0.0)
    if rows.stride == 1:
        return simd.load_within(rows.data, first, end)
    return simd.gather(rows.data, first * rows.stride, rows.stride, end - first)


@inline
def _write(rows: Rows, first: int, end: int, x: Vector) -> None:
    if rows.stride == 1:
        simd.store_within(rows.data, first, end, x)
    else:
        simd.scatter(rows.data, first * rows.stride, rows.stride, end - first, x)

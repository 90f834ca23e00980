"""Find the extended cone's level t as `plain.esoc` does, but a vector of entries at a time.

Its projection is x = max(z, t). So the epilogue is given all of z as one run, with t for a floor.
"""

from typing import Any

import numpy as np

from ..._runtime.jobs import Kernel
from ..._simd import WIDTH, Pointer, at, inline, row_of, simd, span
from ..._simd.limits import LARGE, SMALL
from ..._simd.magnitude import add_compensated, least_lane
from ..plain.blocks import PAD, Fit, clear, stack_in
from ..spec import Spec
from .job import Epilogue, Job, count_results, fall_back, for_result
from .tail import row_norm


def kernel(epilogue: Epilogue) -> Kernel:
    finish_chunk: Any = epilogue.chunk
    finish_row: Any = epilogue.row

    def esoc_rows(job: Job, start: int, stop: int, work: Pointer) -> int:
        n, p, flags = job.spec.n, job.spec.p, 0
        for row in span(start, stop):
            v, out = simd.adjacent(row_of(job.v, row)), row_of(job.out, row)
            r = row_norm(at(v, p), n - p, simd.address(out, 0) - simd.address(v, 0))
            size, lowest = _measure(v, job.spec, r)
            if not SMALL <= size <= LARGE:
                flags |= fall_back(job, row, work)
                continue
            t = _level(v, job.spec, r) if lowest < r else r
            fit = _as_a_run(work, p, t, r, size, lowest >= r and lowest > 0.0)
            for result in span(count_results(job)):
                task = for_result(job, result)
                floored = simd.replaced(task, "spec", simd.replaced(task.spec, "floor", t))
                flags |= finish_row(task, row, fit, finish_chunk(floored, row, fit, 0, p), work)
        return flags

    esoc_rows.__qualname__ = f"{epilogue.name}_esoc"
    return esoc_rows


@inline
def _measure(v: Pointer, spec: Spec, r: float) -> tuple[float, float]:
    """Return r + sum |z|, and the lowest z."""
    size, lowest = simd.splat(0.0), simd.splat(np.inf)
    for i in span(0, spec.p, WIDTH):
        simd.prefetch(simd.address(v, i + simd.AHEAD))
        z = spec.sign * simd.load_within(v, i, spec.p)
        size += simd.absolute(z)
        lowest = simd.minimum(simd.within(i, spec.p, z, np.inf), lowest)
    return r + simd.add_lanes(size), least_lane(lowest)


@inline
def _level(v: Pointer, spec: Spec, r: float) -> float:
    p, t = spec.p, r
    while t > 0.0:
        total, excess, highest, count = simd.splat(0.0), simd.splat(0.0), simd.splat(-np.inf), 1
        for i in span(0, p, WIDTH):
            z = simd.within(i, p, spec.sign * simd.load_within(v, i, p), np.inf)
            total, excess = add_compensated(total, excess, simd.where(z < t, z, 0.0))
            highest = simd.maximum(highest, simd.where(z < t, z, -np.inf))
            count += simd.count_set(simd.bits(z < t))
        mean = (r + simd.add_lanes(total - excess)) / count
        if not mean < t:
            break
        t = mean
        if not simd.bits(highest >= t):  # the next step would take the same entries
            break
    return t if t > 0.0 else 0.0


@inline
def _as_a_run(work: Pointer, p: int, t: float, r: float, size: float, is_inside: bool) -> Fit:
    """A stack of two items: the run z, and r at the level t."""
    stack = stack_in(work, 1 + PAD, None)
    clear(stack, 0)
    stack.end[1], stack.total[1], stack.level[2] = p, np.nan, t
    case, share = (2, 1.0) if is_inside else (3, t / r) if t > 0.0 else (1, 0.0)
    return Fit(stack, 2, 1.0, r, size, case, share)

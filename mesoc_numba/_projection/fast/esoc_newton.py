"""Project onto the extended cone by the steps of `plain.esoc`, a vector of entries at a time."""

import numpy as np

from ..._simd import WIDTH, Pointer, at, inline, row_of, simd, span
from ..._simd.limits import LARGE, SMALL
from ..._simd.magnitude import add_compensated
from ..plain.dual import is_cancelled
from ..spec import Spec
from .clip import write_levels
from .job import Job, count_results, fall_back, for_result, project_again
from .tail import row_norm, scale_tail, tail_factor


def project_esoc_rows(job: Job, start: int, stop: int, work: Pointer) -> int:
    spec, flags = job.spec, 0
    for row in span(start, stop):
        v, out = simd.adjacent(row_of(job.v, row)), row_of(job.out, row)
        r = row_norm(at(v, spec.p), spec.n - spec.p, simd.address(out, 0) - simd.address(v, 0))
        t, size = _level(v, spec, r)
        if not SMALL <= size <= LARGE:
            flags |= fall_back(job, row, work)
            continue
        for result in span(count_results(job)):
            task = for_result(job, result)
            result_size = _write(v, simd.adjacent(row_of(task.out, row)), task.spec, t, r)
            if is_cancelled(result_size, size):
                flags |= project_again(task, row, work)
    return flags


@inline
def _level(v: Pointer, spec: Spec, r: float) -> tuple[float, float]:
    """Return t, and r + sum |z|."""
    p, t, size = spec.p, r, simd.splat(0.0)
    for i in span(0, p, WIDTH):
        simd.prefetch(simd.address(v, i + simd.AHEAD))
        size += simd.absolute(simd.load_within(v, i, p))
    while t > 0.0:
        total, excess, highest, count = simd.splat(0.0), simd.splat(0.0), simd.splat(-np.inf), 1
        for i in span(0, p, WIDTH):
            z = simd.within(i, p, spec.sign * simd.load_within(v, i, p), np.inf)
            total, excess = add_compensated(total, excess, simd.where(z < t, z, 0.0))
            highest, count = (
                simd.maximum(highest, simd.where(z < t, z, -np.inf)),
                count + simd.count_set(simd.bits(z < t)),
            )
        mean = (r + simd.add_lanes(total - excess)) / count
        if not mean < t:
            break
        t = mean
        if not simd.bits(highest >= t):  # the next step would take the same entries
            break
    return t if t > 0.0 else 0.0, r + simd.add_lanes(size)


@inline
def _write(v: Pointer, out: Pointer, spec: Spec, t: float, r: float) -> float:
    """Return about sum |result| for a dual cone, and otherwise 0."""
    size = simd.splat(0.0)
    for i in span(0, spec.p, WIDTH):
        x = simd.maximum(spec.sign * simd.load_within(v, i, spec.p), t)
        size += write_levels(v, out, spec, i, spec.p, x)
    factor = tail_factor(t / r if t > 0.0 else 0.0, spec)
    scale_tail(at(v, spec.p), at(out, spec.p), spec.n - spec.p, factor)
    return simd.add_lanes(size) + abs(factor) * r if spec.dual else 0.0

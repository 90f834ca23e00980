"""Whether a vector is in a cone, from the cone's inequalities. A row goes to each lane."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..._runtime.operation import REFUSED, Operation, Output
from ..._simd import WIDTH, Pointer, Rows, Vector, inline, row_of, simd, span
from ..._simd.limits import SMALLEST
from ..inequalities import linear_inequalities
from ..lanes import Lanes, column, lanes_from, measure_lanes, norm_lanes, safe_scales, with_scale
from ..spec import Factors, Spec, is_nonneg, read_cone, repeat_at


class Membership(NamedTuple):
    cone: Factors
    rtol: float
    quantum: float  # the spacing of v's dtype at zero; 0 if rtol is
    v: Rows
    inside: Rows


def membership(cone_text: str, dtype: np.dtype, rtol: float) -> Operation:
    cone, _ = read_cone(cone_text)
    quantum = 0.0 if not rtol else 2.0**-149 if dtype.itemsize == 4 else SMALLEST
    output = Output(np.dtype(bool), None, np.dtype(np.int8), blank=True)
    job = partial(Membership, cone, rtol, quantum)
    return Operation(contains_rows, job, (dtype,), (output,), cone.dim)


def contains_rows(job: Membership, start: int, stop: int, work: Pointer) -> int:
    flags = 0
    for first in span(start, stop, WIDTH):
        count = WIDTH if first + WIDTH < stop else stop - first
        v, largest = measure_lanes(job.v, first, count, job.cone.dim)
        if simd.bits(largest >= 0.0) != simd.ALL:
            flags = REFUSED
        v, holds = with_scale(v, safe_scales(largest)), simd.everywhere(True)
        # A subnormal result is slow to make, and only tiny rows can notice the quantum.
        quantum = job.quantum * simd.where(largest < 2.0**-60, v.scale, 0.0)
        for k in span(job.cone.repeats):
            offset, factors, spec = repeat_at(job.cone, k)
            for i in span(offset, offset + factors * spec.n, spec.n):
                worst, size = _violation(lanes_from(v, i), spec)
                holds &= (
                    worst <= job.rtol * simd.maximum(size, v.scale * largest) + spec.n * quantum
                )
        simd.scatter(
            row_of(job.inside, first), 0, job.inside.stride, count, simd.where(holds, 1.0, 0.0)
        )
    return flags


@inline
def _exactly(v: Lanes, j: int) -> tuple[Vector, Vector]:
    entry = column(v, j)
    return entry, entry


_linear_violation = linear_inequalities(_exactly, all_pairs=False)


@inline
def _violation(v: Lanes, spec: Spec) -> tuple[Vector, Vector]:
    """By how much the worst inequality fails; and sum |v| if they are sums, whose error it sets."""
    (worst, room), size = _linear_violation(v, 0, spec, spec.dual), simd.splat(0.0)
    if spec.dual:
        for j in span(spec.n):
            size += simd.absolute(column(v, j))
    if not is_nonneg(spec):  # there is no tail, and the total of a dual vector is zero
        return simd.maximum(worst, room) if spec.dual else worst, size
    return simd.maximum(worst, norm_lanes(lanes_from(v, spec.p), spec.n - spec.p) - room), size

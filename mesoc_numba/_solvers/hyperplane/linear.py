"""Minimise c.x over K ∩ {a.x = b}, with no iteration. A problem goes to each lane.

Turn a so that b >= 0. The dual problem is to maximise b mu with c - mu a in K*, and each extreme
ray g with a.g > 0 bounds mu by c.g / a.g. If there is no such ray, the set is empty. If the least
bound is not itself feasible, no mu is, and the problem is unbounded. Otherwise x is its ray.
"""

from functools import partial

import numpy as np

from ..._projection.lanes import Lanes, with_scale
from ..._projection.spec import read_cone
from ..._runtime.interrupt import is_stopped
from ..._runtime.operation import REFUSED, Operation
from ..._simd import WIDTH, Pointer, Vector, inline, row_of, simd, span
from ..._simd.magnitude import two_sum
from ..results import INFEASIBLE, MAX_ITER, SOLVED, UNBOUNDED, outputs
from .feasibility import holds_between
from .problem import INPUTS, HyperplaneBatch, is_good, read, report
from .rays import LEVEL, Ray, best_ray, ray_entry, to_one

_COSTS = 2.0**256  # the largest cost is scaled to this, so that far smaller ones keep their ratios


def linear(cone_text: str, dtype: np.dtype) -> Operation:
    cone, _ = read_cone(cone_text)
    job, cost = partial(HyperplaneBatch, cone), 4 * cone.dim + 16
    return Operation(linear_rows, job, INPUTS, outputs(cone.dim, dtype), cost, worst_cost=cost)


def linear_rows(problem: HyperplaneBatch, start: int, stop: int, work: Pointer) -> int:
    cone = problem.cone
    for first in span(start, stop, WIDTH):
        if is_stopped(problem.budget.data):
            break
        count = WIDTH if first + WIDTH < stop else stop - first
        given = read(problem, first, count)
        if not is_good(given):
            return REFUSED
        b, unit = given.b, to_one(given.a_size)
        c = with_scale(given.v, simd.minimum(_COSTS * to_one(given.v_size), 2.0**1000))
        a = with_scale(given.a, simd.where(b < 0.0, -unit, unit))
        bound, ray = best_ray(cone, c, a)
        turn = (b == 0.0) & (bound.height == 0.0)
        if simd.bits(turn):  # any mu will do, so try the other end
            a = with_scale(a, simd.where(turn, -a.scale, a.scale))
            bound, ray = best_ray(cone, c, a)

        found = bound.height > 0.0
        # The bound is only as good as its ray's rounding, so a little more may be feasible.
        bounded = holds_between(
            cone, c, a, simd.where(found, bound.ratio, 0.0), bound.relaxed, LEVEL, found
        )
        status = simd.where(bounded, SOLVED, UNBOUNDED)
        status = simd.where(found & ~(0.0 * bound.ratio == 0.0), MAX_ITER, status)
        status = simd.where(found | (b == 0.0), status, INFEASIBLE)

        exists = (status == SOLVED) | (status == MAX_ITER)
        length = simd.where(
            exists, simd.where(b == 0.0, 0.0, simd.absolute(b) * (unit / bound.height)), np.nan
        )
        residual, size = _write(problem, first, c, a, ray, length, b)
        representable = (size >= 2.0**-1022) & (size < np.inf) & (ray.unattained <= 0.0)
        status = simd.where(exists & ~(representable | (b == 0.0)), MAX_ITER, status)
        residual = simd.where(length == np.inf, np.inf, residual)
        report(problem, first, count, status, simd.where(exists, 1.0, 0.0), residual)
    return 0


@inline
def _write(
    problem: HyperplaneBatch, first: int, c: Lanes, a: Lanes, ray: Ray, length: Vector, b: Vector
) -> tuple[Vector, Vector]:
    """Write x = length * ray. Return |a.x - b|, and the largest magnitude in x."""
    out, total, error, size = row_of(problem.x, first), -b, simd.splat(0.0), simd.splat(0.0)
    for j in span(problem.cone.dim):
        cost = simd.gather(c.first, j, c.stride, c.rows)
        normal = simd.gather(a.first, j, a.stride, a.rows)
        g = ray_entry(ray, c.scale * cost, a.scale * normal, j)
        x = simd.where((g == 0.0) & (length > 0.0), 0.0, length * g + 0.0)
        simd.scatter(out, j, problem.x.stride, a.rows, x)
        total, lost = two_sum(total, normal * x)
        error, size = error + lost, simd.maximum(simd.absolute(x), size)
    return simd.absolute(total + error), size

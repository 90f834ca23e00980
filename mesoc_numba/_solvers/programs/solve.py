"""The kernel: take WIDTH problems at a time through the outer and inner iterations, to a status.

A lane that is due for a verdict waits for the others, so that they are all checked together. No
lane's arithmetic depends on another's.
"""

import math

import numpy as np

from ..._runtime.interrupt import is_stopped, spend_on_iteration
from ..._simd import WIDTH, Pointer, at, helper, inline, row_of, simd, span
from ..._simd.columns import get, larger, put_where
from ..results import INFEASIBLE, MAX_ITER, SKIPPED, SOLVED, UNBOUNDED
from . import certificates, newton, proximal, verdict
from .program import CHECKS, HAS_RAY, IDLE, STEPS, TAKEN, Program, Shape, Space, carve
from .transfer import ROUNDED_TO_FLOAT32, linear_cost, read, read_p, write
from .units import choose_units

_OPEN = -1.0  # in place of a status
# After this many subproblems that have not halved the residual, look for a certificate, or give up.
_SUSPECT, _STALLED = 2, 40


def solve_programs(job: Program, start: int, stop: int, work: Pointer) -> int:
    shape, space = job.shape, carve(work, job.layout)
    if shape.shares_a:
        space = simd.replaced(
            space, "A", at(simd.adjacent(row_of(job.shared, start)), job.columns.A)
        )
    fault, unused = simd.splat(0.0), simd.splat(np.nan)
    for first in span(start, stop, WIDTH):
        if is_stopped(job.budget.data):
            break
        count = min(WIDTH, stop - first)
        if shape.has_matrix and (first == start or not job.shares_p):
            fault = read_p(job, space, first, count)
        skipped, warm = read(job, space, first, count)
        given = simd.lanes_of((1 << count) - 1)
        lanes = given & ~skipped & (fault == 0.0)

        choose_units(shape, space)
        proximal.begin(shape, space, simd.everywhere(True), warm)
        if simd.bits(given & ~lanes):
            status = simd.where(skipped, SKIPPED, fault)
            write(job, space, first, simd.bits(given & ~lanes), status, unused, unused)
        while simd.bits(lanes) and not is_stopped(job.budget.data):
            _iterate(job, space, lanes)
            lanes = _judge(job, space, first, count, lanes)
    return 0


@inline
def step_cost(shape: Shape) -> int:
    """About the nanoseconds of one Newton step, for one problem."""
    k, entries = shape.k, shape.starts[shape.k] + 2 * (shape.n + shape.m)
    cost: int = 100 + (k + 20) * (entries + k * k // 3) // 12
    return cost


@helper
def _iterate(job: Program, space: Space, lanes: simd.Mask) -> None:
    """Go on until each lane looks solved, has stopped gaining, or has used up its steps."""
    shape, numbers = job.shape, space.numbers
    for iteration in span(job.max_iter + 1):
        if spend_on_iteration(job.budget.data, iteration, WIDTH * step_cost(shape)):
            return
        progress = proximal.measure(shape, space)
        is_fresh = (get(numbers, TAKEN) == 0.0) & (get(numbers, STEPS) + get(numbers, CHECKS) > 0.0)
        lanes = lanes & (is_fresh | ~_looks_solved(progress, job.tol))
        ended = proximal.is_subproblem_solved(space, progress, job.tol)
        lanes = lanes & (
            ~(ended & (get(numbers, IDLE) >= _SUSPECT)) & (get(numbers, STEPS) < job.max_iter)
        )
        if not simd.bits(lanes):
            return
        if simd.bits(lanes & ended):
            proximal.go_on(shape, space, lanes & ended, progress, job.tol)
        newton.step(shape, space, lanes)
        for number in STEPS, TAKEN:
            put_where(lanes, numbers, number, get(numbers, number) + 1.0)


@inline
def _looks_solved(progress: proximal.Progress, tol: float) -> simd.Mask:
    """Whether a check is worth its time. It is, too, if a NaN has come up."""
    worst = larger(progress.residual, progress.violation)
    return ~(worst > 0.3 * tol) & ~(progress.moved > math.sqrt(tol))


@helper
def _judge(job: Program, space: Space, first: int, count: int, lanes: simd.Mask) -> simd.Mask:
    """Write the results of the lanes that have ended, and return the others, ready to go on.

    A ray shows that a problem is unbounded only if it is feasible. So such a lane starts again with
    no linear cost, and is UNBOUNDED if that problem is solved.
    """
    shape, numbers, tol = job.shape, space.numbers, job.tol
    progress, had_ray = proximal.measure(shape, space), get(numbers, HAS_RAY) > 0.0
    is_suspect = lanes & (get(numbers, IDLE) >= _SUSPECT)
    is_empty = has_ray = simd.everywhere(False)
    if simd.bits(is_suspect):
        is_empty = is_suspect & certificates.is_infeasible(shape, space)
        has_ray = is_suspect & certificates.has_ray(shape, space)

    verdict.find_candidate(shape, space, tol)
    residual = verdict.infeasibility(shape, space, tol)
    error, quadratic = verdict.nonstationarity(shape, space, tol)
    residual = simd.where(had_ray, residual, larger(residual, error))
    is_solved = (residual <= tol) & (had_ray | ~(progress.moved > math.sqrt(tol)))
    is_spent = (get(numbers, STEPS) >= job.max_iter) | ~(progress.gradient < np.inf)
    is_spent |= (get(numbers, IDLE) >= _STALLED) & ~has_ray

    status = simd.where(is_spent, MAX_ITER, _OPEN)
    status = simd.where(is_solved, simd.where(had_ray, UNBOUNDED, SOLVED), status)
    status = simd.where(is_empty, INFEASIBLE, status)
    if job.is_narrow:
        is_spoilt = (status == SOLVED) & ~verdict.survives_float32(shape, space)
        status = simd.where(is_spoilt, ROUNDED_TO_FLOAT32, status)
    cost = 0.5 * quadratic + linear_cost(job, space, first, count)
    write(job, space, first, simd.bits(lanes & (status >= 0.0)), status, residual, cost)

    lanes = lanes & (status == _OPEN)
    if simd.bits(lanes & has_ray):
        for j in span(shape.n):
            put_where(lanes & has_ray, space.c, j, 0.0)
        put_where(lanes & has_ray, numbers, HAS_RAY, 1.0)
        proximal.begin(shape, space, lanes & has_ray, simd.everywhere(False))
    if simd.bits(lanes):
        checks = get(numbers, CHECKS)
        put_where(lanes, numbers, CHECKS, simd.where(checks < 6.0, checks + 1.0, 0.5))
        proximal.go_on(shape, space, lanes & ~has_ray, progress, tol)
    return lanes

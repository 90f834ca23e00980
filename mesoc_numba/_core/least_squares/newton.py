"""A semismooth Newton method on the augmented Lagrangian, for one problem.

For a multiplier m and a penalty sigma, let w = u + m / sigma. The function to minimise over all u
is

    |R u - b|^2 / 2 + sigma |w - P(w)|^2 / 2.

It is convex, with the gradient R'(R u - b) + sigma (w - P(w)), and the Hessian G + sigma (I - J)
wherever P has a Jacobian J. Once that gradient is small, m becomes sigma (w - P(w)), and x = P(w)
tends to the solution. A large sigma makes it get there sooner, but makes the kinks sharper, so that
steps are cut short. So sigma rises with each new multiplier, and falls with each short step.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._simd import WIDTH, Pointer, Rows, at, helper, inline, simd, span
from .cone import Cone, apply_jacobian, project
from .dense import PANEL, add_rows, dot, solve_by_cholesky
from .design import SINGULAR, Design
from .problems import Problems, as_residual, trial_step

_LEAST_SIGMA, _MOST_SIGMA = 1e-16, 1e3
_SHORT = 0.1  # of a full step
_HALVINGS = 60  # in a line search
_ROUNDING = 2e-15  # of a gradient, over |u|; no step can make one smaller

# On a design that is nearly singular, a small residual still leaves some cost to be saved. So a
# few more steps are spent on getting well below the tolerance.
_POLISH, _POLISHING_STEPS = 1e-4, 20


class Newton(NamedTuple):
    design: Design
    cone: Cone
    tol: float
    max_iter: int
    problem: Problems  # the first of these. Its residual and its iterations are updated
    x: Pointer  # a column of a panel, which holds P(w), and gets the result


class _Vectors(NamedTuple):
    b: Pointer
    u: Pointer
    multiplier: Pointer
    w: Pointer
    x: Pointer
    gradient: Pointer
    direction: Pointer
    spare: Pointer
    other: Pointer
    hessian: Pointer
    work: Pointer  # for the cone


def newton_work(design: Design) -> int:
    return (9 + design.n) * design.pitch


def newton(job: Newton, start: int, stop: int, work: Pointer) -> int:
    n, problem, v = job.design.n, job.problem, _vectors_in(work, job.design)
    sigma = job.design.rho
    goal = job.tol if sigma * sigma > 2 * SINGULAR else _POLISH * job.tol
    damping, polishing, flags = 1e-3 * sigma, 0, 0
    for i in span(n):
        v.b[i], v.u[i] = problem.b[i * PANEL], job.x[i * PANEL]
        v.multiplier[i] = sigma * (problem.w[i * PANEL] - v.u[i])
    flags |= _evaluate(job, v, sigma)

    while problem.iterations[0] < job.max_iter and polishing < _POLISHING_STEPS and not flags:
        problem.iterations[0] += 1.0
        flags |= _find_hessian(job, v, sigma, damping)
        length = _step(job, v, sigma)
        if length < _SHORT:
            sigma, damping = max(sigma / 2, _LEAST_SIGMA), min(3 * damping, 1.0)
        elif length == 1.0:
            damping = max(damping / 10, 1e-24)
        flags |= _evaluate(job, v, sigma)

        residual = _residual(job, v)
        if residual < problem.residual[0] or (problem.residual[0] > job.tol and residual < np.inf):
            problem.residual[0] = residual
            for i in span(n):
                job.x[i * PANEL] = v.x[i]
        polishing += problem.residual[0] <= job.tol
        if residual <= goal:
            break
        small = max(0.5 * sigma * _distance(v.u, v.x, n, v.spare), _ROUNDING * _norm(v.u, n))
        if _norm(v.gradient, n) <= small:
            for i in span(n):
                v.multiplier[i] = sigma * (v.w[i] - v.x[i])
            sigma = min(3 * sigma, _MOST_SIGMA)
            flags |= _evaluate(job, v, sigma)
    return flags


@helper
def _evaluate(job: Newton, v: _Vectors, sigma: float) -> int:
    """Find w, x and the gradient."""
    n = job.design.n
    _combine(v.u, 1.0 / sigma, v.multiplier, n, v.w)
    flags = project(job.cone, v.w, v.x, v.work)
    _cost_gradient(job.design, v, v.u, v.gradient)
    _combine(v.w, -1.0, v.x, n, v.spare)
    _combine(v.gradient, sigma, v.spare, n, v.gradient)
    return flags


@inline
def _find_hessian(job: Newton, v: _Vectors, sigma: float, damping: float) -> int:
    """Damping, as Levenberg's, gives a direction where G is singular."""
    n, pitch, h = job.design.n, job.design.pitch, v.hessian
    for i in span(0, n * pitch, WIDTH):
        simd.store(h, i, 0.0)
    for i in span(0, n * pitch, pitch + 1):
        h[i] = -1.0
    flags = apply_jacobian(job.cone, v.w, Rows(h, pitch, 1), v.work)
    for i in span(0, n * pitch, pitch + 1):
        h[i] += 1.0
    _combine(job.design.gram, sigma, h, n * pitch, h)
    for i in span(0, n * pitch, pitch + 1):
        h[i] += 1e-14 * h[i] + damping
    return flags


@inline
def _step(job: Newton, v: _Vectors, sigma: float) -> float:
    """Move u along Newton's direction to about where the function is least. Return how far.

    The search goes by slopes, since near the solution rounding hides any change in the values.
    """
    design, n, d = job.design, job.design.n, v.direction
    for i in span(n):
        d[i] = -v.gradient[i]
    if not solve_by_cholesky(v.hessian, n, design.pitch, d, v.spare):
        return 0.0
    _product(design.r_transposed, design, d, v.spare)
    at_start, curvature = dot(v.gradient, d, n), dot(v.spare, v.spare, n)
    _combine(v.w, -1.0, v.x, n, v.spare)
    of_cost = at_start - sigma * dot(v.spare, d, n)

    low, high, length = 0.0, 1.0, 1.0
    for _ in span(_HALVINGS):
        _combine(v.w, length, d, n, v.spare)
        project(job.cone, v.spare, v.other, v.work)
        _combine(v.spare, -1.0, v.other, n, v.spare)
        slope = of_cost + length * curvature + sigma * dot(v.spare, d, n)
        if slope <= -0.1 * at_start and (slope > 0.0 or length == 1.0):
            _combine(v.u, length, d, n, v.u)
            return length
        low, high = (length, high) if slope <= 0.0 else (low, length)
        length = 0.5 * (low + high)
    _combine(v.u, low, d, n, v.u)
    return low


@inline
def _residual(job: Newton, v: _Vectors) -> float:
    """That of x, as `problems.certify` has it."""
    n, scale = job.design.n, simd.splat(job.problem.scale[0])
    t = trial_step(simd.splat(_norm(v.x, n)), scale)
    _cost_gradient(job.design, v, v.x, v.other)
    _combine(v.x, -simd.lane_of(t, 0), v.other, n, v.other)
    project(job.cone, v.other, v.other, v.work)
    return simd.lane_of(as_residual(simd.splat(_distance(v.x, v.other, n, v.spare)), t, scale), 0)


@helper
def _cost_gradient(design: Design, v: _Vectors, x: Pointer, out: Pointer) -> None:
    """out = R'(R x - b)"""
    _product(design.r_transposed, design, x, v.spare)
    _combine(v.spare, -1.0, v.b, design.n, v.spare)
    _product(design.r, design, v.spare, out)


@inline
def _product(matrix: Pointer, design: Design, x: Pointer, out: Pointer) -> None:
    """out = x @ matrix"""
    for i in span(0, design.pitch, WIDTH):
        simd.store(out, i, 0.0)
    add_rows(matrix, design.pitch, x, design.n, 0, out)


@inline
def _combine(a: Pointer, factor: float, b: Pointer, n: int, out: Pointer) -> None:
    """out = a + factor * b"""
    for i in span(0, n, WIDTH):
        simd.store(out, i, simd.load(a, i) + factor * simd.load(b, i))


@inline
def _distance(a: Pointer, b: Pointer, n: int, spare: Pointer) -> float:
    _combine(a, -1.0, b, n, spare)
    return _norm(spare, n)


@inline
def _norm(x: Pointer, n: int) -> float:
    return math.sqrt(dot(x, x, n))


@inline
def _vectors_in(work: Pointer, design: Design) -> _Vectors:
    """Each has `pitch` entries, and is zero beyond n."""
    k = design.pitch
    for i in span(0, 9 * k, WIDTH):
        simd.store(work, i, 0.0)
    return _Vectors(
        b=at(work, 0),
        u=at(work, k),
        multiplier=at(work, 2 * k),
        w=at(work, 3 * k),
        x=at(work, 4 * k),
        gradient=at(work, 5 * k),
        direction=at(work, 6 * k),
        spare=at(work, 7 * k),
        other=at(work, 8 * k),
        hessian=at(work, 9 * k),
        work=at(work, (9 + design.n) * k),
    )

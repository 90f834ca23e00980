"""Minimise c.x over K ∩ {a.x = b}, by the proximal point method: x <- P(x - t c).

After each step, x is exactly optimal for a cost that differs from c by (the step) / t. So that
quotient, times |x|, bounds the error of the objective, and a growing t makes it fall fast.
"""

import math

from .._runtime.compile import helper
from .._simd.memory import Memory, at
from .hyperplane import (
    EPS,
    INFEASIBLE,
    MAX_ITER,
    SOLVED,
    UNBOUNDED,
    Plane,
    flatten,
    intersect,
    is_empty,
    make_plane,
    report,
    rescale,
)
from .magnitude import dot, max_abs
from .spec import CLEAN

_INNER_TOL, _INNER_LIMIT = 16 * EPS, 300  # each projection is solved to rounding
# A step is up to `reach` times as long as x. That grows until rounding in x - t c nears 1e-10.
_GROWTH, _FARTHEST = 8.0, 2.0**18
_LEAN = 2.0**-38  # a few hundred times what the search for a ray can resolve


def linear_rows(
    start: int,
    stop: int,
    work: Memory,
    c: Memory,
    a: Memory,
    b: Memory,
    x: Memory,
    status: Memory,
    iterations: Memory,
    residual: Memory,
    runs: Memory,
    tol: float,
    max_iter: int,
) -> int:
    """Solve each row. All input is finite, and no a is zero."""
    n = len(c) // len(b)
    cost, previous = at(work, 4 * n), at(work, 5 * n)
    for row in range(start, stop):
        plane = make_plane(at(a, row * n), n, runs, at(work, 0))
        rescale(at(c, row * n), cost, n, -math.frexp(max_abs(at(c, row * n), n))[1])
        level, exponent = math.frexp(b[row])
        outcome, iterations[row] = _minimise(plane, cost, level, previous, tol, max_iter)
        exponent -= plane.exponent
        status[row], residual[row] = report(plane, level, exponent, outcome, at(x, row * n))
    return CLEAN


@helper
def _minimise(
    plane: Plane, c: Memory, b: float, previous: Memory, tol: float, max_iter: int
) -> tuple[int, int]:
    n, v, x = plane.n, plane.v, plane.x
    if is_empty(plane, b):
        return INFEASIBLE, 0

    decided, falls = _find_ray(plane, c, b, previous)
    if falls:
        return UNBOUNDED, 0

    for i in range(n):
        v[i] = 0.0
    solved, _, _ = intersect(plane, b, True, _INNER_TOL, _INNER_LIMIT)
    if b == 0.0 or not solved:
        return SOLVED if solved and decided else MAX_ITER, 0

    reach, shortest, offset = 1.0, max_abs(x, n), 0.0
    for iteration in range(1, max_iter + 1):
        # The size of the costs that x pays: those on its zero entries should not set the scale.
        size = max_abs(x, n)
        price = max(dot(c, x, n)[1] / size, 1e-5 * max_abs(c, n), EPS)
        t = reach * size / price
        rounding = 4.0 * EPS * max_abs(c, n)
        for i in range(n):
            previous[i], v[i] = x[i], x[i] - t * c[i]
        solved, _, mu = intersect(plane, b, True, _INNER_TOL, _INNER_LIMIT)
        if not solved:
            rescale(previous, x, n, 0)  # the last feasible point
            return MAX_ITER, iteration
        # Adding a multiple of a to c only offsets the objective, and leaves less to round.
        offset -= mu / t * b
        for i in range(n):
            previous[i] -= x[i]
            c[i] += mu / t * plane.a[i]
        # Measured against the shortest feasible point, an x that runs away never passes.
        gap = (max_abs(previous, n) / t - rounding) * max_abs(x, n)
        if gap <= tol * max(price * shortest, abs(dot(c, x, n)[0] + offset)):
            return SOLVED, iteration
        reach = min(_GROWTH * reach, _FARTHEST)
    return MAX_ITER, max_iter


@helper
def _find_ray(plane: Plane, c: Memory, b: float, downhill: Memory) -> tuple[bool, bool]:
    """Whether the search ended, and whether it found a direction in which c.x falls for ever.

    The projection of -c onto K ∩ {a.x = 0} is such a ray, unless it is zero.
    """
    n, v, x = plane.n, plane.v, plane.x
    for i in range(n):
        v[i] = -c[i]
    if is_empty(plane, -b):
        # The set may be a paraboloid. If c is level along its axis and not across it, c.x falls
        # along a curve; leaning c a little turns that into a ray.
        flatten(plane, -math.copysign(_LEAN, b))
    for i in range(n):
        downhill[i] = v[i]
    decided, _, mu = intersect(plane, 0.0, True, _INNER_TOL, _INNER_LIMIT)

    # A short x may be mostly rounding. Make it a true ray by projecting it again, and test it.
    for i in range(n):
        v[i] = x[i]
    is_ray, _, _ = intersect(plane, 0.0, True, _INNER_TOL, _INNER_LIMIT)
    fall = dot(downhill, x, n)[0]
    return decided, is_ray and fall > 4.0 * _INNER_TOL * (1.0 + abs(mu)) * max_abs(x, n)

"""Project one vector of any magnitude onto K ∩ {a.x = b}, by the definition.

x can be far smaller than v, as when entries are barred by a huge negative score. So v - mu a is
kept to twice the precision, and nothing is judged by the size of v.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._projection.operations.derivative import differentiate
from ..._projection.plain.projection import SCALAR_COST, fit_row, write_row
from ..._projection.plain.scaling import scaled
from ..._projection.spec import Factors, repeat_at
from ..._runtime.interrupt import spend_on_iteration
from ..._simd import Pointer, Strided, at, helper, inline, row_of, simd, span
from ..._simd.limits import EPS
from ..._simd.magnitude import dot, max_abs, two_sum
from ..results import MAX_ITER, SOLVED
from .problem import HyperplaneBatch

VECTORS = 6  # of scratch, besides a stack
_TOP = 500  # the larger of v and b is scaled to 2**_TOP, which leaves much room for a smaller x
_FAR = 2.0**900  # a step this long is running away
_MOST_RESTARTS = 8


class Plane(NamedTuple):
    """A cone and a normal, with the vectors that the iteration works on."""

    cone: Factors
    a: Pointer  # scaled so that its largest entry is about 1
    v: Pointer
    v_low: Pointer  # further digits of v
    x: Pointer
    x_low: Pointer
    ja: Pointer
    scratch: Pointer


class Intersection(NamedTuple):
    """The job of the kernels that project onto the intersection."""

    problem: HyperplaneBatch
    newton: bool  # or else Dykstra's method
    tol: float
    max_iter: int
    is_face: bool = False  # for `intersect_plainly`: whether the hyperplane only touches the cone


@inline
def iteration_cost(cone: Factors) -> int:
    """Each factor has an overhead, which on short ones is most of the time."""
    return SCALAR_COST * (cone.dim + 16 * cone.factors)


def intersect_plainly(job: Intersection, row: int, stop: int, work: Pointer) -> int:
    """The kernel for one problem whose set is not empty."""
    problem = job.problem
    n, b, x = problem.cone.dim, row_of(problem.b, row)[0], row_of(problem.x, row)
    v, a = row_of(problem.v, row), row_of(problem.a, row)
    rest = at(work, 3 * n)
    plane = Plane(
        problem.cone, work, at(work, n), at(work, 2 * n),
        rest, at(rest, n), at(rest, 2 * n), at(rest, 3 * n),
    )  # fmt: skip
    a_exponent, largest = simd.exponent_of(max_abs(a, n)), max_abs(v, n)
    exponent = simd.exponent_of(b) - a_exponent
    if largest > 0.0 and (b == 0.0 or simd.exponent_of(largest) > exponent):
        exponent = simd.exponent_of(largest)
    exponent -= _TOP
    _rescale(a, plane.a, n, -a_exponent)
    _rescale(v, plane.v, n, -exponent)
    level = simd.ldexp(b, -exponent - a_exponent)
    if job.is_face:
        _flatten(plane)

    solved, row_of(problem.iterations, row)[0] = _iterate(job, plane, level)
    _rescale(plane.x, x, n, exponent)
    residual = simd.ldexp(abs(dot(plane.a, plane.x, n)[0] - level), exponent + a_exponent)
    length = max_abs(x, n)
    if length == np.inf or (b != 0.0 and (length < 2.0**-1022 or abs(level) < 2.0**-960)):
        solved = False  # float64 cannot hold the solution
        residual = np.inf if length == np.inf else residual or abs(b)
    row_of(problem.status, row)[0] = SOLVED if solved else MAX_ITER
    row_of(problem.residual, row)[0] = residual
    return 0


@inline
def _rescale(x: Strided, out: Strided, n: int, exponent: int) -> None:
    """out = x * 2**exponent, in three factors since fewer may not be representable."""
    third, rest = simd.ldexp(1.0, exponent // 3), simd.ldexp(1.0, exponent - exponent // 3 * 2)
    for i in span(n):
        out[i] = x[i] * third * third * rest


class _Bracket(NamedTuple):
    """The multiplier, the bracket around its root with g at each end, and the last two steps."""

    mu: float
    low: float
    g_low: float
    high: float
    g_high: float
    step: float
    last_step: float


@inline
def _new_search() -> _Bracket:
    return _Bracket(0.0, -np.inf, 0.0, np.inf, 0.0, np.inf, np.inf)


@inline
def _iterate(job: Intersection, plane: Plane, b: float) -> tuple[bool, int]:
    """Project plane.v into plane.x. Return whether that met `tol`, and the projections it took."""
    n, a, x, tol = plane.cone.dim, plane.a, plane.x, job.tol
    for i in span(n):
        plane.v_low[i] = 0.0
    size, steepest = max_abs(plane.v, n), dot(a, a, n)[0]
    search, moved, restarts = _new_search(), 0.0, 0
    for iteration in span(1, job.max_iter + 1):
        if spend_on_iteration(job.problem.budget.data, iteration, iteration_cost(plane.cone)):
            return False, iteration
        _evaluate(plane, search.mu, job.newton or b == 0.0)
        (g, terms), length = dot(a, x, n), max_abs(x, n)
        g -= b
        # If x's entries cannot each be had to their own rounding, settle for that of the largest.
        rounding = EPS * (terms if restarts < 2 else 4.0 * length * math.sqrt(n * steepest))
        if abs(g) <= tol * (abs(b) if b else terms) + rounding:
            return True, iteration
        # For b = 0 the answer may be x = 0, which no tolerance relative to x would ever accept.
        is_tiny = length <= tol * (size if restarts else abs(moved + search.mu))
        if b == 0.0 and is_tiny and (restarts or _vanishes(plane, g)):
            for i in span(n):
                x[i] = 0.0
            return True, iteration

        search = _narrowed(search, g)
        if _falls_too_fast(search, steepest):
            restarts += 1
            if restarts > _MOST_RESTARTS:
                return False, iteration
            _interpolate(plane, search.low, search.high, search.g_low, search.g_high)
            size, search, moved = max_abs(plane.v, n), _new_search(), 0.0
            continue
        step = _newton_step(plane, search, g, g / steepest, size) if job.newton else g / steepest
        if not abs(step) <= _FAR:
            return False, iteration
        search, shift = _stepped(plane, search, step)
        moved += shift
    return False, job.max_iter


@inline
def _narrowed(search: _Bracket, g: float) -> _Bracket:
    mu, low, g_low, high, g_high, step, last_step = search
    if g > 0.0:
        return _Bracket(mu, mu, g, high, g_high, step, last_step)
    return _Bracket(mu, low, g_low, mu, g, step, last_step)


@inline
def _falls_too_fast(search: _Bracket, steepest: float) -> bool:
    """Whether g falls across the bracket by more than it can, except through rounding."""
    return search.g_low - search.g_high > 2.0 * steepest * (search.high - search.low)


@inline
def _newton_step(plane: Plane, search: _Bracket, g: float, safe_step: float, size: float) -> float:
    """It gives way to bisection if it leaves the bracket, or is not half the step before last."""
    mu, low, high = search.mu, search.low, search.high
    slope = dot(plane.a, plane.ja, plane.cone.dim)[0]
    reach = 16.0 * max(abs(safe_step), abs(mu), size)  # where g is flat, widen the search
    step = g / slope if abs(g) < reach * slope else math.copysign(reach, g)
    is_slow = abs(step) > 0.5 * abs(search.last_step)
    if high - low < np.inf and (is_slow or not low - mu < step < high - mu):
        return _to_middle(mu, high if g > 0.0 else low)
    return math.copysign(max(abs(step), 2.0 * abs(search.step)), g) if is_slow else step


@inline
def _stepped(plane: Plane, search: _Bracket, step: float) -> tuple[_Bracket, float]:
    """If mu has no digits for the step, move v by mu and start from 0. Return how far v moved."""
    mu, low, g_low, high, g_high, last_step, _ = search
    shift = 0.0
    if abs(step) <= 16.0 * EPS * abs(mu):
        _shift(plane, mu, plane.v, plane.v_low)
        shift = mu
    moved = _Bracket(mu - shift + step, low - shift, g_low, high - shift, g_high, step, last_step)
    return moved, shift


@inline
def _to_middle(mu: float, other: float) -> float:
    """The step that bisects a bracket. If its ends are of very different sizes, it goes by size."""
    if abs(other) < 2.0**-20 * abs(mu):
        return 2.0**-10 * mu - mu
    return 2.0**-10 * other - mu if abs(mu) < 2.0**-20 * abs(other) else 0.5 * (other - mu)


@helper
def _shift(plane: Plane, mu: float, high: Pointer, low: Pointer) -> None:
    """high + low = v - mu a"""
    for i in span(plane.cone.dim):
        product = mu * plane.a[i]
        total, error = two_sum(plane.v[i], -product)
        error += plane.v_low[i] - simd.multiply_add(mu, plane.a[i], -product)
        high[i], low[i] = two_sum(total, error)


@helper
def _evaluate(plane: Plane, mu: float, with_slope: bool) -> None:
    """x = P(v - mu a), and ja = J a."""
    _shift(plane, mu, plane.x, plane.x_low)
    for k in span(plane.cone.repeats):
        offset, factors, spec = repeat_at(plane.cone, k)
        for i in span(offset, offset + factors * spec.n, spec.n):
            x, low = at(plane.x, i), at(plane.x_low, i)
            z = scaled(x, low, None, spec)
            fit = fit_row(z, spec, plane.scratch)
            if with_slope:
                differentiate(x, None, at(plane.a, i), at(plane.ja, i), spec, fit, 1.0)
            while write_row(z, x, spec, fit):
                for j in span(spec.n):
                    low[j] = 0.0
                z = scaled(x, low, None, spec)
                fit = fit_row(z, spec, plane.scratch)


@inline
def _vanishes(plane: Plane, g: float) -> bool:
    """Whether Newton's step takes every entry of x to zero, which x would only ever approach."""
    n = plane.cone.dim
    step = g / dot(plane.a, plane.ja, n)[0]
    for i in span(n):
        if not abs(plane.x[i] - step * plane.ja[i]) <= 2.0**-20 * abs(plane.x[i]):
            return False
    return True


@inline
def _interpolate(plane: Plane, low: float, high: float, g_low: float, g_high: float) -> None:
    """Replace v by the point between x(low) and x(high) that is on the hyperplane.

    It is as right as the rounding of v - mu a allows, and is of the answer's own size.
    """
    n = plane.cone.dim
    _evaluate(plane, low, False)
    for i in span(n):
        plane.ja[i] = plane.x[i] * (-g_high / (g_low - g_high))
    _evaluate(plane, high, False)
    for i in span(n):
        plane.v[i], plane.v_low[i] = plane.ja[i] + plane.x[i] * (g_low / (g_low - g_high)), 0.0


@inline
def _flatten(plane: Plane) -> None:
    """Keep only the part of each tail of v that lies along a's, where a has one.

    For a hyperplane that only touches the cone, the set is a face on which the two tails are
    parallel, so the answer is the same. But the cone is now polyhedral wherever the iteration
    goes, so that mu is finite; on the round cone it is not.
    """
    for k in span(plane.cone.repeats):
        offset, factors, spec = repeat_at(plane.cone, k)
        for i in span(offset + spec.p, offset + spec.p + factors * spec.n, spec.n):
            s, w, q = at(plane.a, i), at(plane.v, i), spec.n - spec.p
            squares = dot(s, s, q)[0]
            if squares > 0.0:
                share = dot(s, w, q)[0] / squares
                for j in span(q):
                    w[j] = share * s[j]

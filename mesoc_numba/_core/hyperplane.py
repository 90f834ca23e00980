"""Project onto K ∩ {a.x = b}.

The answer is x(mu) = P(v - mu a) at a root of g(mu) = a.x(mu) - b, which never increases and has
slope -a.Ja. Newton's method finds it inside a bracket. Dykstra's is the same iteration with the
slope held at its steepest, -a.a: a hyperplane needs no correction term, and the cone's makes
each point that is projected equal to v - mu a.
"""

import math
from typing import NamedTuple

import numpy as np

from .._runtime.compile import helper
from .._simd.memory import Memory, at
from .careful import fit_row, project_row, write_row
from .derivative import differentiate
from .magnitude import dot, max_abs
from .membership import in_cone
from .spec import CLEAN, RUN, read_run

SOLVED, INFEASIBLE, UNBOUNDED, MAX_ITER = range(4)
EPS = 2.0**-52
_FAR = 2.0**500  # with v and a near 1, a step this long is running away
VECTORS = 6  # of scratch: four in a Plane, and two for the caller


class Plane(NamedTuple):
    """A cone and a normal, with the vectors that the iteration works on."""

    n: int
    runs: Memory
    a: Memory  # scaled by 2**-exponent, so that its largest entry is about 1
    exponent: int
    v: Memory
    x: Memory
    ja: Memory
    scratch: Memory


def intersection_rows(
    start: int,
    stop: int,
    work: Memory,
    v: Memory,
    a: Memory,
    b: Memory,
    x: Memory,
    status: Memory,
    iterations: Memory,
    residual: Memory,
    runs: Memory,
    newton: bool,
    tol: float,
    max_iter: int,
) -> int:
    """Solve each row. All input is finite, and no a is zero."""
    n = len(v) // len(b)
    for row in range(start, stop):
        plane = make_plane(at(a, row * n), n, runs, at(work, 0))
        # Scale by a power of two, so that the larger of v and b is about 1.
        exponent = math.frexp(b[row])[1] - plane.exponent
        largest = max_abs(at(v, row * n), n)
        if largest > 0.0 and (b[row] == 0.0 or math.frexp(largest)[1] > exponent):
            exponent = math.frexp(largest)[1]
        rescale(at(v, row * n), plane.v, n, -exponent)
        level = math.ldexp(b[row], -exponent - plane.exponent)
        outcome, iterations[row] = INFEASIBLE, 0
        if not is_empty(plane, b[row]):
            solved, iterations[row], _ = intersect(plane, level, newton, tol, max_iter)
            outcome = SOLVED if solved else MAX_ITER
        status[row], residual[row] = report(plane, level, exponent, outcome, at(x, row * n))
    return CLEAN


@helper
def make_plane(a: Memory, n: int, runs: Memory, work: Memory) -> Plane:
    exponent = math.frexp(max_abs(a, n))[1]
    rescale(a, work, n, -exponent)
    v, x, ja, scratch = at(work, n), at(work, 2 * n), at(work, 3 * n), at(work, VECTORS * n)
    return Plane(n, runs, work, exponent, v, x, ja, scratch)


@helper
def rescale(x: Memory, out: Memory, n: int, exponent: int) -> None:
    """out = x * 2**exponent, in two factors since one may not be representable."""
    first, second = math.ldexp(1.0, exponent // 2), math.ldexp(1.0, exponent - exponent // 2)
    for i in range(n):
        out[i] = x[i] * first * second


@helper
def report(plane: Plane, b: float, exponent: int, status: int, x: Memory) -> tuple[int, float]:
    """Write x in the caller's units, or NaN if there is none. Return the status and |a.x - b|."""
    if status in (INFEASIBLE, UNBOUNDED):
        for i in range(plane.n):
            x[i] = np.nan
        return status, np.nan
    rescale(plane.x, x, plane.n, exponent)
    if max_abs(x, plane.n) == np.inf:  # the solution is beyond float64
        return MAX_ITER, np.inf
    return status, math.ldexp(abs(dot(plane.a, plane.x, plane.n)[0] - b), exponent + plane.exponent)


@helper
def is_empty(plane: Plane, b: float) -> bool:
    """Whether a.x never has the sign of b on the cone."""
    return b != 0.0 and _in_dual(plane, -1.0 if b > 0.0 else 1.0)


@helper
def intersect(
    plane: Plane, b: float, newton: bool, tol: float, max_iter: int
) -> tuple[bool, int, float]:
    """Project plane.v, which is overwritten, into plane.x.

    Return whether that met `tol`, how many projections it took, and mu.
    """
    n, a, v, x = plane.n, plane.a, plane.v, plane.x
    if b == 0.0 and (_in_dual(plane, 1.0) or _in_dual(plane, -1.0)):
        flatten(plane, 0.0)
    size, steepest = max_abs(v, n), dot(a, a, n)[0]
    negligible, mu, earlier_mu = tol * size, 0.0, 0.0
    low, high, last_step, step = -np.inf, np.inf, np.inf, np.inf
    for iteration in range(1, max_iter + 1):
        _evaluate(plane, mu, newton)
        g, terms = dot(a, x, n)
        g -= b
        if abs(g) <= tol * (abs(b) if b else terms) + EPS * terms:
            return True, iteration, earlier_mu + mu
        if b == 0.0 and max_abs(x, n) <= negligible:  # the answer is the shortest x(mu)
            for i in range(n):
                x[i] = 0.0
            return True, iteration, earlier_mu + mu

        older_step, last_step, step = last_step, step, g / steepest
        if newton:
            low, high = (mu, high) if g > 0.0 else (low, mu)
            reach = 16.0 * max(abs(step), abs(mu), size)  # where g is flat, widen the search
            slope = dot(a, plane.ja, n)[0]
            step = g / slope if abs(g) < reach * slope else math.copysign(reach, g)
            slow = abs(step) > 0.5 * abs(older_step)
            if high - low < np.inf and (slow or not low <= mu + step <= high):
                step = 0.5 * (low + high) - mu
            elif slow and high - low == np.inf:
                step = math.copysign(max(abs(step), 2.0 * abs(last_step)), g)

        noise, length = EPS * (abs(mu) + size), max_abs(x, n)  # the rounding in v - mu a
        if abs(step) > _FAR:
            return False, iteration, earlier_mu + mu
        if abs(step) > noise:
            mu += step
        elif abs(g) * length < 16.0 * noise * abs(b) and abs(g) < 0.5 * abs(b):
            for i in range(n):  # a stretch within that rounding meets the hyperplane
                x[i] *= b / (b + g)
            return True, iteration, earlier_mu + mu
        elif abs(g) <= tol * (length + abs(b)):
            return True, iteration, earlier_mu + mu
        else:  # x is as right as v's size allows, but far smaller: project x itself
            for i in range(n):
                v[i] = x[i]
            size, earlier_mu, mu = max_abs(v, n), earlier_mu + mu, 0.0
            low, high, last_step, step = -np.inf, np.inf, np.inf, np.inf
    return False, max_iter, earlier_mu + mu


@helper
def _evaluate(plane: Plane, mu: float, with_slope: bool) -> None:
    """x = P(v - mu a), and ja = J a."""
    for i in range(plane.n):
        plane.x[i] = plane.v[i] - mu * plane.a[i]
    for k in range(0, len(plane.runs), RUN):
        offset, count, spec = read_run(plane.runs, k)
        for i in range(offset, offset + count * spec.n, spec.n):
            x = at(plane.x, i)
            fit = fit_row(x, None, spec, plane.scratch)
            if with_slope:
                differentiate(x, at(plane.a, i), at(plane.ja, i), spec, fit, 1.0)
            if write_row(x, x, spec, fit):
                project_row(x, x, None, spec, plane.scratch)


@helper
def _in_dual(plane: Plane, sign: float) -> bool:
    """Whether sign * a is in the dual cone, to within rounding."""
    for k in range(0, len(plane.runs), RUN):
        offset, count, spec = read_run(plane.runs, k)
        for i in range(offset, offset + count * spec.n, spec.n):
            if not in_cone(at(plane.a, i), sign, spec, not spec.dual, 0.0, 2.0 * EPS):
                return False
    return True


@helper
def flatten(plane: Plane, lean: float) -> None:
    """Keep only the part of each tail of v that lies along a's, where a has one.

    For a hyperplane that only touches the cone, the set is a face on which the two tails are
    parallel, so the answer is the same. But the cone is now polyhedral wherever the iteration
    goes, so that mu is finite; on the round cone it is not.

    `lean` times the size of what is dropped is added along a's tail.
    """
    for k in range(0, len(plane.runs), RUN):
        offset, count, spec = read_run(plane.runs, k)
        for i in range(offset + spec.p, offset + spec.p + count * spec.n, spec.n):
            s, w, q = at(plane.a, i), at(plane.v, i), spec.n - spec.p
            squares = dot(s, s, q)[0]
            if squares > 0.0:
                share = dot(s, w, q)[0] / squares
                dropped = 0.0
                for j in range(q):
                    dropped = max(dropped, abs(w[j] - share * s[j]))
                for j in range(q):
                    w[j] = (share + lean * dropped / math.sqrt(squares)) * s[j]

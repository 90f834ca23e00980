"""The outer method: a sequence of subproblems, each centred on the solution of the last.

If the system is in x, this is the proximal method of multipliers. The subproblem adds to the cost
a penalty of weight rho on the distance to the sets, and a proximal term of weight sigma on x.

If it is in y, this is the proximal point method on x and s = A x + b, with steps of length rho. The
subproblem is solved through its dual, which has a proximal term of weight sigma on y.

The two are mirror images. The *gradient* of the subproblem is one residual of the problem, and the
*violation*, which is how far the value moves, is the other. Each is measured in the units of
`units`, over the size that the iterates have reached. So rho and sigma are pure numbers.
"""

from typing import NamedTuple

import numpy as np

from ..._simd import Vector, helper, inline, simd, span
from ..._simd.columns import after, clamp, get, larger, put, put_where
from .matrices import times_a, times_p, times_transpose
from .newton import evaluate, find_gradient
from .program import (
    BEST,
    CHECKS,
    DUAL,
    HAS_SCALE,
    IDLE,
    PRIMAL,
    RHO,
    TAKEN,
    VIOLATION,
    Shape,
    Space,
    spare,
)
from .units import guess_sizes

# These were chosen on contact, control, spline, portfolio and planted problems. None is critical:
# a factor of 3 either way changes the steps by about a tenth.
_COLD_IN_X, _COLD_IN_Y, _MOST_WARM, _MOST_RHO = 1.0, 10.0, 1e5, 1e7  # values of rho
_NEAR = 10.0  # a warm start's rho is this over its residual
_SIGMA = 3e-3  # sigma is this over rho
_NEGLIGIBLE = 1e3  # x needs no proximal term unless that outweighs P by this much
_EASY, _MOST_TAKEN = 4, 40  # Newton steps for one subproblem
_SETTLED = 0.3  # an iterate has settled if it moves by less than this part of its size


class Progress(NamedTuple):
    gradient: Vector
    residual: Vector  # the gradient without the proximal term
    pull: Vector  # the proximal term's part of it
    violation: Vector
    moved: Vector  # how far x has, if its proximal term could hide a long way still to go


@helper
def begin(shape: Shape, space: Space, lanes: simd.Mask, warm: simd.Mask) -> None:
    """Set up the first subproblem. Where it is `warm`, `space.change` has the first x and y."""
    n, whole, start = shape.n, shape.n + shape.m, space.change
    primal, dual, has_scale = guess_sizes(shape, space)
    put_where(lanes, space.numbers, HAS_SCALE, simd.where(has_scale, 1.0, 0.0))
    x_size = y_size = simd.splat(0.0)
    for i in span(whole):
        put(start, i, simd.where(warm, get(start, i), 0.0))
        if i < n:
            x_size = larger(x_size, get(start, i) / get(space.unit, i))
        else:
            y_size = larger(y_size, get(start, i) * get(space.unit, i))
    put_where(lanes, space.numbers, PRIMAL, simd.where(x_size > 0.0, x_size, primal))
    put_where(lanes, space.numbers, DUAL, simd.maximum(y_size, dual))
    for number in VIOLATION, BEST:
        put_where(lanes, space.numbers, number, np.inf)
    for number in IDLE, CHECKS:
        put_where(lanes, space.numbers, number, 0.0)

    product, cost = spare(shape, space, 0), spare(shape, space, 1)
    if shape.in_x:  # the multiplier of K is whatever the others leave of the gradient
        times_transpose(shape, space, after(start, n), product)
        times_p(shape, space, start, cost)
        for j in span(n):
            left = get(product, j) - (get(cost, j) + get(space.c, j))
            put_where(lanes, space.value, j, simd.where(warm & (j >= shape.first), left, 0.0))
        for i in span(n, whole):
            put_where(lanes, space.value, i, -get(start, i))
    else:
        times_a(shape, space, start, after(product, n))
        for i in span(whole):
            point = get(start, i) if i < n else get(product, i) + get(space.b, i - n)
            put_where(lanes, space.value, i, point)
    for j in span(shape.k):
        put_where(lanes, space.u, j, get(start, j if shape.in_x else n + j))
    cold = _COLD_IN_X if shape.in_x else _COLD_IN_Y
    put_where(lanes, space.numbers, RHO, cold)
    _recentre(shape, space, lanes)
    if simd.bits(warm):  # the nearer the start, the larger the rho that Newton's method can bear
        progress = measure(shape, space)
        rho = _NEAR / larger(progress.residual, progress.violation)
        put_where(warm, space.numbers, RHO, clamp(rho, cold, _MOST_WARM))
        for i in span(whole):
            put_where(warm, space.value, i, get(space.centre, i))
        _recentre(shape, space, warm)


@helper
def measure(shape: Shape, space: Space) -> Progress:
    gradient = residual = violation = moved = simd.splat(0.0)
    for j in span(shape.k):
        gauge = _gauge(shape, space, j if shape.in_x else shape.n + j)
        entry, pull = get(space.gradient, j), get(space.prox, j) * get(space.moved, j)
        gradient = larger(gradient, entry * gauge)
        residual = larger(residual, (entry - pull) * gauge)
        moved = larger(moved, pull * gauge)
    for i in span(shape.first, shape.n + shape.m):
        change = get(space.value, i) - get(space.centre, i)
        if i < shape.n and not shape.in_x:  # only the part of the weight that is not P's own
            change *= 1.0 - shape.alpha * get(space.weight, i)
        violation = larger(violation, change * _gauge(shape, space, i))
    inverse = 1.0 / get(space.numbers, DUAL if shape.in_x else PRIMAL)
    pull = moved * inverse
    moved = pull / _sigma(space) if shape.in_x else simd.splat(0.0)
    violation *= inverse / get(space.numbers, RHO)
    return Progress(gradient * inverse, residual * inverse, pull, violation, moved)


@inline
def is_subproblem_solved(space: Space, progress: Progress, tol: float) -> simd.Mask:
    """It need not be solved much better than its own solution solves the problem."""
    enough = 0.2 * progress.violation * simd.sqrt(get(space.numbers, RHO))
    enough = simd.maximum(3.0 * progress.pull, enough)
    taken = get(space.numbers, TAKEN)
    is_small = ~(progress.gradient > clamp(enough, 0.1 * tol, 0.1))
    return (taken > 0.0) & (is_small | (taken >= _MOST_TAKEN))


@helper
def go_on(shape: Shape, space: Space, lanes: simd.Mask, progress: Progress, tol: float) -> None:
    """Set up the next subproblem, with a larger rho if the last was easy or gained little."""
    numbers, violation = space.numbers, progress.violation
    rho, taken = get(numbers, RHO), get(numbers, TAKEN)
    is_worth_more = (taken < _EASY + 2) | (violation > 0.25 * get(numbers, VIOLATION))
    growth = simd.where(is_worth_more, simd.where(taken < _EASY, 10.0, 3.0), 1.0)
    # A large rho magnifies rounding errors, which then keep the gradient from falling.
    is_held_up = (progress.gradient > violation + progress.pull) & (get(numbers, CHECKS) > 0.0)
    is_noisy = (violation <= tol) & (is_held_up | (taken > 8.0))
    rho *= simd.where(is_noisy, 0.1, growth) * _balance(shape, space)
    for j in span(shape.k):
        put_where(lanes, space.u, j, get(space.u, j) + get(space.moved, j))
    _follow_sizes(shape, space, lanes)
    # New sizes change what rho means, but not the weights, unless they leave rho out of its range.
    rho = clamp(rho / _balance(shape, space), 1.0, _MOST_RHO)
    put_where(lanes, numbers, RHO, rho)
    put_where(lanes, numbers, VIOLATION, violation)

    worst = larger(violation, progress.residual)
    gains = worst < 0.5 * get(numbers, BEST)
    put_where(lanes & gains, numbers, BEST, worst)
    put_where(lanes, numbers, IDLE, simd.where(gains, 0.0, get(numbers, IDLE) + 1.0))
    _recentre(shape, space, lanes)


@inline
def _sigma(space: Space) -> Vector:
    return _SIGMA / get(space.numbers, RHO)


@inline
def _balance(shape: Shape, space: Space) -> Vector:
    """The size of the value over that of the unknowns, which is the weight for a rho of 1."""
    primal, dual = get(space.numbers, PRIMAL), get(space.numbers, DUAL)
    return dual / primal if shape.in_x else primal / dual


@inline
def _follow_sizes(shape: Shape, space: Space, lanes: simd.Mask) -> None:
    """Move PRIMAL and DUAL towards the sizes of the iterates.

    A size falls only to that of an iterate which has settled. One that tends to zero has no size.
    """
    primal = dual = x_moved = y_moved = simd.splat(0.0)
    for i in span(shape.n + shape.m):
        unit, j = get(space.unit, i), i if shape.in_x else i - shape.n
        if 0 <= j < shape.k:
            entry, moved = get(space.u, j), get(space.moved, j)
        else:
            entry, moved = get(space.value, i), get(space.value, i) - get(space.centre, i)
        if i < shape.n:
            primal, x_moved = larger(primal, entry / unit), larger(x_moved, moved / unit)
            slope = get(space.linear, i) if shape.in_x else get(space.c, i) + shape.alpha * entry
            dual = larger(larger(dual, get(space.c, i) * unit), slope * unit)
        else:
            dual, y_moved = larger(dual, entry * unit), larger(y_moved, moved * unit)
    y_moved = simd.where(x_moved < _SETTLED * primal, y_moved, np.inf)  # P x is part of its size
    for number, size, moved in (PRIMAL, primal, x_moved), (DUAL, dual, y_moved):
        old = get(space.numbers, number)
        least = simd.where(moved < _SETTLED * size, 0.01 * old, old)
        put_where(lanes, space.numbers, number, clamp(size, least, 100.0 * old))


@inline
def _gauge(shape: Shape, space: Space, i: int) -> Vector:
    """What makes the entries of a value comparable."""
    return get(space.unit, i) if shape.in_x else 1.0 / get(space.unit, i)


@helper
def _recentre(shape: Shape, space: Space, lanes: simd.Mask) -> None:
    """Make the subproblem about `space.u` and `space.value`. Other lanes are left as they are."""
    n, whole, numbers = shape.n, shape.n + shape.m, space.numbers
    ratio = _balance(shape, space)
    for i in span(whole):
        unit = get(space.unit, i)
        weight = ratio / (unit * unit) if shape.in_x else ratio * (unit * unit)
        j = i if shape.in_x else i - n
        if 0 <= j < shape.k:
            put_where(lanes, space.moved, j, 0.0)
            put_where(lanes, space.prox, j, _sigma(space) * weight)
        weight *= get(numbers, RHO)
        if i < n and not shape.in_x and shape.alpha > 0.0:
            weight = simd.minimum(1.0 / shape.alpha, _NEGLIGIBLE * weight)
        put_where(lanes, space.weight, i, weight)
        put_where(lanes, space.centre, i, get(space.value, i))
    put_where(lanes, numbers, TAKEN, 0.0)
    if shape.in_x:
        _centre_on_x(shape, space, lanes)
    else:
        _centre_on_y(shape, space, lanes)
    refresh(shape, space)


@inline
def refresh(shape: Shape, space: Space) -> None:
    """Find the value, its Jacobian and the gradient from z."""
    evaluate(shape, space, space.z, space.value)
    find_gradient(shape, space)


@inline
def _centre_on_x(shape: Shape, space: Space, lanes: simd.Mask) -> None:
    """An interval is moved in place of its z, so that a small multiplier keeps its digits."""
    n, cones, product = shape.n, shape.cones.dim, spare(shape, space, 0)
    times_p(shape, space, space.u, product)
    times_a(shape, space, space.u, after(product, n))
    for j in span(n):
        put_where(lanes, space.linear, j, get(product, j) + get(space.c, j))
    for i in span(shape.first, n + shape.m):
        z = get(space.centre, i) / get(space.weight, i)
        if i < cones:
            z += get(space.u, i) if i < n else get(product, i) + get(space.b, i - n)
        else:
            put_where(lanes, space.low, i - cones, get(space.lower, i - cones) - get(product, i))
            put_where(lanes, space.high, i - cones, get(space.upper, i - cones) - get(product, i))
        put_where(lanes, space.z, i, z)


@inline
def _centre_on_y(shape: Shape, space: Space, lanes: simd.Mask) -> None:
    n, cones, product = shape.n, shape.cones.dim, spare(shape, space, 0)
    times_transpose(shape, space, space.u, product)
    for j in span(n):
        x, weight = get(space.centre, j), get(space.weight, j)
        z = (1.0 - shape.alpha * weight) * x + weight * (get(product, j) - get(space.c, j))
        put_where(lanes, space.z, j, z)
    for i in span(shape.m):
        z = get(space.centre, n + i) - get(space.weight, n + i) * get(space.u, i)
        put_where(lanes, space.z, n + i, z)
        put(space.linear, i, simd.where(lanes, get(space.b, i), get(space.linear, i)))
    for i in span(n + shape.m - cones):
        put(space.low, i, get(space.lower, i))
        put(space.high, i, get(space.upper, i))

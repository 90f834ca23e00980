"""Semismooth Newton steps for one subproblem, which is to solve

    Q u + g + M' f(z + M u) = 0.

That is the gradient of a convex function. With W the diagonal matrix of the weights:

- If the system is in x, then M = (I; A), and f(z) = W (z - projection of z).
- If it is in y, then z moves by W (A'; -I) u, and f is the projection.

Either way, the Hessian is Q + M' W J M, where J is the Jacobian that `sets` applies.
"""

from typing import NamedTuple

import numpy as np

from ..._simd import Pointer, Vector, helper, inline, simd, span
from ..._simd.columns import after, clamp, fill, get, put, put_where
from ..._simd.limits import EPS
from . import cholesky
from .matrices import entry_of_a, times_a, times_p, times_transpose
from .program import PANEL, Shape, Space, spare
from .sets import apply_jacobian, project

_FLAT = 0.3  # a search ends where the slope is at most this part of the first
_MOST_TRIALS = 30


class LiveEntries(NamedTuple):
    """Some entries of A. Line j has those that `entries` lists from starts[j] to starts[j + 1]."""

    starts: Pointer
    entries: Pointer


@helper
def step(shape: Shape, space: Space, lanes: simd.Mask) -> None:
    """Take one step in these lanes. `space.gradient` must be up to date, and is kept so."""
    _form_hessian(shape, space)
    cholesky.factorise(space.hessian, shape.k)
    for j in span(shape.k):
        put(space.direction, j, -get(space.gradient, j))
    cholesky.solve(space.hessian, shape.k, space.direction)
    for j in span(shape.k):
        put(space.direction, j, simd.where(lanes, get(space.direction, j), 0.0))
    _find_changes(shape, space)

    t = _search(shape, space, lanes)
    for j in span(shape.k):
        put(space.moved, j, get(space.moved, j) + t * get(space.direction, j))
        put_where(lanes, space.linear, j, get(space.linear, j) + t * get(space.curved, j))
    for i in span(shape.first, shape.n + shape.m):
        put(space.z, i, get(spare(shape, space, 0), i))
        put(space.value, i, get(spare(shape, space, 1), i))
    find_gradient(shape, space)


@helper
def evaluate(shape: Shape, space: Space, z: Pointer, out: Pointer) -> None:
    """out = f(z)"""
    project(shape, space, z, out, shape.in_x)
    if shape.in_x:
        for i in span(shape.first, shape.n + shape.m):
            put(out, i, get(space.weight, i) * get(out, i))


@helper
def find_gradient(shape: Shape, space: Space) -> None:
    x_part, rows = space.value, after(space.value, shape.n)
    if shape.in_x:
        times_transpose(shape, space, rows, space.gradient)
    else:
        times_a(shape, space, x_part, space.gradient)
    for j in span(shape.k):
        own = get(x_part, j) if shape.in_x else -get(rows, j)
        put(space.gradient, j, get(space.gradient, j) + own + get(space.linear, j))


@inline
def _list_live_entries(shape: Shape, space: Space) -> tuple[LiveEntries, int]:
    """The entries of A that count in the Hessian, and the least place among them.

    A row is left out if it lies inside its interval in every lane, as most do in many problems.
    """
    is_live = simd.view_as(space.change, np.int64)
    starts = simd.view_as(space.live, np.int64)
    entries, count, least = simd.at(starts, shape.k + 1), 0, shape.n + shape.m
    for i in span(shape.n + shape.m - shape.k):
        is_interval = shape.in_x and shape.n + i >= shape.cones.dim
        is_live[i] = not is_interval or simd.bits(get(space.slope, shape.n + i) < 1.0) != 0
    for j in span(shape.k):
        starts[j] = count
        for i in span(shape.starts[j], shape.starts[j + 1]):
            entries[count] = i
            count += is_live[shape.places[i]]
        if count > starts[j]:
            least = min(least, shape.places[entries[starts[j]]])
    starts[shape.k] = count
    return LiveEntries(starts, entries), least


@inline
def _form_hessian(shape: Shape, space: Space) -> None:
    """A panel of columns of W J M at a time, and their products with the later columns of M."""
    k, lines, units = shape.k, shape.n if shape.in_x else 0, 0 if shape.in_x else shape.n
    a, b = spare(shape, space, 0), spare(shape, space, 1)
    c, d = spare(shape, space, 2), spare(shape, space, 3)
    live, least = _list_live_entries(shape, space)
    for first in span(0, k, PANEL):
        begin = first if shape.in_x else min(least, shape.n)
        for j in span(PANEL):
            fill(after(spare(shape, space, j), begin), shape.n + shape.m - begin, 0.0)
        for j in span(first, min(first + PANEL, k)):
            _form_column(shape, space, live, j, begin, spare(shape, space, j - first))
        for j in span(first, k):
            s0, s1 = get(a, units + j), get(b, units + j)
            s2, s3 = get(c, units + j), get(d, units + j)
            for t in span(live.starts[j], live.starts[j + 1]):
                i = live.entries[t]
                entry, place = entry_of_a(shape, space.A, i), lines + shape.places[i]
                s0 = simd.add_product(s0, entry, get(a, place))
                s1 = simd.add_product(s1, entry, get(b, place))
                s2 = simd.add_product(s2, entry, get(c, place))
                s3 = simd.add_product(s3, entry, get(d, place))
            row = cholesky.row_of(space.hessian, k, j)
            put(row, first, s0)
            put(row, first + 1, s1)
            put(row, first + 2, s2)
            put(row, first + 3, s3)
    for i in span(k):
        row = cholesky.row_of(space.hessian, k, i)
        if shape.has_matrix:
            for j in span(i + 1):
                put(row, j, get(row, j) + get(space.P, i * (i + 1) // 2 + j))
        put(row, i, get(row, i) + (get(space.prox, i) + (shape.alpha if shape.in_x else 0.0)))


@inline
def _form_column(
    shape: Shape, space: Space, live: LiveEntries, j: int, needed: int, column: Pointer
) -> None:
    """Column j of M has a line of A, and one entry of the identity, whose sign cancels."""
    lines, unit = (shape.n, j) if shape.in_x else (0, shape.n + j)
    begin, end = live.starts[j], live.starts[j + 1]
    if unit >= shape.first:
        put(column, unit, get(space.weight, unit))
        apply_jacobian(shape, space, column, needed, unit, unit + 1)
    if begin < end:
        for t in span(begin, end):
            i = live.entries[t]
            place = lines + shape.places[i]
            put(column, place, get(space.weight, place) * entry_of_a(shape, space.A, i))
        low, high = shape.places[live.entries[begin]], shape.places[live.entries[end - 1]]
        apply_jacobian(shape, space, column, needed, lines + low, lines + high + 1)


@inline
def _find_changes(shape: Shape, space: Space) -> None:
    """Those of z and of `linear`, for a whole step."""
    n, direction = shape.n, space.direction
    if shape.in_x:
        times_a(shape, space, direction, after(space.change, n))
        times_p(shape, space, direction, space.curved)
        for j in span(n):
            put(space.change, j, get(direction, j))
    else:
        times_transpose(shape, space, direction, space.change)
        fill(space.curved, shape.m, 0.0)
        for j in span(shape.m):
            put(space.change, n + j, -get(direction, j))
    for j in span(shape.k):
        put(space.curved, j, get(space.curved, j) + get(space.prox, j) * get(direction, j))


@inline
def _search(shape: Shape, space: Space, lanes: simd.Mask) -> Vector:
    """Find a length near the root of the slope along the direction, which only rises.

    It leaves z and f(z) there in the first two vectors of the panel. A lane that has found its
    length keeps it while the others search.
    """
    first = curvature = noise = simd.splat(0.0)
    for j in span(shape.k):
        first = simd.add_product(first, get(space.gradient, j), get(space.direction, j))
        curvature = simd.add_product(curvature, get(space.curved, j), get(space.direction, j))
    t, low, high = simd.splat(1.0), simd.splat(0.0), simd.splat(np.nan)
    low_slope, high_slope = first, simd.splat(np.nan)
    for trial in span(_MOST_TRIALS):
        rise, noise = _try(shape, space, t)
        slope = first + t * curvature + rise
        lanes = lanes & (
            (simd.absolute(slope) > -_FLAT * first + noise) & ((slope > 0.0) | (trial > 0))
        )
        if not simd.bits(lanes) or trial == _MOST_TRIALS - 1:
            break
        # Past a kink the slope is steep and nearly linear. So the line through two points there
        # finds the root, where the chord from the last point before it would only creep up.
        beyond = t - slope * (high - t) / (high_slope - slope)
        is_past = slope > 0.0
        low, low_slope = simd.where(is_past, low, t), simd.where(is_past, low_slope, slope)
        high, high_slope = simd.where(is_past, t, high), simd.where(is_past, slope, high_slope)
        chord = low + (high - low) * clamp(low_slope / (low_slope - high_slope), 0.2, 0.8)
        is_useful = is_past & (beyond > low) & (beyond < high)
        t = simd.where(lanes, simd.where(is_useful, beyond, chord), t)
    return t


@inline
def _try(shape: Shape, space: Space, t: Vector) -> tuple[Vector, Vector]:
    """How much the sets' term adds to the slope between 0 and t, and the rounding error of that."""
    z, value, whole = spare(shape, space, 0), spare(shape, space, 1), shape.n + shape.m
    for i in span(shape.first, whole):
        speed = t if shape.in_x else t * get(space.weight, i)
        put(z, i, simd.add_product(get(space.z, i), speed, get(space.change, i)))
    evaluate(shape, space, z, value)
    rise = terms = simd.splat(0.0)
    for i in span(shape.first, whole):
        rise = simd.add_product(rise, get(space.change, i), get(value, i) - get(space.value, i))
        terms += simd.absolute(get(space.change, i) * get(space.value, i))
    return rise, EPS * terms

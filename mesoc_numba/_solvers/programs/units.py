"""Equilibrate: find a unit for each unknown and each row, in which A's entries are near 1.

The data are never rescaled. The units only set the weights of the subproblems, and the measures by
which they are ended. All the entries of one cone must have the same unit.
"""

import numpy as np

from ..._projection.fast.in_lanes import share_largest, share_mean
from ..._simd import Pointer, Vector, helper, inline, simd, span
from ..._simd.columns import after, clamp, fill, get, larger, put, put_where
from .matrices import (
    diagonal_of_p,
    pattern_of_a,
    pattern_of_transpose,
    squares_of_a,
    squares_of_transpose,
)
from .program import Shape, Space, spare
from .sets import project_cones

_MOST_PASSES = 40
_SETTLED = 1.3  # the passes end once no squared unit changes by more than this factor


@helper
def choose_units(shape: Shape, space: Space) -> None:
    """Sinkhorn's iteration on the squares of the entries.

    A row's unit is its 2-norm. A column's is set so that its share of those norms is what it would
    be if all the entries of each row were equal. The diagonal of P counts as n more rows, and c as
    one. A bound on one unknown says nothing about its unit, and is left out.
    """
    n, whole, squares = shape.n, shape.n + shape.m, space.unit
    wanted, found, counts = spare(shape, space, 0), spare(shape, space, 1), spare(shape, space, 2)
    fill(squares, n, 1.0)
    pattern_of_a(shape, space, squares, after(counts, n))
    share_mean(shape.cones, counts, n, whole)
    for i in span(n, whole):
        put(wanted, i, 1.0 / get(counts, i))
        put(counts, i, simd.where(get(counts, i) > _fewest(shape, i), 1.0, 0.0))
        put(wanted, i, simd.where(get(counts, i) > 0.0, get(wanted, i), 0.0))
    pattern_of_transpose(shape, space, after(wanted, n), wanted)
    _add_shares_of_cost(shape, space, wanted, True)

    lanes = simd.everywhere(True)
    for done in span(_MOST_PASSES + 1):
        squares_of_a(shape, space, squares, after(squares, n))
        share_mean(shape.cones, squares, n, whole)
        if not simd.bits(lanes) or done == _MOST_PASSES:
            break
        for i in span(n, whole):
            put(found, i, simd.where(get(counts, i) > 0.0, _bounded(1.0 / get(squares, i)), 0.0))
        squares_of_transpose(shape, space, after(found, n), found)
        _add_shares_of_cost(shape, space, found, False)
        most = simd.splat(1.0)
        for j in span(n):
            new = simd.where(get(found, j) > 0.0, _bounded(get(wanted, j) / get(found, j)), 1.0)
            factor = new / get(squares, j)
            most = simd.maximum(simd.maximum(factor, 1.0 / factor), most)
            put_where(lanes, squares, j, new)
        lanes = lanes & (most > _SETTLED)
    for i in span(whole):
        put(space.unit, i, simd.sqrt(get(squares, i)))


@inline
def _bounded(square: Vector) -> Vector:
    """An infinity would give NaN with the zeros that a problem has only for its batch's sake."""
    return simd.minimum(square, 2.0**1000)


@inline
def _fewest(shape: Shape, i: int) -> float:
    """Row i takes part if its cone's rows have more entries than this, on average."""
    return 0.0 if i < shape.cones.dim else 1.0


@inline
def _add_shares_of_cost(shape: Shape, space: Space, out: Pointer, by_pattern: bool) -> None:
    """Add what the rows for P and c give each column, and then take each cone's mean."""
    curvature = slope = simd.splat(0.0)
    for j in span(shape.n):
        p, c = _squares_of_cost(shape, space, j, by_pattern)
        curvature, slope = curvature + p * get(space.unit, j), slope + c * get(space.unit, j)
    curvature = simd.where(curvature > 0.0, shape.n / curvature, 0.0)
    slope = simd.where(slope > 0.0, 1.0 / slope, 0.0)
    for j in span(shape.n):
        p, c = _squares_of_cost(shape, space, j, by_pattern)
        put(out, j, get(out, j) + (p * curvature + c * slope))
    share_mean(shape.cones, out, 0, shape.n)


@inline
def _squares_of_cost(shape: Shape, space: Space, j: int, by_pattern: bool) -> tuple[Vector, Vector]:
    p, c = simd.maximum(diagonal_of_p(shape, space, j), 0.0), get(space.c, j) * get(space.c, j)
    if by_pattern:
        return simd.where(p > 0.0, 1.0, 0.0), simd.where(c > 0.0, 1.0, 0.0)
    return p, c


@helper
def guess_sizes(shape: Shape, space: Space) -> tuple[Vector, Vector, simd.Mask]:
    """How large x is likely to be over its units, and the multipliers times theirs; and whether the
    data give x any size.

    x must be large enough to meet the constraints. Beyond that it goes as far as the cost draws it,
    or until it meets a typical limit. That is their harmonic mean, since many are 1e20 or so in
    place of infinity. A row of zeros gets its unit here, from its limits.
    """
    n, whole, cones = shape.n, shape.n + shape.m, shape.cones.dim
    gap, limit = spare(shape, space, 0), spare(shape, space, 1)
    for i in span(n, cones):
        put(limit, i, get(space.b, i - n))
    project_cones(shape, space, limit, gap, n, cones, True)
    for i in span(cones, whole):
        lower, upper = get(space.lower, i - cones), get(space.upper, i - cones)
        put(gap, i, clamp(0.0, lower, upper))
        lower, upper = simd.absolute(lower), simd.absolute(upper)
        nearer = simd.minimum(lower, upper)
        put(limit, i, simd.where(nearer > 0.0, nearer, simd.maximum(lower, upper)))
    share_largest(shape.cones, gap, n, whole, 1.0)
    share_largest(shape.cones, limit, n, whole, 1.0)

    needed = count = inverses = simd.splat(0.0)
    for i in span(n, whole):
        has_unit, size = get(space.unit, i) > 0.0, get(limit, i) / get(space.unit, i)
        needed = larger(needed, simd.where(has_unit, get(gap, i) / get(space.unit, i), 0.0))
        counts = has_unit & (size > 0.0) & (size < np.inf)
        count += simd.where(counts, 1.0, 0.0)
        inverses += simd.where(counts, 1.0 / size, 0.0)
    slope = curvature = simd.splat(0.0)
    for j in span(n):
        unit = get(space.unit, j)
        slope = larger(slope, get(space.c, j) * unit)
        curvature = larger(curvature, diagonal_of_p(shape, space, j) * unit * unit)
    typical = simd.where(count > 0.0, count / inverses, np.inf)
    primal = simd.minimum(simd.where(slope > 0.0, slope / curvature, np.inf), typical)
    primal = simd.maximum(simd.where(primal < np.inf, primal, 0.0), needed)
    has_scale = primal > 0.0
    primal = simd.where(has_scale, primal, 1.0)
    dual = simd.maximum(slope, curvature * primal)

    for i in span(n, whole):
        own = simd.where(get(gap, i) > 0.0, get(gap, i), get(limit, i)) / primal
        own = simd.where((own > 0.0) & (own < np.inf), own, 1.0)
        put_where(get(space.unit, i) == 0.0, space.unit, i, own)
    return primal, simd.where(dual > 0.0, dual, 1.0), has_scale

"""Check against the data that a problem has no feasible point, or a ray along which its cost falls.

If it has either, the multipliers or x run away, and their last move tends to a certificate. Large
iterates alone prove nothing. A certificate that passes is exact for matrices whose entries differ
from the given ones by at most _EXACT of their size.
"""

import numpy as np

from ..._projection.fast.in_lanes import share_largest
from ..._simd import Pointer, Vector, helper, inline, simd, span
from ..._simd.columns import after, get, larger, put
from .matrices import terms_of_a, terms_of_p, terms_of_transpose, times_a, times_p, times_transpose
from .program import Shape, Space, spare
from .sets import project_cones
from .verdict import IN_A_CONE, drop_small, sizes_in, threshold

_EXACT = 1e-11
_FLAT = 1e-13  # the same for P, whose condition is often the square of a design's
_MARGIN = 1e-9  # the least part of its terms by which a certificate must prove its point


@helper
def is_infeasible(shape: Shape, space: Space) -> simd.Mask:
    """Farkas: -A'y is in the dual of K, and y.(s - b) is positive throughout C."""
    n, whole, cones = shape.n, shape.n + shape.m, shape.cones.dim
    y, excess, terms = spare(shape, space, 0), spare(shape, space, 1), spare(shape, space, 2)
    for i in span(n, whole):
        has_run = get(space.centre, i) - get(space.value, i)
        put(y, i, -(has_run if shape.in_x else get(space.moved, i - n)))
    project_cones(shape, space, y, y, n, cones, True)
    for i in span(n, whole):
        entry = -get(y, i)
        if i >= cones:
            limit = _limit_named(space, i - cones, entry)
            entry = simd.where(simd.absolute(limit) < np.inf, entry, 0.0)
        put(y, i, entry)
    _drop_noise(shape, space, y, n, whole, True)

    gain = gain_terms = simd.splat(0.0)
    for i in span(n, whole):
        limit = -get(space.b, i - n) if i < cones else _limit_named(space, i - cones, get(y, i))
        term = simd.where(get(y, i) == 0.0, 0.0, get(y, i) * limit)
        gain, gain_terms = gain + term, gain_terms + simd.absolute(term)
    times_transpose(shape, space, after(y, n), excess)
    project_cones(shape, space, excess, excess, 0, n, False)
    sizes_in(shape, y, n, whole, terms)
    terms_of_transpose(shape, space, after(terms, n), terms)
    return (gain > _MARGIN * gain_terms) & _is_within(shape, excess, terms, 0, n, _EXACT)


@helper
def has_ray(shape: Shape, space: Space) -> simd.Mask:
    """Some d in K has P d = 0 and c.d < 0, and A d is a direction in which C has no end."""
    n, whole, cones = shape.n, shape.n + shape.m, shape.cones.dim
    d, excess = spare(shape, space, 0), spare(shape, space, 1)
    sizes, terms = spare(shape, space, 2), spare(shape, space, 3)
    for j in span(n):
        put(d, j, get(space.moved, j) if shape.in_x else get(space.value, j) - get(space.centre, j))
    project_cones(shape, space, d, d, 0, n, False)
    _drop_noise(shape, space, d, 0, n, False)

    gain = gain_terms = simd.splat(0.0)
    for j in span(n):
        term = -get(space.c, j) * get(d, j)
        gain, gain_terms = gain + term, gain_terms + simd.absolute(term)
    sizes_in(shape, d, 0, n, sizes)
    times_p(shape, space, d, excess)
    terms_of_p(shape, space, sizes, terms)
    times_a(shape, space, d, after(excess, n))
    terms_of_a(shape, space, sizes, after(terms, n))
    project_cones(shape, space, excess, excess, n, cones, True)
    for i in span(cones, whole):
        limit = _limit_named(space, i - cones, -get(excess, i))
        put(excess, i, simd.where(simd.absolute(limit) < np.inf, get(excess, i), 0.0))
    is_free = _is_within(shape, excess, terms, n, whole, _EXACT)
    return (gain > _MARGIN * gain_terms) & is_free & _is_within(shape, excess, terms, 0, n, _FLAT)


@inline
def _limit_named(space: Space, interval: int, y: Vector) -> Vector:
    return simd.where(y > 0.0, get(space.lower, interval), get(space.upper, interval))


@helper
def _drop_noise(
    shape: Shape, space: Space, v: Pointer, begin: int, end: int, is_normal: bool
) -> None:
    size = simd.splat(0.0)
    for i in span(begin, end):
        unit = get(space.unit, i)
        size = larger(size, get(v, i) * unit if is_normal else get(v, i) / unit)
    drop_small(shape, space, v, begin, end, threshold(space, 1e-5) * size, is_normal)


@helper
def _is_within(
    shape: Shape, excess: Pointer, terms: Pointer, begin: int, end: int, part: float
) -> simd.Mask:
    share_largest(shape.cones, terms, begin, end, IN_A_CONE)
    faults = simd.splat(0.0)
    for i in span(begin, end):
        holds = (simd.absolute(get(excess, i)) <= part * get(terms, i)) & (get(terms, i) < np.inf)
        faults = simd.count_in(faults, ~holds)
    return simd.is_blank(faults)

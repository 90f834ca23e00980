"""Check against the data that a problem has no feasible point, or a ray along which its cost falls.

If it has either, the multipliers or x run away, and their last move tends to a certificate. Large
iterates alone prove nothing. A certificate that passes is exact for matrices whose entries differ
from the given ones by at most _EXACT of their size. Within a cone, sizes count as in `verdict`.
"""

import numpy as np

from ..._projection.fast.in_lanes import share_largest
from ..._simd import Pointer, Vector, helper, inline, simd, span
from ..._simd.columns import after, get, larger, put
from ..._simd.limits import LARGE, SMALL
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
    _normalise(space, y, n, whole, True)
    project_cones(shape, space, y, y, n, cones, True)
    for i in span(n, whole):
        entry = -get(y, i)
        if i >= cones:
            limit = _limit_named(space, i - cones, entry)
            entry = simd.where(simd.absolute(limit) < np.inf, entry, 0.0)
        put(y, i, entry)
    drop_small(shape, space, y, n, whole, _noise(space), True)

    gain = gain_terms = simd.splat(0.0)
    for i in span(n, whole):
        limit = -get(space.b, i - n) if i < cones else _limit_named(space, i - cones, get(y, i))
        term = simd.where(get(y, i) == 0.0, 0.0, get(y, i) * limit)
        gain, gain_terms = gain + term, gain_terms + simd.absolute(term)
    times_transpose(shape, space, after(y, n), excess)
    project_cones(shape, space, excess, excess, 0, n, False)
    sizes_in(shape, y, n, whole, terms)
    terms_of_transpose(shape, space, after(terms, n), terms)
    share_largest(shape.cones, terms, 0, n, IN_A_CONE)
    return (gain > _MARGIN * gain_terms) & _is_within(excess, terms, 0, n, _EXACT)


@helper
def has_ray(shape: Shape, space: Space) -> simd.Mask:
    """Some d in K has P d = 0 and c.d < 0, and A d is a direction in which C has no end."""
    n, whole, cones = shape.n, shape.n + shape.m, shape.cones.dim
    d, excess = spare(shape, space, 0), spare(shape, space, 1)
    sizes, terms = spare(shape, space, 2), spare(shape, space, 3)
    for j in span(n):
        put(d, j, get(space.moved, j) if shape.in_x else get(space.value, j) - get(space.centre, j))
    _normalise(space, d, 0, n, False)
    project_cones(shape, space, d, d, 0, n, False)
    drop_small(shape, space, d, 0, n, _noise(space), False)

    gain = gain_terms = simd.splat(0.0)
    for j in span(n):
        term = -get(space.c, j) * get(d, j)
        gain, gain_terms = gain + term, gain_terms + simd.absolute(term)
        put(sizes, j, simd.absolute(get(d, j)))
    times_p(shape, space, d, excess)
    terms_of_p(shape, space, sizes, terms)
    is_flat = _is_within(excess, terms, 0, n, _FLAT)
    sizes_in(shape, d, 0, n, sizes)
    times_a(shape, space, d, after(excess, n))
    terms_of_a(shape, space, sizes, after(terms, n))
    project_cones(shape, space, excess, excess, n, cones, True)
    for i in span(cones, whole):
        limit = _limit_named(space, i - cones, -get(excess, i))
        put(excess, i, simd.where(simd.absolute(limit) < np.inf, get(excess, i), 0.0))
    share_largest(shape.cones, terms, n, whole, IN_A_CONE)
    return (gain > _MARGIN * gain_terms) & is_flat & _is_within(excess, terms, n, whole, _EXACT)


@inline
def _limit_named(space: Space, interval: int, y: Vector) -> Vector:
    return simd.where(y > 0.0, get(space.lower, interval), get(space.upper, interval))


@inline
def _noise(space: Space) -> Vector:
    """What counts as zero in a move of size 1. It is above the rounding errors of a projection."""
    return simd.maximum(threshold(space, 1e-5), 1e-13)


@helper
def _normalise(space: Space, v: Pointer, begin: int, end: int, is_normal: bool) -> None:
    """Scale a move to about 1 in its units, and zero the entries that are then only noise."""
    size, noise = simd.splat(0.0), _noise(space)
    for i in span(begin, end):
        unit = get(space.unit, i)
        size = larger(size, get(v, i) * unit if is_normal else get(v, i) / unit)
    for i in span(begin, end):
        entry, unit = get(v, i) / simd.binade(size), get(space.unit, i)
        is_noise = simd.absolute(entry * unit if is_normal else entry / unit) <= noise
        put(v, i, simd.where(is_noise, 0.0, entry))


@helper
def _is_within(excess: Pointer, terms: Pointer, begin: int, end: int, part: float) -> simd.Mask:
    """Terms whose squares could overflow or underflow prove nothing."""
    faults = simd.splat(0.0)
    for i in span(begin, end):
        size = get(terms, i)
        is_ordinary = (size == 0.0) | ((size >= SMALL) & (size <= LARGE))
        faults = simd.count_in(
            faults, ~(is_ordinary & (simd.absolute(get(excess, i)) <= part * size))
        )
    return simd.is_blank(faults)

"""Any cone's projection and Jacobian, for a solver that keeps a problem in each lane of a tile.

A projection leaves its blocks in a `Blocks`, so the Jacobian is applied with no
more pooling. In an ordered cone, a block's first mass is its length and its others are 0. Its
slopes are the inverse of its length, or 0 if it is clipped. In a tail, the slopes are the direction
e, or 0 unless r has pooled into a block that is not clipped, and the first mass is the share.
`operations/derivative.py` has the formula.
"""

from typing import NamedTuple

import numpy as np

from ..._simd import Pointer, Vector, helper, inline, simd, span
from ..._simd.columns import after, get, larger, put
from ..spec import Factors, Spec, repeat_at
from .one_sweep import Swept, converge
from .tail import tail_share


class Blocks(NamedTuple):
    mass: Pointer
    slope: Pointer
    means: Pointer  # scratch for the Jacobian


@inline
def _blocks_from(blocks: Blocks, i: int) -> Blocks:
    return Blocks(after(blocks.mass, i), after(blocks.slope, i), blocks.means)


@inline
def _factors_between(cones: Factors, k: int, begin: int, end: int) -> tuple[int, int, Spec]:
    """Where the factors of repeat k that have entries from `begin` to `end` start and stop."""
    offset, times, spec = repeat_at(cones, k)
    stop = min(offset + times * spec.n, end)
    if offset < begin < stop:
        offset += (begin - offset) // spec.n * spec.n
    return offset, stop if begin < stop else offset, spec


@helper
def project_lanes(
    cones: Factors, blocks: Blocks, z: Pointer, out: Pointer, begin: int, end: int, excess: bool
) -> None:
    """Project the factors from entry `begin` to `end`. With `excess`, give z minus the projection.

    With t the primal projection of sign * z, the result is kept * z + taken * t (Moreau).
    """
    for k in span(cones.repeats):
        first, stop, spec = _factors_between(cones, k, begin, end)
        kept, taken = 1.0 if excess != spec.dual else 0.0, -1.0 if excess else 1.0
        for i in span(first, stop, spec.n):
            given, result = after(z, i), after(out, i)
            own = _blocks_from(blocks, i)
            r = _norm(after(given, spec.p), spec.n - spec.p)
            if spec.ordered and spec.p > 1:
                last, is_joined = _pool(given, result, own, spec, r, kept, taken)
            else:
                last, is_joined = _raise(given, result, own, spec, r, kept, taken)
            if spec.p < spec.n:
                share = tail_share(last, r)
                unit = simd.where(is_joined & (last > 0.0), spec.sign / r, 0.0)
                put(own.mass, spec.p, share)
                for j in span(spec.p, spec.n):
                    put(own.slope, j, unit * get(given, j))
                    put(result, j, (kept + taken * spec.sign * share) * get(given, j))


@inline
def _norm(w: Pointer, q: int) -> Vector:
    squares = simd.splat(0.0)
    for j in span(q):
        squares += get(w, j) * get(w, j)
    return simd.sqrt(squares) if q else squares


@inline
def _pool(
    z: Pointer, out: Pointer, blocks: Blocks, spec: Spec, r: Vector, kept: float, taken: float
) -> tuple[Vector, simd.Mask]:
    """The first p entries, for an ordered cone. Return the last level, and whether r has joined."""
    for j in span(spec.p):
        put(blocks.slope, j, spec.sign * get(z, j))
    if spec.p < spec.n:
        put(blocks.slope, spec.p, r)
    converge(Swept(blocks.slope, blocks.mass, min(spec.p + 1, spec.n), 1, 0), None, True, None)
    level, slope = simd.splat(np.inf), simd.splat(0.0)
    for j in span(spec.p):
        inverse = 1.0 / get(blocks.mass, j)
        mean = get(blocks.slope, j) * inverse  # NaN within a block
        level = simd.minimum(mean, level)
        slope = simd.where(mean == mean, simd.where(mean > spec.floor, inverse, 0.0), slope)
        put(blocks.slope, j, slope)
        put(out, j, kept * get(z, j) + taken * simd.maximum(spec.floor, level))
    return level, simd.is_blank(get(blocks.mass, min(spec.p, spec.n - 1)))


@inline
def _raise(
    z: Pointer, out: Pointer, blocks: Blocks, spec: Spec, r: Vector, kept: float, taken: float
) -> tuple[Vector, simd.Mask]:
    """The same for the extended cone, and for p = 1: the entries below a level t are raised to it.

    An entry that moves freely gets a slope of 1. The first mass is the inverse of r's block's.
    """
    t, count, lowest = r, simd.splat(1.0), simd.splat(np.inf)
    for _ in span(spec.p if spec.p < spec.n else 0):  # each step but the last lets an entry go
        total, raised = r, simd.splat(1.0)
        for j in span(spec.p):
            entry = spec.sign * get(z, j)
            total += simd.where(entry < t, entry, 0.0)
            raised += simd.where(entry < t, 1.0, 0.0)
        falls = total / raised < t
        t, count = simd.where(falls, total / raised, t), simd.where(falls, raised, count)
        if not simd.bits(falls):
            break
    floor = simd.maximum(spec.floor, t) if spec.p < spec.n else simd.splat(spec.floor)
    put(blocks.mass, 0, simd.where(t > 0.0, 1.0 / count, 0.0))
    for j in span(spec.p):
        entry = spec.sign * get(z, j)
        lowest = simd.minimum(simd.maximum(floor, entry), lowest)
        put(blocks.slope, j, simd.where(entry > floor, 1.0, 0.0))
        put(out, j, kept * get(z, j) + taken * simd.maximum(floor, entry))
    return lowest, count > 1.0


@helper
def differentiate_lanes(
    cones: Factors, blocks: Blocks, v: Pointer, needed: int, begin: int, end: int, excess: bool
) -> None:
    """Multiply v by the Jacobian of the last projection, or with `excess` by I minus that.

    v must be zero but for the entries from `begin` to `end`. Those before entry `needed`, which is
    at most `begin`, are taken as zeros, and may be left out of the result.
    """
    for k in span(cones.repeats):
        first, stop, spec = _factors_between(cones, k, begin, end)
        kept, taken = (1.0, -1.0) if excess != spec.dual else (0.0, 1.0)
        for i in span(first, stop, spec.n):
            dv, own, dr = after(v, i), _blocks_from(blocks, i), simd.splat(0.0)
            is_ordered = spec.ordered and spec.p > 1
            start = min(max(needed - i, 0), spec.p - 1) if is_ordered else 0
            for j in span(start, needed - i):
                put(dv, j, 0.0)
            for j in span(spec.p, spec.n):
                dr = simd.add_product(dr, get(own.slope, j), get(dv, j))
            if is_ordered:
                dt = _average_blocks(dv, own, start, spec.p, dr, kept, taken)
            else:
                dt = _average_raised(dv, own, spec.p, dr, kept, taken)
            for j in span(spec.p, spec.n):
                share = get(own.mass, spec.p)
                du = share * get(dv, j) + (dt - share * dr) * get(own.slope, j)
                put(dv, j, kept * get(dv, j) + taken * du)


@inline
def _average_blocks(
    dz: Pointer, blocks: Blocks, first: int, p: int, dr: Vector, kept: float, taken: float
) -> Vector:
    """Return dt for the last block. The first pass leaves each block's mean in its first entry."""
    total = dr
    for back in span(p - first):
        j = p - 1 - back
        total, starts = total + get(dz, j), ~simd.is_blank(get(blocks.mass, j))
        put(blocks.means, j, total * get(blocks.slope, j))
        total = simd.where(starts, 0.0, total)
    dt = get(blocks.means, first)
    for j in span(first, p):
        dt = simd.where(simd.is_blank(get(blocks.mass, j)), dt, get(blocks.means, j))
        put(dz, j, kept * get(dz, j) + taken * dt)
    return dt


@inline
def _average_raised(
    dz: Pointer, blocks: Blocks, p: int, dr: Vector, kept: float, taken: float
) -> Vector:
    total = dr
    for j in span(p):
        total += (1.0 - get(blocks.slope, j)) * get(dz, j)
    dt = total * get(blocks.mass, 0)
    for j in span(p):
        dx = simd.where(simd.is_blank(get(blocks.slope, j)), dt, get(dz, j))
        put(dz, j, kept * get(dz, j) + taken * dx)
    return dt


@helper
def share_largest(cones: Factors, v: Pointer, begin: int, end: int, part: float) -> None:
    """Replace v by its magnitudes. In a cone, raise each to this part of the largest there."""
    for i in span(begin, end):
        put(v, i, simd.absolute(get(v, i)))
    for k in span(cones.repeats):
        first, stop, spec = _factors_between(cones, k, begin, end)
        if spec.n > 1:
            for i in span(first, stop, spec.n):
                largest = simd.splat(0.0)
                for j in span(i, i + spec.n):
                    largest = larger(largest, get(v, j))
                for j in span(i, i + spec.n):
                    put(v, j, simd.maximum(get(v, j), part * largest))


@helper
def share_mean(cones: Factors, v: Pointer, begin: int, end: int) -> None:
    """Give the entries of each cone their mean."""
    for k in span(cones.repeats):
        first, stop, spec = _factors_between(cones, k, begin, end)
        if spec.n > 1:
            for i in span(first, stop, spec.n):
                total = simd.splat(0.0)
                for j in span(i, i + spec.n):
                    total += get(v, j)
                for j in span(i, i + spec.n):
                    put(v, j, total / spec.n)

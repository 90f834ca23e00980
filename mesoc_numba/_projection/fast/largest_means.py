"""Pool the shortest rows by the min-max formula of isotonic regression, with no blocks at all.

With M[j] the largest mean of z[j..k] over k >= j, the non-increasing fit is
t[i] = min(M[0], ..., M[i]). That is quadratic, but a step is only an add, a multiply and a max, and
has no branch. This file finds M for a tile, and the epilogue takes the running minimum.
"""

from typing import NamedTuple

import numpy as np

from ..._runtime.jobs import Kernel
from ..._simd import WIDTH, Pointer, Rows, Vector, at, inline, simd, span
from ..spec import Spec
from .job import Epilogue, Job
from .tile import Tile, is_safely_weighted, tile_at
from .tile_kernel import tile_kernel

# The largest p at which this beats the sweeps. With weights it is less, since each step divides.
LONGEST, LONGEST_WEIGHTED = 32 if WIDTH == 4 else 24, 8

RECIPROCALS = 1.0 / np.arange(1, LONGEST + 2)  # entry k is for a mean of k + 1 entries
_RECIPROCALS = simd.pointer(RECIPROCALS)


class Means(NamedTuple):
    """The sum of z from some start j to the entry at hand, and the largest mean so far."""

    total: Vector
    largest: Vector


@inline
def extended(means: Means, term: simd.Operand, reciprocal: simd.Operand) -> Means:
    """One step of the formula: take in a term, after which the mass is 1 / reciprocal.

    Each start has a sum of its own, because differences of prefix sums would lose digits. A mean
    that is NaN is passed over.
    """
    total = means.total + term
    return Means(total, simd.maximum(total * reciprocal, means.largest))


def kernel(epilogue: Epilogue) -> Kernel:
    return tile_kernel(pool_by_means, 1, epilogue)


@inline
def pool_by_means(
    job: Job, weights: Rows | None, first: int, count: int, tiles: Tile, columns: int, _: object
) -> None:
    for k in span(0, count, WIDTH):
        if weights is None:
            pool_tile(tile_at(tiles, k * columns), job.spec, at(_RECIPROCALS, 0))
        else:
            _pool_weighted(tile_at(tiles, k * columns), job.spec)


@inline
def pool_tile(tile: Tile, spec: Spec, reciprocals: Pointer) -> None:
    """Put M in `tile.level`. The lanes may be float32, and the reciprocals then are too."""
    p, z, size = spec.p, tile.mass, simd.load(tile.r, 0)
    rises, previous = simd.like(size, 0.0), simd.like(size, np.inf)
    lowest = simd.like(size, -np.inf)
    r = size if p < spec.n else lowest  # so that, with no tail, no mean that holds it counts
    if p == 1:  # the second-order cone, where the bookkeeping below would be a fifth of the time
        entry = spec.sign * simd.load(tile.v, 0)
        simd.store(tile.size, 0, size + simd.absolute(entry))
        simd.store(tile.level, 0, extended(Means(entry, entry), r, 0.5).largest)
        return

    first = Means(rises, lowest)
    for j in span(p):
        entry = spec.sign * simd.load(tile.v, j * WIDTH)
        simd.store(z, j * WIDTH, entry)
        size, first = size + simd.absolute(entry), extended(first, entry, reciprocals[j])
        rises, previous = simd.count_in(rises, entry > previous), entry
    simd.store(tile.size, 0, size)

    # M[0] settles two kinds of row: those in order, and those where all of z is one block.
    of_all = extended(
        Means(first.total, first.total * reciprocals[p - 1]), r, reciprocals[p]
    ).largest
    ordered = simd.is_blank(rises) & (r <= previous)
    settled = ordered | (first.largest <= of_all)
    simd.store(
        tile.level, 0, simd.where(ordered, simd.load(z, 0), simd.maximum(first.largest, of_all))
    )
    if simd.bits(~settled):
        _later_means(at(z, WIDTH), p - 1, r, settled, ordered, at(tile.level, WIDTH), reciprocals)
    else:
        for j in span(WIDTH, p * WIDTH, WIDTH):
            simd.store(tile.level, j, simd.where(ordered, simd.load(z, j), np.inf))


@inline
def _later_means(
    z: Pointer,
    p: int,
    r: Vector,
    settled: simd.Mask,
    ordered: simd.Mask,
    out: Pointer,
    reciprocals: Pointer,
) -> None:
    """M[j] for (z, r). Two starts go together, to hide the latency of their sums."""
    last = simd.load(z, (p - 1) * WIDTH)
    _put(extended(Means(last, last), r, 0.5), z, settled, ordered, out, p - 1)
    for j in span(0, p - 1, 2):
        entry, following = simd.load(z, j * WIDTH), simd.load(z, (j + 1) * WIDTH)
        a, b = extended(Means(entry, entry), following, 0.5), Means(following, following)
        for k in span(2, p - j):
            entry = simd.load(z, (j + k) * WIDTH)
            a, b = extended(a, entry, reciprocals[k]), extended(b, entry, reciprocals[k - 1])
        _put(extended(a, r, reciprocals[p - j]), z, settled, ordered, out, j)
        _put(extended(b, r, reciprocals[p - j - 1]), z, settled, ordered, out, j + 1)


@inline
def _put(
    means: Means, z: Pointer, settled: simd.Mask, ordered: simd.Mask, out: Pointer, j: int
) -> None:
    """A tile skips the formula if all of its rows are settled. So here a settled row must get the
    same levels as it would then, or its result would depend on the rows beside it."""
    simd.store(
        out,
        j * WIDTH,
        simd.where(ordered, simd.load(z, j * WIDTH), simd.where(settled, np.inf, means.largest)),
    )


@inline
def _pool_weighted(tile: Tile, spec: Spec) -> None:
    p, z, weights = spec.p, tile.mass, tile.spare
    size, rises, previous = simd.splat(0.0), simd.splat(0.0), simd.splat(np.inf)
    for j in span(0, p * WIDTH, WIDTH):
        entry = spec.sign * simd.load(tile.v, j)
        simd.store(z, j, entry)
        size = size + simd.absolute(entry)
        rises, previous = simd.count_in(rises, entry > previous), entry
    ordered = simd.is_blank(rises)
    simd.store(
        tile.size, 0, simd.where(is_safely_weighted(weights, p, size, ordered), size, np.nan)
    )

    for j in span(0, p * WIDTH, WIDTH):
        entry, mass = simd.load(z, j), simd.load(weights, j)
        means = Means(mass * entry, entry)
        for k in span(j + WIDTH, p * WIDTH, WIDTH):
            mass += simd.load(weights, k)
            means = extended(means, simd.load(weights, k) * simd.load(z, k), 1.0 / mass)
        simd.store(tile.level, j, simd.where(ordered, entry, means.largest))

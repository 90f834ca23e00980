"""Pool a tile by sweeping it forwards and backwards until no blocks are out of order.

`one_sweep` has the sweep itself. This file starts it from a tile's entries, and turns the sums that
it leaves into levels.
"""

import numpy as np

from ..._runtime.jobs import Kernel
from ..._simd import WIDTH, Rows, inline, simd, span
from ..._simd.limits import CHAIN, WEIGHTED_CHAIN
from ..spec import Spec
from .job import Epilogue, Job
from .one_sweep import TOGETHER, Prefetches, Swept, converge
from .tile import Tile, decline, is_safely_weighted, tile_at
from .tile_kernel import tile_kernel

_MOST_DRIFT = 2.0**-48  # of a level, over the largest entry. With the check's own error, 1e-14


def kernel(epilogue: Epilogue, runs_slot: int) -> Kernel:
    return tile_kernel(pool_by_sweeps, TOGETHER, epilogue, runs_slot)


@inline
def pool_by_sweeps(
    job: Job,
    weights: Rows | None,
    first: int,
    count: int,
    tiles: Tile,
    columns: int,
    pool_ties: bool | None,
) -> None:
    spec, gap = job.spec, columns * WIDTH
    n = spec.p + 1 if spec.n > spec.p else spec.p
    for start in span(0, count, TOGETHER * WIDTH):
        group, ordered, rising = tile_at(tiles, start * columns), 0, simd.ALL
        filled = min(TOGETHER, (count - start - 1) // WIDTH + 1)
        swept = Swept(group.level, group.mass, n, filled, gap)
        for k in span(swept.tiles):
            in_order, is_one_block = _seed(tile_at(group, k * gap), weights, spec)
            ordered |= simd.bits(in_order) << k * WIDTH  # a bit for each row
            rising &= simd.bits(is_one_block)
        if ordered == (1 << swept.tiles * WIDTH) - 1:
            for k in span(swept.tiles):
                _leave_apart(tile_at(group, k * gap), weights, spec, n, pool_ties is None)
        elif weights is None and n <= CHAIN and rising == simd.ALL:
            for k in span(swept.tiles):
                _make_one_block(tile_at(group, k * gap), spec, pool_ties)
        else:
            ahead = _ahead(job, first + start + TOGETHER * WIDTH)
            converge(swept, simd.if_given(weights, group.mass), pool_ties, ahead)
            for k in span(swept.tiles):
                lanes = simd.lanes_of(ordered >> k * WIDTH)
                _divide(tile_at(group, k * gap), weights, spec, n, lanes)


@inline
def _ahead(job: Job, row: int) -> Prefetches:
    """The rows that reading and writing the tile of this row would otherwise have to fetch."""
    n = job.spec.n
    row += simd.lead(job.v, n)
    return Prefetches(simd.ahead_of(job.v, row, n), simd.ahead_of(job.out, row, n))


@inline
def _seed(tile: Tile, weights: Rows | None, spec: Spec) -> tuple[simd.Mask, simd.Mask]:
    """Make each entry a block, with its total in `tile.level`.

    Return the lanes that are in order. With no weights, also return those in which each z is above
    the mean of those before, so that z is one block, and put its total in the first mass. The
    additions are those of a forward sweep, so a row has the same bits whichever way it goes.
    """
    p, r = spec.p, simd.load(tile.r, 0)
    size, previous, before = r, simd.splat(np.inf), simd.splat(-np.inf)
    rises = falls = total = count = simd.splat(0.0)
    for j in span(0, p * WIDTH, WIDTH):
        z = spec.sign * simd.load(tile.v, j)
        if weights is None:
            simd.store(tile.level, j, z)
            falls = simd.count_in(falls, z * count <= before)
            before = total = total + z
            count += 1.0
        else:
            simd.store(tile.level, j, z * simd.load(tile.spare, j))
            simd.store(tile.mass, j, simd.load(tile.spare, j))
        size, rises, previous = size + simd.absolute(z), simd.count_in(rises, z > previous), z
    simd.store(tile.level, p * WIDTH, r)
    ordered = simd.is_blank(rises) & ((r <= previous) | (spec.n == p))
    if weights is None:
        simd.store(tile.mass, 0, total)
    else:
        size = simd.where(is_safely_weighted(tile.spare, p, size, ordered), size, np.nan)
    simd.store(tile.size, 0, size)
    return ordered, simd.is_blank(falls)


@inline
def _leave_apart(tile: Tile, weights: Rows | None, spec: Spec, n: int, blocks: bool) -> None:
    """Every lane is in order, so each entry is its own level."""
    for j in span(0, n * WIDTH, WIDTH):
        if weights is not None:
            simd.store(tile.level, j, spec.sign * simd.load(tile.v, j))
        elif blocks:
            simd.store(tile.mass, j, 1.0)


@inline
def _make_one_block(tile: Tile, spec: Spec, pool_ties: bool | None) -> None:
    """In every lane z is one block, whose total `_seed` has found. r may join it."""
    p, total, r = spec.p, simd.load(tile.mass, 0), simd.load(tile.r, 0)
    pools = (r * p > total if pool_ties is None else r * p >= total) & (spec.n > p)
    for j in span(WIDTH, p * WIDTH, WIDTH):
        simd.store(tile.level, j, np.inf)
        if pool_ties is None:
            simd.store(tile.mass, j, 0.0)
    simd.store(tile.mass, 0, simd.where(pools, p + 1.0, p))
    simd.store(tile.level, 0, simd.where(pools, total + r, total) / simd.load(tile.mass, 0))
    simd.store(tile.level, p * WIDTH, simd.where(pools, np.inf, r))
    simd.store(tile.mass, p * WIDTH, simd.where(pools, 0.0, 1.0))


@inline
def _divide(tile: Tile, weights: Rows | None, spec: Spec, n: int, ordered: simd.Mask) -> None:
    """Turn totals into levels. An empty column gives NaN, which `minimum` turns into infinity.

    A lane that was in order gets its own entries back: the mean of ties may differ from them, and
    so may w * z / w from z. The levels of long blocks are checked.
    """
    longest = simd.splat(0.0)
    for j in span(0, n * WIDTH, WIDTH):
        mass = simd.load(tile.mass, j)
        longest = simd.maximum(mass, longest)
        level = simd.minimum(simd.load(tile.level, j) / mass, np.inf)
        if simd.bits(ordered) and j < spec.p * WIDTH:
            level = simd.where(ordered, spec.sign * simd.load(tile.v, j), level)
            if weights is not None:
                simd.store(tile.mass, j, simd.where(ordered, simd.load(tile.spare, j), mass))
        simd.store(tile.level, j, level)
    is_long = longest > CHAIN if weights is None else simd.everywhere(spec.p > WEIGHTED_CHAIN)
    if simd.bits(is_long & ~ordered):
        decline(tile, is_long & ~ordered & _has_drifted(tile, weights, spec))


@inline
def _has_drifted(tile: Tile, weights: Rows | None, spec: Spec) -> simd.Mask:
    """The lanes in which rounding has moved a level from its block's mean.

    That takes a long block whose additions all round one way, as they do after a heavy weight.
    The block's residuals then fail to cancel.
    """
    level = residual = drift = largest = simd.splat(0.0)
    inverse = simd.splat(0.0)  # of the block's mass
    for j in span(0, spec.p * WIDTH, WIDTH):
        z, goes_on = spec.sign * simd.load(tile.v, j), simd.is_blank(simd.load(tile.mass, j))
        drift = simd.maximum(simd.where(goes_on, 0.0, simd.absolute(residual) * inverse), drift)
        level = simd.where(goes_on, level, simd.load(tile.level, j))
        inverse = simd.where(goes_on, inverse, 1.0 / simd.load(tile.mass, j))
        term = z - level if weights is None else simd.load(tile.spare, j) * (z - level)
        residual = simd.where(goes_on, residual, 0.0) + term
        largest = simd.maximum(simd.absolute(z), largest)
    if spec.p < spec.n:
        holds_r = simd.is_blank(simd.load(tile.mass, spec.p * WIDTH))
        residual += simd.where(holds_r, simd.load(tile.r, 0) - level, 0.0)
    return ~(simd.maximum(simd.absolute(residual) * inverse, drift) <= _MOST_DRIFT * largest)

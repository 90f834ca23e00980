"""Pool a tile by sweeping it forwards and backwards until no blocks are out of order.

`one_sweep` has the sweep itself. This file starts it from a tile's entries, and turns the sums that
it leaves into levels.
"""

import numpy as np

from ..._runtime.jobs import Kernel
from ..._simd import WIDTH, Rows, inline, simd, span
from ..._simd.limits import WEIGHTED_CHAIN
from ..spec import Spec
from .job import Epilogue, Job
from .one_sweep import converge
from .tile import Tile, is_safely_weighted, tile_at
from .tile_kernel import tile_kernel

# A sum is then a chain of at most this many additions, which keeps the error of an unweighted
# mean below 1e-14. It also bounds the sweeps, and the time of a lone row, which fills one lane.
LONGEST = 128
_MOST_DRIFT = 2.0**-48  # of a weighted level, over the largest entry; the check's own error is less


def kernel(epilogue: Epilogue) -> Kernel:
    return tile_kernel(pool_by_sweeps, LONGEST, 2, epilogue)


@inline
def pool_by_sweeps(
    job: Job, weights: Rows | None, first: int, count: int, tiles: Tile, columns: int, blocks: bool
) -> None:
    """Tiles are swept in pairs. If one is left over, it is paired with itself.

    Rows that need no sweep get their masses only if the epilogue needs `blocks`.
    """
    spec = job.spec
    n = spec.p + 1 if spec.n > spec.p else spec.p
    for k in span(0, count, 2 * WIDTH):
        gap = columns * WIDTH if k + WIDTH < count else 0
        a, b = tile_at(tiles, k * columns), tile_at(tiles, k * columns + gap)
        row = first + k + 2 * WIDTH + simd.lead(job.v, spec.n)
        read, written = simd.ahead_of(job.v, row, spec.n), simd.ahead_of(job.out, row, spec.n)
        ordered_a = _seed(a, weights, spec, written)
        ordered_b = _seed(b, weights, spec, read) if gap else ordered_a
        if simd.bits(ordered_a & ordered_b) == simd.ALL:
            for second in span(2 if gap else 1):
                _leave_apart(tile_at(a, second * gap), weights, spec, n, blocks)
        elif weights is not None or not _pool_if_rising(a, b, spec, blocks):
            converge(a.level, a.mass, simd.if_given(weights, a.mass), gap, n, read, written)
            for second in span(2 if gap else 1):
                _divide(
                    tile_at(a, second * gap), weights, spec, n, ordered_b if second else ordered_a
                )


@inline
def _seed(tile: Tile, weights: Rows | None, spec: Spec, ahead: simd.Ahead) -> simd.Mask:
    """Make each entry a block, with its total in `tile.level`. Return the lanes in order."""
    p, r, place = spec.p, simd.load(tile.r, 0), ahead.place
    size, rises, previous = r, simd.splat(0.0), simd.splat(np.inf)
    for j in span(0, p * WIDTH, WIDTH):
        simd.prefetch(place)  # the sweeps prefetch too, but some rows need none
        z, place = spec.sign * simd.load(tile.v, j), place + ahead.column
        if weights is None:
            simd.store(tile.level, j, z)
        else:
            simd.store(tile.level, j, z * simd.load(tile.spare, j))
            simd.store(tile.mass, j, simd.load(tile.spare, j))
        size, rises, previous = size + simd.absolute(z), simd.count_in(rises, z > previous), z
    simd.store(tile.level, p * WIDTH, r)
    ordered = simd.is_blank(rises) & ((r <= previous) | (spec.n == p))
    if weights is not None:
        size = simd.where(is_safely_weighted(tile.spare, p, size, ordered), size, np.nan)
    simd.store(tile.size, 0, size)
    return ordered


@inline
def _leave_apart(tile: Tile, weights: Rows | None, spec: Spec, n: int, blocks: bool) -> None:
    """Every lane is in order, so each entry is its own level."""
    for j in span(0, n * WIDTH, WIDTH):
        if weights is not None:
            simd.store(tile.level, j, spec.sign * simd.load(tile.v, j))
        elif blocks:
            simd.store(tile.mass, j, 1.0)


@inline
def _pool_if_rising(a: Tile, b: Tile, spec: Spec, blocks: bool) -> bool:
    """If in every lane each z is above the mean of those before, z is one block: make it so.

    The additions are those of a forward sweep, so a row has the same bits whichever way it goes.
    """
    p, total_a, total_b, count = (
        spec.p,
        simd.load(a.level, 0),
        simd.load(b.level, 0),
        simd.splat(1.0),
    )
    for j in span(WIDTH, p * WIDTH, WIDTH):
        z_a, z_b = simd.load(a.level, j), simd.load(b.level, j)
        if simd.bits((z_a * count > total_a) & (z_b * count > total_b)) != simd.ALL:
            return False
        total_a, total_b, count = total_a + z_a, total_b + z_b, count + 1.0
    for tile, total in ((a, total_a), (b, total_b)):
        r = simd.load(tile.r, 0)
        pools = (r * count > total) & (spec.n > p)
        for j in span(WIDTH, p * WIDTH, WIDTH):
            simd.store(tile.level, j, np.inf)
            if blocks:
                simd.store(tile.mass, j, 0.0)
        simd.store(tile.mass, 0, simd.where(pools, count + 1.0, count))
        simd.store(tile.level, 0, simd.where(pools, total + r, total) / simd.load(tile.mass, 0))
        simd.store(tile.level, p * WIDTH, simd.where(pools, np.inf, r))
        simd.store(tile.mass, p * WIDTH, simd.where(pools, 0.0, 1.0))
    return True


@inline
def _divide(tile: Tile, weights: Rows | None, spec: Spec, n: int, ordered: simd.Mask) -> None:
    """Turn totals into levels. An empty column gives NaN, which `minimum` turns into infinity.

    With weights, a lane that was in order gets its own entries back: w * z / w may not be z.
    """
    for j in span(0, n * WIDTH, WIDTH):
        level = simd.minimum(simd.load(tile.level, j) / simd.load(tile.mass, j), np.inf)
        if weights is not None:
            level = simd.where(ordered, spec.sign * simd.load(tile.v, j), level)
            simd.store(
                tile.mass, j, simd.where(ordered, simd.load(tile.spare, j), simd.load(tile.mass, j))
            )
        simd.store(tile.level, j, level)
    if weights is not None and spec.p > WEIGHTED_CHAIN:
        _decline_drifted(tile, spec)


@inline
def _decline_drifted(tile: Tile, spec: Spec) -> None:
    """Give up the lanes in which rounding has moved a level from its block's weighted mean.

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
        residual = simd.where(goes_on, residual, 0.0) + simd.load(tile.spare, j) * (z - level)
        largest = simd.maximum(simd.absolute(z), largest)
    drift = simd.maximum(simd.absolute(residual) * inverse, drift)
    simd.store(
        tile.size, 0, simd.where(drift <= _MOST_DRIFT * largest, simd.load(tile.size, 0), np.nan)
    )

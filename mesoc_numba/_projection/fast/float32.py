"""Project the shortest float32 rows by `largest_means` in float32 lanes, which are twice as many.

With u = 2**-24 and M the largest entry, a mean of k entries is off by at most (k / 2 + 3) u M. The
tail's norm can be 5 M, so it is found in float64, and rounded once. With the scaling of the tail,
the error stays below 15 u M, which is within the documented 1e-6.
"""

import numpy as np

from ..._runtime.jobs import Kernel, invoke
from ..._simd import WIDTH, Pointer, at, inline, simd, span
from ..._simd.float32 import EVERY, LANES, PAIR, read_float32_tile, write_float32_tile
from ..spec import Spec
from .clip import project_tile
from .job import DEFINITION, Job, count_results, for_result
from .largest_means import RECIPROCALS, pool_tile
from .tail import tile_norm
from .tile import BATCH_COLUMNS, Tile, tile_at, tiles_in
from .tile_kernel import hand_over

LONGEST = 16

_SMALL, _LARGE = 2.0**-100, 2.0**100  # the sizes whose sums are safe in float32
_ROOM = BATCH_COLUMNS * WIDTH
_ALL_ROOM = 5 * _ROOM
_RECIPROCALS = simd.pointer(RECIPROCALS.astype(np.float32))


def kernel(float64_slot: int) -> Kernel:
    """The dual term of a decomposition is a difference, and needs the digits of float64.

    So the kernel in that slot makes both terms first. This one then replaces the primal term, to
    give it the bits of a projection.
    """

    def project_float32(job: Job, start: int, stop: int, work: Pointer) -> int:
        flags = 0
        if count_results(job) > 1:
            flags = invoke(job.kernels[float64_slot], job, start, stop, work)
        job, n, tiles = for_result(job, 0), job.spec.n, tiles_in(simd.local(_ALL_ROOM, PAIR), _ROOM)
        pairs = simd.round_up(n + 1, 4) // 2  # of scratch for each row
        batch = _ROOM // (pairs * LANES) * LANES
        read_ahead, write_ahead = simd.lead(job.v, n), simd.lead(job.out, n)

        for first in span(start, stop, batch):
            count = batch if first + batch < stop else stop - first
            for k in span(0, count, LANES):
                read_float32_tile(
                    job.v, first + k, count - k, n, at(tiles.v, k * pairs), read_ahead
                )
                _find_norms(tile_at(tiles, k * pairs), job.spec)
            for k in span(0, count, LANES):
                pool_tile(tile_at(tiles, k * pairs), job.spec, at(_RECIPROCALS, 0))
            for k in span(0, count, LANES):
                lanes = EVERY if k + LANES <= count else (1 << count - k) - 1
                done = _finish(job, first + k, lanes, tile_at(tiles, k * pairs), write_ahead)
                flags |= hand_over(DEFINITION, job, first + k, lanes & ~done, work)
        return flags

    return project_float32


@inline
def _find_norms(tile: Tile, spec: Spec) -> None:
    """Each half of the lanes is read as one vector of float64."""
    w, r = at(simd.view_as(tile.v, np.float32), spec.p * LANES), simd.view_as(tile.r, np.float32)
    if spec.p == spec.n:
        simd.store(tile.r, 0, 0.0)
    else:
        simd.store(r, 0, tile_norm(w, spec.n - spec.p, LANES))
        simd.store(r, WIDTH, tile_norm(at(w, WIDTH), spec.n - spec.p, LANES))


@inline
def _finish(job: Job, first: int, lanes: int, tile: Tile, ahead: int) -> int:
    r, size = simd.load(tile.r, 0), simd.load(tile.size, 0)
    project_tile(
        tile, simd.replaced(job.spec, "dual", False)
    )  # which leaves out the code for duals
    safe = (size <= _LARGE) & ((size >= _SMALL) | (size == 0.0)) & ((r >= _SMALL) | (r == 0.0))
    write_float32_tile(tile.spare, job.out, first, lanes & simd.bits(safe), job.spec.n, ahead)
    return lanes & simd.bits(safe)

"""The kernel for short rows: one to each vector lane, so that no branch depends on a single row.

It reads tiles, pools them, and finishes them. Narrow tiles go through each stage several at a
time, which hides the latency of the square root and the division.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._runtime.jobs import Kernel
from ..._simd import WIDTH, Pointer, Rows, at, inline, row_of, simd, span
from .job import Epilogue, Job, count_results, fall_back, for_result
from .tail import row_norm, tile_norm
from .tile import BATCH_COLUMNS, SHORT_TAIL, Tile, entries_in_tile, tile_at, tiles_in


def tile_kernel(
    pool: Callable[..., None], longest: int, together: int, epilogue: Epilogue
) -> Kernel:
    """The kernel for p up to `longest`, which hands `pool` a multiple of `together` tiles.

    `pool(job, job.weights, first row, rows, tiles, columns of each, needs_blocks)` fills in their
    levels and sizes. It gets the weights as an argument so that Numba can see if they are None.
    """
    room = max(together * (longest + SHORT_TAIL + 4), BATCH_COLUMNS) * WIDTH
    finish_tile: Any = epilogue.tile
    needs_blocks, all_room = epilogue.needs_blocks, 5 * room

    def kernel(job: Job, start: int, stop: int, work: Pointer) -> int:
        tiles, entries = tiles_in(simd.local(all_room, np.float64), room), entries_in_tile(job.spec)
        # A tile has one column more than its entries, for r, and is read four columns at a time.
        columns, batch = simd.round_up(entries + 1, 4), together * WIDTH
        if entries == job.spec.n and together * columns < BATCH_COLUMNS:
            batch *= BATCH_COLUMNS // (together * columns)
        read_ahead, write_ahead = simd.lead(job.v, job.spec.n), simd.lead(job.out, job.spec.n)

        flags = 0
        for first in span(start, stop, batch):
            count = batch if first + batch < stop else stop - first
            for k in span(0, count, WIDTH):
                _read(
                    job, job.weights, first + k, count - k, tile_at(tiles, k * columns), read_ahead
                )
            pool(job, job.weights, first, count, tiles, columns, needs_blocks)
            for result in span(count_results(job)):
                task = for_result(job, result)
                for k in span(0, count, WIDTH):
                    lanes = simd.ALL if k + WIDTH <= count else (1 << count - k) - 1
                    done = finish_tile(
                        task, first + k, lanes, tile_at(tiles, k * columns), write_ahead
                    )
                    flags |= fall_back_lanes(task, first + k, lanes & ~done, work)
        return flags

    kernel.__qualname__ = f"{epilogue.name}_{pool.__name__}"
    return kernel


@inline
def fall_back_lanes(job: Job, first: int, lanes: int, work: Pointer) -> int:
    """Hand the rows whose bits are set, counted from `first`, to the definition."""
    flags = 0
    while lanes:
        flags |= fall_back(job, first + simd.first_set(lanes), work)
        lanes &= lanes - 1
    return flags


@inline
def _read(job: Job, weights: Rows | None, first: int, count: int, tile: Tile, ahead: int) -> None:
    n, p, entries = job.spec.n, job.spec.p, entries_in_tile(job.spec)
    simd.read_tile(job.v, first, count, entries, tile.v, ahead)
    if weights is not None:
        simd.read_tile(weights, first, count, p, tile.spare, ahead)
    simd.store(
        tile.r,
        0,
        tile_norm(at(tile.v, p * WIDTH), n - p, WIDTH) if p < entries else simd.splat(0.0),
    )
    if entries < n:
        for lane in span(WIDTH if count > WIDTH else count):
            v, out = simd.adjacent(row_of(job.v, first + lane)), row_of(job.out, first + lane)
            simd.prefetch(simd.address(v, simd.AHEAD))
            tile.r[lane] = row_norm(at(v, p), n - p, simd.address(out, 0) - simd.address(v, 0))

"""The kernel for short rows: one to each vector lane, so that no branch depends on a single row.

It reads tiles, pools them, and finishes them. Narrow tiles go through each stage several at a
time, which hides the latency of the square root and the division.
"""

from collections.abc import Callable
from typing import Any

from ..._runtime.jobs import Kernel, invoke
from ..._simd import WIDTH, Pointer, Rows, at, inline, row_of, simd, span
from .job import DEFINITION, Epilogue, Job, count_results, for_result
from .tail import row_norm, tile_norm
from .tile import (
    BATCH_COLUMNS,
    SHORT_ROW,
    Tile,
    columns_for,
    decline,
    entries_in_tile,
    tile_at,
    tiles_in,
    tiles_work,
)


def tile_kernel(
    pool: Callable[..., None], together: int, epilogue: Epilogue, runs_slot: int = DEFINITION
) -> Kernel:
    """The kernel that hands `pool` a multiple of `together` tiles. They lie at the start of `work`.

    `pool(job, job.weights, first row, rows, tiles, columns of each, pool_ties)` fills in their
    levels and sizes. It gets the weights as an argument so that Numba can see if they are None.

    Beyond SHORT_ROW, a row that looks monotone is sooner done where it lies. It goes to the kernel
    in `runs_slot`, and so does any other such row that a tile declines.
    """
    finish_tile: Any = epilogue.tile
    pool_ties, has_long_rows = epilogue.pool_ties, runs_slot != DEFINITION

    def kernel(job: Job, start: int, stop: int, work: Pointer) -> int:
        entries, is_long = entries_in_tile(job.spec), has_long_rows and job.spec.p > SHORT_ROW
        columns, batch = columns_for(entries), together * WIDTH
        if entries == job.spec.n and together * columns < BATCH_COLUMNS:
            batch *= BATCH_COLUMNS // (together * columns)
        tiles, rest = tiles_in(simd.on_a_line(work), batch * columns), at(work, tiles_work(entries))
        read_ahead, write_ahead = simd.lead(job.v, job.spec.n), simd.lead(job.out, job.spec.n)
        other_slot = runs_slot if is_long else DEFINITION

        flags = 0
        for first in span(start, stop, batch):
            count = batch if first + batch < stop else stop - first
            monotone = _monotone_rows(job, first, count) if is_long else 0
            if is_long and simd.count_set(monotone) == count:
                flags |= invoke(job.kernels[other_slot], job, first, first + count, rest)
                continue
            for k in span(0, count, WIDTH):
                tile = tile_at(tiles, k * columns)
                _read(job, job.weights, first + k, count - k, tile, read_ahead)
            pool(job, job.weights, first, count, tiles, columns, pool_ties)
            if monotone:
                for k in span(0, count, WIDTH):
                    decline(tile_at(tiles, k * columns), simd.lanes_of(monotone >> k))
            for result in span(count_results(job)):
                task = for_result(job, result)
                for k in span(0, count, WIDTH):
                    lanes = simd.ALL if k + WIDTH <= count else (1 << count - k) - 1
                    tile = tile_at(tiles, k * columns)
                    done = finish_tile(task, first + k, lanes, tile, write_ahead)
                    flags |= hand_over(other_slot, task, first + k, lanes & ~done, rest)
        return flags

    kernel.__qualname__ = f"{epilogue.name}_{pool.__name__}"
    return kernel


@inline
def hand_over(slot: int, job: Job, first: int, lanes: int, work: Pointer) -> int:
    """Give the rows whose bits are set, counted from `first`, to the kernel in that slot."""
    flags = 0
    while lanes:
        row, lanes = first + simd.first_set(lanes), lanes & lanes - 1
        flags |= invoke(job.kernels[slot], job, row, row + 1, work)
    return flags


@inline
def _monotone_rows(job: Job, first: int, count: int) -> int:
    """A bit for each row."""
    monotone = 0
    for k in span(count):
        monotone |= looks_monotone(simd.adjacent(row_of(job.v, first + k)), job.spec.sign) << k
    return monotone


@inline
def looks_monotone(v: Pointer, sign: float) -> bool:
    """Whether z always rises, or never does, in the second half of its first SHORT_ROW entries."""
    low, high, rises = at(v, sign < 0.0), at(v, sign > 0.0), 0
    for i in span(SHORT_ROW // 2, SHORT_ROW, WIDTH):
        rises += simd.count_set(simd.bits(simd.load(low, i) < simd.load(high, i)))
    return rises == 0 or rises == SHORT_ROW // 2


@inline
def _read(job: Job, weights: Rows | None, first: int, count: int, tile: Tile, ahead: int) -> None:
    n, p, entries = job.spec.n, job.spec.p, entries_in_tile(job.spec)
    simd.read_tile(job.v, first, count, entries, tile.v, ahead)
    if weights is not None:
        simd.read_tile(weights, first, count, p, tile.spare, ahead)
    r = tile_norm(at(tile.v, p * WIDTH), n - p, WIDTH) if p < entries else simd.splat(0.0)
    simd.store(tile.r, 0, r)
    if entries < n:
        for lane in span(WIDTH if count > WIDTH else count):
            v, out = simd.adjacent(row_of(job.v, first + lane)), row_of(job.out, first + lane)
            simd.prefetch(simd.address(v, simd.AHEAD))
            tile.r[lane] = row_norm(at(v, p), n - p, simd.address(out, 0) - simd.address(v, 0))

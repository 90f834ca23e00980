"""Pool part of one long row in all lanes at once: cut it into a slice for each, and sweep those.

Adjacent violators may be pooled in any order, so this is a valid part of PAVA. One sweep each way
leaves about an eighth as many blocks of noise, of a random walk or of labels.
"""

import numpy as np

from ..._simd import WIDTH, Pointer, Vector, at, inline, simd, span
from ..._simd.limits import WEIGHTED_CHAIN
from .one_sweep import BACKWARD, FORWARD, TOGETHER, Prefetches, Swept, sweep, tile_ahead
from .passes import BlockList
from .stack import Source

_SLICES = 16  # four tiles, or two of eight lanes. More would not fit a stack of 128 kB
_LONGEST = 64  # of a slice: a word has a bit for each of its entries
_WORTH_FOUR = 32  # if four tiles would have shorter slices, two leave fewer blocks, and are sooner
_SHORTEST = 6  # shorter slices cost more to take apart than they save

# The most entries that are swept at a time. With weights, a sum may go through only WEIGHTED_CHAIN
# plain additions. A slice stops four short of that, since the passes that follow add to it too.
MOST_SWEPT, MOST_SWEPT_WEIGHTED = _SLICES * _LONGEST, _SLICES * (WEIGHTED_CHAIN - 4)
SPILL = 8  # blocks are copied out this many at a time, so that few branches are mispredicted

_GAP = WIDTH * (_LONGEST + 6)  # from one tile to the next
# No two of the totals' and masses' tiles lie a multiple of 4 kB apart.
_ROOM = _SLICES // WIDTH * _GAP
_SCRATCH = 2 * _ROOM + TOGETHER * WIDTH
_AS_FLOAT = simd.pointer(np.arange(_LONGEST + 1.0))  # a load is quicker than a conversion


@inline
def sweep_slices(
    source: Source, weights: Pointer | None, begin: int, end: int, blocks: BlockList, count: int
) -> tuple[int, float]:
    """Append the blocks of z[begin:end] to `count` others. Return the new count, and sum |z|."""
    tiles = _SLICES // WIDTH if end - begin >= _SLICES * _WORTH_FOUR else 2
    total, length = simd.local(_SCRATCH, np.float64), (end - begin) // (tiles * WIDTH)
    mass, empty = at(total, _ROOM), at(total, 2 * _ROOM)
    length = length if length >= _SHORTEST else 0
    size = _transpose(at(source.v, begin), source.sign, length, tiles, total)
    if weights is not None:
        _transpose(at(weights, begin), 1.0, length, tiles, mass)
        for tile in span(0, tiles * _GAP, _GAP):
            for i in span(tile, tile + length * WIDTH, WIDTH):
                simd.store(total, i, simd.load(total, i) * simd.load(mass, i))

    if length:
        swept = Swept(total, mass, length, tiles, _GAP)
        if tiles > 2:  # each branch compiles to loops that are free of the test
            _sweep_each_way(swept, True, source, begin, empty)
        else:
            _sweep_each_way(swept, False, source, begin, empty)
        for k in span(tiles * WIDTH):
            lane, origin = k // WIDTH * _GAP + k % WIDTH, begin + k * length
            starts = (
                ~(simd.to_int(simd.view_as(empty, np.int64)[k]) << 1) & (1 << length - 1) * 2 - 1
            )
            _copy_out(at(total, lane), at(mass, lane), starts, origin, blocks, blocks.mass, count)
            count += simd.count_set(starts)

    begin += tiles * WIDTH * length  # the entries that are left over become a block each
    for i in span(begin, end, WIDTH):
        z, k = source.sign * simd.load_within(source.v, i, end), count + i - begin
        size += simd.absolute(z)
        if weights is not None:
            weight = simd.load_within(weights, i, end)
            simd.store(blocks.mass, k, weight)
            z *= weight
        simd.store(blocks.total, k, z)
        simd.store(blocks.edge, k, simd.load(simd.LANE, 0) + i)
    return count + end - begin, simd.add_lanes(size)


@inline
def _sweep_each_way(swept: Swept, four: bool, source: Source, begin: int, empty: Pointer) -> None:
    """Put in `empty` a word for each slice, of the columns that are left empty.

    Each of the two sweeps fetches half as much of the row, and of its result, as they pool.
    """
    column = simd.address(source.v, swept.tiles * WIDTH // 2) - simd.address(source.v, 0)
    read = simd.Ahead(simd.address(source.v, begin + simd.AHEAD), column, swept.n * column)
    ahead = Prefetches(read, simd.replaced(read, "place", read.place + source.result_offset))
    sweep(swept, four, simd.if_given(source.weights, swept.mass), FORWARD, source.pool_ties, ahead)
    _, words = sweep(swept, four, swept.mass, BACKWARD, source.pool_ties, tile_ahead(ahead, 1))
    for k in range(TOGETHER):
        simd.store(empty, k * WIDTH, words[k])


@inline
def _transpose(row: Pointer, sign: float, length: int, tiles: int, out: Pointer) -> Vector:
    """Put the slices of sign * row in the lanes of the tiles, and sum their magnitudes."""
    size = simd.splat(0.0)
    for k in span(tiles):
        tile, slices = at(out, k * _GAP), at(row, k * WIDTH * length)
        for j in span(0, length, 4):
            c0, c1, c2, c3 = simd.load_columns(at(slices, j), length, length - j)
            size += (simd.absolute(c0) + simd.absolute(c1)) + (
                simd.absolute(c2) + simd.absolute(c3)
            )
            simd.store(tile, j * WIDTH, sign * c0)
            simd.store(tile, (j + 1) * WIDTH, sign * c1)
            simd.store(tile, (j + 2) * WIDTH, sign * c2)
            simd.store(tile, (j + 3) * WIDTH, sign * c3)
    return size


@inline
def _copy_out(
    total: Pointer,
    mass: Pointer,
    starts: int,
    origin: int,
    blocks: BlockList,
    masses: Pointer | None,
    k: int,
) -> None:
    """Copy one lane's blocks, which start at the bits of `starts`, to the list from k on.

    Up to SPILL places after them are overwritten with numbers of no meaning.
    """
    as_float = at(_AS_FLOAT, 0)
    while starts:
        for i in range(SPILL):
            j, starts = simd.first_set(starts), starts & starts - 1
            blocks.total[k + i], blocks.edge[k + i] = total[j * WIDTH], origin + as_float[j]
            if masses is not None:
                masses[k + i] = mass[j * WIDTH]
        k += SPILL

"""Find what of a long row lies deep inside blocks, so that it need not be pooled entry by entry.

The fit is the slope of the least concave majorant of the running sum of z. Cut z into cells, and
pool the cells' sums. The chords that this gives lie under the majorant. So where the running sum
stays under a chord throughout a cell, no block ends in that cell: it is *closed*, and counts as
one block. On noise, labels and random walks, nine cells in ten are closed.
"""

import numpy as np

from ..._runtime.chunks import CHUNK
from ..._simd import WIDTH, Pointer, at, helper, inline, simd, span
from ..._simd.limits import LARGE
from ..._simd.magnitude import two_sum
from ..plain.blocks import Stack, clear
from .merge import push_list
from .passes import BlockList
from .stack import Source, entry

CELL = 16
MOST_CELLS = CHUNK // CELL
SHORTEST = 4096  # on shorter rows, the sieve saves no more than it costs
SIEVE_WORK = 2 * MOST_CELLS + 8  # each cell's sum, then its least depth under its chord

# A cell's depth under its chord is a running sum of at most MOST_CELLS terms, none above twice
# sum |z|, with a level that is right to 1e-14. So its error is below this share of sum |z|.
_MARGIN = 2.0**-40
# Long blocks are likely if, of so many pairs of entries so far apart, at least so many rise.
_SAMPLES, _LAG, _FEWEST_RISES = 32, 256, 3
_MOST_OPEN = 4  # if one cell in this many is open, it is quicker to sweep them all
_TILE = CELL * WIDTH


@helper
def sift(
    source: Source,
    begin: int,
    end: int,
    cells: Pointer,
    blocks: BlockList,
    stack: Stack,
) -> tuple[int, float]:
    """Fill `cells` for z[begin:end]. Return where they end, and sum |z| up to there.

    There are none unless long blocks are likely. `blocks` and `stack` are scratch.
    """
    if end - begin < 4 * _LAG or not _rises_far_apart(source, begin, end):
        return begin, 0.0
    count, depth = (end - begin) // _TILE * WIDTH, at(cells, MOST_CELLS)
    size = _measure(source, begin, count, cells, blocks)
    if not size <= LARGE:
        return begin, size
    clear(stack, begin)
    top = push_list(stack, 0, blocks, count, begin + count * CELL, source)
    cell = opened = 0  # `depth` holds each cell's bulge, and `gap` is from the chord to the sum
    for block in span(1, top + 1):
        gap, share = 0.0, CELL * stack.level[block]
        while begin + cell * CELL < stack.end[block]:
            before, gap = gap, gap + (share - cells[cell])
            depth[cell] = (before if before < gap else gap) - depth[cell] - _MARGIN * size
            cell, opened = cell + 1, opened + (depth[cell] <= 0.0)
    return (begin + count * CELL, size) if _MOST_OPEN * opened < count else (begin, 0.0)


@inline
def closed_cells(cells: Pointer, cell: int, count: int) -> tuple[float, int, int]:
    """The sum of the closed cells from `cell` on, the first open cell, and the next closed one."""
    total, error, depth = 0.0, 0.0, at(cells, MOST_CELLS)
    while cell < count and depth[cell] > 0.0:
        total, lost = two_sum(total, cells[cell])
        error, cell = error + lost, cell + 1
    stop = cell
    while stop < count and not depth[stop] > 0.0:
        stop += 1
    return total + error, cell, stop


@inline
def _rises_far_apart(source: Source, begin: int, end: int) -> bool:
    rises = 0
    for i in span(begin, end - _LAG, (end - begin) // _SAMPLES):
        rises += entry(source, i) < entry(source, i + _LAG)
    return rises >= _FEWEST_RISES


@inline
def _measure(source: Source, begin: int, count: int, cells: Pointer, blocks: BlockList) -> float:
    """Find each cell's sum, and its bulge: how far its running sum rises above its own chord."""
    sums, size = simd.local(_TILE, np.float64), simd.splat(0.0)
    for cell in span(0, count, WIDTH):
        v, total = at(source.v, begin + cell * CELL), simd.splat(0.0)
        for j in span(0, CELL, 4):
            for line in span(j * WIDTH, (j + 4) * WIDTH, 8):
                simd.prefetch(simd.address(v, simd.AHEAD + line))
                simd.prefetch(simd.address(v, simd.AHEAD + line) + source.result_offset)
            c0, c1, c2, c3 = simd.load_columns(at(v, j), CELL, 4)
            size += (simd.absolute(c0) + simd.absolute(c1)) + (
                simd.absolute(c2) + simd.absolute(c3)
            )
            simd.store(sums, j * WIDTH, total + c0)
            simd.store(sums, (j + 1) * WIDTH, total + (c0 + c1))
            simd.store(sums, (j + 2) * WIDTH, total + (c0 + c1) + c2)
            total += (c0 + c1) + (c2 + c3)
            simd.store(sums, (j + 3) * WIDTH, total)
        slope = total * (source.sign / CELL)
        chord, bulge = slope, simd.splat(0.0)
        for j in span(0, _TILE, 2 * WIDTH):
            first = source.sign * simd.load(sums, j)
            second = source.sign * simd.load(sums, j + WIDTH)
            bulge = simd.maximum(simd.maximum(first, second - slope) - chord, bulge)
            chord += slope + slope
        simd.store(cells, cell, source.sign * total)
        simd.store(cells, MOST_CELLS + cell, bulge)
        simd.store(blocks.total, cell, source.sign * total)
        simd.store(blocks.edge, cell, begin + CELL * (cell + simd.load(simd.LANE, 0)))
    return simd.add_lanes(size)

"""A tile: up to WIDTH rows, transposed so that each lies in one lane of a column of vectors."""

from typing import NamedTuple

import numpy as np

from ..._simd import WIDTH, Pointer, Vector, at, inline, simd, span
from ..._simd.limits import HEAVY, LIGHT, SMALL
from ..spec import Spec
from .one_sweep import TOGETHER

# The largest p for a tile. Up to SHORT_ROW it takes any row. Beyond that `runs` catches up, so a
# tile takes only rows with no weights that come in a whole batch. Eight lanes do not raise LONGEST:
# longer tiles gain a tenth to a quarter on average on Zen 5, but take up to half as long again on
# Ice Lake, and on both they slow groups of mixed lengths.
SHORT_ROW, LONGEST = 128, 208
SHORT_TAIL = 24  # a tail up to this long is transposed with z; a longer one stays in its row
BATCH_COLUMNS = 56  # narrow tiles go through each stage together, up to this many columns in all


class Tile(NamedTuple):
    """The vector at j * WIDTH of a field is its column j. The last two fields have one column."""

    v: Pointer
    level: Pointer  # once pooled, the fit is the running minimum of these
    mass: Pointer  # if the epilogue needs blocks: a block's mass in its first column, else 0
    spare: Pointer  # the weights until the tile is pooled, and then the epilogue's to use
    r: Pointer
    size: Pointer  # r + sum |z|; NaN in a lane that is declined


@inline
def columns_for(entries: int) -> int:
    """A tile has one column more than its entries, for r, and is read four columns at a time."""
    return simd.round_up(entries + 1, 4)


@inline
def tiles_work(entries: int) -> int:
    """The float64 of scratch for all the tiles that a kernel works on together."""
    return 5 * WIDTH * max(TOGETHER * columns_for(entries), BATCH_COLUMNS) + simd.LINE


@inline
def tiles_in(scratch: Pointer, room: int) -> Tile:
    """The first of the tiles in 5 * room entries of scratch. `tile_at` gives the others."""
    return Tile(
        v=scratch,
        level=at(scratch, room),
        mass=at(scratch, 2 * room),
        spare=at(scratch, 3 * room),
        r=at(scratch, 4 * room),
        size=at(scratch, 4 * room + WIDTH),
    )


@inline
def tile_at(tile: Tile, i: int) -> Tile:
    v, level, mass, spare, r, size = tile
    return Tile(at(v, i), at(level, i), at(mass, i), at(spare, i), at(r, i), at(size, i))


@inline
def decline(tile: Tile, lanes: simd.Mask) -> None:
    """Leave these rows to another kernel."""
    simd.store(tile.size, 0, simd.where(lanes, np.nan, simd.load(tile.size, 0)))


@inline
def entries_in_tile(spec: Spec) -> int:
    return spec.n if spec.n - spec.p <= SHORT_TAIL else spec.p


@inline
def is_safely_weighted(weights: Pointer, p: int, size: Vector, ordered: simd.Mask) -> simd.Mask:
    """The lanes whose products of weights and entries can neither overflow nor underflow."""
    extreme = simd.splat(0.0)
    for j in span(0, p * WIDTH, WIDTH):
        extreme = simd.count_in(
            extreme, ~((simd.load(weights, j) >= LIGHT) & (simd.load(weights, j) <= HEAVY))
        )
    return simd.is_blank(extreme) & ((size >= SMALL) | ordered)

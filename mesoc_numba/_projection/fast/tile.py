"""A tile: up to WIDTH rows, transposed so that each lies in one lane of a column of vectors."""

from typing import NamedTuple

from ..._simd import WIDTH, Pointer, Vector, at, inline, simd, span
from ..._simd.limits import HEAVY, LIGHT, SMALL
from ..spec import Spec

SHORT_TAIL = 24  # a tail up to this long is transposed with z; a longer one stays in its row
BATCH_COLUMNS = 56  # narrow tiles go through each stage together, up to this many columns in all


class Tile(NamedTuple):
    """The vector at j * WIDTH of a field is its column j. The last two fields have one column."""

    v: Pointer
    level: Pointer  # once pooled, the fit is the running minimum of these
    mass: Pointer  # if the epilogue needs blocks: a block's mass in its first column, else 0
    spare: Pointer  # the weights until the tile is pooled, and then the epilogue's to use
    r: Pointer
    size: Pointer  # r + sum |z|; NaN in a lane that must go to the definition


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

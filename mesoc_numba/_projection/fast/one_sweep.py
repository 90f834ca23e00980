"""PAVA by sweeps, with a sequence to each vector lane and no branch on the data.

Each column of a tile holds the total and the mass of a block, or zeros. A sweep carries an open
block along, and pools the next into it if the two are out of order; otherwise it puts the open
block down and takes up the next. So one sweep follows a chain of violations to its end, and a few
in turn leave none.

A forward sweep finds each block at its first column and leaves it at its last, and a backward
sweep does the reverse. Each step waits for a product, a comparison and a sum from the step before,
so four tiles go through a sweep together.
"""

from typing import NamedTuple

from ..._simd import WIDTH, Pointer, Vector, inline, simd, span

TOGETHER = 4  # tiles. The open blocks of more would not fit the registers of AVX2
FORWARD, BACKWARD = WIDTH, -WIDTH  # from one column to the next

Open = tuple[Vector, Vector]  # a total and a mass


class Swept(NamedTuple):
    """Up to TOGETHER tiles of n columns. A tile is `gap` entries after the one before."""

    total: Pointer
    mass: Pointer
    n: int
    tiles: int
    gap: int


class Prefetches(NamedTuple):
    """A tile of the input, and one of the result, that a sweep fetches on its way."""

    read: simd.Ahead
    written: simd.Ahead


@inline
def converge(
    swept: Swept, masses: Pointer | None, pool_ties: bool | None, ahead: Prefetches | None
) -> None:
    """Pool until a sweep pools nothing. The columns start with these `masses`, or with 1 each.

    A lane is then not changed by any further sweep, so its bits do not depend on how many the other
    lanes need. Memory is slower than a sweep, so each sweep fetches only one tile that lies ahead.
    """
    if swept.tiles > 2:  # each branch compiles to loops that are free of the test
        _converge(swept, True, masses, pool_ties, ahead)
    else:
        _converge(swept, False, masses, pool_ties, ahead)


@inline
def _converge(
    swept: Swept,
    four: bool,
    masses: Pointer | None,
    pool_ties: bool | None,
    ahead: Prefetches | None,
) -> None:
    sweep(swept, four, masses, FORWARD, pool_ties, tile_ahead(ahead, 0))
    done = 1
    while sweep(swept, four, swept.mass, BACKWARD, pool_ties, tile_ahead(ahead, done))[0]:
        sweep(swept, four, swept.mass, FORWARD, pool_ties, tile_ahead(ahead, done + 1))
        done += 2


@inline
def tile_ahead(ahead: Prefetches | None, k: int) -> Prefetches | None:
    if ahead is None:
        return None
    return Prefetches(simd.tile_ahead(ahead.read, k), simd.tile_ahead(ahead.written, k))


@inline
def sweep(
    swept: Swept,
    four: bool,
    masses: Pointer | None,
    direction: int,
    pool_ties: bool | None,
    ahead: Prefetches | None,
) -> tuple[bool, simd.Columns]:
    """Return whether any blocks pooled, and for each tile the columns that are left empty.

    Those are a word in each lane, with a bit for each step; the last step's is the lowest. Blocks
    of equal means pool too, unless `pool_ties` is None. It sweeps two tiles, or `four`. In place of
    one that is missing, the last is swept again.
    """
    i = 0 if direction == FORWARD else (swept.n - 1) * WIDTH
    last = (swept.tiles - 1) * swept.gap
    to_b, to_c = min(swept.gap, last), min(2 * swept.gap, last)
    a, b = _take(swept, masses, i), _take(swept, masses, i + to_b)
    c, d = _take(swept, masses, i + to_c), _take(swept, masses, i + last)
    pooled = empty_a = empty_b = empty_c = empty_d = simd.splat(0.0)
    for j in span(swept.n - 1):
        if ahead is not None:
            simd.look_ahead(ahead.read, j)
            simd.look_ahead(ahead.written, j)
        a, empty_a, in_a = _step(a, empty_a, swept, masses, i, direction, pool_ties)
        b, empty_b, in_b = _step(b, empty_b, swept, masses, i + to_b, direction, pool_ties)
        if four:
            c, empty_c, in_c = _step(c, empty_c, swept, masses, i + to_c, direction, pool_ties)
            d, empty_d, in_d = _step(d, empty_d, swept, masses, i + last, direction, pool_ties)
            pooled = simd.union(pooled, simd.union(in_c, in_d))
        pooled, i = simd.union(pooled, simd.union(in_a, in_b)), i + direction
    _put(a, swept, i)
    _put(b, swept, i + to_b)
    if four:
        _put(c, swept, i + to_c)
        _put(d, swept, i + last)
    return simd.bits(~simd.is_blank(pooled)) != 0, (empty_a, empty_b, empty_c, empty_d)


@inline
def _step(
    block: Open,
    empty: Vector,
    swept: Swept,
    masses: Pointer | None,
    i: int,
    direction: int,
    pool_ties: bool | None,
) -> tuple[Open, Vector, Vector]:
    """Pool the next column in, and leave column i empty; or put the open block there.

    Return the block that is then open, `empty` with this step's bit, and the mass that was pooled.
    """
    (total, mass), (next_total, next_mass) = block, _take(swept, masses, i + direction)
    # The means are compared by their cross products, which both directions round alike. With an
    # empty column both products are zero or NaN, and it is always taken in.
    own, other = total * next_mass, next_total * mass
    left, right = (own, other) if direction == FORWARD else (other, own)
    pools = (left < right) | simd.is_blank(next_mass) if pool_ties is None else ~(left > right)
    _put((simd.where(pools, 0.0, total), simd.where(pools, 0.0, mass)), swept, i)
    block = next_total + simd.where(pools, total, 0.0), next_mass + simd.where(pools, mass, 0.0)
    return block, simd.append_bit(empty, pools), simd.where(pools, next_mass, 0.0)


@inline
def _take(swept: Swept, masses: Pointer | None, i: int) -> Open:
    if masses is None:
        return simd.load(swept.total, i), simd.splat(1.0)
    return simd.load(swept.total, i), simd.load(masses, i)


@inline
def _put(block: Open, swept: Swept, i: int) -> None:
    simd.store(swept.total, i, block[0])
    simd.store(swept.mass, i, block[1])

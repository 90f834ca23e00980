"""Shorten a list of blocks by passes, each of which pools every rising sequence in it at once.

A pass takes a vector of blocks at a time, and has no branch that depends on the data. On noise it
halves the number of blocks.
"""

from typing import NamedTuple

import numpy as np

from ..._simd import WIDTH, Pointer, Vector, inline, simd, span

# Passes go on while each pools one block in this many, so together they take linear time.
_WORTHWHILE = 6


class BlockList(NamedTuple):
    """Block k covers entries edge[k] to edge[k + 1] - 1. A vector's room follows the last."""

    total: Pointer
    mass: Pointer | None  # None if each block's is its length
    edge: Pointer


@inline
def masses_at(edge: Pointer, mass: Pointer | None, i: int) -> Vector:
    if mass is None:
        return simd.load(edge, i + 1) - simd.load(edge, i)
    return simd.load(mass, i)


@inline
def pool_by_passes(blocks: BlockList, count: int, pool_ties: bool | None) -> int:
    """Pool `count` blocks in place for as long as that pays, and return how many are left.

    A vector of NaN then follows the last total: it compares false, and so never pools.
    """
    before = 2 * count
    simd.store(blocks.total, count, np.nan)
    while count > 1 and _WORTHWHILE * (before - count) >= before:
        before, count = count, _pass(blocks, blocks.mass, count, pool_ties)
    return count


@inline
def _pass(blocks: BlockList, mass: Pointer | None, count: int, pool_ties: bool | None) -> int:
    kept, open_total, open_mass = 0, simd.splat(0.0), simd.splat(0.0)
    next_ends = _ends(blocks, 0, pool_ties)
    for i in span(0, count, WIDTH):
        # The next vector is compared first, since this one's stores may overwrite part of it, and
        # so that the address of no store waits for a comparison.
        ends = next_ends
        if i + WIDTH < count:
            next_ends = _ends(blocks, i + WIDTH, pool_ties)
        simd.store(blocks.edge, kept + 1, simd.compress(simd.load(blocks.edge, i + 1), ends))
        open_total = _add_up(blocks.total, i, ends, open_total, kept)
        if mass is not None:
            open_mass = _add_up(mass, i, ends, open_mass, kept)
        kept += simd.count_set(ends)
    kept -= -count % WIDTH  # each NaN after the last block counted as a block
    simd.store(blocks.total, kept, np.nan)
    return kept


@inline
def _ends(blocks: BlockList, i: int, pool_ties: bool | None) -> int:
    """A bit for each block from i on that does not pool with the next."""
    mass = masses_at(blocks.edge, blocks.mass, i)
    next_mass = masses_at(blocks.edge, blocks.mass, i + 1)
    left, right = simd.load(blocks.total, i) * next_mass, simd.load(blocks.total, i + 1) * mass
    return simd.ALL ^ simd.bits(left < right if pool_ties is None else left <= right)


@inline
def _add_up(a: Pointer, i: int, ends: int, carried: Vector, kept: int) -> Vector:
    """Put at `kept` the sum of each sequence that ends in this vector. Return what is left open."""
    sums = simd.segment_sums(simd.load(a, i), ends, carried)
    simd.store(a, kept, simd.compress(sums, ends))
    return simd.open_sum(sums, ends)

"""The definition's stack, with one addition that saves touching entries that are in order.

An item on this stack is a block, or a *run*: entries of the row that are in order as they stand,
each its own level. A run has NaN for its total, and its last entry for its level.
"""

from typing import NamedTuple

import numpy as np

from ..._simd import WIDTH, Pointer, Vector, helper, inline, simd
from ..plain.blocks import Block, Stack, block_at, mass_of, mean, pooled


class Source(NamedTuple):
    """The row that is being pooled: z = sign * v."""

    v: Pointer
    weights: Pointer | None
    sign: float
    pool_ties: bool | None  # True if blocks of equal means may be pooled, which is quicker
    result_offset: int  # the bytes from v to the row's result, which is prefetched along with it


@inline
def entry(source: Source, i: int) -> float:
    return source.sign * np.float64(source.v[i])


@inline
def is_run(stack: Stack, k: int) -> bool:
    return bool(stack.total[k] != stack.total[k])


@inline
def block_of(source: Source, total: float, mass: float) -> Block:
    """Sums that are taken as exact. Their errors are -0, since adding that compiles to nothing."""
    return Block(total, -0.0, mass, simd.if_given(source.weights, -0.0))


@inline
def excess(block: Block, total: float, mass: float) -> float:
    """Has the sign of total / mass - mean(block), but for rounding, and needs no division."""
    return total * mass_of(block) - (block.total + block.total_error) * mass


@inline
def settle(stack: Stack, top: int, block: Block, source: Source) -> tuple[int, Block, float]:
    """The loop of `plain.pava.push`: pool a block with all that lies lower on the stack.

    Return the top that is left, the block, and its level.
    """
    level = mean(block)
    while stack.level[top] < level:
        if is_run(stack, top):
            begin = simd.to_int(stack.end[top - 1])
            block, last = absorb(block, source, simd.to_int(stack.end[top]) - 1, begin - 1, -1)
            if last < begin:
                top -= 1
            else:
                stack.level[top], stack.end[top] = entry(source, last), last + 1
        else:
            block, top = pooled(block, block_at(stack, top)), top - 1
        level = mean(block)
    return top, block, level


@helper
def absorb(block: Block, source: Source, i: int, stop: int, direction: int) -> tuple[Block, int]:
    """Pool entry i of a run into a block beside it, and then each further one that violates.

    Return the block and the first entry that is left. The run is in order, so a whole vector of
    it violates if its farthest entry still does once the others are pooled. That is judged by
    differences from that entry: in a pooled mean, one heavy weight would round them away.
    """
    block, i = _with_entry(block, source, source.weights, i), i + direction
    while direction * (stop - i) >= WIDTH:
        farthest = i + direction * (WIDTH - 1)
        first, level = i if direction > 0 else farthest, entry(source, farthest)
        z, weights = source.sign * simd.load(source.v, first), _weights_at(source.weights, first)
        if (
            not direction * (excess(block, level, 1.0) + simd.add_lanes(weights * (level - z)))
            > 0.0
        ):
            break
        block = pooled(
            block, block_of(source, simd.add_lanes(weights * z), simd.add_lanes(weights))
        )
        i = farthest + direction
    while i != stop and direction * excess(block, entry(source, i), 1.0) > 0.0:
        block, i = _with_entry(block, source, source.weights, i), i + direction
    return block, i


@inline
def _with_entry(block: Block, source: Source, weights: Pointer | None, i: int) -> Block:
    weight = 1.0 if weights is None else np.float64(weights[i])
    return pooled(block, block_of(source, weight * entry(source, i), weight))


@inline
def _weights_at(weights: Pointer | None, i: int) -> Vector:
    return simd.splat(1.0) if weights is None else simd.load(weights, i)

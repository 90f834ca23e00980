"""Push more than an entry at a time on a stack: a block, a list of blocks, a run, or a stack.

Each function returns the new top.
"""

import numpy as np

from ..._simd import WIDTH, Pointer, helper, inline, simd, span
from ..plain.blocks import Block, Stack, block_at, pooled, put
from .passes import BlockList, masses_at, pool_by_passes
from .stack import Source, absorb, block_of, entry, excess, is_run, settle


@helper
def push_block(stack: Stack, top: int, block: Block, end: float, source: Source) -> int:
    top, block, level = settle(stack, top, block, source)
    return put(stack, top, block, level, end)


@helper
def push_list(
    stack: Stack, top: int, blocks: BlockList, count: int, end: int, source: Source
) -> int:
    """Push `count` blocks that reach to entry `end`.

    After the passes, most of them violate nothing. So a vector of them is written above the top
    in any case, and the top moves up past those that are in order.
    """
    total, edge, i = blocks.total, blocks.edge, 0
    edge[count] = end
    count = pool_by_passes(blocks, count, source.pool_ties)
    while i < count:
        mass = masses_at(edge, blocks.mass, i)
        levels = simd.load(total, i) / mass
        simd.store(stack.level, top + 1, levels)
        simd.store(stack.end, top + 1, simd.load(edge, i + 1))
        simd.store(stack.total, top + 1, simd.load(total, i))
        simd.store(stack.total_error, top + 1, 0.0)
        simd.store(stack.mass, top + 1, mass)
        simd.store(stack.mass_error, top + 1, 0.0)
        in_order = simd.bits(
            levels <= simd.shift_in(stack.level[top], levels)
        )  # NaN follows the last block
        if in_order == simd.ALL:
            i, top = i + WIDTH, top + WIDTH
            continue
        i, top = i + simd.first_set(~in_order), top + simd.first_set(~in_order)
        if i < count:
            block, i = block_of(source, total[i], _mass(edge, blocks.mass, i)), i + 1
            # Pooling down the stack lowers the block, so the next ones may now lie above it. Taking
            # those in raises it, so it may lie above the stack again. Repeat until neither happens.
            while True:
                top, block, level = settle(stack, top, block, source)
                before = i
                while excess(block, total[i], _mass(edge, blocks.mass, i)) > 0.0:
                    block = pooled(block, block_of(source, total[i], _mass(edge, blocks.mass, i)))
                    i += 1
                if i == before:
                    break
            top = put(stack, top, block, level, edge[i])
    return top


@helper
def push_run(stack: Stack, top: int, begin: int, end: int, source: Source) -> int:
    """Entries `begin` to `end` are in order. Only those that violate are touched."""
    while begin < end and entry(source, begin) > stack.level[top]:
        block = block_of(source, 0.0, 0.0)
        while True:
            block, begin = absorb(block, source, begin, end, 1)
            top, block, level = settle(stack, top, block, source)
            if begin == end or not entry(source, begin) > level:
                break
        top = put(stack, top, block, level, float(begin))
    if begin < end:
        top += not is_run(stack, top)  # a run on top just grows
        stack.level[top], stack.end[top], stack.total[top] = entry(source, end - 1), end, np.nan
    return top


@helper
def push_stack(stack: Stack, top: int, other: Stack, count: int, source: Source) -> int:
    """`other` is in order. So once one of its blocks violates nothing, the rest are just copied."""
    k = 1
    while k <= count:
        if is_run(other, k):
            top = push_run(
                stack, top, simd.to_int(other.end[k - 1]), simd.to_int(other.end[k]), source
            )
        elif other.level[k] > stack.level[top]:
            top = push_block(stack, top, block_at(other, k), other.end[k], source)
        else:
            break
        k += 1
    copy_items(other, other.mass, k, count + 1, stack, top + 1)
    return top + count + 1 - k


@helper
def copy_items(
    stack: Stack, mass: Pointer | None, start: int, stop: int, to: Stack, place: int
) -> None:
    """Copy items `start` to `stop` of a stack, with these masses, to another from `place` on."""
    for k in span(start, stop, WIDTH):
        i = place + k - start
        simd.store(to.level, i, simd.load(stack.level, k))
        simd.store(to.end, i, simd.load(stack.end, k))
        simd.store(to.total, i, simd.load(stack.total, k))
        simd.store(to.total_error, i, simd.load(stack.total_error, k))
        if mass is not None:
            simd.store(to.mass, i, simd.load(mass, k))
            simd.store(to.mass_error, i, simd.load(stack.mass_error, k))


@inline
def _mass(edge: Pointer, mass: Pointer | None, i: int) -> float:
    return float(edge[i + 1] - edge[i] if mass is None else mass[i])

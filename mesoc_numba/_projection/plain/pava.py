"""The pool-adjacent-violators algorithm (PAVA): the nearest non-increasing sequence.

The fit is constant on blocks of neighbouring entries, and a block's level is its weighted mean.
The blocks found so far are kept on a stack, with falling levels. Each new entry starts as a block
of its own, and is pooled with the block on top for as long as that lies lower. A block leaves the
stack at most once, so the time is linear.
"""

from ..._simd import helper, inline, span
from .blocks import Block, Stack, block_at, clear, mean, pooled, put
from .scaling import Scaled, entry_as_block


@helper
def pava(z: Scaled, p: int, stack: Stack) -> int:
    """Fit z[:p]. The blocks are left on the stack, from 1 to the `top` that is returned."""
    top = clear(stack, 0)
    for i in span(p):
        block, level = entry_as_block(z, i)
        top = push(stack, top, block, level, i + 1)
    return top


@inline
def push(stack: Stack, top: int, block: Block, level: float, end: int) -> int:
    """Add a block that reaches up to entry `end`, and return the new top.

    Levels are compared as they are stored, so the fit is exactly monotone. Equal ones stay apart,
    so entries that are in order keep their bits.
    """
    while stack.level[top] < level:
        block, top = pooled(block, block_at(stack, top)), top - 1
        level = mean(block)
    return put(stack, top, block, level, end)

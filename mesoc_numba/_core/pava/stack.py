"""The pool-adjacent-violators algorithm, on a stack of blocks, plain or weighted."""

from typing import NamedTuple

from ..._runtime.compile import inline
from ..._simd.memory import Memory, at

FIELDS = 6


class Stack(NamedTuple):
    """Blocks 1 to `top` of a non-increasing fit. Block 0 is a sentinel that never pools.

    Block k covers entries end[k - 1] to end[k] - 1. Each sum is kept with its rounding
    error, so that the mean of millions of entries is as good as the mean of two.
    """

    level: Memory
    end: Memory
    total: Memory
    total_error: Memory
    mass: Memory  # the sum of the weights; a plain fit uses the block's length
    mass_error: Memory


@inline
def stack_in(work: Memory, depth: int) -> Stack:
    """The stack that lies in the first FIELDS * depth entries of `work`."""
    return Stack(
        at(work, 0),
        at(work, depth),
        at(work, 2 * depth),
        at(work, 3 * depth),
        at(work, 4 * depth),
        at(work, 5 * depth),
    )


@inline
def push(stack: Stack, top: int, level: float, end: float, total: float, mass: float | None) -> int:
    """Put a block on the stack, pool it with each block that it violates, and return the top.

    Levels are compared as they are stored, so the fit is exactly monotone; ties stay apart,
    so entries that are in order keep their bits.
    """
    total_error = mass_error = 0.0
    pooled_mass = 0.0 if mass is None else mass
    while level > stack.level[top]:
        total, error = two_sum(total, stack.total[top])
        total_error += error + stack.total_error[top]
        if mass is None:
            level = (total + total_error) / (end - stack.end[top - 1])
        else:
            pooled_mass, error = two_sum(pooled_mass, stack.mass[top])
            mass_error += error + stack.mass_error[top]
            level = (total + total_error) / (pooled_mass + mass_error)
        top -= 1
    top += 1
    stack.level[top], stack.end[top] = level, end
    stack.total[top], stack.total_error[top] = total, total_error
    if mass is not None:
        stack.mass[top], stack.mass_error[top] = pooled_mass, mass_error
    return top


@inline
def two_sum(a: float, b: float) -> tuple[float, float]:
    """a + b and its exact rounding error (Knuth)."""
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)

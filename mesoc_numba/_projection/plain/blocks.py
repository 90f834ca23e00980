"""Blocks of pooled entries, and the stack that holds them."""

from typing import Any, NamedTuple

import numpy as np

from ..._simd import WIDTH, Pointer, at, inline, simd
from ..._simd.magnitude import two_sum

FIELDS, UNWEIGHTED_FIELDS = 6, 4  # of a stack
PAD = 3 * WIDTH  # the room that vector code needs beyond the top of a stack


class Block(NamedTuple):
    """Each sum has its rounding error, so the mean of millions of entries is as good as of two."""

    total: float  # of weight * entry
    total_error: float
    mass: float  # the sum of the weights
    mass_error: Any  # None without weights, when the mass is a count and so exact


class Stack(NamedTuple):
    """Block k covers entries end[k - 1] to end[k] - 1. Block 0 is a sentinel that never pools."""

    level: Pointer
    end: Pointer  # as floats, so that vector code can treat them like the rest
    total: Pointer
    total_error: Pointer
    mass: Any  # these two are None without weights
    mass_error: Any


class Fit(NamedTuple):
    """The projection of scale * (z, w). There are no blocks if the row was refused.

    The blocks are 1 to `top`. Block k gives x = stack.level[k] / scale, which is still to be
    clipped to the Spec's bounds and multiplied by its `out_sign`, as `write_row` does.
    """

    stack: Stack  # the last block may hold r too, as entry p
    top: int
    scale: float
    r: float  # scale * |w|
    size: float  # about r + scale * sum |z|
    case: int  # of the theorem in `mesoc`
    share: float  # u = share * w


def stack_work(p: int) -> int:
    """How many float64 a stack for p entries and r takes."""
    return FIELDS * (p + PAD)


@inline
def stack_in(work: Pointer, depth: int, weights: object) -> Stack:
    """The stack that lies in the first FIELDS * depth entries of `work`."""
    return Stack(
        level=at(work, 0),
        end=at(work, depth),
        total=at(work, 2 * depth),
        total_error=at(work, 3 * depth),
        mass=simd.if_given(weights, at(work, 4 * depth)),
        mass_error=simd.if_given(weights, at(work, 5 * depth)),
    )


@inline
def stack_at(stack: Stack, k: int) -> Stack:
    """The stack whose sentinel is item k of another."""
    level, end, total, total_error, mass, mass_error = stack
    return Stack(
        at(level, k), at(end, k), at(total, k), at(total_error, k), at(mass, k), at(mass_error, k)
    )


@inline
def fields_of(stack: Stack) -> int:
    return UNWEIGHTED_FIELDS if stack.mass is None else FIELDS


@inline
def clear(stack: Stack, begin: int) -> int:
    """Empty the stack, for entries from `begin` on, and return its top."""
    stack.level[0], stack.end[0], stack.total[0] = np.inf, begin, 0.0
    return 0


@inline
def put(stack: Stack, top: int, block: Block, level: float, end: float) -> int:
    """Put a block on top as it is, and return the new top."""
    top += 1
    stack.level[top], stack.end[top] = level, end
    stack.total[top], stack.total_error[top] = block.total, block.total_error
    _put_mass(stack, stack.mass, top, block)
    return top


@inline
def block_at(stack: Stack, k: int) -> Block:
    mass, error = _mass_at(stack, stack.mass, k)
    return Block(stack.total[k], stack.total_error[k], mass, error)


@inline
def unit_block(entry: float, stack: Stack) -> Block:
    """One entry of weight 1, as a block for this stack."""
    return Block(entry, 0.0, 1.0, simd.if_given(stack.mass, 0.0))


@inline
def pooled(a: Block, b: Block) -> Block:
    total, total_error = _add(a.total, a.total_error, b.total, b.total_error)
    mass, mass_error = _add(a.mass, a.mass_error, b.mass, b.mass_error)
    return Block(total, total_error, mass, mass_error)


@inline
def mean(block: Block) -> float:
    return (block.total + block.total_error) / mass_of(block)


@inline
def mass_of(block: Block) -> float:
    return block.mass + simd.given_or(block.mass_error, -0.0)  # adding -0 compiles to nothing


# Numba settles a test for None while compiling only if it is a test of an argument. So these three
# take as arguments the fields that may be None.


@inline
def _put_mass(stack: Stack, mass: Pointer | None, k: int, block: Block) -> None:
    if mass is not None:
        mass[k], stack.mass_error[k] = block.mass, block.mass_error


@inline
def _mass_at(stack: Stack, mass: Pointer | None, k: int) -> tuple[float, Any]:
    if mass is None:
        return stack.end[k] - stack.end[k - 1], None
    return mass[k], stack.mass_error[k]


@inline
def _add(a: float, a_error: float | None, b: float, b_error: Any) -> tuple[float, Any]:
    if a_error is None:
        return a + b, a_error
    total, lost = two_sum(a, b)
    return total, a_error + (lost + b_error)

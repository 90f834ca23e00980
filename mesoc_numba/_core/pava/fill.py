"""Move blocks onto the stack, and their levels off it, a vector at a time."""

import numpy as np

from ..._runtime.compile import inline
from ..._simd.memory import Memory
from ..._simd.vector import (
    ALL,
    WIDTH,
    Vector,
    absolute,
    add_lanes,
    bits_at,
    count_set,
    expand,
    first_set,
    load,
    load_within,
    maximum,
    minimum,
    shift_in,
    splat,
    store,
    store_within,
    where,
)
from ..spec import Spec
from .stack import Stack, push


@inline
def push_all(
    stack: Stack, top: int, total: Memory, edge: Memory, mass: Memory | None, count: int
) -> int:
    """`push` the blocks that the passes left. Most violate nothing, and go in by the vector."""
    stack.level[0], stack.end[0], i = np.inf, 0.0, 0
    while i < count:
        s, end = load(total, i), load(edge, i + 1)
        n = end - load(edge, i) if mass is None else load(mass, i)
        level = s / n
        store(stack.level, top + 1, level)
        store(stack.end, top + 1, end)
        store(stack.total, top + 1, s)
        store(stack.total_error, top + 1, 0.0)
        if mass is not None:
            store(stack.mass, top + 1, n)
            store(stack.mass_error, top + 1, 0.0)
        in_order = level <= shift_in(stack.level[top], level)  # never the NaN after the last
        if in_order == ALL:
            i, top = i + WIDTH, top + WIDTH
            continue
        i, top = i + first_set(~in_order), top + first_set(~in_order)
        while i < count:  # violations come in chains
            weight = edge[i + 1] - edge[i] if mass is None else mass[i]
            mean = total[i] / weight
            if mean <= stack.level[top]:
                break
            if mass is None:
                top = push(stack, top, mean, edge[i + 1], total[i], None)
            else:
                top = push(stack, top, mean, edge[i + 1], total[i], weight)
            i += 1
    store(stack.end, top + 1, np.inf)
    return top


@inline
def write_blocks(v: Memory, out: Memory, spec: Spec, stack: Stack) -> float:
    """Write each block's level across its entries. Return the sum of |out| if dual, else 0."""
    left, block = splat(0.0), 1
    for begin in range(0, spec.p, 64):
        # One bit for each of the next 64 entries: whether a block ends there.
        word, k = bits_at(load(stack.end, block) - (begin + 1)), block + WIDTH
        while stack.end[k - 1] < begin + 64:
            word, k = word | bits_at(load(stack.end, k) - (begin + 1)), k + WIDTH
        for i in range(begin, min(begin + 64, spec.p), WIDTH):
            ends, word = word & ALL, word >> WIDTH
            left = _write(v, out, spec, i, expand(load(stack.level, block), ends), left)
            block += count_set(ends)
    return add_lanes(left) if spec.dual else 0.0


@inline
def write_between(v: Memory, out: Memory, spec: Spec, low: float, high: float) -> float:
    """As `write_blocks`, for a fit that is z clipped to [low, high]."""
    left = splat(0.0)
    for i in range(0, spec.p, WIDTH):
        t = maximum(low, minimum(high, spec.sign * load_within(v, i, spec.p)))
        left = _write(v, out, spec, i, t, left)
    return add_lanes(left) if spec.dual else 0.0


@inline
def _write(v: Memory, out: Memory, spec: Spec, i: int, t: Vector, left: Vector) -> Vector:
    t = maximum(spec.floor, minimum(spec.ceiling, t))
    if not spec.dual:
        store_within(out, i, spec.p, spec.sign * t)
        return left
    y = t + load_within(v, i, spec.p)
    store_within(out, i, spec.p, y)
    return left + absolute(y if i + WIDTH <= spec.p else where((1 << spec.p - i) - 1, y, 0.0))

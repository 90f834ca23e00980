"""Pool every run of violating blocks at once, a vector of blocks at a time.

Adjacent violators may be pooled in any order, so a pass is a valid part of PAVA. It has no
branch that depends on the data, and on noise it halves the number of blocks.

Block k covers entries edge[k] to edge[k + 1] - 1, sums to total[k], and in a weighted fit
weighs mass[k]. Each array needs PAD entries of room after its last block.
"""

import numpy as np

from ..._runtime.compile import inline
from ..._simd.memory import AHEAD, Memory, prefetch
from ..._simd.vector import (
    ALL,
    WIDTH,
    Vector,
    absolute,
    add_lanes,
    add_runs,
    compress,
    count_set,
    load,
    load_within,
    splat,
    splat_last,
    store,
    where,
)

PAD = 3 * WIDTH
_COUNTING = np.arange(1.0, WIDTH + 1)


@inline
def first_pass(
    v: Memory,
    weights: Memory | None,
    sign: float,
    begin: int,
    stop: int,
    total: Memory,
    edge: Memory,
    mass: Memory,
) -> tuple[int, float]:
    """Pool the rising runs of sign * v[begin:stop]. Return their number, and the sum of |v|."""
    kept, edge[0], end = 0, begin, load(_COUNTING, 0) + begin
    size = open_total = open_mass = splat(0.0)
    for i in range(begin, stop, WIDTH):
        prefetch(v, i + AHEAD)
        if i + WIDTH < stop:
            z = sign * load(v, i)
            ends = z >= sign * load(v, i + 1)
        else:
            z = sign * load_within(v, i, stop)
            ends = (z >= sign * load_within(v, i + 1, stop)) | (end >= stop)
        size += absolute(z)
        if weights is not None:
            weight = load_within(weights, i, stop)
            z *= weight
            open_mass = _pool(weight, ends, open_mass, mass, kept)
        open_total = _pool(z, ends, open_total, total, kept)
        store(edge, kept + 1, compress(end, ends))
        kept, end = kept + count_set(ends), end + WIDTH
    return kept - (begin - stop) % WIDTH, add_lanes(size)


@inline
def next_pass(total: Memory, edge: Memory, mass: Memory | None, count: int, out: Memory) -> int:
    """Pool `count` blocks in place, and return how many are left.

    A vector of NaN follows the last total, before and after: it compares false, so never pools.
    """
    kept = 0
    open_total = open_mass = splat(0.0)
    ahead = _run_ends(total, edge, mass, 0)
    for i in range(0, count, WIDTH):
        # One vector ahead: before it is overwritten, and so that no store waits for its address.
        prefetch(out, 2 * i + AHEAD)
        prefetch(out, 2 * i + WIDTH + AHEAD)
        ends = ahead
        if i + WIDTH < count:
            ahead = _run_ends(total, edge, mass, i + WIDTH)
        store(edge, kept + 1, compress(load(edge, i + 1), ends))
        open_total = _pool(load(total, i), ends, open_total, total, kept)
        if mass is not None:
            open_mass = _pool(load(mass, i), ends, open_mass, mass, kept)
        kept += count_set(ends)
    kept -= -count % WIDTH  # the padding that was kept
    store(total, kept, np.nan)
    return kept


@inline
def _run_ends(total: Memory, edge: Memory, mass: Memory | None, i: int) -> int:
    """Which blocks from i on have a mean that is not below the next one's."""
    if mass is None:
        n, next_n = load(edge, i + 1) - load(edge, i), load(edge, i + 2) - load(edge, i + 1)
    else:
        n, next_n = load(mass, i), load(mass, i + 1)
    return ALL ^ (load(total, i) * next_n < load(total, i + 1) * n)


@inline
def _pool(x: Vector, ends: int, carried: Vector, sums: Memory, kept: int) -> Vector:
    """Append the sum of each run that ends in x. Return the open run's, to be carried on."""
    x = add_runs(x, ends, carried)
    store(sums, kept, compress(x, ends))
    return splat_last(where(ends, 0.0, x))

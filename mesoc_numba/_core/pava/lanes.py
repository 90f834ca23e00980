"""Short rows: one row to each vector lane, so that no branch depends on a single row.

With M[j] the largest mean of z[j..k] over k >= j, the non-increasing fit is
t[i] = min(M[0], ..., M[i]). That is quadratic, but a step is only an add, a multiply and a max.
"""

import numpy as np

from ..._runtime.compile import inline
from ..._simd.memory import AHEAD, Memory, at, local, prefetch
from ..._simd.target import AVX2
from ..._simd.vector import (
    ALL,
    WIDTH,
    Vector,
    absolute,
    load,
    maximum,
    minimum,
    splat,
    sqrt,
    store,
    where,
)
from ..careful import project_row, row_work
from ..limits import CANCELLED, HEAVY, LARGE, LIGHT, SMALL
from ..mesoc import scale_tail, square, tail_norm
from ..spec import CLEAN, Spec
from ..tiles import read_tile, write_tile

# The largest p at which this method beats the linear one, as measured with AVX2 and AVX-512 on
# Zen 4. With 128-bit registers the steps cost twice as much.
LONGEST = 52 if AVX2 else 32
LONGEST_WEIGHTED = 22  # each step divides
SHORT_TAIL = 24  # a tail up to this long is transposed with z; a longer one stays in its row

_BATCH_COLUMNS = 56  # narrow tiles are taken together, up to this many columns in all
_BATCH = _BATCH_COLUMNS // 4 * WIDTH
_ROOM = max(LONGEST + SHORT_TAIL + 4, _BATCH_COLUMNS) * WIDTH
_ROW_WORK = row_work(LONGEST)
_RECIPROCAL = 1.0 / np.arange(1, LONGEST + 2)


def short_rows(
    start: int,
    stop: int,
    work: Memory,
    v: Memory,
    out: Memory,
    stride: int,
    weights: Memory | None,
    weight_stride: int,
    spec: Spec,
) -> int:
    """Project rows `start` to `stop`, which lie `stride` apart. Needs no `work`.

    Narrow tiles go through each step several at a time, which hides the latency of the square
    root and the division.
    """
    n, p = spec.n, spec.p
    head = n if n - p <= SHORT_TAIL else p
    columns = (head + 3) // 4 * 4
    batch = WIDTH * (max(1, _BATCH_COLUMNS // columns) if head == n else 1)
    tiles = local(_ROOM, np.float64)
    mass, means = local(_ROOM, np.float64), local(_ROOM, np.float64)  # for one tile at a time
    norms = local(_BATCH, np.float64)  # for each row: r, and later the factor for its tail
    safe = local(_BATCH, np.int64)  # at each tile's first row: the mask of lanes that are right
    row_scratch = local(_ROW_WORK, np.float64)

    refused = CLEAN
    for first in range(start, stop, batch):
        count = min(batch, stop - first)
        for k in range(0, count, WIDTH):
            source, tile = at(v, (first + k) * stride), at(tiles, k * columns)
            read_tile(source, stride, min(WIDTH, count - k), head, tile)
            if head == n:
                store(norms, k, _norm(tile, p, n))
            else:
                target = at(out, (first + k) * stride)
                _tail_norms(source, target, stride, min(WIDTH, count - k), spec, at(norms, k))

        for k in range(0, count, WIDTH):
            tile = at(tiles, k * columns)
            if weights is None:
                safe[k], factor = _project_tile(tile, None, load(norms, k), head, spec, means)
            else:
                given = at(weights, (first + k) * weight_stride)
                read_tile(given, weight_stride, min(WIDTH, count - k), p, mass)
                safe[k], factor = _project_tile(tile, mass, load(norms, k), head, spec, means)
            store(norms, k, factor)

        for k in range(0, count, WIDTH):
            tile, whole = at(tiles, k * columns), safe[k] == ALL and k + WIDTH <= count
            if whole:
                write_tile(tile, at(out, (first + k) * stride), stride, head)
                if head == n:
                    continue
            for lane in range(min(WIDTH, count - k)):
                row = first + k + lane
                source, target = at(v, row * stride), at(out, row * stride)
                if safe[k] >> lane & 1:
                    for j in range(0 if whole else head):
                        target[j] = tile[j * WIDTH + lane]
                    scale_tail(at(source, head), at(target, head), n - head, norms[k + lane])
                else:
                    row_weights = at(weights, row * weight_stride)
                    if not project_row(source, target, row_weights, spec, row_scratch):
                        refused = min(refused, row)
    return refused


@inline
def _norm(tile: Memory, p: int, n: int) -> Vector:
    """|w|, or NaN if its square underflows."""
    squares = splat(0.0)
    if p == n:
        return squares
    for j in range(p * WIDTH, n * WIDTH, WIDTH):
        squares += square(load(tile, j))
    return where((squares >= SMALL * SMALL) | (squares <= 0.0), sqrt(squares), np.nan)


@inline
def _tail_norms(v: Memory, out: Memory, stride: int, rows: int, spec: Spec, norms: Memory) -> None:
    store(norms, 0, 0.0)
    for lane in range(rows):
        row, tail = lane * stride, lane * stride + spec.p
        for i in range(row, tail, WIDTH):
            prefetch(v, i + AHEAD)
            prefetch(out, i + AHEAD)
        norms[lane] = tail_norm(at(v, tail), at(out, tail), spec.n - spec.p)


@inline
def _project_tile(
    tile: Memory, weights: Memory | None, r: Vector, head: int, spec: Spec, means: Memory
) -> tuple[int, Vector]:
    """Project a tile in place. Return the lanes that are right, and the factor for the tail."""
    p, sign, reciprocal = spec.p, spec.sign, at(_RECIPROCAL, 0)
    last = r if p < spec.n else splat(-np.inf)

    size, total, ordered = r, splat(0.0), ALL
    previous, best = splat(np.inf), splat(-np.inf)
    for j in range(p):
        z = sign * load(tile, j * WIDTH)
        store(tile, j * WIDTH, z)
        size, total = size + absolute(z), total + z
        ordered, previous = ordered & (z <= previous), z
        best = maximum(best, reciprocal[j] * total)
    safe, ordered = size <= LARGE, ordered & (last <= previous)

    # Two kinds of row are known by now: those in order, and those where z is one block.
    level, pooled = splat(spec.ceiling), 0
    if weights is None:
        overall = maximum(reciprocal[p - 1] * total, reciprocal[p] * (total + last))
        pooled = (best <= overall) & ~ordered
        level = where(pooled, minimum(level, overall), level)
        if p > 1 and ordered | pooled != ALL:
            store(means, 0, maximum(best, overall))
            _largest_means(at(tile, WIDTH), p - 1, last, at(means, WIDTH))
    else:
        safe &= (size >= SMALL) | ordered
        for j in range(0, p * WIDTH, WIDTH):
            safe &= (load(weights, j) >= LIGHT) & (load(weights, j) <= HEAVY)
        if ordered != ALL:
            _largest_weighted_means(tile, weights, p, means)

    left = splat(0.0)  # the size of a dual result
    for j in range(0, p * WIDTH, WIDTH):
        z = load(tile, j)
        level = minimum(level, where(ordered, z, where(pooled, np.inf, load(means, j))))
        t = maximum(spec.floor, level)
        if spec.dual:
            left += absolute(t - z)
        store(tile, j, t - z if spec.dual else sign * t)

    factor = splat(1.0)
    if p < spec.n:
        factor = where(t < r, t / r, 1.0)
        if spec.dual:
            factor = splat(1.0) - factor
        for j in range(p * WIDTH, head * WIDTH, WIDTH):
            store(tile, j, factor * load(tile, j))
    if spec.dual:
        left += factor * r
        safe &= (left >= CANCELLED * size) | (left <= 0.0)
    return safe, factor


@inline
def _largest_means(z: Memory, p: int, last: Vector, means: Memory) -> None:
    """M[j] for (z, last), two to a sweep. Sums start at j: differences of sums lose digits."""
    reciprocal = at(_RECIPROCAL, 0)
    end = load(z, (p - 1) * WIDTH)
    store(means, (p - 1) * WIDTH, maximum(end, 0.5 * (end + last)))
    for j in range(0, p - 1, 2):
        sum1 = best1 = load(z, (j + 1) * WIDTH)
        sum0 = load(z, j * WIDTH) + sum1
        best0 = maximum(load(z, j * WIDTH), 0.5 * sum0)
        for k in range(2, p - j):
            entry = load(z, (j + k) * WIDTH)
            sum0, sum1 = sum0 + entry, sum1 + entry
            best0 = maximum(best0, reciprocal[k] * sum0)
            best1 = maximum(best1, reciprocal[k - 1] * sum1)
        store(means, j * WIDTH, maximum(best0, reciprocal[p - j] * (sum0 + last)))
        store(means, (j + 1) * WIDTH, maximum(best1, reciprocal[p - j - 1] * (sum1 + last)))


@inline
def _largest_weighted_means(z: Memory, weights: Memory, p: int, means: Memory) -> None:
    for j in range(0, p * WIDTH, WIDTH):
        best, mass = load(z, j), load(weights, j)
        total = mass * best
        for k in range(j + WIDTH, p * WIDTH, WIDTH):
            total, mass = total + load(weights, k) * load(z, k), mass + load(weights, k)
            best = maximum(best, total / mass)
        store(means, j, best)

"""Pool a long row in linear time, with vectors along the row.

Where the row is smooth, it is taken a monotone sequence at a time: a rising one is a block, and a
falling one is a *run*, which goes on the stack as it lies. Where it is rough, `slices` and `passes`
pool most of it, and the stack does the rest. What is done depends on the row alone, and so do the
bits of its result. So a very long row is pooled in chunks, each on a stack of its own, whether or
not threads share it.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._runtime.chunks import CHUNK, end_of_chunk
from ..._runtime.jobs import Kernel
from ..._runtime.memo import memoized
from ..._simd import WIDTH, Pointer, at, helper, inline, row_of, simd, span
from ..._simd.limits import HEAVY, LARGE, LIGHT, SMALL
from ..plain.blocks import (
    FIELDS,
    PAD,
    UNWEIGHTED_FIELDS,
    Block,
    Fit,
    Stack,
    clear,
    stack_at,
    stack_in,
    unit_block,
)
from .job import Epilogue, Job, count_results, fall_back, for_result
from .merge import push_block, push_list, push_run, push_stack
from .passes import BlockList
from .sieve import CELL, MOST_CELLS, SIEVE_WORK, closed_cells, sift
from .slices import MOST_SWEPT, MOST_SWEPT_WEIGHTED, SPILL, sweep_slices
from .stack import Source, block_of, entry
from .tail import row_norm, tail_share
from .tile import LONGEST as LONGEST_TILED
from .tile import SHORT_TAIL, tiles_work

# On one thread, a chunk's stack lies this far above the top of the row's. Pushing it on the row's
# stack may split one run in two, and writes up to PAD items beyond those that it has read.
_GAP = PAD + 2

# The row is smooth if it turns at most so often among the next so many entries. Each monotone
# sequence costs about as much as sweeping 16 entries.
_MOST_TURNS, _LOOKED_AT = 2, 32
SHORTEST = _LOOKED_AT + 1

_MOST_LISTED = 128  # a list of blocks is pushed once it is longer, so it stays in the first cache
_LIST = max(_MOST_LISTED + 1 + MOST_SWEPT + SPILL, MOST_CELLS) + PAD + 8
_LISTS = 3 * _LIST


@inline
def row_work(n: int) -> int:
    """The float64 of scratch that any kernel may use, unless threads share a row.

    It serves for rows with up to n entries, not counting a tail that is too long for a tile.
    """
    tiled = min(n, LONGEST_TILED + SHORT_TAIL)
    return max(FIELDS * _depth(n), tiles_work(tiled) + FIELDS * _depth(tiled))


@inline
def unweighted_work(p: int) -> int:
    """The same for a row with no weights, whose stack has no masses."""
    return UNWEIGHTED_FIELDS * _depth(p)


@inline
def _depth(p: int) -> int:
    return p + PAD + _GAP * (p > CHUNK)


def kernel(epilogue: Epilogue, in_chunks: bool = False, sifts: bool = False) -> Kernel:
    """The kernel for rows whose entries are adjacent. Only a row in chunks can be sifted."""
    finish_chunk: Any = epilogue.chunk
    finish_row, pool_ties, sieve = row_finisher(epilogue), epilogue.pool_ties, sifts or None

    def pool_rows(job: Job, start: int, stop: int, work: Pointer) -> int:
        p, flags = job.spec.p, 0
        for row in span(start, stop):
            source = source_of(job, row, pool_ties)
            stack = stack_in(work, _depth(p), job.weights)
            if in_chunks:
                top, size = _pool_in_chunks(source, p, stack, simd.if_absent(job.weights, sieve))
            else:
                top, size = pool_range(source, 0, p, stack, None)
            top, r, size = push_tail(job, source, stack, top, size)
            fit = fit_of(job, stack, top, r, size)

            for result in span(count_results(job)):
                task, tally = for_result(job, result), 0.0
                if top:
                    for begin in span(0, p, CHUNK):
                        tally += finish_chunk(task, row, fit, begin, end_of_chunk(begin, p))
                flags |= finish_row(task, row, fit, tally, work)
        return flags

    pool_rows.__qualname__ = (
        f"{epilogue.name}_{'sieve' if sifts else 'chunks' if in_chunks else 'runs'}"
    )
    return pool_rows


@memoized
def row_finisher(epilogue: Epilogue) -> Callable[..., int]:
    """The epilogue's `row`, or the definition if the fit has no blocks."""
    finish_row: Any = epilogue.row

    @inline
    def finish_or_fall_back(job: Job, row: int, fit: Fit, tally: float, work: Pointer) -> int:
        return finish_row(job, row, fit, tally, work) if fit.top else fall_back(job, row, work)

    return finish_or_fall_back


@inline
def source_of(job: Job, row: int, pool_ties: bool | None) -> Source:
    v, weights = simd.adjacent(row_of(job.v, row)), simd.adjacent(row_of(job.weights, row))
    return Source(
        v,
        weights,
        job.spec.sign,
        pool_ties,
        simd.address(row_of(job.out, row), 0) - simd.address(v, 0),
    )


@inline
def push_tail(
    job: Job, source: Source, stack: Stack, top: int, size: float
) -> tuple[int, float, float]:
    """Add r to the pooled z. Return the top, which is 0 to decline the row; r; and the size."""
    n, p = job.spec.n, job.spec.p
    r = row_norm(at(source.v, p), n - p, source.result_offset) if n > p else 0.0
    if not size + r <= LARGE or (job.weights is not None and size < SMALL):
        return 0, r, size
    if n > p:
        top = push_block(stack, top, unit_block(r, stack), p + 1.0, source)
    simd.store(stack.end, top + 1, np.inf)  # `fill` reads a vector beyond the top
    simd.store(stack.total, top + 1, 0.0)
    return top, r, size + r


@inline
def fit_of(job: Job, stack: Stack, top: int, r: float, size: float) -> Fit:
    """Read the theorem's case off the last block. The levels are left unclipped."""
    if job.spec.n == job.spec.p or top == 0:
        return Fit(stack, top, 1.0, r, size, case=1, share=0.0)
    r_is_alone = stack.end[top - 1] == job.spec.p
    case = 1 if stack.level[top] <= 0.0 else 2 if r_is_alone else 3
    share = simd.lane_of(tail_share(simd.splat(stack.level[top - r_is_alone]), simd.splat(r)), 0)
    return Fit(stack, top, 1.0, r, size, case, share)


@inline
def _pool_in_chunks(source: Source, p: int, stack: Stack, sieve: bool | None) -> tuple[int, float]:
    top, size = pool_range(source, 0, end_of_chunk(0, p), stack, sieve)
    for begin in span(CHUNK, p, CHUNK):
        chunk = stack_at(stack, top + _GAP)
        count, its_size = pool_range(source, begin, end_of_chunk(begin, p), chunk, sieve)
        top, size = push_stack(stack, top, chunk, count, source), size + its_size
    return top, size


@helper
def pool_range(
    source: Source, begin: int, end: int, stack: Stack, sieve: bool | None
) -> tuple[int, float]:
    """Pool z[begin:end] on an empty stack. Return its top, and about sum |z|; or NaN to decline.

    `sieve` is True or None, and with weights it must be None. A range that is sifted alternates
    between closed cells, which are one block, and open ones, which reach to `stop`.
    """
    lists = simd.local(_LISTS, np.float64)
    blocks = BlockList(lists, simd.if_given(source.weights, at(lists, _LIST)), at(lists, 2 * _LIST))
    origin, sifted, stop, size = begin, begin, end, 0.0
    if sieve is not None:
        cells = simd.local(SIEVE_WORK, np.float64)
        sifted, size = sift(source, begin, end, cells, blocks, stack)
        stop = begin

    top, count = clear(stack, begin), 0
    while begin < end and size <= LARGE:
        if sieve is not None and begin == stop:
            count, begin, stop = _list_closed_cells(cells, origin, begin, sifted, blocks, count)
            stop = stop if stop < sifted else end
            continue
        smooth = (stop == end or stop - begin > _LOOKED_AT) and _is_smooth(source, begin, stop)
        if count and (smooth or count > _MOST_LISTED):
            top, count = push_list(stack, top, blocks, count, begin, source), 0
        if smooth:
            top, begin, size = _push_sequence(stack, top, source, begin, stop, size)
        else:
            count, begin, size = _list_rough(blocks, count, source, begin, stop, size)
    if not size <= LARGE:
        return 0, np.nan
    return push_list(stack, top, blocks, count, end, source) if count else top, size


@inline
def _list_closed_cells(
    cells: Pointer, origin: int, begin: int, sifted: int, blocks: BlockList, count: int
) -> tuple[int, int, int]:
    """List those from `begin` on as one block. Return the count, and the open cells that follow."""
    first, last = (begin - origin) // CELL, (sifted - origin) // CELL
    total, opening, closing = closed_cells(cells, first, last)
    blocks.total[count], blocks.edge[count] = total, begin
    return count + (opening > first), origin + opening * CELL, origin + closing * CELL


@inline
def _list_rough(
    blocks: BlockList, count: int, source: Source, begin: int, stop: int, size: float
) -> tuple[int, int, float]:
    """Sweep some entries into the list. Return its count, the next entry, and the new size."""
    end = min(begin + _most_swept(source), stop)
    count, its_size = sweep_slices(source, source.weights, begin, end, blocks, count)
    return count, end, size + its_size if has_safe_weights(source.weights, begin, end) else np.nan


@inline
def _push_sequence(
    stack: Stack, top: int, source: Source, begin: int, stop: int, size: float
) -> tuple[int, int, float]:
    """Push the monotone sequence from `begin` on. Return the top, the next entry, and the size.

    A long rise is cut, to keep its plain sum accurate.
    """
    rises = entry(source, begin) < entry(source, begin + 1 if begin + 1 < stop else begin)
    limit = min(begin + _most_swept(source) // 2, stop) if rises else stop
    end = _end_of_sequence(source, rises, begin, limit)
    size += 0.5 * (end - begin) * (abs(entry(source, begin)) + abs(entry(source, end - 1)))
    if not (size <= LARGE and has_safe_weights(source.weights, begin, end)):
        return top, end, np.nan
    if rises:
        block = _sum(source, source.weights, begin, end)
        return push_block(stack, top, block, float(end), source), end, size
    return push_run(stack, top, begin, end, source), end, size


@inline
def _most_swept(source: Source) -> int:
    return MOST_SWEPT if source.weights is None else MOST_SWEPT_WEIGHTED


@inline
def _is_smooth(source: Source, begin: int, end: int) -> bool:
    """Whether z seldom turns after `begin`. Near `end`, it is judged by the entries before that."""
    first, rises = begin if begin + _LOOKED_AT < end else end - 1 - _LOOKED_AT, 0
    low, high = at(source.v, first + (source.sign < 0.0)), at(source.v, first + (source.sign > 0.0))
    for i in span(0, _LOOKED_AT, WIDTH):
        rises |= simd.bits(simd.load(low, i) < simd.load(high, i)) << i
    return simd.count_set((rises ^ rises >> 1) & (1 << _LOOKED_AT - 1) - 1) <= _MOST_TURNS


@inline
def _end_of_sequence(source: Source, rises: bool, i: int, end: int) -> int:
    """Where z first falls if it `rises`, and otherwise where it first rises. A NaN ends both."""
    v, upward = source.v, rises == (source.sign > 0.0)
    low, high = at(v, 1 - upward), at(v, 0 + upward)
    while i + 2 * WIDTH < end:
        simd.prefetch(simd.address(v, i + simd.AHEAD))
        simd.prefetch(simd.address(v, i + simd.AHEAD) + source.result_offset)
        holds = simd.bits(simd.load(low, i) <= simd.load(high, i))
        holds |= simd.bits(simd.load(low, i + WIDTH) <= simd.load(high, i + WIDTH)) << WIDTH
        if holds != (simd.ALL << WIDTH | simd.ALL):
            return i + 1 + simd.first_set(~holds)
        i += 2 * WIDTH
    while i + 1 < end and low[i] <= high[i]:
        i += 1
    return i + 1


@inline
def _sum(source: Source, weights: Pointer | None, begin: int, end: int) -> Block:
    """The entries as one block. Two sums take turns, to hide the latency of an addition."""
    total = other = mass = simd.splat(0.0)
    for i in span(begin, end, WIDTH):
        z = simd.load_within(source.v, i, end)
        if weights is not None:
            z = z * simd.load_within(weights, i, end)
            mass = mass + simd.load_within(weights, i, end)
        total, other = other, total + z
    weight = float(end - begin) if weights is None else simd.add_lanes(mass)
    return block_of(source, source.sign * simd.add_lanes(total + other), weight)


@inline
def has_safe_weights(weights: Pointer | None, begin: int, end: int) -> bool:
    """Whether they lie from LIGHT to HEAVY. Only their sum shows a NaN."""
    if weights is None:
        return True
    lightest, heaviest, total = simd.splat(1.0), simd.splat(1.0), simd.splat(0.0)
    for i in span(begin, end, WIDTH):
        simd.prefetch(simd.address(weights, i + simd.AHEAD))
        weight = simd.within(i, end, simd.load_within(weights, i, end), 1.0)
        lightest, heaviest = simd.minimum(weight, lightest), simd.maximum(weight, heaviest)
        total += weight
    return simd.bits((lightest >= LIGHT) & (heaviest <= HEAVY) & (total > 0.0)) == simd.ALL

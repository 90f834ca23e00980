"""A vector quicksort, for keys that are finite and distinct.

It partitions a vector at a time, back and forth between the keys and a spare array. The short
ranges that are left, its *leaves*, are put in the lanes of a tile and sorted together by the
network.
"""

from typing import NamedTuple

import numpy as np

from .._runtime.jobs import invoke
from .._simd import WIDTH, Pointer, Rows, at, helper, inline, simd, span
from .heapsort import heapsort
from .network import sort_tile

LEAF = 32  # the most keys in a leaf
_NINTHER_FROM = 256  # from this length a better pivot is worth nine samples
_DEEPEST = 64  # partitions of one key; only a contrived input gets that far, and goes to heapsort

# What is remembered of a range that waits its turn. After an odd number of partitions it is in
# spare.
_BEGIN, _END, _PARTITIONS, _FIELDS = range(4)
_WAITING, _LEAVES, _TILE = _FIELDS * (_DEEPEST + 2), 2 * WIDTH, (LEAF + 4) * WIDTH


class Keys(NamedTuple):
    heapsort: Pointer  # the slot of `heapsort_keys`
    keys: Pointer


def heapsort_keys(job: Keys, start: int, stop: int, work: Pointer) -> int:
    heapsort(at(job.keys, start), stop - start, None)
    return 0


def quicksort(job: Keys, start: int, stop: int, spare: Pointer) -> int:
    keys, flags = job.keys, 0
    waiting, leaves = simd.local(_WAITING, np.int64), simd.local(_LEAVES, np.int64)
    rows = simd.local(_TILE, np.float64)
    waiting[_BEGIN], waiting[_END], waiting[_PARTITIONS] = start, stop, 0
    top, count = _FIELDS, 0
    while top:
        top -= _FIELDS
        begin, end = waiting[top + _BEGIN], waiting[top + _END]
        partitions = waiting[top + _PARTITIONS]
        source, target = (spare, keys) if partitions & 1 else (keys, spare)
        while end - begin > LEAF and partitions < _DEEPEST:
            middle = partition(source, target, begin, end, _pivot(source, begin, end))
            source, target, partitions = target, source, partitions + 1
            waiting[top + _BEGIN], waiting[top + _END], waiting[top + _PARTITIONS] = (
                middle,
                end,
                partitions,
            )
            top, end = top + _FIELDS, middle
        if end - begin > LEAF:  # _DEEPEST is even, so the range is among the keys
            flags |= invoke(job.heapsort[0], job, begin, end, spare)
            continue

        for j in span(0, LEAF, WIDTH):  # a fixed number of steps, so that no branch is mispredicted
            x = simd.load(source, begin + j if begin + j < end else begin)
            simd.store(
                rows,
                count * LEAF + j,
                simd.where(simd.load(simd.LANE, 0) < end - begin - j, x, np.inf),
            )
        leaves[2 * count], leaves[2 * count + 1], count = begin, end - begin, count + 1
        if count == WIDTH:
            count = _sort_leaves(rows, leaves, count, keys)
    if count:
        _sort_leaves(rows, leaves, count, keys)
    return flags


@inline
def partition(source: Pointer, target: Pointer, begin: int, end: int, pivot: float) -> int:
    """Copy the keys below the pivot to the start of the range, and the rest to its end.

    Each vector is rearranged with its lower keys first, and stored whole at both ends of the gap
    that is left. The odd keys go first, so that the gap is always a whole number of vectors.
    The range must hold a vector or more.
    """
    low, high, odd = begin, end, (end - begin) & WIDTH - 1
    for k in range(WIDTH - 1):
        key = target[low] = target[high - 1] = source[begin + k]
        low, high = low + ((k < odd) & (key < pivot)), high - ((k < odd) & (key >= pivot))
    for i in span(begin + odd, end, WIDTH):
        x = simd.load(source, i)
        below = simd.bits(x < pivot)
        x, count = simd.compress(x, below), simd.count_set(below)
        simd.store(target, low, x)
        simd.store(target, high - WIDTH, x)
        low, high = low + count, high - (WIDTH - count)
    return low


@inline
def _pivot(keys: Pointer, begin: int, end: int) -> float:
    """The median of three keys, or of three such medians. So neither side is ever empty."""
    third = (end - begin) // 3
    if end - begin < _NINTHER_FROM:
        return _median_of_three(keys, begin, third)
    a = _median_of_three(keys, begin, third // 3)
    b = _median_of_three(keys, begin + third, third // 3)
    return _median(a, b, _median_of_three(keys, begin + 2 * third, third // 3))


@inline
def _median_of_three(keys: Pointer, begin: int, length: int) -> float:
    """Of a key from each of three ranges of that length. A hash picks them, to defeat periods."""
    mixed = (begin + length & 0xFFFFF) * 0x9E3779B97F
    a, b, c = mixed >> 8 & 1023, mixed >> 18 & 1023, mixed >> 28 & 1023
    i, j, k = a * length >> 10, length + (b * length >> 10), 2 * length + (c * length >> 10)
    return _median(keys[begin + i], keys[begin + j], keys[begin + k])


@inline
def _median(a: float, b: float, c: float) -> float:
    low, high = a if a < b else b, b if a < b else a
    high = high if high < c else c
    return low if low > high else high


@helper
def _sort_leaves(rows: Pointer, leaves: Pointer, count: int, keys: Pointer) -> int:
    """Sort the leaves that wait in `rows`, and copy each to its place. Return how many wait now."""
    tile, batch, longest = simd.local(_TILE, np.float64), Rows(rows, LEAF, 1), 0
    for k in span(count):
        longest = leaves[2 * k + 1] if leaves[2 * k + 1] > longest else longest
    longest = longest + 7 & -8
    simd.read_tile(batch, 0, WIDTH, longest, tile, 0)
    sort_tile(tile, longest)
    simd.write_tile(tile, batch, 0, simd.ALL, longest, 0)
    for k in span(count):
        leaf, length = at(keys, leaves[2 * k]), leaves[2 * k + 1]
        for j in span(0, length, WIDTH):
            simd.store_within(leaf, j, length, simd.load(rows, k * LEAF + j))
    return 0

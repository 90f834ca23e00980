"""Sort rows of finite float64, and tell where each entry came from.

Pairs of a value and an index would be slow to move. So an entry's index takes the place of the
lowest bits of its value, and these *keys* are sorted as plain floats. Values that differ only in
those bits may then be out of order. They are found afterwards, and sorted by those bits.
"""

from typing import NamedTuple

import numpy as np

from .._runtime import lazy
from .._runtime.accelerators import is_on
from .._runtime.chunks import chunk_of
from .._runtime.jobs import NO_WORDS, Variant, invoke
from .._runtime.memo import memoized
from .._simd import WIDTH, Pointer, Rows, Strided, at, helper, inline, simd, span
from .heapsort import heapsort
from .network import sort_tile
from .quicksort import LEAF, Keys, heapsort_keys, quicksort

TIED = 1  # an entry of `order` is twice an index, plus this if its value equals the one before
GATHER_AHEAD = 64  # entries between reading a row out of order, and prefetching for that
_KEY_BITS, _LEAST_KEY = 62, 1 << 52  # from this word on, so many bits are all normal floats

_MEND, _PLAIN, _QUICK, _HEAPSORT, SORT_SLOTS = range(1, 6)

LONGEST_IN_TILES = 128 if is_on("sorting_network") else 0
_TILE, _QUICKSORT = (LONGEST_IN_TILES + 8) * WIDTH, is_on("quicksort")


class Sort(NamedTuple):
    """Each array holds rows of n entries, end to end, and then room for a vector."""

    kernels: Pointer  # the slots. Few rows need any but the first, so the rest compile when called
    n: int
    values: Pointer  # with no negative zeros
    rising: Pointer  # the values, sorted
    order: Pointer  # integers


@memoized
def sort_slots(dtype: type) -> Pointer:
    """`Sort.kernels`, for an `order` of that dtype. The first is the sort itself."""
    return lazy.slots(sort_variants(dtype))


def sort_variants(dtype: type) -> list[Variant]:
    job = sample_job(dtype)
    own = [Variant(kernel, job) for kernel in (sort_rows, mend, sort_plainly)]
    return own + [Variant(x, Keys(NO_WORDS, job.rising)) for x in (quicksort, heapsort_keys)]


def sample_job(dtype: type) -> Sort:
    floats = simd.pointer(np.empty(0))
    return Sort(NO_WORDS, 0, floats, floats, simd.pointer(np.empty(0, dtype)))


def sort_rows(job: Sort, start: int, stop: int, work: Pointer) -> int:
    """`work` has room for a row and a vector."""
    n, tags, flags = job.n, tags_for(job.n), 0
    in_tiles = n <= LONGEST_IN_TILES and (stop - start > 1 or n <= LEAF)
    for first in span(start, stop, WIDTH):
        count = WIDTH if first + WIDTH < stop else stop - first
        if in_tiles:
            _sort_keys_in_a_tile(job, first, count, tags)
        for i in span(first * n, (first + count) * n, n):
            row = Sort(job.kernels, n, at(job.values, i), at(job.rising, i), at(job.order, i))
            if not in_tiles and not _QUICKSORT:
                flags |= invoke(job.kernels[_PLAIN], row, 0, n, work)
                continue
            if not in_tiles and not make_keys(row, 0, n, tags):
                flags |= sort_keys(row, 0, n, work)
            flags |= read_and_mend(row, 0, n, tags, work)
    return flags


@inline
def tags_for(n: int) -> int:
    """The mask of the bits of a key that hold an index."""
    tags = 1
    while tags < n - 1:
        tags = 2 * tags + 1
    return tags


@inline
def _sort_keys_in_a_tile(job: Sort, first: int, count: int, tags: int) -> None:
    n, tile = job.n, simd.local(_TILE, np.float64)
    simd.read_tile(Rows(job.values, n, 1), first, count, n, tile, 0)
    for j in span(n):
        simd.store(tile, j * WIDTH, simd.with_tags(simd.load(tile, j * WIDTH), tags, j, 0))
    sort_tile(tile, n)
    simd.write_tile(tile, Rows(job.rising, n, 1), first, simd.ALL >> WIDTH - count, n, 0)


@inline
def make_keys(row: Sort, begin: int, end: int, tags: int) -> bool:
    """Put the keys in `rising`. Return whether they are in order already."""
    previous, falls = simd.splat(-np.inf), 0
    for i in span(begin, end, WIDTH):
        keys = simd.within(i, end, simd.with_tags(simd.load(row.values, i), tags, i, 1), np.inf)
        simd.store(row.rising, i, keys)
        previous, falls = keys, falls | simd.bits(keys < simd.shift_in(previous, keys))
    return not falls


@inline
def sort_keys(row: Sort, begin: int, end: int, spare: Pointer) -> int:
    keys = Keys(at(row.kernels, _HEAPSORT), at(row.rising, begin))
    return invoke(row.kernels[_QUICK], keys, 0, end - begin, spare)


@inline
def read_and_mend(row: Sort, begin: int, end: int, tags: int, spare: Pointer) -> int:
    if _read_keys(row, begin, end, tags):
        return 0
    return invoke(row.kernels[_MEND], row, begin, end, spare)


@inline
def _read_keys(row: Sort, begin: int, end: int, tags: int) -> bool:
    """Turn sorted keys into values and their order. Return whether the values are in order too."""
    keys, previous, falls = simd.view_as(row.rising, np.int64), -np.inf, False
    for i in span(begin, end):
        if i + GATHER_AHEAD < end:
            simd.prefetch(simd.address(row.values, keys[i + GATHER_AHEAD] & tags))
        index = keys[i] & tags
        row.rising[i] = value = row.values[index]
        row.order[i] = 2 * index + (value == previous)
        previous, falls = value, falls | (value < previous)
    return not falls


def mend(row: Sort, start: int, stop: int, spare: Pointer) -> int:
    """Sort again each range whose keys differed only in their tags, if it is out of order.

    A new key has the bits that the tag hid, and below those the tag. As a positive float, it
    has room for both unless the row has over 2**31 entries.
    """
    words, tags, flags = simd.view_as(row.rising, np.int64), tags_for(row.n), 0
    width, i = simd.count_set(tags), start + 1
    dropped = 2 * width - _KEY_BITS if 2 * width > _KEY_BITS else 0
    while i < stop:
        if row.rising[i] >= row.rising[i - 1]:
            i += 1
            continue
        begin, end, leading = i - 1, i + 1, words[i] & ~tags
        while begin > start and words[begin - 1] & ~tags == leading:
            begin -= 1
        while end < stop and words[end] & ~tags == leading:
            end += 1
        for k in span(begin, end):
            hidden = (~words[k] if leading < 0 else words[k]) & tags
            words[k] = _LEAST_KEY + (hidden >> dropped << width | simd.to_int(row.order[k]) >> 1)
        flags |= sort_keys(row, begin, end, spare)
        if not _read_keys(row, begin, end, tags):
            flags |= invoke(row.kernels[_PLAIN], row, begin, end, spare)
        i = end
    return flags


def sort_plainly(row: Sort, begin: int, end: int, work: Pointer) -> int:
    """By the definition: all of the row, or a range of it whose `order` is still to be mended."""
    for i in span(begin, end):
        row.order[i] = i if end - begin == row.n else row.order[i] >> 1
    heapsort(at(row.order, begin), end - begin, row.values)
    for i in span(begin, end):
        row.rising[i] = row.values[row.order[i]]
        row.order[i] = 2 * row.order[i] + (i > begin and row.rising[i] == row.rising[i - 1])
    return 0


@helper
def part_false_ties(x: Strided, n: int, order: Pointer) -> None:
    """x was rounded to be sorted. Order each range of ties by x itself, if that differs."""
    begin = 0
    while begin < n:
        end, differs = begin + 1, False
        while end < n and order[end] & TIED:
            end, differs = end + 1, differs | (x[order[end] >> 1] != x[order[begin] >> 1])
        if differs:
            for i in span(begin, end):
                order[i] >>= 1
            heapsort(at(order, begin), end - begin, x)
            for i in span(begin, end):
                order[i] = 2 * order[i] + (i > begin and x[order[i]] == x[order[i - 1] >> 1])
        begin = end


@inline
def next_untied(order: Pointer | None, i: int, end: int) -> int:
    """The first entry from i on that is not tied with the one before, or `end`."""
    if order is not None:
        while i < end and order[i] & TIED:
            i += 1
    return i if i < end else end


@inline
def untied_chunk(order: Pointer | None, k: int, n: int) -> tuple[int, int]:
    """As `chunk_of`, but each range of ties belongs to the chunk in which it starts."""
    begin, end = chunk_of(k, n)
    begin = next_untied(order, begin, end)
    return begin, next_untied(order, end, n) if begin < end else end

"""Sort one very long row in phases, whose job is a `Sort`.

Pivots from a sample of the keys cut them into *parts*. Each chunk is split at all the pivots while
it is in the cache. Then each part collects its share of every chunk, and is sorted. The keys are
distinct, so they end in the very order that one quicksort gives, and ties make no part larger.
"""

from typing import NamedTuple

import numpy as np

from .._runtime.accelerators import is_on
from .._runtime.chunks import CHUNK, VERY_LONG, chunk_of, count_chunks
from .._runtime.jobs import invoke
from .._runtime.phases import Phase, slots_of, then
from .._simd import WIDTH, Pointer, at, inline, simd, span
from .argsort import make_keys, read_and_mend, sample_job, sort_keys, tags_for
from .quicksort import partition

_BEGIN, _MAKE_KEYS, _CHOOSE_PIVOTS, _SPLIT, _COLLECT, _SORT_PARTS, _FIND_EDGES, _READ = range(8)

_MOST_PARTS, _SHORTEST_PART = 512, 2048
_SAMPLES = 32  # for each part. Their sizes then vary by about a fifth
_QUICKSORT = is_on("quicksort")


class _SortRoom(NamedTuple):
    spare: Pointer
    pivots: Pointer  # part j has the keys from pivot j on, up to the next
    starts: Pointer  # of the parts, once they are collected
    edges: Pointer  # for each chunk: at first whether its keys are in order; then see `find_edges`
    shares: Pointer  # for each chunk, where its share of each part starts, and where the last ends


def sorting_slots(dtype: type) -> Pointer:
    """`Phase.kernels`, for an `order` of that dtype."""
    kernels = begin_sort, make_chunk_keys, choose_pivots, split_chunks
    return slots_of(sample_job(dtype), *kernels, collect_parts, sort_parts, find_edges, read_out)


@inline
def sorting_room(n: int) -> int:
    return n + WIDTH + (count_chunks(n) + 2) * (_count_parts(n) + 2)


@inline
def _count_parts(n: int) -> int:
    """An odd power of two, so that the last split of a chunk goes from its keys to the spare."""
    parts = 2
    while parts < _MOST_PARTS and 4 * parts * _SHORTEST_PART <= n:
        parts *= 4
    return parts


def begin_sort(phase: Phase, start: int, stop: int, work: Pointer) -> int:
    if phase.job.n < VERY_LONG or not _QUICKSORT:
        return invoke(phase.job.kernels[0], phase.job, 0, 1, phase.room)
    chunks = count_chunks(phase.job.n)
    then(phase, _MAKE_KEYS, chunks)
    then(phase, _CHOOSE_PIVOTS, 1)
    then(phase, _FIND_EDGES, chunks + 1)
    then(phase, _READ, chunks)
    return 0


def make_chunk_keys(phase: Phase, start: int, stop: int, work: Pointer) -> int:
    for k in span(start, stop):
        begin, end = chunk_of(k, phase.job.n)
        _room_of(phase).edges[k] = make_keys(phase.job, begin, end, tags_for(phase.job.n))
    return 0


def choose_pivots(phase: Phase, start: int, stop: int, work: Pointer) -> int:
    """And add the phases that sort the keys, unless they are in order already."""
    row, room, parts = phase.job, _room_of(phase), _count_parts(phase.job.n)
    in_order = room.edges[0] != 0
    for k in span(1, count_chunks(row.n)):
        in_order &= room.edges[k] != 0 and row.rising[k * CHUNK - 1] < row.rising[k * CHUNK]
    if in_order:
        return 0

    count = parts * _SAMPLES
    stride = row.n // count
    for i in span(count):  # a hash picks one key from each stride, to defeat periods
        room.spare[i] = row.rising[i * stride + (i * 0x9E3779B97F >> 16) % stride]
    flags = sort_keys(simd.replaced(row, "rising", room.spare), 0, count, at(room.spare, count))
    for j in span(parts):
        room.pivots[j] = room.spare[j * _SAMPLES]
    then(phase, _SPLIT, count_chunks(row.n))
    then(phase, _COLLECT, parts)
    then(phase, _SORT_PARTS, parts)
    return flags


def split_chunks(phase: Phase, start: int, stop: int, work: Pointer) -> int:
    """Split at the middle pivot, then each half at its own, and so on."""
    room, parts = _room_of(phase), _count_parts(phase.job.n)
    for k in span(start, stop):
        shares, source, target = at(room.shares, k * (parts + 1)), phase.job.rising, room.spare
        shares[0], shares[parts] = chunk_of(k, phase.job.n)
        half = parts // 2
        while half:
            for j in span(half, parts, 2 * half):
                shares[j] = _split(
                    source, target, shares[j - half], shares[j + half], room.pivots[j]
                )
            source, target, half = target, source, half // 2
    return 0


@inline
def _split(source: Pointer, target: Pointer, begin: int, end: int, pivot: float) -> int:
    """As `partition`, for a range of any length."""
    if end - begin >= WIDTH:
        return partition(source, target, begin, end, pivot)
    low, high = begin, end
    for i in span(begin, end):
        key = target[low] = target[high - 1] = source[i]
        low, high = low + (key < pivot), high - (key >= pivot)
    return low


def collect_parts(phase: Phase, start: int, stop: int, work: Pointer) -> int:
    room, n, parts = _room_of(phase), phase.job.n, _count_parts(phase.job.n)
    for j in span(start, stop):
        place = 0
        for k in span(count_chunks(n)):
            place += room.shares[k * (parts + 1) + j] - k * CHUNK
        room.starts[j] = place
        for k in span(count_chunks(n)):
            begin, end = room.shares[k * (parts + 1) + j], room.shares[k * (parts + 1) + j + 1]
            for i in span(0, end - begin, WIDTH):
                keys = simd.load(room.spare, begin + i)
                simd.store_within(at(phase.job.rising, place), i, end - begin, keys)
            place += end - begin
    return 0


def sort_parts(phase: Phase, start: int, stop: int, work: Pointer) -> int:
    room, n, flags = _room_of(phase), phase.job.n, 0
    for j in span(start, stop):
        begin, end = room.starts[j], room.starts[j + 1] if j + 1 < _count_parts(n) else n
        flags |= sort_keys(phase.job, begin, end, at(room.spare, begin))
    return flags


def find_edges(phase: Phase, start: int, stop: int, work: Pointer) -> int:
    """Move each chunk's start past the keys that differ from the one before only in their tags.

    Then no range that must be mended, and no tie, lies in two chunks.
    """
    n, words, tags = phase.job.n, simd.view_as(phase.job.rising, np.int64), tags_for(phase.job.n)
    for k in span(start, stop):
        low, high = min(k * CHUNK, n), n if k else 0
        while low < high:
            middle = (low + high) // 2
            is_alike = (words[middle] ^ words[k * CHUNK - 1]) & ~tags == 0
            low, high = (middle + 1, high) if is_alike else (low, middle)
        _room_of(phase).edges[k] = low
    return 0


def read_out(phase: Phase, start: int, stop: int, work: Pointer) -> int:
    room = _room_of(phase)
    begin, end = room.edges[start], room.edges[stop]
    return read_and_mend(phase.job, begin, end, tags_for(phase.job.n), at(room.spare, begin))


@inline
def _room_of(phase: Phase) -> _SortRoom:
    n, parts = phase.job.n, _count_parts(phase.job.n)
    pivots = at(phase.room, n + WIDTH)
    starts = simd.view_as(at(pivots, parts), np.int64)
    edges = at(starts, parts)
    return _SortRoom(phase.room, pivots, starts, edges, at(edges, count_chunks(n) + 1))

"""Put a group in order of x. x is compared in its own type, so integers keep every digit.

The result is a *mark* for each entry, in that order. It is the sort's own word for the entry, twice
its index plus TIED if its x is that of the one before, with room for two more flags at the top.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._runtime import lazy
from ..._runtime.jobs import NO_WORDS, invoke
from ..._runtime.operation import FAILED, REFUSED
from ..._simd import WIDTH, Pointer, Rows, Strided, at, inline, simd, span
from ..._simd.limits import LARGEST, WHOLE
from ..._sorting.argsort import LONGEST_IN_TILES, TIED, Sort, part_false_ties, sort_slots
from .offsets import group_of, length_of

# IN_ORDER: no entry of the group has moved, or is missing. Those whose x is MISSING come last.
IN_ORDER, MISSING = 1 << 61, 1 << 62

_NOT_A_TIME = np.iinfo(np.int64).min
_CLAMP = 2.0**1023  # larger floats are sorted as this, which leaves LARGEST for a missing x
_TOGETHER = 2 * WIDTH  # short groups of one length that are sorted at a time


class Ranker(NamedTuple):
    kernel: Pointer  # the slot of `mark_groups`, for the dtype of x
    sort: Pointer  # `Sort.kernels`
    dates: bool  # whether the least integer stands for NaT


class _Marking(NamedTuple):
    """The job of `mark_groups`. Its callers have bytes for x, and it has x's own dtype."""

    n: int  # the length of a row
    ranker: Ranker
    x: Rows
    offsets: simd.Untyped
    row: int
    marks: Pointer


NO_RANKER = Ranker(NO_WORDS, NO_WORDS, False)


def ranker_for(dtype: np.dtype, dates: bool) -> Ranker:
    job = _Marking(
        0, NO_RANKER, Rows(simd.pointer(np.empty(0, dtype)), 0, 0), simd.ABSENT, 0, NO_WORDS
    )
    return Ranker(lazy.slots_on(job, mark_groups), sort_slots(np.int64), dates)


@inline
def index_in(mark: Any) -> Any:
    return (mark & IN_ORDER - 1) >> 1


def rank_work(n: int) -> int:
    return 3 * (max(n, _TOGETHER * LONGEST_IN_TILES) + WIDTH)


@inline
def rank(
    x: simd.Untyped,
    offsets: simd.Untyped,
    row: int,
    first: int,
    count: int,
    n: int,
    ranker: Ranker,
    marks: Pointer,
    work: Pointer,
) -> int:
    """Mark `count` groups from `first` on, end to end. It is REFUSED if any x is missing."""
    job = _Marking(n, ranker, simd.as_rows(x), offsets, row, marks)
    return invoke(ranker.kernel[0], job, first, first + count, work)


def mark_groups(job: _Marking, start: int, stop: int, work: Pointer) -> int:
    length, ranker, x, offsets, row, marks = job
    flags = end = 0
    waiting = 0  # how many groups, up to k, are out of order and all of one length
    for k in span(start, stop):
        n = length_of(offsets, length, k)
        in_order = mark_if_in_order(group_of(x, offsets, row, k), 0, n, ranker, at(marks, end))
        waiting, end = waiting + (not in_order), end + n
        is_last = in_order or k + 1 == stop or length_of(offsets, length, k + 1) != n
        if waiting and (is_last or waiting == _TOGETHER or n > LONGEST_IN_TILES):
            back = waiting + in_order  # groups from the first that waits, to the end of this one
            theirs = at(marks, end - back * n)
            flags |= _mark_by_sorting(
                x, offsets, row, k + 1 - back, waiting, n, ranker, theirs, work
            )
            waiting = 0
    return flags


@inline
def mark_if_in_order(x: Strided, begin: int, end: int, ranker: Ranker, marks: Pointer) -> bool:
    """Whether those entries are in order, from the one before them on, and none is missing."""
    if begin == end:
        return True
    if begin == 0:
        marks[0] = IN_ORDER
    i = begin if begin else 1
    here = first = x[i - 1]
    while i < end and x[i] >= here:
        simd.prefetch(simd.address(x, i + simd.AHEAD))
        marks[i], here, i = 2 * i | IN_ORDER | (x[i] == here), x[i], i + 1
    return i == end and not _is_missing(first, ranker) | _is_missing(here, ranker)


@inline
def _mark_by_sorting(
    x: Rows,
    offsets: simd.Untyped,
    row: int,
    first: int,
    count: int,
    n: int,
    ranker: Ranker,
    marks: Pointer,
    work: Pointer,
) -> int:
    room, missing = count * n + WIDTH, simd.local(_TOGETHER, np.int64)
    job = Sort(ranker.sort, n, values=at(work, 0), rising=at(work, room), order=marks)
    for k in span(count):
        own = group_of(x, offsets, row, first + k)
        least = own[least_entry(own, n, ranker)]
        missing[k] = as_floats(own, n, least, ranker, at(job.values, k * n))
    if invoke(ranker.sort[0], job, 0, count, at(work, 2 * room)):
        for i in span(count * n):  # the sort was not compiled, so leave nothing to be fitted
            marks[i] = 2 * (i % n) | MISSING
        return FAILED

    flags = 0
    for k in span(count):
        own = group_of(x, offsets, row, first + k)
        finish_marks(own, n, missing[k], at(job.rising, k * n), at(marks, k * n))
        flags |= REFUSED if missing[k] else 0
    return flags


@inline
def finish_marks(x: Strided, n: int, missing: int, rising: Pointer, marks: Pointer) -> None:
    """Turn the order of `as_floats` into that of x."""
    present, limit = n - missing, _CLAMP if simd.float_size(x) else WHOLE
    if present and not -limit < rising[0] <= rising[present - 1] < limit:
        part_false_ties(x, present, marks)
    for i in span(present, n):
        marks[i] = marks[i] & ~TIED | MISSING


@inline
def least_entry(x: Strided, n: int, ranker: Ranker) -> int:
    """The index of the least integer that is not missing. Floats need none, and get 0."""
    if simd.float_size(x):
        return 0
    least, index = x[0], 0
    for i in span(n):
        if ((x[i] < least) | _is_missing(least, ranker)) & (not _is_missing(x[i], ranker)):
            least, index = x[i], i
    return index


@inline
def as_floats(x: Strided, n: int, least: Any, ranker: Ranker, values: Pointer) -> int:
    """Write finite floats whose order is that of x, but for ties. Return how many x are missing.

    Integers are measured from the least of all, so that even times in nanoseconds seldom tie.
    """
    missing = 0
    if simd.float_size(x):
        for i in span(0, n, WIDTH):
            simd.prefetch(simd.address(x, i + simd.AHEAD))
            value = simd.load_within(x, i, n)
            clamped = simd.maximum(simd.minimum(value, _CLAMP), -_CLAMP) + 0.0
            simd.store(values, i, simd.where(value == value, clamped, LARGEST))
            missing += simd.count_set(simd.bits(~(value == value)))
        return missing
    for i in span(n):
        distance = np.float64(np.uint64(x[i]) - np.uint64(least))
        values[i] = LARGEST if _is_missing(x[i], ranker) else distance
        missing += _is_missing(x[i], ranker)
    return missing


@inline
def _is_missing(x: float, ranker: Ranker) -> bool:
    return bool((x != x) | (ranker.dates & (x == _NOT_A_TIME)))

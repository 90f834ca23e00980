"""Put a group in order of x. x is compared in its own type, so integers keep every digit.

The result is a *mark* for each entry, in that order. It is the sort's own word for the entry, twice
its index plus TIED if its x is that of the one before, with room for two more flags at the top.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._runtime.jobs import invoke
from ..._runtime.operation import FAILED, REFUSED
from ..._simd.jit import helper, inline
from ..._simd.loops import span
from ..._simd.memory import (
    AHEAD,
    Pointer,
    Rows,
    Strided,
    address,
    adjacent,
    at,
    float_size,
    load_within,
    local,
    prefetch,
    row_of,
    store,
)
from ..._simd.vector import WIDTH, bits, count_set, maximum, minimum, where
from ..limits import LARGEST, WHOLE
from ..sorting.argsort import LONGEST_IN_TILES, TIED, Sort, part_false_ties, sort_slot
from .offsets import group_of, length_of

# IN_ORDER: no entry of the group has moved, or is missing. Those whose x is MISSING come last.
IN_ORDER, MISSING = 1 << 61, 1 << 62

_NOT_A_TIME = np.iinfo(np.int64).min
_CLAMP = 2.0**1023  # larger floats are sorted as this, which leaves LARGEST for a missing x
_TOGETHER = 2 * WIDTH  # short groups of one length that are sorted at a time


class Ranker(NamedTuple):
    dates: bool  # whether the least integer stands for NaT
    sort: Pointer  # the slot of the sort


class Ranking(NamedTuple):
    n: int
    groups: int
    ranker: Ranker
    x: Rows
    offsets: Rows | None
    marks: Rows


def ranker_for(dates: bool) -> Ranker:
    return Ranker(dates, sort_slot(np.int64))


def index_in(mark: Any) -> Any:
    return (mark & IN_ORDER - 1) >> 1


compiled_index_in = inline(index_in)


def rank_work(n: int) -> int:
    return 3 * (max(n, _TOGETHER * LONGEST_IN_TILES) + WIDTH)


def rank_rows(job: Ranking, start: int, stop: int, work: Pointer) -> int:
    """It is REFUSED if any x is missing."""
    flags = 0
    for row in span(start, stop):
        offsets, first = row_of(job.offsets, row), row if job.offsets is None else 0
        marks = adjacent(group_of(job.marks, offsets, row, first))
        flags |= rank(job.x, offsets, row, first, job.groups, job.n, job.ranker, marks, work)
    return flags


@helper
def rank(
    x: Rows | None,
    offsets: Strided | None,
    row: int,
    first: int,
    count: int,
    length: int,
    ranker: Ranker,
    marks: Pointer,
    work: Pointer,
) -> int:
    """Mark `count` groups from `first` on, end to end. With no offsets, all are of that length.

    Return the flags of a kernel: REFUSED if any x is missing, or FAILED.
    """
    if x is None:
        return 0
    flags = end = 0
    waiting = 0  # how many groups, up to k, are out of order and all of one length
    for k in span(first, first + count):
        n = length_of(offsets, length, k)
        in_order = _mark_if_in_order(group_of(x, offsets, row, k), n, ranker, at(marks, end))
        waiting, end = waiting + (not in_order), end + n
        is_last = in_order or k + 1 == first + count or length_of(offsets, length, k + 1) != n
        if waiting and (is_last or waiting == _TOGETHER or n > LONGEST_IN_TILES):
            back = waiting + in_order  # groups from the first that waits, to the end of this one
            theirs = at(marks, end - back * n)
            flags |= _mark_by_sorting(
                x, offsets, row, k + 1 - back, waiting, n, ranker, theirs, work
            )
            waiting = 0
    return flags


@inline
def _mark_if_in_order(x: Strided, n: int, ranker: Ranker, marks: Pointer) -> bool:
    if n == 0:
        return True
    i, here, marks[0] = 1, x[0], IN_ORDER
    while i < n and x[i] >= here:
        prefetch(address(x, i + AHEAD))
        marks[i], here, i = 2 * i | IN_ORDER | (x[i] == here), x[i], i + 1
    return i == n and not _is_missing(x[0], ranker) | _is_missing(here, ranker)


@inline
def _mark_by_sorting(
    x: Rows,
    offsets: Strided | None,
    row: int,
    first: int,
    count: int,
    n: int,
    ranker: Ranker,
    marks: Pointer,
    work: Pointer,
) -> int:
    room, missing = count * n + WIDTH, local(_TOGETHER, np.int64)
    job = Sort(n, values=at(work, 0), rising=at(work, room), order=marks)
    for k in span(count):
        missing[k] = _as_floats(
            group_of(x, offsets, row, first + k), n, ranker, at(job.values, k * n)
        )
    if invoke(ranker.sort[0], job, 0, count, at(work, 2 * room)):
        for i in span(count * n):  # the sort was not compiled, so leave nothing to be fitted
            marks[i] = 2 * (i % n) | MISSING
        return FAILED

    flags, limit = 0, _CLAMP if float_size(x.data) else WHOLE
    for k in span(count):
        own, rising, present = at(marks, k * n), at(job.rising, k * n), n - missing[k]
        if present and not -limit < rising[0] <= rising[present - 1] < limit:
            part_false_ties(group_of(x, offsets, row, first + k), present, own)
        for i in span(present, n):
            own[i] = own[i] & ~TIED | MISSING
        flags |= REFUSED if present < n else 0
    return flags


@inline
def _as_floats(x: Strided, n: int, ranker: Ranker, values: Pointer) -> int:
    """Write finite floats whose order is that of x, but for ties. Return how many x are missing.

    Integers are measured from the least of them, so that even times in nanoseconds seldom tie.
    """
    least, missing = x[0], 0
    if float_size(x):
        for i in span(0, n, WIDTH):
            prefetch(address(x, i + AHEAD))
            value = load_within(x, i, n)
            clamped = maximum(minimum(value, _CLAMP), -_CLAMP) + 0.0
            store(values, i, where(value == value, clamped, LARGEST))
            missing += count_set(bits(~(value == value)))
        return missing
    for i in span(n):
        is_less = (x[i] < least) | _is_missing(least, ranker)
        least = x[i] if is_less & (not _is_missing(x[i], ranker)) else least
    for i in span(n):
        distance = np.float64(np.uint64(x[i]) - np.uint64(least))
        values[i] = LARGEST if _is_missing(x[i], ranker) else distance
        missing += _is_missing(x[i], ranker)
    return missing


@inline
def _is_missing(x: float, ranker: Ranker) -> bool:
    return bool((x != x) | (ranker.dates & (x == _NOT_A_TIME)))

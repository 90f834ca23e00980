"""Bring together the entries that have one label: number the labels by hashing, then count.

Both steps take linear time, and keep the entries of a group in their own order.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._runtime.operation import Operation, Output
from ..._simd import Pointer, Rows, inline, simd, span

KEYS = np.dtype(np.int64)
_FREE = -1
_SMALLEST_TABLE = 1 << 10
_GOLDEN, _HALF = np.uint64(0x9E3779B97F4A7C15), np.uint64(32)  # 2**64 over the golden ratio


class Numbering(NamedTuple):
    """Each array is one vector."""

    n: int
    keys: Rows  # integers that are equal where the labels are
    numbers: Rows  # 0 for the key that comes first, 1 for the next that differs, and so on
    firsts: Rows  # for each number, the first entry that has it
    count: Rows  # type: ignore[assignment]


class Counting(NamedTuple):
    n: int
    groups: int
    numbers: Rows
    places: Rows  # where each entry goes, for the groups to lie end to end
    offsets: Rows


def numbering(n: int) -> Operation:
    outputs = Output(KEYS, n), Output(KEYS, n), Output(KEYS, 1)
    work = 2 * max(4 * n, _SMALLEST_TABLE)  # only as much is touched as the labels need
    return Operation(number_keys, partial(Numbering, n), (KEYS,), outputs, 4 * n, work, False)


def counting(n: int, groups: int) -> Operation:
    outputs = Output(KEYS, n), Output(KEYS, groups + 1)
    return Operation(count_out, partial(Counting, n, groups), (KEYS,), outputs, n, groups, False)


def number_keys(job: Numbering, start: int, stop: int, work: Pointer) -> int:
    """The table holds pairs of a key and its number. It doubles whenever it is half full."""
    keys, firsts, table = job.keys.data, job.firsts.data, simd.view_as(work, np.int64)
    count = i = 0
    size = _SMALLEST_TABLE
    while i < job.n:
        for slot in span(size):
            table[2 * slot + 1] = _FREE
        for number in span(count):
            _number_of(keys[firsts[number]], table, size, number)
        while i < job.n and 2 * count < size:
            job.numbers.data[i] = number = _number_of(keys[i], table, size, count)
            if number == count:
                firsts[count], count = i, count + 1
            i += 1
        size *= 2
    job.count.data[0] = count
    return 0


@inline
def _number_of(key: int, table: Pointer, size: int, unused: int) -> int:
    """Probe from the key's hash on. A key that is new is entered, with the unused number."""
    mixed = np.uint64(key) * _GOLDEN
    slot: Any = np.int64((mixed ^ mixed >> _HALF) * _GOLDEN >> _HALF) & size - 1
    while table[2 * slot + 1] != _FREE:
        if table[2 * slot] == key:
            number: int = table[2 * slot + 1]
            return number
        slot = slot + 1 & size - 1
    table[2 * slot], table[2 * slot + 1] = key, unused
    return unused


def count_out(job: Counting, start: int, stop: int, work: Pointer) -> int:
    """A counting sort."""
    numbers, offsets, next_place = job.numbers.data, job.offsets.data, simd.view_as(work, np.int64)
    for k in span(job.groups + 1):
        offsets[k] = 0
    for i in span(job.n):
        offsets[numbers[i] + 1] += 1
    for k in span(job.groups):
        next_place[k] = offsets[k]
        offsets[k + 1] += offsets[k]
    for i in span(job.n):
        job.places.data[i] = next_place[numbers[i]]
        next_place[numbers[i]] += 1
    return 0

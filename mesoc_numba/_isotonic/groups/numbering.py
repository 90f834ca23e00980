"""Number labels in the order that they first appear, by hashing.

Threads number a slab of the row each. Then one numbers the labels that they found, slab after slab,
which gives each the number that it has in the whole row.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._runtime.chunks import VERY_LONG, count_chunks, slab_of
from ..._runtime.operation import Operation, Output, Phases
from ..._runtime.phases import Phase, count_threads, then, with_argument
from ..._simd import Pointer, Rows, at, helper, inline, simd, span

KEYS = np.dtype(np.int64)
# The phases. Their argument is the number of slabs.
_BEGIN, _NUMBER_SLABS, _NUMBER_FOUND, _RENUMBER = range(4)

_FREE = -1
_SMALLEST_TABLE, _CACHED_TABLE = 1 << 10, 1 << 14  # pairs
_AHEAD = 16  # keys between a prefetch and the probe that needs it
_GOLDEN, _HALF = np.uint64(0x9E3779B97F4A7C15), np.uint64(32)  # 2**64 over the golden ratio


class Numbering(NamedTuple):
    """Each array is one vector."""

    n: int
    keys: Rows  # integers that are equal where the labels are
    numbers: Rows  # 0 for the key that comes first, 1 for the next that differs, and so on
    firsts: Rows  # for each number, the first entry that has it
    count: Rows  # type: ignore[assignment]


class _NumberingRoom(NamedTuple):
    counts: Pointer  # of the labels in each slab; and then of those in all the slabs before it
    firsts: Pointer  # of each slab's labels, stored from the slab's first entry on
    found: Pointer  # the labels of all the slabs, end to end
    numbers: Pointer  # of those, in the row
    tables: Pointer


def numbering(n: int) -> Operation:
    job, outputs = partial(Numbering, n), (Output(KEYS, n), Output(KEYS, n), Output(KEYS, 1))
    kernels = begin_numbering, number_slabs, number_found, renumber_slabs
    room = 3 * n + count_chunks(n) + _tables_room(n, count_chunks(n))
    phases = Phases(kernels, job, 1, room) if n >= VERY_LONG else None
    return Operation(number_keys, job, (KEYS,), outputs, 4 * n, _tables_room(n, 1), False, phases)


@inline
def _tables_room(n: int, tables: int) -> int:
    """For n keys in all. Only as much is touched as the labels need."""
    return 8 * n + 2 * _CACHED_TABLE * tables


def number_keys(job: Numbering, start: int, stop: int, work: Pointer) -> int:
    return _number_row(job, work)


@inline
def _number_row(job: Numbering, work: Pointer) -> int:
    table = simd.view_as(work, np.int64)
    job.count.data[0] = _number(job.keys.data, job.n, job.numbers.data, job.firsts.data, table)
    return 0


def begin_numbering(phase: Phase, start: int, stop: int, work: Pointer) -> int:
    slabs = min(count_threads(phase), count_chunks(phase.job.n))
    if slabs == 1:
        return _number_row(phase.job, phase.room)
    phase = with_argument(phase, slabs)
    then(phase, _NUMBER_SLABS, slabs)
    then(phase, _NUMBER_FOUND, 1)
    then(phase, _RENUMBER, slabs - 1)
    return 0


def number_slabs(phase: Phase, start: int, stop: int, work: Pointer) -> int:
    job, room = phase.job, _room_of(phase)
    for slab in span(start, stop):
        begin, end = slab_of(slab, phase.argument, job.n)
        keys, numbers = at(job.keys.data, begin), at(job.numbers.data, begin)
        table = at(room.tables, _tables_room(begin, slab))
        room.counts[slab] = _number(keys, end - begin, numbers, at(room.firsts, begin), table)
    return 0


def number_found(phase: Phase, start: int, stop: int, work: Pointer) -> int:
    job, room, total = phase.job, _room_of(phase), 0
    for slab in span(phase.argument):
        begin, count = slab_of(slab, phase.argument, job.n)[0], room.counts[slab]
        for j in span(count):
            room.firsts[total + j] = first = begin + room.firsts[begin + j]
            room.found[total + j] = job.keys.data[first]
        room.counts[slab], total = total, total + count
    firsts = job.firsts.data
    job.count.data[0] = count = _number(room.found, total, room.numbers, firsts, room.tables)
    for number in span(count):
        firsts[number] = room.firsts[firsts[number]]
    return 0


def renumber_slabs(phase: Phase, start: int, stop: int, work: Pointer) -> int:
    """The first slab's numbers are right already."""
    numbers, room = phase.job.numbers.data, _room_of(phase)
    for slab in span(start + 1, stop + 1):
        begin, end = slab_of(slab, phase.argument, phase.job.n)
        in_the_row = at(room.numbers, room.counts[slab])
        for i in span(begin, end):
            numbers[i] = in_the_row[numbers[i]]
    return 0


@inline
def _room_of(phase: Phase) -> _NumberingRoom:
    n, counts = phase.job.n, simd.view_as(phase.room, np.int64)
    firsts = at(counts, count_chunks(n))
    return _NumberingRoom(counts, firsts, at(firsts, n), at(firsts, 2 * n), at(firsts, 3 * n))


@helper
def _number(keys: Pointer, n: int, numbers: Pointer, firsts: Pointer, table: Pointer) -> int:
    """Return the count. The table holds pairs of a key and its number, and doubles as it fills."""
    count = i = 0
    size = _SMALLEST_TABLE
    while i < n:
        for slot in span(size):
            table[2 * slot + 1] = _FREE
        for number in span(count):
            _prefetch(keys[firsts[min(number + _AHEAD, count - 1)]], table, size)
            _number_of(keys[firsts[number]], table, size, number)
        most = size // 8 if size < _CACHED_TABLE else size // 2  # each collision is mispredicted
        while i < n and count < most:
            _prefetch(keys[min(i + _AHEAD, n - 1)], table, size)
            numbers[i] = number = _number_of(keys[i], table, size, count)
            if number == count:
                firsts[count], count = i, count + 1
            i += 1
        size *= 2
    return count


@inline
def _number_of(key: int, table: Pointer, size: int, unused: int) -> int:
    """Probe from the key's hash on. A key that is new is entered, with the unused number."""
    slot = _hash(key, size)
    while table[2 * slot + 1] != _FREE:
        if table[2 * slot] == key:
            number: int = table[2 * slot + 1]
            return number
        slot = (slot + 1) & (size - 1)
    table[2 * slot], table[2 * slot + 1] = key, unused
    return unused


@inline
def _prefetch(key: int, table: Pointer, size: int) -> None:
    if size > _CACHED_TABLE:
        simd.prefetch(simd.address(table, 2 * _hash(key, size)))


@inline
def _hash(key: int, size: int) -> Any:
    mixed = np.uint64(key) * _GOLDEN
    return np.int64((mixed ^ mixed >> _HALF) * _GOLDEN >> _HALF) & size - 1

"""The phases of `ranking`, for one long group. They are compiled for the dtype of x."""

from typing import NamedTuple

import numpy as np

from ..._runtime.chunks import chunk_of, count_chunks
from ..._runtime.jobs import NO_WORDS
from ..._runtime.operation import REFUSED
from ..._runtime.phases import Phase, slots_of, then, then_call, with_argument
from ..._simd import WIDTH, Pointer, Rows, at, inline, row_of, simd, span
from ..._sorting.argsort import Sort
from ..._sorting.sample_sort import sorting_room, sorting_slots
from .ranking import NO_RANKER, Ranker, as_floats, finish_marks, least_entry, mark_if_in_order

_BEGIN, _CHECK_ORDER, _SORT, _CONVERT, _FINISH = range(5)


class LongRanker(NamedTuple):
    ranking: Pointer = NO_WORDS  # the slots of these phases, and of the sort's
    sorting: Pointer = NO_WORDS


class _LongMarking(NamedTuple):
    """Its callers have bytes for x, as for `mark_groups`."""

    n: int
    ranker: Ranker
    sorting: Pointer
    x: Rows
    marks: Pointer
    needs_every_x: bool


def long_ranker_for(dtype: np.dtype) -> LongRanker:
    x = Rows(simd.pointer(np.empty(0, dtype)), 0, 0)
    job = _LongMarking(0, NO_RANKER, NO_WORDS, x, NO_WORDS, False)
    slots = slots_of(job, begin_marking, check_order, sort_if_need_be, convert_x, finish_marking)
    return LongRanker(slots, sorting_slots(np.int64))


@inline
def ranking_room(n: int) -> int:
    """An integer for each chunk, x as floats, the same in rising order, and the sort's room."""
    return count_chunks(n) + 2 * (n + WIDTH) + sorting_room(n)


@inline
def then_rank(
    phase: Phase, x: simd.Untyped, n: int, marks: Pointer, needs_every_x: bool, room: Pointer
) -> None:
    """The phase's job has a `ranker` and a `long_ranker`."""
    slots = phase.job.long_ranker
    job = _LongMarking(n, phase.job.ranker, slots.sorting, simd.as_rows(x), marks, needs_every_x)
    then_call(phase, slots.ranking, job, 0, room)


def begin_marking(phase: Phase, start: int, stop: int, work: Pointer) -> int:
    then(phase, _CHECK_ORDER, count_chunks(phase.job.n))
    then(phase, _SORT, 1)
    return 0


def check_order(phase: Phase, start: int, stop: int, work: Pointer) -> int:
    job, (numbers, _, _) = phase.job, _lay_out(phase)
    for k in span(start, stop):
        begin, end = chunk_of(k, job.n)
        numbers[k] = mark_if_in_order(row_of(job.x, 0), begin, end, job.ranker, job.marks)
    return 0


def sort_if_need_be(phase: Phase, start: int, stop: int, work: Pointer) -> int:
    job, (numbers, values, rising), in_order = phase.job, _lay_out(phase), True
    for k in span(count_chunks(job.n)):
        in_order &= numbers[k] != 0
    if not in_order:
        least = least_entry(row_of(job.x, 0), job.n, job.ranker)
        then(with_argument(phase, least), _CONVERT, count_chunks(job.n))
        sort = Sort(job.ranker.sort, job.n, values, rising, job.marks)
        then_call(phase, job.sorting, sort, 0, at(rising, job.n + WIDTH))
        then(phase, _FINISH, 1)
    return 0


def convert_x(phase: Phase, start: int, stop: int, work: Pointer) -> int:
    """Its argument is the `least_entry`. Each chunk's number counts the x that are missing."""
    job, x, (numbers, values, _) = phase.job, row_of(phase.job.x, 0), _lay_out(phase)
    for k in span(start, stop):
        begin, end = chunk_of(k, job.n)
        least = x[phase.argument]
        numbers[k] = as_floats(at(x, begin), end - begin, least, job.ranker, at(values, begin))
    return 0


def finish_marking(phase: Phase, start: int, stop: int, work: Pointer) -> int:
    job, (numbers, _, rising), missing = phase.job, _lay_out(phase), 0
    for k in span(count_chunks(job.n)):
        missing += numbers[k]
    finish_marks(row_of(job.x, 0), job.n, missing, rising, job.marks)
    return REFUSED if missing and job.needs_every_x else 0


@inline
def _lay_out(phase: Phase) -> tuple[Pointer, Pointer, Pointer]:
    values = at(phase.room, count_chunks(phase.job.n))
    return simd.view_as(phase.room, np.int64), values, at(values, phase.job.n + WIDTH)

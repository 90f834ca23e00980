"""Find the knots of a fit: the first and the last x of each range where it is level."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..._runtime.chunks import VERY_LONG, count_chunks
from ..._runtime.operation import Operation, Output, Phases
from ..._runtime.phases import Phase
from ..._simd import Pointer, Rows, Strided, at, helper, inline, row_of, simd, span
from ..._sorting.argsort import GATHER_AHEAD, TIED, untied_chunk
from ..groups.marks import MARKS
from ..groups.offsets import first_from
from ..groups.ranking import index_in


class Search(NamedTuple):
    n: int
    groups: int  # in a row
    fit: Rows
    marks: Rows
    offsets: Rows
    is_knot: Rows  # for each mark


def knot_search(n: int, groups: int, fit: np.dtype) -> Operation:
    job, outputs = partial(Search, n, groups), (Output(np.dtype(np.int8), n),)
    phases = Phases((find_knots_in_chunks,), job, count_chunks(n)) if n >= VERY_LONG else None
    return Operation(
        find_knots, job, (fit, MARKS, MARKS), outputs, 2 * n + groups, 0, False, phases
    )


def find_knots(job: Search, start: int, stop: int, work: Pointer) -> int:
    for row in span(start, stop):
        _search(job, row, 0, job.n)
    return 0


def find_knots_in_chunks(phase: Phase, start: int, stop: int, work: Pointer) -> int:
    marks = simd.adjacent(row_of(phase.job.marks, phase.row))
    for k in span(start, stop):
        begin, end = untied_chunk(marks, k, phase.job.n)
        _search(phase.job, phase.row, begin, end)
    return 0


@helper
def _search(job: Search, row: int, begin: int, end: int) -> None:
    """Those marks of a row, which may belong to several groups. No tie reaches beyond them."""
    offsets, is_knot = simd.adjacent(row_of(job.offsets, row)), row_of(job.is_knot, row)
    for i in span(begin, end):
        is_knot[i] = 0
    untyped = simd.Untyped(simd.view_as(offsets, np.uint8), 0, 1, simd.INT64_CODE)
    k = first_from(untyped, job.groups, begin + 1) - 1
    while k < job.groups and offsets[k] < end:
        first, n = offsets[k], offsets[k + 1] - offsets[k]
        fit, marks = at(row_of(job.fit, row), first), at(row_of(job.marks, row), first)
        _search_group(fit, marks, n, max(begin - first, 0), min(end - first, n), at(is_knot, first))
        k += 1


@inline
def _search_group(
    fit: Strided, marks: Strided, n: int, begin: int, end: int, is_knot: Strided
) -> None:
    """A point's knot is its first entry that was not skipped, and so has no NaN for its fit."""
    if np.isnan(_next_level(fit, marks, begin, end, 1)):
        return
    level, last, is_new_point = _next_level(fit, marks, begin - 1, -1, -1), -1, False
    for i in span(begin, end):
        if i + GATHER_AHEAD < end:
            simd.prefetch(simd.address(fit, index_in(marks[i + GATHER_AHEAD])))
        own = np.float64(fit[index_in(marks[i])])
        is_new_point |= not marks[i] & TIED
        if is_new_point and own == own:
            if own != level:
                is_knot[i] = is_knot[i if last < 0 else last] = 1
            level, last, is_new_point = own, i, False
    if _next_level(fit, marks, end, n, 1) != level:
        is_knot[last] = 1


@inline
def _next_level(fit: Strided, marks: Strided, i: int, stop: int, step: int) -> float:
    """The first fit from mark i on that is not NaN; or NaN, if there is none before `stop`."""
    level = np.nan
    while i != stop and level != level:
        level, i = np.float64(fit[index_in(marks[i])]), i + step
    return level

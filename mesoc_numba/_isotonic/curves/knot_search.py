"""Find the knots of a fit: the first and the last x of each range where it is level."""

from typing import NamedTuple

import numpy as np

from ..._runtime.operation import Operation, Output
from ..._simd import Pointer, Rows, Strided, at, inline, row_of, simd, span
from ..._sorting.argsort import GATHER_AHEAD, TIED
from ..groups.operations import MARKS
from ..groups.ranking import index_in


class Search(NamedTuple):
    groups: int  # in a row
    fit: Rows
    marks: Rows
    offsets: Rows
    entries: Rows  # those that are knots: each group's in order of x, and the groups end to end
    counts: Rows  # of each group's knots


def knot_search(n: int, groups: int, fit: np.dtype) -> Operation:
    def job(*rows: Rows) -> Search:
        return Search(groups, *rows)

    outputs = Output(MARKS, n), Output(MARKS, groups)
    return Operation(find_knots, job, (fit, MARKS, MARKS), outputs, 2 * n + groups)


def find_knots(job: Search, start: int, stop: int, work: Pointer) -> int:
    for row in span(start, stop):
        fit, marks, offsets = row_of(job.fit, row), row_of(job.marks, row), row_of(job.offsets, row)
        found, counts = 0, row_of(job.counts, row)
        for k in span(job.groups):
            entries = at(row_of(job.entries, row), found)
            counts[k] = _knots_of_group(fit, marks, offsets[k], offsets[k + 1], entries)
            found += counts[k]
    return 0


@inline
def _knots_of_group(fit: Strided, marks: Strided, begin: int, end: int, entries: Strided) -> int:
    """Go through the points in order of x. An entry that was skipped has a NaN for its fit."""
    count, level = 0, np.nan
    last = -1  # the latest point at this level, unless that is also its first
    is_new_point = False
    for i in span(begin, end):
        if i + GATHER_AHEAD < end:
            simd.prefetch(simd.address(fit, begin + index_in(marks[i + GATHER_AHEAD])))
        entry = begin + index_in(marks[i])
        is_new_point |= not marks[i] & TIED
        if fit[entry] == level:
            last, is_new_point = entry if is_new_point else last, False
        elif fit[entry] == fit[entry]:
            if last >= 0:
                entries[count], count = last, count + 1
            entries[count], count = entry, count + 1
            level, last, is_new_point = fit[entry], -1, False
    if last >= 0:
        entries[count], count = last, count + 1
    return count

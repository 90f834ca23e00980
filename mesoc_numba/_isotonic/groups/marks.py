"""The operation that gives the marks of x, for fits that share it and for curves."""

from typing import NamedTuple

import numpy as np

from ..._runtime.chunks import CHUNK, VERY_LONG
from ..._runtime.operation import Operation, Output, Phases
from ..._runtime.phases import Phase
from ..._simd import Pointer, Rows, inline, simd, span
from .drivers import chunks_kernel, forking_kernel
from .long_ranking import LongRanker, long_ranker_for, ranking_room, then_rank
from .offsets import Cuts, group_of, length_of, untyped_group_of
from .ranking import Ranker, rank, rank_work, ranker_for

MARKS = np.dtype(np.int64)


class Ranking(NamedTuple):
    n: int
    groups: int
    longest: int  # any longer group has phases of its own
    ranker: Ranker
    long_ranker: LongRanker
    x: simd.Untyped
    offsets: simd.Untyped
    marks: Rows


def ranking(n: int, dates: bool, dtypes: dict[str, np.dtype], cuts: Cuts | None) -> Operation:
    """The inputs are x, and any offsets. It is REFUSED if any x is missing."""
    has_offsets, (groups, longest, longest_short) = cuts is not None, cuts or Cuts(1, n, 0)

    def job(x: Rows, *others: Rows) -> Ranking:
        offsets = simd.untyped(others[0]) if has_offsets else simd.ABSENT
        ranker = ranker_for(dtypes["x"], dates)
        return Ranking(
            n, groups, longest, ranker, LongRanker(), simd.untyped(x), offsets, others[-1]
        )

    def long_job(*rows: Rows) -> Ranking:
        return job(*rows)._replace(longest=longest_short, long_ranker=long_ranker_for(dtypes["x"]))

    phases = Phases(_PHASES, long_job, work=rank_work(longest_short)) if n >= VERY_LONG else None
    inputs, outputs = tuple(dtypes.values()), (Output(MARKS, n),)
    return Operation(rank_rows, job, inputs, outputs, 8 * n, rank_work(longest), False, phases)


def rank_rows(job: Ranking, start: int, stop: int, work: Pointer) -> int:
    flags = 0
    for row in span(start, stop):
        offsets, first = simd.entries_from(job.offsets, row, 0), 0 if job.offsets.code else row
        flags |= rank_short(job, offsets, row, first, first + job.groups, work)[1]
    return flags


@inline
def rank_short(
    job: Ranking, offsets: simd.Untyped, row: int, first: int, last: int, work: Pointer
) -> tuple[int, int]:
    """Rank the groups from `first` on, up to a long one. Return the next group, and flags."""
    k, marks = first, simd.adjacent(group_of(job.marks, offsets, row, first))
    while k < last and length_of(offsets, job.n, k) <= job.longest:
        k += 1
    return k, rank(job.x, offsets, row, first, k - first, job.n, job.ranker, marks, work)


def rank_long_group(phase: Phase, start: int, stop: int, work: Pointer) -> int:
    job, row, k = phase.job, phase.row, phase.argument
    offsets = simd.entries_from(job.offsets, row, 0)
    x, marks = untyped_group_of(job.x, offsets, row, k), group_of(job.marks, offsets, row, k)
    then_rank(phase, x, length_of(offsets, job.n, k), simd.adjacent(marks), True, phase.room)
    return 0


@inline
def marks_room(job: Ranking, n: int) -> int:
    return ranking_room(n)


_PHASES = forking_kernel(marks_room), chunks_kernel(rank_short, CHUNK), rank_long_group

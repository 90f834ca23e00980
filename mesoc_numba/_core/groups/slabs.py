"""The kernels that take groups through each stage, a slab at a time."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from ..._runtime.jobs import Kernel
from ..._runtime.operation import REFUSED
from ..._simd.jit import inline
from ..._simd.loops import span
from ..._simd.memory import Line, Memory, Rows, at, beside, otherwise, packed, row_of, view
from .condense import compiled_points_work, condense, points_at, points_in, spread
from .offsets import first_from, group_of, length_of
from .ragged import MOST_GROUPS, SLAB, SLAB_WORK, Fitter, fit_slab, slab_in
from .ranking import rank


class Groups(NamedTuple):
    fitter: Fitter  # its spec has the length of a row
    groups: int  # in a row
    longest: int  # any longer group is left to another operation
    skipna: bool
    dates: bool
    doubles: bool  # whether y and the weights are float64
    y: Rows
    out: Rows
    weights: Rows | None = None
    x: Rows | None = None
    marks: Rows | None = None  # instead of x, if that has been ranked already
    offsets: Rows | None = None


@cache
def slabs_kernel(fit: Callable[..., tuple[int, int]], parts: bool) -> Kernel:
    """`fit` does one slab. The range counts rows, or if `parts` the SLABs of one row's entries."""

    def kernel(job: Groups, start: int, stop: int, work: Memory) -> int:
        flags = 0
        for row in span(0, 1) if parts or job.offsets is None else span(start, stop):
            offsets = row_of(job.offsets, row)
            k, last = _groups_of(job, offsets, start, stop, parts)
            while k < last:
                if length_of(offsets, job.fitter.spec.n, k) > job.longest:
                    k += 1
                else:
                    k, found = fit(job, offsets, row, k, last, work)
                    flags |= found
        return flags

    kernel.__qualname__ = fit.__name__ + "_parts" * parts
    return kernel


@inline
def fit_in_place(
    job: Groups, offsets: Line, row: int, first: int, last: int, work: Memory
) -> tuple[int, int]:
    """For groups of floats that need only be cut apart. Return the next group, and flags."""
    count = _slab_size(job, offsets, first, last)
    slab = slab_in(work, count)
    for k in span(count + 1):
        slab.edges[k] = offsets[first + k]
    for k in span(count):
        slab.weighted[k] = job.weights is not None
    y, out = row_of(job.y, row), row_of(job.out, row)
    weights = otherwise(job.weights, job.y)
    direct = job.doubles & (job.y.step == 1) & (job.out.step == 1) & (weights.step == 1)
    rest = at(work, SLAB_WORK)
    flags = fit_slab(job.fitter, slab, y, row_of(weights, row), out, direct, job.longest, rest)
    return first + count, flags


@inline
def fit_condensed(
    job: Groups, offsets: Line | None, row: int, first: int, last: int, work: Memory
) -> tuple[int, int]:
    """Return the next group, and flags."""
    count, room = _slab_size(job, offsets, first, last), SLAB + job.longest + 1
    slab, ranked = slab_in(work, count), view(at(work, SLAB_WORK), np.int64)
    points = points_in(at(work, SLAB_WORK + room), room)
    rest = at(work, SLAB_WORK + room + compiled_points_work(room))

    flags, entry, slab.edges[0] = 0, 0, 1
    for k in span(count):
        n, into = (
            length_of(offsets, job.fitter.spec.n, first + k),
            points_at(points, slab.edges[k], entry),
        )
        y, weights = (
            group_of(job.y, offsets, row, first + k),
            group_of(job.weights, offsets, row, first + k),
        )
        rank_if_any(group_of(job.x, offsets, row, first + k), n, job.dates, at(ranked, entry), rest)
        marks = marks_of(job.x, group_of(job.marks, offsets, row, first + k), at(ranked, entry))
        for attempt in span(2):
            found = condense(y, weights, marks, n, job.skipna, 0.5 / n if attempt else 1.0, into)
            if not found.overflows:
                break
        if found.bad:
            flags = REFUSED
            for i in span(n):
                into.fates[i] = 0
        slab.edges[k + 1] = slab.edges[k] + (0 if found.bad else found.points)
        slab.weighted[k], entry = found.tied | (job.weights is not None), entry + n

    fit = points.values
    flags |= fit_slab(job.fitter, slab, fit, points.masses, fit, True, job.longest, rest)

    entry = 0
    for k in span(count):
        n, out = (
            length_of(offsets, job.fitter.spec.n, first + k),
            group_of(job.out, offsets, row, first + k),
        )
        marks = marks_of(job.x, group_of(job.marks, offsets, row, first + k), at(ranked, entry))
        spread(at(fit, slab.edges[k] - 1), at(points.fates, entry), marks, n, out)
        entry += n
    return first + count, flags


@inline
def rank_if_any(x: Line | None, n: int, dates: bool, marks: Memory, work: Memory) -> None:
    if x is not None:
        rank(x, n, dates, marks, work)


@inline
def marks_of(x: Rows | None, given: Line | None, ranked: Memory) -> Memory | None:
    """A group's marks: those that were given, or made from x, or None."""
    marks: Memory | None = otherwise(packed(given), beside(x, ranked))
    return marks


@inline
def _groups_of(
    job: Groups, offsets: Line | None, start: int, stop: int, parts: bool
) -> tuple[int, int]:
    if offsets is None:
        return start, stop
    if not parts:
        return 0, job.groups
    return first_from(offsets, job.groups, start * SLAB), first_from(
        offsets, job.groups, stop * SLAB
    )


@inline
def _slab_size(job: Groups, offsets: Line | None, first: int, last: int) -> int:
    count = entries = 0
    while first + count < last and count < MOST_GROUPS and entries < SLAB:
        n = length_of(offsets, job.fitter.spec.n, first + count)
        if n > job.longest:
            break
        count, entries = count + 1, entries + n
    return count

"""Take each group through a method: rank it by x, gather its entries, and put the results back.

The driver reads every dtype and calls the method through a slot, so it is compiled only once.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._projection.plain.scaling import weight_scale
from ..._runtime import lazy
from ..._runtime.jobs import NO_WORDS, Kernel, invoke
from ..._runtime.operation import FAILED, REFUSED, Operation, Output, Phases
from ..._simd import WIDTH, Pointer, Rows, at, helper, inline, simd, span
from ..._sorting.argsort import TIED, sort_slots
from ..groups.drivers import chunks_kernel, rows_kernel
from ..groups.offsets import Cuts, length_of, start_of, untyped_group_of
from ..groups.ranking import MISSING, NO_RANKER, Ranker, index_in, rank, rank_work, ranker_for
from . import direction, quantile, unimodal
from .entries import Entries, Settings, clipped


class Method(NamedTuple):
    kernel: Kernel  # its job is `Entries`
    work: int  # float64 of scratch for each entry; at least 2


QUANTILE = Method(quantile.fit_quantile, quantile.WORK)
UNIMODAL = Method(unimodal.fit_unimodal, unimodal.WORK)
DIRECTION = Method(direction.find_direction, direction.WORK)

_CHUNK = 1 << 10  # entries. Short groups are ranked, and claimed by threads, so many at a time
_COST = 32  # fitting an entry takes about this many times as long as projecting one
_NO_WEIGHT = 2.0**960  # of each entry, if none are given. It needs no scaling
_NO_ROOM = simd.pointer(np.empty(0))


class EachGroup(NamedTuple):
    """An array that is not given is `ABSENT`. At most one of x and its marks is given."""

    method: Pointer  # its slot
    settings: Settings
    sort: Pointer
    ranker: Ranker
    n: int  # the length of a row
    groups: int  # in a row
    longest: int
    skipna: bool
    y: simd.Untyped
    out: simd.Untyped
    weights: simd.Untyped = simd.ABSENT
    x: simd.Untyped = simd.ABSENT
    marks: simd.Untyped = simd.ABSENT
    offsets: simd.Untyped = simd.ABSENT


def each_group(
    method: Method,
    settings: Settings,
    n: int,
    skipna: bool,
    dates: bool,
    dtypes: dict[str, np.dtype],
    result: np.dtype,
    cuts: Cuts | None,
) -> Operation:
    """`dtypes` names the inputs, which are fields of EachGroup."""
    groups, longest, _ = cuts or Cuts(1, n, 0)
    sample = Entries(settings, NO_WORDS, 0, _NO_ROOM, _NO_ROOM, NO_WORDS)
    slot = lazy.slots_on(sample, method.kernel)
    sort = sort_slots(np.int64) if method is DIRECTION else NO_WORDS
    ranker = ranker_for(dtypes["x"], dates) if "x" in dtypes else NO_RANKER

    def job(*rows: Rows) -> EachGroup:
        arrays: Any = dict(zip([*dtypes, "out"], map(simd.untyped, rows), strict=True))
        return EachGroup(slot, settings, sort, ranker, n, groups, longest, skipna, **arrays)

    for_ranking = _CHUNK + longest + rank_work(longest) if "x" in dtypes else 0
    work = for_ranking + (3 + method.work) * (longest + WIDTH)
    inputs, outputs = tuple(dtypes.values()), (Output(result, n),)
    phases = None
    if groups > 1 and n >= 4 * _CHUNK:
        phases = Phases((chunks_kernel(by_method, _CHUNK),), job, -(-n // _CHUNK), 0, work)
    return Operation(rows_kernel(by_method), job, inputs, outputs, _COST * n, work, phases=phases)


@helper
def by_method(
    job: EachGroup, offsets: simd.Untyped, row: int, first: int, last: int, work: Pointer
) -> tuple[int, int]:
    """Rank and fit about a chunk of groups. Return the next group, and flags."""
    ranked, flags = simd.view_as(work, np.int64), 0
    rest = at(work, _CHUNK + job.longest if job.x.code else 0)
    count = entry = 0
    while first + count < last and entry < _CHUNK:
        count, entry = count + 1, entry + length_of(offsets, job.n, first + count)
    if job.x.code:
        found = rank(job.x, offsets, row, first, count, job.n, job.ranker, ranked, rest)
        flags |= found & FAILED  # a missing x is left for `_gather` to skip or refuse
    entry = 0
    for k in span(first, first + count):
        n, marks = length_of(offsets, job.n, k), at(ranked, entry if job.x.code else 0)
        if job.marks.code:
            own_row, begin = start_of(offsets, row, k)
            marks = simd.view_as(simd.entries_from(job.marks, own_row, begin).data, np.int64)
        if n:
            flags |= _fit_group(job, offsets, row, k, marks, rest)
        entry += n
    return first + count, flags


@inline
def _fit_group(
    job: EachGroup, offsets: simd.Untyped, row: int, k: int, marks: Pointer, work: Pointer
) -> int:
    n = length_of(offsets, job.n, k)
    room = n + WIDTH
    order = simd.view_as(at(work, 2 * room), np.int64)
    entries = Entries(job.settings, job.sort, n, work, at(work, room), order)
    rest = at(work, 3 * room)  # the method's scratch. Before and after that it holds plain copies
    simd.read_doubles(untyped_group_of(job.y, offsets, row, k), n, rest, simd.AHEAD)
    if job.weights.code:
        weights = untyped_group_of(job.weights, offsets, row, k)
        simd.read_doubles(weights, n, at(rest, room), simd.AHEAD)
    kept = _gather(job, rest, at(rest, room), marks, entries)

    flags = REFUSED if kept < (0 if job.skipna else n) else 0
    if kept > 0 and not flags:
        entries = simd.replaced(entries, "n", kept)
        scale = weight_scale(entries.weights, kept) if job.weights.code else 1.0
        if job.weights.code:
            for i in span(kept):
                entries.weights[i] *= scale
        flags = invoke(job.method[0], entries, 0, 1, rest) if scale else REFUSED

    if flags or kept < n:
        for i in span(n):
            rest[i] = np.nan
    if not flags:
        for i in span(kept):
            rest[order[i] >> 1] = clipped(entries.values[i], job.settings.low, job.settings.high)
    simd.write_doubles(rest, n, untyped_group_of(job.out, offsets, row, k), simd.AHEAD)
    return flags


@inline
def _gather(job: EachGroup, y: Pointer, weights: Pointer, marks: Pointer, into: Entries) -> int:
    """Copy the entries that are no gaps, in order of x. Return their number; -1 if any is bad."""
    kept = tied = 0  # `tied` says whether an entry of this point has been kept
    for i in span(into.n):
        mark = marks[i] if job.x.code | job.marks.code else 2 * i
        index, tied = index_in(mark), tied & mark
        value, weight = y[index], weights[index] if job.weights.code else _NO_WEIGHT
        if abs(value) < np.inf and weight > 0.0 and not mark & MISSING:
            into.values[kept], into.weights[kept] = value, weight  # `weight_scale` refuses infinity
            into.order[kept] = 2 * index + tied
            kept, tied = kept + 1, TIED
        elif _is_bad(value, weight, (mark & MISSING) != 0):
            return -1
    return kept


@inline
def _is_bad(value: float, weight: float, lacks_x: bool) -> bool:
    """Whether an entry is invalid, and not merely missing."""
    needs_weight = value == value and not lacks_x
    is_wrong = weight < 0.0 or weight == np.inf or (needs_weight and weight != weight)
    return is_wrong or abs(value) == np.inf

"""Fit a chunk of groups that lie end to end, by taking those of one length together as a batch.

Few groups of a chunk have the very same length. So those with no weights are padded to a round one,
with entries that pool with none of theirs, and so change no bit of their fit.
"""

from typing import NamedTuple

import numpy as np

from ..._projection.fast import largest_means
from ..._projection.fast.job import Job
from ..._projection.fast.one_sweep import TOGETHER
from ..._projection.fast.runs import row_work
from ..._projection.fast.table import IN_A_BATCH, LEVELS_SUFFICE, UNWEIGHTED, WEIGHTED, slot_for
from ..._projection.fast.tile import LONGEST, SHORT_ROW
from ..._projection.fast.tile_kernel import looks_monotone
from ..._projection.spec import Spec
from ..._runtime.accelerators import is_on
from ..._runtime.jobs import invoke
from ..._simd import WIDTH, Pointer, Rows, at, helper, inline, simd, span
from ..._simd.limits import LARGEST
from ..._simd.magnitude import least_lane

MOST_GROUPS = 1 << 10  # a chunk ends at this many groups, or at CHUNK entries
_BATCH_ROWS, _BATCH_ENTRIES = 64, TOGETHER * WIDTH * LONGEST
_ROUND = 16  # lengths are padded to a multiple of this
_PAGE = 512  # float64
_KINDS = 2 * (LONGEST + 1)  # a group's kind is twice its padded length, plus 1 if it has weights
_BATCHED_KINDS = _KINDS if is_on("batched_groups") else 2


class Pooling(NamedTuple):
    """What it takes to call the kernels that pool."""

    spec: Spec  # with the length of a whole row
    unweighted: Pointer  # `Job.kernels` for float64, without weights and with them
    weighted: Pointer


class GroupChunk(NamedTuple):
    count: int  # type: ignore[assignment]
    edges: Pointer  # where each group starts, and the last one ends
    weighted: Pointer  # 1 for a group that has weights
    ahead: int  # entries to where the next chunk lies


@inline
def chunk_in(work: Pointer, count: int, ahead: int) -> GroupChunk:
    return GroupChunk(
        count,
        simd.view_as(work, np.int64),
        simd.view_as(at(work, MOST_GROUPS + 1), np.int64),
        ahead,
    )


EDGES_WORK = 2 * MOST_GROUPS + 1


def ragged_work(longest: int) -> int:
    return MOST_GROUPS + 2 * max(longest, _BATCH_ENTRIES) + row_work(longest + _ROUND) + simd.AHEAD


@helper
def fit_rows(
    pooling: Pooling,
    n: int,
    rows: int,
    traits: int,
    v: Pointer,
    w: Pointer,
    out: Pointer,
    work: Pointer,
) -> int:
    """Fit rows of float64 that lie end to end. `traits` has WEIGHTED or UNWEIGHTED."""
    spec = simd.replaced(simd.replaced(pooling.spec, "n", n), "p", n)
    slot = slot_for(n, traits | IN_A_BATCH | LEVELS_SUFFICE)
    y, fit = Rows(v, n, 1), Rows(out, n, 1)
    if traits & WEIGHTED:
        weighted = Job(spec, pooling.weighted, y, fit, Rows(w, n, 1), None, None)
        return invoke(weighted.kernels[slot], weighted, 0, rows, work)
    job = Job(spec, pooling.unweighted, y, fit, None, None, None)
    return invoke(job.kernels[slot], job, 0, rows, work)


@inline
def weighting(has_weights: int) -> int:
    return WEIGHTED if has_weights else UNWEIGHTED


@inline
def fit_chunk(
    pooling: Pooling,
    chunk: GroupChunk,
    v: simd.Untyped,
    weights: simd.Untyped,
    out: simd.Untyped,
    direct: bool,
    longest: int,
    work: Pointer,
) -> int:
    """`direct` is whether the entries are adjacent float64, which can be pooled where they lie."""
    heads, links = simd.local(_KINDS, np.int64), simd.view_as(work, np.int64)
    batch, room = at(work, MOST_GROUPS), longest if longest > _BATCH_ENTRIES else _BATCH_ENTRIES
    kinds, flags = min(2 * (longest + _ROUND), _BATCHED_KINDS), 0
    for kind in span(kinds):
        heads[kind] = -1
    for i in span(0, 2 * _BATCH_ENTRIES + simd.AHEAD, _PAGE):
        batch[i] = (
            0.0  # the pooling kernels prefetch past a batch, which is slow in an untouched page
        )

    # Groups that are all of one kind are a batch as they lie. Otherwise link the short ones of each
    # kind in a list, and fit each long one at once.
    alike = direct & (_BATCHED_KINDS > 2)
    for k in span(chunk.count):
        alike &= _length(chunk, k) == _length(chunk, 0) and chunk.weighted[k] == chunk.weighted[0]
    for k in span(1 if alike else chunk.count):
        kind, begin = _kind(chunk, k), chunk.edges[k]
        if kind < kinds and not alike and not (kind & 1 and kind >> 1 > SHORT_ROW):
            links[k], heads[kind] = heads[kind], k
        elif direct and kind > 1:
            y, w, x = doubles_at(v, begin), doubles_at(weights, begin), doubles_at(out, begin)
            rows = chunk.count if alike else 1
            flags |= fit_rows(
                pooling, _length(chunk, k), rows, weighting(kind & 1), y, w, x, at(batch, 2 * room)
            )
        elif kind > 1:
            links[k] = -1
            flags |= _fit_list(pooling, chunk, v, weights, out, k, links, batch, room)
    for kind in span(2, kinds):
        if heads[kind] >= 0:
            flags |= _fit_list(pooling, chunk, v, weights, out, heads[kind], links, batch, room)
    return flags


@helper
def _fit_list(
    pooling: Pooling,
    chunk: GroupChunk,
    v: simd.Untyped,
    weights: simd.Untyped,
    out: simd.Untyped,
    k: int,
    links: Pointer,
    batch: Pointer,
    room: int,
) -> int:
    """Copy the groups that are linked from k on into batches, fit those, and copy the fits out.

    The copies also prefetch the next chunk, since the hardware cannot follow the order of a list.
    """
    n, weighted, flags = _kind(chunk, k) >> 1, chunk.weighted[k] == 1, 0
    most = _BATCH_ROWS if n * _BATCH_ROWS <= _BATCH_ENTRIES else TOGETHER * WIDTH
    masses, rest, groups = at(batch, room), at(batch, 2 * room), simd.local(_BATCH_ROWS, np.int64)
    while k >= 0:
        rows = 0
        while k >= 0 and rows < most:
            begin, length, row = chunk.edges[k], _length(chunk, k), at(batch, rows * n)
            simd.read_doubles(simd.entries_from(v, 0, begin), length, row, chunk.ahead)
            if weighted:
                given = simd.entries_from(weights, 0, begin)
                simd.read_doubles(given, length, at(masses, rows * n), chunk.ahead)
            if SHORT_ROW < length < n and looks_monotone(row, pooling.spec.sign):
                # No tile will take it, and along the row its bits would depend on the padding.
                flags |= fit_rows(pooling, length, 1, UNWEIGHTED, row, masses, row, rest)
                simd.write_doubles(row, length, simd.entries_from(out, 0, begin), chunk.ahead)
            else:
                if length < n:
                    _pad(row, length, n, pooling.spec.sign)
                groups[rows], rows = k, rows + 1
            k = links[k]
        flags |= fit_rows(pooling, n, rows, weighting(weighted), batch, masses, batch, rest)
        for i in span(rows):
            result = simd.entries_from(out, 0, chunk.edges[groups[i]])
            simd.write_doubles(at(batch, i * n), _length(chunk, groups[i]), result, chunk.ahead)
    return flags


@inline
def _pad(row: Pointer, length: int, n: int, sign: float) -> None:
    """Fill the row up to n entries, with a z that lies below all of its own."""
    lowest = simd.splat(0.0)
    for i in span(0, length, WIDTH):
        lowest = simd.minimum(-2.0 * simd.absolute(simd.load_within(row, i, length)), lowest)
    filler = sign * simd.maximum(least_lane(lowest), -LARGEST)
    for i in span(length, n, WIDTH):
        simd.store_within(row, i, n, filler)


@inline
def _length(chunk: GroupChunk, k: int) -> int:
    length: int = chunk.edges[k + 1] - chunk.edges[k]
    return length


@inline
def _kind(chunk: GroupChunk, k: int) -> int:
    n, weighted = _length(chunk, k), simd.to_int(chunk.weighted[k])
    is_padded = largest_means.LONGEST < n <= LONGEST and not weighted
    return 2 * (simd.round_up(n, _ROUND) if is_padded else n) + weighted


@inline
def doubles_at(a: simd.Untyped, i: int) -> Pointer:
    """a[i:], for adjacent float64."""
    return at(simd.view_as(a.data, np.float64), i)

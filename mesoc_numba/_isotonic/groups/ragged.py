"""Fit a chunk of groups that lie end to end, by taking those of one length together as a batch."""

from typing import NamedTuple

import numpy as np

from ..._projection.fast.job import Job
from ..._projection.fast.one_sweep import TOGETHER
from ..._projection.fast.runs import row_work
from ..._projection.fast.table import IN_A_BATCH, LEVELS_SUFFICE, UNWEIGHTED, WEIGHTED, slot_for
from ..._projection.fast.tile import SHORT_ROW
from ..._projection.spec import Spec
from ..._runtime.accelerators import is_on
from ..._runtime.jobs import invoke
from ..._simd import WIDTH, Pointer, Rows, at, helper, inline, simd, span

MOST_GROUPS = 1 << 10  # a chunk ends at this many groups, or at CHUNK entries
_BATCH_ROWS, _BATCH_ENTRIES = 64, TOGETHER * WIDTH * SHORT_ROW
_PAGE = 512  # float64
_KINDS = 2 * (SHORT_ROW + 1)  # a group's kind is twice its length, plus 1 if it has weights
_BATCHED_KINDS = _KINDS if is_on("batched_groups") else 2


class Pooling(NamedTuple):
    """What it takes to call the kernels that pool."""

    spec: Spec  # with the length of a whole row
    unweighted: Pointer  # `Job.kernels` for float64, without weights and with them
    weighted: Pointer
    team: Pointer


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
    return MOST_GROUPS + 2 * max(longest, _BATCH_ENTRIES) + row_work(longest) + simd.AHEAD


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
    # Longer groups are seldom of one length, and one alone would leave most lanes of a tile empty.
    slot = slot_for(n, traits | LEVELS_SUFFICE | (IN_A_BATCH if n <= SHORT_ROW else 0))
    y, fit = Rows(v, n, 1), Rows(out, n, 1)
    if traits & WEIGHTED:
        weighted = Job(spec, pooling.weighted, y, fit, Rows(w, n, 1), None, None, pooling.team)
        return invoke(weighted.kernels[slot], weighted, 0, rows, work)
    job = Job(spec, pooling.unweighted, y, fit, None, None, None, pooling.team)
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
    kinds, flags = min(2 * (longest + 1), _BATCHED_KINDS), 0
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
        alike &= _kind(chunk, k) == _kind(chunk, 0)
    for k in span(1 if alike else chunk.count):
        kind, begin = _kind(chunk, k), chunk.edges[k]
        if kind < kinds and not alike:
            links[k], heads[kind] = heads[kind], k
        elif direct and kind > 1:
            y, w, x = doubles_at(v, begin), doubles_at(weights, begin), doubles_at(out, begin)
            rows = chunk.count if alike else 1
            flags |= fit_rows(
                pooling, kind >> 1, rows, weighting(kind & 1), y, w, x, at(batch, 2 * room)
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
    most = _BATCH_ROWS if n * _BATCH_ROWS <= _BATCH_ENTRIES else _BATCH_ENTRIES // SHORT_ROW
    masses, begins = at(batch, room), simd.local(_BATCH_ROWS, np.int64)
    while k >= 0:
        rows = 0
        while k >= 0 and rows < most:
            begins[rows] = begin = chunk.edges[k]
            simd.read_doubles(simd.entries_from(v, 0, begin), n, at(batch, rows * n), chunk.ahead)
            if weighted:
                simd.read_doubles(
                    simd.entries_from(weights, 0, begin), n, at(masses, rows * n), chunk.ahead
                )
            k, rows = links[k], rows + 1
        flags |= fit_rows(
            pooling, n, rows, weighting(weighted), batch, masses, batch, at(masses, room)
        )
        for row in span(rows):
            simd.write_doubles(
                at(batch, row * n), n, simd.entries_from(out, 0, begins[row]), chunk.ahead
            )
    return flags


@inline
def _kind(chunk: GroupChunk, k: int) -> int:
    kind: int = 2 * (chunk.edges[k + 1] - chunk.edges[k]) + chunk.weighted[k]
    return kind


@inline
def doubles_at(a: simd.Untyped, i: int) -> Pointer:
    """a[i:], for adjacent float64."""
    return at(simd.view_as(a.data, np.float64), i)

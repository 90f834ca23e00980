"""What the operations that sort before they pool have in common.

Each takes a chunk of rows through these stages while it is in the cache: copy them to scratch,
sort, subtract another vector, pool, put each entry back in its place, and write the result. A chunk
is many short rows, which fill tiles, or one long one.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._projection.fast.job import Job
from .._projection.fast.one_sweep import TOGETHER
from .._projection.fast.runs import SHORTEST, row_work, unweighted_work
from .._projection.fast.table import IN_A_BATCH, LEVELS_SUFFICE, UNWEIGHTED, slot_for
from .._projection.spec import Spec
from .._runtime.jobs import Kernel, invoke
from .._runtime.operation import REFUSED
from .._simd import WIDTH, Pointer, Rows, Strided, at, inline, row_of, simd, span
from .argsort import Sort

LONGEST_SHORT = 128  # entries in a row that shares its chunk with others
MOST_ENTRIES = 2**31  # in a row, so that an entry of its order fits 32 bits
_SHORT_CHUNK = 512  # entries, unless so many rows as are swept together have more
_PANEL = TOGETHER * WIDTH  # rows
_IS_BAD_WORK = _SHORT_CHUNK // 8  # a byte for each row


class SortedJob(NamedTuple):
    n: int
    is_short: bool  # whether a chunk is many rows, and not one
    strength: float  # v is divided by it
    kernels: Pointer  # `Job.kernels` on float64, for the projection or for the derivative
    sort: Pointer  # `Sort.kernels`
    v: Any  # Rows; None stands for the ranks, 1 to n
    w: Any  # the Rows that are subtracted: penalties or a vertex; or None for the ranks
    out: Rows
    # For a derivative: directions, which are averaged over each block. An entry of theirs belongs
    # to the entry of v in the same place, or else to that of w; and likewise for the result.
    d: Any = None
    d_follows_v: bool = True
    out_follows_v: bool = True
    complement: bool = False  # whether the result is what averaging takes off d, over the strength


class SortedChunk(NamedTuple):
    """Some rows, and their scratch. Each array holds them end to end."""

    first: int
    rows: int
    is_bad: Pointer  # for each row
    v_order: Pointer
    w_order: Pointer
    z: Pointer  # what is pooled
    d: Pointer
    # Pooling may overwrite these, since they are where a long row's stack lies.
    a: Pointer
    b: Pointer
    c: Pointer
    work: Pointer


@inline
def sorted_work(n: int, is_short: bool) -> int:
    """A long row takes 48 bytes for each entry: 8 for its two orders, 8 for z, and a stack."""
    if is_short:
        return _IS_BAD_WORK + 6 * _room(n, True) + row_work(n)
    return _IS_BAD_WORK + 2 * _room(n, False) + max(unweighted_work(n), row_work(SHORTEST))


@inline
def _room(n: int, is_short: bool) -> int:
    """The float64 for each array of a chunk."""
    return max(_SHORT_CHUNK, _PANEL * n) + 3 * WIDTH if is_short else n + WIDTH


def sorted_kernel(do_chunk: Callable[[SortedJob, SortedChunk, bool], int]) -> Kernel:
    """`do_chunk(job, chunk, w_is_new)` leaves its result in `chunk.a`, and marks the bad rows.

    It returns the flags of the kernels that it calls. w is new unless all rows share it, and an
    earlier chunk has found it good.
    """

    def kernel(job: SortedJob, start: int, stop: int, work: Pointer) -> int:
        flags = 0
        most = max(simd.round_down(_SHORT_CHUNK // job.n, _PANEL), _PANEL) if job.is_short else 1
        for first in span(start, stop, most):
            chunk = _lay_out(job, first, most if first + most < stop else stop - first, work)
            for k in span(chunk.rows):
                chunk.is_bad[k] = 0
            flags |= do_chunk(job, chunk, first == start or flags != 0 or not is_shared(job.w))
            for k in span(chunk.rows):
                out, result = row_of(job.out, first + k), at(chunk.a, k * job.n)
                flags |= REFUSED if chunk.is_bad[k] else 0
                for i in span(0, job.n, WIDTH):
                    simd.store_within(
                        out,
                        i,
                        job.n,
                        simd.splat(np.nan) if chunk.is_bad[k] else simd.load(result, i),
                    )
        return flags

    kernel.__qualname__ = f"{do_chunk.__module__.rpartition('.')[2]}{do_chunk.__name__}"
    return kernel


@inline
def is_shared(rows: Rows | None) -> bool:
    return True if rows is None else rows.stride == 0


@inline
def read_row(row: Strided, n: int, magnitudes: bool, into: Pointer) -> bool:
    """Copy a row, or minus its magnitudes, as the sort takes it. Return whether it is finite."""
    others = simd.splat(0.0)
    for i in span(0, n, WIDTH):
        simd.prefetch(simd.address(row, i + simd.AHEAD))
        x = simd.load_within(row, i, n)
        is_finite = simd.absolute(x) < np.inf
        simd.store(
            into, i, simd.where(is_finite, (-simd.absolute(x) if magnitudes else x) + 0.0, 0.0)
        )
        others = simd.count_in(others, ~is_finite)
    return simd.bits(simd.is_blank(others)) == simd.ALL


@inline
def sort(
    job: SortedJob,
    n: int,
    rows: int,
    values: Pointer,
    rising: Pointer,
    order: Pointer,
    spare: Pointer,
) -> int:
    flags = invoke(job.sort[0], Sort(job.sort, n, values, rising, order), 0, rows, spare)
    if flags:  # it was not compiled; keep every index within its row
        for i in span(rows * n):
            order[i], rising[i] = 2 * (i % n), 0.0
    return flags


@inline
def index_of(order: Pointer, i: int) -> int:
    """Where the entry came from that is i-th in order."""
    return simd.to_int(order[i]) >> 1


@inline
def pool(job: SortedJob, d: Rows | None, chunk: SortedChunk, spec: Spec) -> int:
    """Fit each row of `chunk.z` in place. For a derivative, average `chunk.d` over those blocks."""
    traits = IN_A_BATCH | UNWEIGHTED if job.is_short else traits_of_one_row(spec.p)
    slot = slot_for(spec.p, traits | (LEVELS_SUFFICE if d is None else 0))
    z, dz = Rows(chunk.z, spec.n, 1), simd.if_given(d, Rows(chunk.d, spec.n, 1))
    pooling = Job(spec, job.kernels, z, simd.given_or(dz, z), None, dz, None)
    return invoke(job.kernels[slot], pooling, 0, chunk.rows, chunk.work)


@inline
def traits_of_one_row(p: int) -> int:
    """It would leave most lanes of a tile empty, so it goes along the row if it is long enough."""
    return UNWEIGHTED | (IN_A_BATCH if p < SHORTEST else 0)


@inline
def _lay_out(job: SortedJob, first: int, rows: int, work: Pointer) -> SortedChunk:
    is_bad, start = simd.view_as(work, np.uint8), at(work, _IS_BAD_WORK)
    room = _room(job.n, job.is_short)
    a = at(start, room * (2 if job.d is None else 3))
    return SortedChunk(
        first=first,
        rows=rows,
        is_bad=is_bad,
        v_order=simd.view_as(start, np.uint32),
        w_order=at(simd.view_as(start, np.uint32), room),
        z=at(start, room),
        d=at(start, 2 * room),
        a=a,
        b=at(a, room),
        c=at(a, 2 * room),
        work=at(a, 3 * room) if job.is_short else a,
    )

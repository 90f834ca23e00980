"""What the prox and the permutahedron have in common when one very long row goes through phases.

A phase does for one chunk what their kernels do for a whole row, with the same arithmetic. The
arrays are untyped, so that the same phases serve float32 and float64.
"""

from typing import NamedTuple

import numpy as np

from .._projection.fast.job import Job
from .._projection.fast.table import LEVELS_SUFFICE
from .._projection.spec import Spec
from .._runtime.chunks import count_chunks
from .._runtime.operation import REFUSED
from .._runtime.phases import Phase, then_call
from .._simd import WIDTH, Pointer, Rows, at, inline, simd, span
from .argsort import Sort
from .sample_sort import sorting_room
from .sorted_rows import read_row, traits_of_one_row


class LongRows(NamedTuple):
    n: int
    strength: float
    sort: Pointer  # `Sort.kernels`
    sort_phases: Pointer
    kernels: Pointer  # `Job.kernels`, for the projection
    pooling_phases: Pointer
    v: simd.Untyped  # an ABSENT one stands for the ranks, 1 to n
    w: simd.Untyped
    out: simd.Untyped


class LongRoom(NamedTuple):
    is_bad: Pointer  # one integer
    cutoff: Pointer  # one float, for the screening of a prox
    numbers: Pointer  # an integer for each chunk
    order: Pointer
    z: Pointer  # what is pooled
    a: Pointer
    b: Pointer
    rest: Pointer  # the room of the sort


def long_room(n: int) -> int:
    """n more than the sort needs make it a whole stack from `a` on, which a dense prox fills."""
    return _start_of_z(n) + 3 * (n + WIDTH) + sorting_room(n) + n


@inline
def _start_of_z(n: int) -> int:
    return 2 + count_chunks(n) + (n + 1) // 2


@inline
def room_of(phase: Phase) -> LongRoom:
    n, words = phase.job.n, simd.view_as(phase.room, np.int64)
    order, z = (
        simd.view_as(at(words, 2 + count_chunks(n)), np.uint32),
        at(phase.room, _start_of_z(n)),
    )
    a, b, rest = at(z, n + WIDTH), at(z, 2 * (n + WIDTH)), at(z, 3 * (n + WIDTH))
    return LongRoom(words, at(phase.room, 1), at(words, 2), order, z, a, b, rest)


@inline
def entries_of(phase: Phase, rows: simd.Untyped, begin: int, end: int, work: Pointer) -> Pointer:
    """Those entries of the phase's row, as float64."""
    entries: Pointer = simd.as_doubles(
        simd.entries_from(rows, phase.row, 0), begin, end - begin, work
    )
    return entries


@inline
def read_to_sort(
    phase: Phase, rows: simd.Untyped, begin: int, end: int, magnitudes: bool, into: Pointer
) -> None:
    """As `read_row`, for the same entries of `into`."""
    entries = entries_of(phase, rows, begin, end, at(into, begin))
    if not read_row(entries, end - begin, magnitudes, at(into, begin)):
        room_of(phase).is_bad[0] = 1


@inline
def then_sort(phase: Phase, n: int, values: Pointer, rising: Pointer) -> None:
    job, room = phase.job, room_of(phase)
    then_call(phase, job.sort_phases, Sort(job.sort, n, values, rising, room.order), 0, room.rest)


@inline
def then_fit(phase: Phase, spec: Spec, room: Pointer) -> None:
    """Fit z in place, with the room from that place on."""
    z = Rows(room_of(phase).z, spec.n, 1)
    job = Job(spec, phase.job.kernels, z, z, None, None, None)
    then_call(
        phase, phase.job.pooling_phases, job, traits_of_one_row(spec.p) | LEVELS_SUFFICE, room
    )


@inline
def write_result(phase: Phase, x: Pointer, begin: int, end: int) -> int:
    """Write x to those entries of the result, or NaN if the row is bad. Return the flags."""
    is_bad = room_of(phase).is_bad[0]
    if is_bad:
        for i in span(end - begin):
            x[i] = np.nan
    out = simd.entries_from(phase.job.out, phase.row, begin)
    simd.write_doubles(x, end - begin, out, simd.AHEAD)
    return REFUSED if is_bad else 0

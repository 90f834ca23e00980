"""The kernels that hand the groups of a batch to a function that fits some of them.

Without offsets each row is a group; with them, each row holds many. A job here has the fields `n`,
`groups`, `longest` and `offsets`, as `Groups` does.
"""

from collections.abc import Callable
from typing import Any

from ..._runtime.chunks import count_chunks
from ..._runtime.jobs import Kernel
from ..._runtime.memo import memoized
from ..._runtime.phases import Phase, fork, with_argument
from ..._simd import Pointer, simd, span
from .offsets import first_from, length_of

# (job, offsets, row, first, last, work): fit the groups from `first` on, and stop anywhere up to
# `last`. Return the next group, and flags.
FitSome = Callable[[Any, simd.Untyped, int, int, int, Pointer], tuple[int, int]]

SHORT_GROUPS, LONG_GROUP = 1, 2  # the phases that `forking_kernel` adds


@memoized
def rows_kernel(fit: FitSome) -> Kernel:
    """The kernel whose range counts rows."""

    def kernel(job: Any, start: int, stop: int, work: Pointer) -> int:
        flags, first, last = 0, 0, job.groups
        if not job.offsets.code:  # the rows are the groups, so one pass does them all
            start, stop, first, last = 0, 1, start, stop
        for row in span(start, stop):
            k = first
            while k < last:
                k, found = fit(job, simd.entries_from(job.offsets, row, 0), row, k, last, work)
                flags |= found
        return flags

    kernel.__qualname__ = f"{fit.__name__}_rows"
    return kernel


@memoized
def chunks_kernel(fit: FitSome, chunk: int) -> Kernel:
    """The phase whose tasks are chunks of a row's entries.

    Each fits the groups that start in its chunk, unless they are over the job's `longest`.
    """

    def kernel(phase: Phase, start: int, stop: int, work: Pointer) -> int:
        job, offsets, flags = phase.job, simd.entries_from(phase.job.offsets, phase.row, 0), 0
        k = first_from(offsets, job.groups, start * chunk)
        last = first_from(offsets, job.groups, stop * chunk)
        while k < last:
            if length_of(offsets, job.n, k) > job.longest:
                k += 1
            else:
                k, found = fit(job, offsets, phase.row, k, last, work)
                flags |= found
        return flags

    kernel.__qualname__ = f"{fit.__name__}_chunks"
    return kernel


@memoized
def forking_kernel(room_for: Callable[[Any, int], int]) -> Kernel:
    """The first phase of a row. It forks a queue for the short groups, and one for each long one.

    In slot SHORT_GROUPS is a `chunks_kernel`. The phase in slot LONG_GROUP has the group's number
    for its argument, and `room_for(job, its length)`.
    """

    def kernel(phase: Phase, start: int, stop: int, work: Pointer) -> int:
        job, offsets = phase.job, simd.entries_from(phase.job.offsets, phase.row, 0)
        if job.offsets.code:
            fork(phase, SHORT_GROUPS, count_chunks(job.n), 0)
        first = 0 if job.offsets.code else phase.row
        for k in span(first, first + job.groups):
            n = length_of(offsets, job.n, k)
            if n > job.longest:
                fork(with_argument(phase, k), LONG_GROUP, 1, room_for(job, n))
        return 0

    kernel.__qualname__ = f"fork_with_{room_for.__name__}"
    return kernel

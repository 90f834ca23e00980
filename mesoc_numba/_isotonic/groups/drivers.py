"""The kernels that hand the groups of a batch to a function that fits some of them.

Without offsets each row is a group; with them, each row holds many. A job here has the fields `n`,
`groups`, `longest` and `offsets`, as `Groups` does.
"""

from collections.abc import Callable
from typing import Any

from ..._runtime.jobs import Kernel
from ..._runtime.memo import memoized
from ..._simd import Pointer, simd, span
from .offsets import first_from, length_of

# (job, offsets, row, first, last, work): fit the groups from `first` on, and stop anywhere up to
# `last`. Return the next group, and flags.
FitSome = Callable[[Any, simd.Untyped, int, int, int, Pointer], tuple[int, int]]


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
    """The kernel whose range counts chunks of the entries of `one.row`, for threads to share.

    It fits the groups of `one.job` that start in those chunks, unless they are over its `longest`.
    """

    def kernel(one: Any, start: int, stop: int, work: Pointer) -> int:
        job, offsets, flags = one.job, simd.entries_from(one.job.offsets, one.row, 0), 0
        k = first_from(offsets, job.groups, start * chunk)
        last = first_from(offsets, job.groups, stop * chunk)
        while k < last:
            if length_of(offsets, job.n, k) > job.longest:
                k += 1
            else:
                k, found = fit(job, offsets, one.row, k, last, work)
                flags |= found
        return flags

    kernel.__qualname__ = f"{fit.__name__}_chunks"
    return kernel

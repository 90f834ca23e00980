"""`Job` is what every kernel that pools is given. `Epilogue` is what it does with the blocks."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._runtime.jobs import NO_WORDS, Kernel, invoke
from ..._runtime.scratch import invoke_with_scratch
from ..._simd import Pointer, Rows, Vector, at, inline, simd
from ..plain.blocks import FIELDS, PAD, Fit
from ..plain.dual import reprojection
from ..spec import Spec

# The slots in `Job.kernels`: the definition, the same for a caller that has no scratch for it, and
# from FIRST_ACCELERATOR on one for each line of the table.
DEFINITION, DEFINITION_ON_THE_HEAP, FIRST_ACCELERATOR = range(3)


class Job(NamedTuple):
    spec: Spec
    kernels: Pointer  # a slot for each kernel that has this job's epilogue and dtypes
    v: Rows
    out: Rows
    weights: Rows | None = None
    dv: Any = None  # Rows of directions, for a derivative
    polar: Rows | None = None  # a second result: the other term of Moreau's decomposition


class Epilogue(NamedTuple):
    """What an operation makes of a row's blocks, in each of the forms in which they are found.

    `plain` is all that it needs to be right. With `tile`, `chunk` and `row`, it has the
    accelerators too.
    """

    name: str
    # A whole kernel, for rows of any magnitude and any step. It loops over its rows, and calls the
    # definition's `fit_row` for each.
    plain: Kernel
    # (job, first row, lanes, tile, rows to prefetch ahead): finish the rows of a pooled `Tile`
    # whose bits are set in `lanes`. Return the bits of those that are done; the rest go to `plain`.
    tile: Callable[..., int] | None = None
    # (job, row, fit, begin, end): finish those entries of a long row, perhaps while other threads
    # finish others. Return a number, which is summed over the row to its *tally*.
    chunk: Callable[..., float] | None = None
    # (job, row, fit, tally, work): finish the rest of the long row, and return flags. Here an item
    # of the fit's stack may be a whole run of blocks; see `stack`.
    row: Callable[..., int] | None = None
    # (spec, v, dv): the results for rows of one entry, with a row in each lane. It is optional.
    entries: Callable[..., Vector] | None = None
    # Whether it must know where blocks end. If not, the accelerators may pool blocks whose levels
    # tie, or find the levels alone. That is enough for a projection, and not for a derivative.
    needs_blocks: bool = True
    is_projection: bool = False  # some accelerators write a projection themselves

    @property
    def pool_ties(self) -> bool | None:
        """True or None. Numba tests for None as it compiles, but for False inside the loop."""
        return None if self.needs_blocks else True


def sample_job(kernels: Pointer = NO_WORDS, **dtypes: np.dtype) -> Job:
    """A job whose Rows have these names and dtypes, to stand for all of its type."""
    rows: Any = {name: Rows(simd.pointer(np.empty(0, x)), 0, 0) for name, x in dtypes.items()}
    return Job(Spec(n=0, p=0), kernels, **rows)


@inline
def fall_back(job: Job, row: int, work: Pointer) -> int:
    """Hand a row that an accelerator declines to the definition, and return the flags."""
    return invoke(job.kernels[DEFINITION], job, row, row + 1, work)


@inline
def without_scratch(job: Job) -> Job:
    """The job, with slots that start one later, so that `fall_back` takes a stack from the heap."""
    return simd.replaced(job, "kernels", at(job.kernels, DEFINITION_ON_THE_HEAP))


def definition_on_the_heap(job: Job, row: int, stop: int, work: Pointer) -> int:
    job = simd.replaced(job, "kernels", at(job.kernels, -DEFINITION_ON_THE_HEAP))
    size = FIELDS * (job.spec.p + PAD)
    return invoke_with_scratch(job.kernels[DEFINITION], job, row, row + 1, size)


@inline
def project_again(job: Job, row: int, work: Pointer) -> int:
    """Hand the definition a dual result that has lost its digits to cancellation."""
    again = simd.replaced(simd.replaced(job, "v", job.out), "spec", reprojection(job.spec))
    return fall_back(again, row, work)


@inline
def skip_chunk(job: Job, row: int, fit: Fit, begin: int, end: int) -> float:
    """The `chunk` of an epilogue whose `row` does all the work."""
    return 0.0


@inline
def count_results(job: Job) -> int:
    polar = simd.given_or(job.polar, job.out)
    return (
        1
        if job.polar is None or simd.address(polar.data, 0) == simd.address(job.out.data, 0)
        else 2
    )


@inline
def for_result(job: Job, k: int) -> Job:
    """The job for result k alone. Its `out` is that result, and so is its `polar` if it has one.

    The dual term comes last, since the definition may project it again, which overwrites the fit.
    """
    if count_results(job) == 1:
        return job
    dual = k == 1
    out = job.out if dual == job.spec.dual else simd.given_or(job.polar, job.out)
    job = simd.replaced(simd.replaced(job, "out", out), "polar", simd.if_given(job.polar, out))
    return simd.replaced(job, "spec", simd.replaced(job.spec, "dual", dual))

"""The epilogue that tells which of the MESOC's three cases holds.

`classify_plainly` alone would make a whole operation: `Epilogue("case", classify_plainly)`. The
other two functions let it use the accelerators.
"""

import numpy as np

from ..._runtime.operation import REFUSED
from ..._simd import WIDTH, Pointer, inline, row_of, simd, span
from ..._simd.limits import LARGE
from ..fast.job import Epilogue, Job, skip_chunk
from ..fast.tile import Tile
from ..plain.blocks import Fit
from ..plain.projection import fit_row
from ..plain.scaling import scaled


def classify_plainly(job: Job, start: int, stop: int, work: Pointer) -> int:
    flags = 0
    for row in span(start, stop):
        z = scaled(row_of(job.v, row), low=None, weights=None, spec=job.spec)
        fit = fit_row(z, job.spec, work)
        if fit.top:
            row_of(job.out, row)[0] = _case_of(fit, job)
        else:  # the row is not finite, and has no blocks
            flags |= REFUSED
    return flags


@inline
def _case_of(fit: Fit, job: Job) -> int:
    return fit.case if job.spec.p < job.spec.n else 1  # with no tail, u = 0


@inline
def _row(job: Job, row: int, fit: Fit, tally: float, work: Pointer) -> int:
    row_of(job.out, row)[0] = _case_of(fit, job)
    return 0


@inline
def _tile(job: Job, first: int, lanes: int, tile: Tile, ahead: int) -> int:
    """With t the fit of (z, r), it is case 1 if t[p] <= 0, else case 2 if r pooled with nothing."""
    p, case = job.spec.p, simd.splat(1.0)
    if p < job.spec.n:
        last = simd.splat(np.inf)
        for j in span(0, (p + 1) * WIDTH, WIDTH):
            last = simd.minimum(last, simd.load(tile.level, j))
        r_was_pooled = simd.is_blank(
            simd.load(tile.mass, p * WIDTH)
        )  # no block starts in its column
        case = simd.where(last <= 0.0, 1.0, simd.where(r_was_pooled, 3.0, 2.0))
    simd.scatter(row_of(job.out, first), 0, job.out.stride, simd.count_set(lanes), case)
    return simd.bits(
        simd.load(tile.size, 0) <= LARGE
    )  # a size that is huge or NaN sends a row to `plain`


CASES = Epilogue("case", classify_plainly, _tile, skip_chunk, _row)

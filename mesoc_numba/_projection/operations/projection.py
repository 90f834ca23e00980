"""The epilogue that makes a projection: the clipped fit, and the scaled tail."""

import numpy as np

from ..._runtime.operation import REFUSED
from ..._simd import WIDTH, Pointer, Vector, at, inline, row_of, simd, span
from ..._simd.limits import LARGE
from ..fast.clip import clipped, project_tile, write_levels, write_run
from ..fast.fill import along_levels
from ..fast.job import Epilogue, Job, count_results, for_result, project_again
from ..fast.tail import scale_tail, tail_factor
from ..fast.tile import Tile, entries_in_tile
from ..plain.blocks import Fit
from ..plain.dual import is_cancelled
from ..plain.projection import project_row
from ..spec import Spec


@inline
def _tile(job: Job, first: int, lanes: int, tile: Tile, ahead: int) -> int:
    spec, entries, size = job.spec, entries_in_tile(job.spec), simd.load(tile.size, 0)
    factor, result_size = project_tile(tile, spec)
    lanes &= simd.bits(size <= LARGE)
    if spec.dual:
        lanes &= ~simd.bits(is_cancelled(result_size, size))
    simd.write_tile(tile.spare, job.out, first, lanes, entries, ahead)
    if entries < spec.n:  # a long tail has stayed in its row
        for lane in span(WIDTH):
            if lanes >> lane & 1:
                _write_tail(job, first + lane, simd.lane_of(factor, lane))
    return lanes


_write_all_levels = along_levels(write_levels, write_run)


@inline
def _chunk(job: Job, row: int, fit: Fit, begin: int, end: int) -> float:
    """Return the sum of |result| if dual. Each branch gets loops that are free of the test."""
    v, out = simd.adjacent(row_of(job.v, row)), simd.adjacent(row_of(job.out, row))
    if job.spec.dual:
        dual = simd.replaced(simd.replaced(job.spec, "dual", True), "ceiling", np.inf)
        return _write_all_levels(v, out, dual, fit, begin, end)
    _write_all_levels(v, out, simd.replaced(job.spec, "dual", False), fit, begin, end)
    return 0.0


@inline
def _row(job: Job, row: int, fit: Fit, result_size: float, work: Pointer) -> int:
    factor = tail_factor(fit.share, job.spec)
    _write_tail(job, row, factor)
    if job.spec.dual and is_cancelled(result_size + abs(factor) * fit.r, fit.size):
        return project_again(job, row, work)
    return 0


@inline
def _write_tail(job: Job, row: int, factor: float) -> None:
    p, v, out = job.spec.p, simd.adjacent(row_of(job.v, row)), simd.adjacent(row_of(job.out, row))
    scale_tail(at(v, p), at(out, p), job.spec.n - p, factor)


@inline
def _entries(spec: Spec, v: Vector, _: Vector) -> Vector:
    x = clipped(spec.sign * v, spec)
    return x - spec.sign * v if spec.dual else spec.out_sign * x + simd.where(v == 0.0, v, 0.0)


def project_plainly(job: Job, start: int, stop: int, work: Pointer) -> int:
    flags = 0
    for result in span(count_results(job)):
        task = for_result(job, result)
        for row in span(start, stop):
            v, weights, out = row_of(job.v, row), row_of(job.weights, row), row_of(task.out, row)
            flags |= 0 if project_row(v, weights, out, task.spec, work) else REFUSED
    return flags


PROJECTION = Epilogue(
    "project",
    project_plainly,
    _tile,
    _chunk,
    _row,
    _entries,
    needs_blocks=False,
    is_projection=True,
)

"""The epilogue that measures |v - P(v)|.

With t the clipped fit of (z, r), that is |t - (z, r)|, since u and w are parallel. For a dual cone
it is |t|, by Moreau's identity.
"""

import math

import numpy as np

from ..._runtime.operation import REFUSED
from ..._simd import WIDTH, Pointer, Vector, inline, row_of, simd, span
from ..._simd.limits import LARGE, SMALL
from ..._simd.magnitude import norm
from ..fast.clip import clipped
from ..fast.fill import along_levels
from ..fast.job import Epilogue, Job, fall_back
from ..fast.tail import root, square
from ..fast.tile import Tile
from ..plain.blocks import Fit
from ..plain.projection import fit_row
from ..plain.scaling import minus_entry, scaled
from ..spec import Spec


def measure_plainly(job: Job, start: int, stop: int, work: Pointer) -> int:
    spec, flags = job.spec, 0
    for row in span(start, stop):
        z = scaled(row_of(job.v, row), None, None, spec)
        fit, k = fit_row(z, spec, work), 1
        if fit.top == 0:
            flags, row_of(job.out, row)[0] = REFUSED, np.nan
            continue
        gaps = fit.stack.total  # which is no longer needed
        for i in span(spec.p):
            k += fit.stack.end[k] == i
            gaps[i] = fit.stack.level[k] if spec.dual else minus_entry(fit.stack.level[k], z, i)
        gaps[spec.p] = _tail_gap(fit, spec)
        row_of(job.out, row)[0] = norm(gaps, spec.p + 1, 1 / fit.scale)
    return flags


@inline
def _tail_gap(fit: Fit, spec: Spec) -> float:
    t = max(min(fit.stack.level[fit.top], fit.r), 0.0)  # 0 if there is no tail
    return float(t if spec.dual else t - fit.r)


@inline
def _tile(job: Job, first: int, lanes: int, tile: Tile, ahead: int) -> int:
    spec, level, squares = job.spec, simd.splat(np.inf), simd.splat(0.0)
    taken = 0.0 if spec.dual else spec.sign  # the multiple of v that is taken off t
    for j in span(0, spec.p * WIDTH, WIDTH):
        level = simd.minimum(level, simd.load(tile.level, j))
        squares += square(simd.maximum(spec.floor, level) - taken * simd.load(tile.v, j))
    if spec.p < spec.n:
        r = simd.load(tile.r, 0)
        squares += square(simd.maximum(0.0, simd.minimum(level, r)) - abs(taken) * r)
    distance = root(squares)
    simd.scatter(row_of(job.out, first), 0, job.out.stride, simd.count_set(lanes), distance)
    return simd.bits((simd.load(tile.size, 0) <= LARGE) & (distance >= 0.0))


@inline
def _squares(v: Pointer, out: Pointer, spec: Spec, i: int, end: int, levels: Vector) -> Vector:
    taken = 0.0 if spec.dual else spec.sign
    return square(
        simd.within(i, end, clipped(levels, spec) - taken * simd.load_within(v, i, end), 0.0)
    )


_sum_of_squares = along_levels(_squares)


@inline
def _chunk(job: Job, row: int, fit: Fit, begin: int, end: int) -> float:
    v = simd.adjacent(row_of(job.v, row))
    return _sum_of_squares(v, v, job.spec, fit, begin, end)


@inline
def _row(job: Job, row: int, fit: Fit, squares: float, work: Pointer) -> int:
    gap = _tail_gap(fit, job.spec)
    total = squares + gap * gap
    row_of(job.out, row)[0] = math.sqrt(total)
    return 0 if total >= SMALL * SMALL or squares == gap == 0.0 else fall_back(job, row, work)


DISTANCE = Epilogue("distance", measure_plainly, _tile, _chunk, _row, needs_blocks=False)

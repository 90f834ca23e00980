"""The epilogue that applies a projection's Jacobian, from the blocks that the pooling found.

With e = w / r, dt is the mean of (dz, e.dw) over each block, or 0 where it is clipped, and
du = e dt[p] + (t[p] / r) (dw - e (e.dw)). The dual's Jacobian is I minus the primal's at -v.
e comes into it only in case 3, where r has pooled into a block that is not clipped.

For the extended cone, r's block is the entries that were raised to t[p], wherever they lie.
With weights there is no tail, and dt is the sum of dz over the block's weight.
"""

from typing import NamedTuple

import numpy as np

from ..._runtime.operation import REFUSED
from ..._simd import WIDTH, Pointer, Strided, Vector, at, helper, inline, row_of, simd, span
from ..._simd.limits import LARGE
from ..._simd.magnitude import add_compensated, max_abs, safe_scale
from ..fast.job import Epilogue, Job, fall_back, skip_chunk
from ..fast.stack import is_run
from ..fast.tail import tail_share
from ..fast.tile import Tile, entries_in_tile
from ..plain.blocks import Fit
from ..plain.projection import fit_row
from ..plain.scaling import scaled
from ..spec import Spec


class _Direction(NamedTuple):
    """e = unit * (lift * w): two factors, because 1 / r may be beyond float64."""

    unit: float
    lift: float


@inline
def _tile(job: Job, first: int, lanes: int, tile: Tile, ahead: int) -> int:
    spec, dv, count = job.spec, tile.spare, simd.count_set(lanes)
    n, p, entries = spec.n, spec.p, entries_in_tile(spec)
    simd.read_tile(job.dv, first, count, entries, dv, simd.lead(job.dv, n))

    last, size, r = simd.splat(np.inf), simd.load(tile.size, 0), simd.load(tile.r, 0)
    for j in span(0, p * WIDTH, WIDTH):
        last = simd.minimum(last, simd.load(tile.level, j))
        size = size + simd.absolute(simd.load(dv, j))
    unit = share = dr = simd.splat(0.0)  # e = unit * v[p:]
    if p < n:
        unit = simd.where(
            simd.is_blank(simd.load(tile.mass, p * WIDTH)) & (last > 0.0), spec.sign / r, 0.0
        )
        share = tail_share(last, r)
        for j in span(p * WIDTH, entries * WIDTH, WIDTH):
            dr = dr + unit * simd.load(tile.v, j) * simd.load(dv, j)
            size = size + simd.absolute(simd.load(dv, j))
    if entries < n:  # a long tail has stayed in its row
        simd.store(tile.r, 0, 0.0)
        simd.store(tile.size, 0, size)
        for lane in span(count):
            w, dw = at(row_of(job.v, first + lane), p), at(row_of(job.dv, first + lane), p)
            tile.size[lane] += _sum_of_magnitudes(dw, n - p)
            tile.r[lane] = _along(w, dw, n - p, _Direction(simd.lane_of(unit, lane), 1.0), 1.0)
        dr, size = simd.load(tile.r, 0), simd.load(tile.size, 0)

    dt = _average_blocks(tile, spec, dv, dr)
    along = dt - share * dr
    for j in span(p * WIDTH, entries * WIDTH, WIDTH):
        du = share * simd.load(dv, j) + along * (unit * simd.load(tile.v, j))
        simd.store(dv, j, _result(du, simd.load(dv, j), spec))
    lanes &= simd.bits(size <= LARGE)
    simd.write_tile(dv, job.out, first, lanes, entries, ahead)
    if entries < n:
        for lane in span(count):
            if lanes >> lane & 1:
                row = first + lane
                w, dw, out = row_of(job.v, row), row_of(job.dv, row), row_of(job.out, row)
                e = _Direction(simd.lane_of(unit, lane), 1.0)
                _write_tail(
                    w, dw, out, spec, simd.lane_of(share, lane), e, simd.lane_of(along, lane), 1.0
                )
    return lanes


@inline
def _average_blocks(tile: Tile, spec: Spec, dz: Pointer, dr: Vector) -> Vector:
    """Turn dz into the result. Return dt for the last block."""
    total = dr
    for j in range((spec.p - 1) * WIDTH, -1, -WIDTH):
        total, mass = total + simd.load(dz, j), simd.load(tile.mass, j)
        simd.store(
            tile.level,
            j,
            simd.where(_is_free(simd.load(tile.level, j), spec, 1.0), total / mass, 0.0),
        )
        total = simd.where(simd.is_blank(mass), total, 0.0)
    dt = simd.splat(0.0)
    for j in span(0, spec.p * WIDTH, WIDTH):
        dt = simd.where(simd.is_blank(simd.load(tile.mass, j)), dt, simd.load(tile.level, j))
        simd.store(dz, j, _result(dt, simd.load(dz, j), spec))
    return dt


@inline
def _row(job: Job, row: int, fit: Fit, tally: float, work: Pointer) -> int:
    dv = row_of(job.dv, row)
    if not _sum_of_magnitudes(dv, job.spec.n) <= LARGE:
        return fall_back(job, row, work)
    v, weights, out = row_of(job.v, row), row_of(job.weights, row), row_of(job.out, row)
    differentiate(v, weights, dv, out, job.spec, fit, 1.0)
    return 0


@inline
def _entries(spec: Spec, v: Vector, dv: Vector) -> Vector:
    return _result(simd.where(_is_free(spec.sign * v, spec, 1.0), dv, 0.0), dv, spec)


def differentiate_plainly(job: Job, start: int, stop: int, work: Pointer) -> int:
    flags = 0
    for row in span(start, stop):
        v, dv, out = row_of(job.v, row), row_of(job.dv, row), row_of(job.out, row)
        weights = row_of(job.weights, row)
        fit = fit_row(scaled(v, None, weights, job.spec), job.spec, work)
        largest = max_abs(dv, job.spec.n)
        if fit.top and largest < np.inf:
            differentiate(v, weights, dv, out, job.spec, fit, safe_scale(largest))
        else:
            flags = REFUSED
            for i in span(job.spec.n):
                out[i] = np.nan
    return flags


DERIVATIVE = Epilogue("jvp", differentiate_plainly, _tile, skip_chunk, _row, _entries)


@helper
def differentiate(
    v: Strided,
    weights: Strided | None,
    dv: Strided,
    out: Strided,
    spec: Spec,
    fit: Fit,
    scale: float,
) -> None:
    """out = J dv, where J is the Jacobian at v; `out` may be v or dv. Sums are of scale * dv."""
    n, p = spec.n, spec.p
    curved = fit.case == 3 and fit.stack.level[fit.top] > 0.0
    lift = 2.0**500 if fit.r < 2.0**-500 else 2.0**-500 if fit.r > 2.0**500 else 1.0
    e = _Direction(spec.sign / (lift * fit.r), lift * fit.scale) if curved else _Direction(0.0, 0.0)
    dr = _along(at(v, p), at(dv, p), n - p, e, scale)
    if spec.ordered:
        dt = _average_on_stack(v, weights, dv, out, spec, fit, dr, scale)
    else:
        dt = _average_raised(v, dv, out, spec, fit, dr, scale)
    if n > p:
        _write_tail(v, dv, out, spec, fit.share, e, dt - fit.share * dr, scale)


@inline
def _average_on_stack(
    v: Strided,
    weights: Strided | None,
    dv: Strided,
    out: Strided,
    spec: Spec,
    fit: Fit,
    dr: float,
    scale: float,
) -> float:
    """Write the first p entries of the result. Return dt for the last block."""
    p, stack, unscale, dt = spec.p, fit.stack, 1 / scale, 0.0
    for block in span(1, fit.top + 1):
        begin, end = simd.to_int(stack.end[block - 1]), simd.to_int(stack.end[block])
        stop, in_run, dt = p if end > p else end, is_run(stack, block), 0.0
        if simd.bits(_is_free(simd.splat(stack.level[block]), spec, fit.scale)) and not in_run:
            total = excess = simd.splat(0.0)
            for i in span(begin, stop, WIDTH):
                total, excess = add_compensated(
                    total, excess, scale * simd.load_within(dv, i, stop)
                )
            dt = (simd.add_lanes(total - excess) + (dr if end > p else 0.0)) / _mass(
                weights, begin, end
            )
        for i in span(begin, stop, WIDTH):
            dz, dx = scale * simd.load_within(dv, i, stop), simd.splat(dt)
            if in_run:
                dx = dz if weights is None else dz / simd.load_within(weights, i, stop)
                dx = simd.where(
                    _is_free(spec.sign * simd.load_within(v, i, stop), spec, 1.0), dx, 0.0
                )
            simd.store_within(out, i, stop, unscale * _result(dx, dz, spec))
    return dt


@inline
def _average_raised(
    v: Strided, dv: Strided, out: Strided, spec: Spec, fit: Fit, dr: float, scale: float
) -> float:
    """The same for the extended cone. An entry that was not raised moves freely."""
    p, t, factor = spec.p, fit.stack.level[fit.top], spec.sign * fit.scale
    dt = 0.0
    if fit.case == 3:
        total, excess, count = simd.splat(0.0), simd.splat(0.0), 1
        for i in span(0, p, WIDTH):
            raised = simd.within(i, p, factor * simd.load_within(v, i, p), np.inf) < t
            dz = simd.where(raised, scale * simd.load_within(dv, i, p), 0.0)
            total, excess = add_compensated(total, excess, dz)
            count += simd.count_set(simd.bits(raised))
        dt = (simd.add_lanes(total - excess) + dr) / count
    for i in span(0, p, WIDTH):
        z, dz = factor * simd.load_within(v, i, p), scale * simd.load_within(dv, i, p)
        dx = simd.where((z >= t) & (z > 0.0), dz, dt)
        simd.store_within(out, i, p, 1 / scale * _result(dx, dz, spec))
    return dt


@inline
def _is_free(level: Vector, spec: Spec, scale: float) -> simd.Mask:
    """Whether the level is clear of both bounds, and so moves with its entries."""
    return (level > scale * spec.floor) & (level < scale * spec.ceiling)


@inline
def _mass(weights: Strided | None, begin: int, end: int) -> float:
    if weights is None:
        return float(end - begin)
    total = excess = simd.splat(0.0)
    for i in span(begin, end, WIDTH):
        total, excess = add_compensated(total, excess, simd.load_within(weights, i, end))
    return simd.add_lanes(total - excess)


@inline
def _result(dx: Vector, dv: Vector, spec: Spec) -> Vector:
    return dv - dx if spec.dual else dx + 0.0  # a tail that is scaled by 0 would have -0


@inline
def _sum_of_magnitudes(dv: Strided, n: int) -> float:
    size = simd.splat(0.0)
    for i in span(0, n, WIDTH):
        simd.prefetch(simd.address(dv, i + simd.AHEAD))
        size += simd.absolute(simd.load_within(dv, i, n))
    return simd.add_lanes(size)


@inline
def _along(w: Strided, dw: Strided, q: int, e: _Direction, scale: float) -> float:
    """scale * e.dw"""
    total = excess = simd.splat(0.0)
    if e.unit:
        for i in span(0, q, WIDTH):
            term = (
                e.unit * (e.lift * simd.load_within(w, i, q)) * (scale * simd.load_within(dw, i, q))
            )
            total, excess = add_compensated(total, excess, term)
    return simd.add_lanes(total - excess)


@inline
def _write_tail(
    v: Strided,
    dv: Strided,
    out: Strided,
    spec: Spec,
    share: float,
    e: _Direction,
    along: float,
    scale: float,
) -> None:
    """du = share * dw + along * e"""
    for i in span(spec.p, spec.n, WIDTH):
        dw = scale * simd.load_within(dv, i, spec.n)
        du = share * dw + along * (e.unit * (e.lift * simd.load_within(v, i, spec.n)))
        simd.store_within(out, i, spec.n, 1 / scale * _result(du, dw, spec))

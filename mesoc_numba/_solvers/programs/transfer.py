"""Read up to WIDTH problems into the lanes, see that P is fit for use, and write the results."""

import numpy as np

from ..._simd import Vector, helper, inline, row_of, simd, span
from ..._simd.columns import fill, get, larger, put
from ..._simd.limits import EPS
from ..results import MAX_ITER, SKIPPED, SOLVED
from . import cholesky
from .matrices import diagonal_of_p
from .program import COST, HAS_RAY, ITERATIONS, RESIDUAL, RESULTS, STATUS, STEPS, Program, Space
from .verdict import normal_of, point_of

# Statuses that no user sees. The first is a reason for MAX_ITER, and the others are errors.
ROUNDED_TO_FLOAT32, ASYMMETRIC, INDEFINITE = range(SKIPPED + 1, SKIPPED + 4)

# P may fall short of symmetric and semidefinite by this part of its diagonal, as one that was made
# in float32 or printed with few digits does; and by rounding errors of its largest entry.
_SLACK, _NOISE = 1e-4, 1e-14


@helper
def read(job: Program, space: Space, first: int, count: int) -> tuple[simd.Mask, simd.Mask]:
    """Return the lanes to skip, and those that have a start. That is put in `space.change`."""
    shape, columns = job.shape, job.columns
    whole = shape.n + shape.m
    _read(job, columns.c, shape.n, space.c, first, count)
    _read(job, columns.b, shape.m, space.b, first, count)
    _read(job, columns.lower, whole - shape.cones.dim, space.lower, first, count)
    _read(job, columns.upper, whole - shape.cones.dim, space.upper, first, count)
    if not shape.shares_a:
        _read(job, columns.A, shape.starts[shape.k], space.A, first, count)
    nan_unless_finite = simd.splat(0.0 if job.has_start else np.nan)
    if job.has_start:
        _read(job, columns.start, whole, space.change, first, count)
        for i in span(whole):
            nan_unless_finite += 0.0 * get(space.change, i)
    put(space.numbers, STEPS, 0.0)
    put(space.numbers, HAS_RAY, 0.0)
    skipped = simd.gather(row_of(job.own, first), 0, job.own.stride, count) > 0.0
    return skipped, nan_unless_finite == 0.0


@helper
def _read(job: Program, column: int, n: int, out: simd.Pointer, first: int, count: int) -> None:
    simd.read_tile(simd.rows_from(job.own, 0, column), first, count, n, out, 0)


@helper
def read_p(job: Program, space: Space, first: int, count: int) -> Vector:
    """Return ASYMMETRIC, INDEFINITE or 0 for each lane."""
    n, rows = job.shape.n, job.shared if job.shares_p else job.own
    given = simd.at(row_of(rows, first), job.columns.P)
    largest = skew = lowest = simd.splat(0.0)
    for i in span(n):
        largest = larger(largest, simd.gather(given, i * (n + 1), rows.stride, count))
    fill(space.hessian, (simd.round_up(n, 4) + 1) * simd.round_up(n, 4), 0.0)
    for i in span(n):
        diagonal = simd.gather(given, i * (n + 1), rows.stride, count)
        lowest = simd.minimum(diagonal, lowest)
        slack = _SLACK * simd.absolute(diagonal) + _NOISE * largest + 2.0**-1000
        put(space.direction, i, simd.sqrt(slack))
        row = cholesky.row_of(space.hessian, n, i)
        for j in span(i + 1):
            below = simd.gather(given, i * n + j, rows.stride, count)
            above = simd.gather(given, j * n + i, rows.stride, count)
            allowed = get(space.direction, i) * get(space.direction, j)
            skew = simd.count_in(skew, simd.absolute(below - above) > 0.1 * allowed)
            put(space.P, i * (i + 1) // 2 + j, 0.5 * below + 0.5 * above)
            put(row, j, 0.5 * below + 0.5 * above)
        put(row, i, diagonal_of_p(job.shape, space, i) + slack)
    is_indefinite = (cholesky.factorise(space.hessian, n) <= 0.0) | (lowest < -2 * EPS * largest)
    return simd.where(simd.is_blank(skew), simd.where(is_indefinite, INDEFINITE, 0.0), ASYMMETRIC)


@inline
def linear_cost(job: Program, space: Space, first: int, count: int) -> Vector:
    """c.x for the candidate, with c as it was given. `space.c` is zeroed once a ray is found."""
    c, total = simd.at(row_of(job.own, first), job.columns.c), simd.splat(0.0)
    for j in span(job.shape.n):
        total += simd.gather(c, j, job.own.stride, count) * get(point_of(job.shape, space), j)
    return total


@helper
def write(
    job: Program,
    space: Space,
    first: int,
    lanes: int,
    status: Vector,
    residual: Vector,
    cost: Vector,
) -> None:
    """Write the candidate of each lane whose bit is set, or NaN if its status has no x.

    If the iterates have overflowed, MAX_ITER comes with zeros, which are in every cone.
    """
    shape, out = job.shape, space.change
    has_x = (status == SOLVED) | (status == MAX_ITER) | (status == ROUNDED_TO_FLOAT32)
    nan_unless_finite = simd.splat(0.0)
    for i in span(shape.n + shape.m):
        put(out, i, get(point_of(shape, space) if i < shape.n else normal_of(shape, space), i))
        nan_unless_finite += 0.0 * get(out, i)
    for i in span(shape.n + shape.m):
        put(out, i, _or_nan(has_x, simd.where(nan_unless_finite == 0.0, get(out, i) + 0.0, 0.0)))
    simd.write_tile(
        out, simd.rows_from(job.results, 0, RESULTS), first, lanes, shape.n + shape.m, 0
    )
    put(out, STATUS, status)
    put(out, ITERATIONS, get(space.numbers, STEPS))
    put(out, RESIDUAL, _or_nan(has_x, simd.where(residual == residual, residual, np.inf)))
    put(out, COST, _or_nan(has_x, simd.where(nan_unless_finite == 0.0, cost, 0.0)))
    simd.write_tile(out, job.results, first, lanes, RESULTS, 0)


@inline
def _or_nan(holds: simd.Mask, x: Vector) -> Vector:
    return simd.where(holds, x, np.nan)

"""Take a chunk of problems through each stage: read, start, ADMM, certify, Newton, write."""

from typing import NamedTuple

import numpy as np

from ..._runtime import lazy
from ..._runtime.jobs import invoke
from ..._runtime.operation import FLOAT64, REFUSED, Operation
from ..._simd import WIDTH, Pointer, Rows, at, inline, row_of, simd, span
from ..lanes import measure_lanes
from ..solvers.problem import MAX_ITER, SOLVED, outputs
from ..solvers.rays import to_one
from .admm import admm, iterations_for
from .cone import Cone, cone_for, cone_work
from .dense import PANEL, add_matrix_product, column_norms
from .design import Design
from .newton import Newton, newton, newton_work
from .problems import (
    RESOLVED,
    Problems,
    Scratch,
    certify,
    compiled_height,
    height,
    problems_at,
    scratch_in,
)

_CHUNK = 128  # problems that iterate together; the more, the longer their panels stay full
_SLAB = 64  # entries of each y that are read at a time
_SLAB_ROOM = _SLAB * PANEL


class LeastSquares(NamedTuple):
    design: Design
    cone: Cone
    tol: float
    max_iter: int
    admm_iterations: int
    newton: Pointer  # its slot; most designs never need it
    least: float  # the range in which x's dtype has all its digits
    largest: float
    y: Rows
    x0: Rows
    x: Rows
    status: Rows
    iterations: Rows
    residual: Rows


def least_squares(
    cone_text: str, design: Design, dtype: np.dtype, tol: float, max_iter: int
) -> Operation:
    n, cone, nowhere = design.n, cone_for(cone_text), design.r
    sample = Newton(design, cone, tol, max_iter, Problems(*[nowhere] * 8), nowhere)
    options = tol, max_iter, min(iterations_for(design), max_iter), lazy.slots_on(sample, newton)
    limits = float(np.finfo(dtype).tiny), float(np.finfo(dtype).max)
    return Operation(
        kernel=solve_rows,
        job=lambda *rows: LeastSquares(design, cone, *options, *limits, *rows),
        inputs=(FLOAT64, FLOAT64),
        outputs=outputs(n, dtype),
        cost=(n + 1) * (design.m // 8 + 100 + 4 * n),
        work=_CHUNK * height(n) + 4 * n * PANEL + newton_work(design) + cone_work(n),
        together=_CHUNK,
    )


def solve_rows(job: LeastSquares, start: int, stop: int, work: Pointer) -> int:
    design, cone, n, flags = job.design, job.cone, job.design.n, 0
    panels, scratch = at(work, 0), scratch_in(at(work, _CHUNK * compiled_height(n)), n)
    _clear(scratch.x, 4 * n)
    for first in span(start, stop, _CHUNK):
        count = min(_CHUNK, stop - first)
        for k in span(0, count, PANEL):
            problems, lanes = problems_at(panels, n, k), min(PANEL, count - k)
            if not _read(job, first + k, lanes, problems):
                return REFUSED
            flags |= certify(design, cone, problems, lanes, scratch)
            _start(job, problems, lanes, scratch)

        flags |= admm(design, cone, panels, count, job.tol, job.admm_iterations, scratch)

        for k in span(count):
            problem, x = problems_at(panels, n, k), at(scratch.x, k & PANEL - 1)
            if k & PANEL - 1 == 0:
                flags |= certify(design, cone, problem, min(PANEL, count - k), scratch)
            if problem.residual[0] > job.tol and problem.iterations[0] < job.max_iter and not flags:
                unsolved = Newton(design, cone, job.tol, job.max_iter, problem, x)
                flags |= invoke(job.newton[0], unsolved, 0, 1, scratch.work)
            _write(job, problem, x)
    return flags


@inline
def _read(job: LeastSquares, first: int, count: int, problems: Problems) -> bool:
    """Fill a panel, with x0 as its iterates. Return whether y and x0 are finite."""
    design, n, slab = job.design, job.design.n, simd.local(_SLAB_ROOM, np.float64)
    _clear(problems.w, compiled_height(n))
    simd.copy_rows(simd.rows_from(job.x0, first, 0), Rows(problems.w, 1, PANEL), count, n)
    for k in span(0, count, WIDTH):
        _, y_size = measure_lanes(job.y, first + k, min(WIDTH, count - k), design.m)
        unit, nan_unless_finite = to_one(y_size), y_size
        for i in span(k, n * PANEL, PANEL):
            x0 = simd.load(problems.w, i)
            nan_unless_finite += 0.0 * x0
            simd.store(
                problems.w, i, simd.where(x0 == 0.0, 0.0, x0 * (unit / design.unit) * design.norm)
            )
        if simd.bits(nan_unless_finite >= 0.0) != simd.ALL:
            return False
        simd.store(problems.unit, k, unit)
        simd.store(problems.row, k, simd.load(simd.LANE, 0) + (first + k))

    squares = problems.scale  # of y, until the scale is known
    for begin in span(0, design.m, _SLAB):
        length = min(_SLAB, design.m - begin)
        _clear(slab, length if count < PANEL else 0)
        simd.copy_rows(simd.rows_from(job.y, first, begin), Rows(slab, 1, PANEL), count, length)
        for k in span(0, count, WIDTH):
            unit, total = simd.load(problems.unit, k), simd.load(squares, k)
            for i in span(k, length * PANEL, PANEL):
                simd.store(slab, i, unit * simd.load(slab, i))
                total = simd.add_product(total, simd.load(slab, i), simd.load(slab, i))
            simd.store(squares, k, total)
        q = Rows(at(design.q_transposed, begin), design.m, 1)
        add_matrix_product(q, n, length, slab, problems.b)
    add_matrix_product(Rows(design.r_transposed, design.pitch, 1), n, n, problems.b, problems.c)
    for k in span(0, count, WIDTH):
        least = RESOLVED * simd.sqrt(simd.load(squares, k))
        simd.store(problems.scale, k, simd.maximum(column_norms(problems.c, n, k), least))
    return True


@inline
def _start(job: LeastSquares, problems: Problems, count: int, scratch: Scratch) -> None:
    """Start where ADMM would stay if P(x0) were the solution, provided it costs less than zero.

    Otherwise start from the solution without the cone.
    """
    design, n, cold = job.design, job.design.n, scratch.trial
    _clear(cold, n)
    add_matrix_product(Rows(design.ridge, design.pitch, 1), n, n, problems.c, cold)
    for k in span(0, count, WIDTH):
        is_solved = simd.load(problems.residual, k) <= job.tol
        is_warm = column_norms(scratch.misfit, n, k) < column_norms(problems.b, n, k)
        for i in span(k, n * PANEL, PANEL):
            warm = simd.load(scratch.x, i) - 1.0 / design.rho * simd.load(scratch.gradient, i)
            w = simd.where(is_warm, warm, simd.load(cold, i))
            simd.store(problems.w, i, simd.where(is_solved, simd.load(problems.w, i), w))
        simd.store(problems.residual, k, simd.where(is_solved, simd.splat(0.0), np.inf))


@inline
def _write(job: LeastSquares, problem: Problems, x: Pointer) -> None:
    """Undo the scaling. A solution that its dtype cannot hold does not count as one."""
    row, ratio = simd.to_int(problem.row[0]), job.design.unit / problem.unit[0]
    out, size, inverse = row_of(job.x, row), 0.0, 1.0 / job.design.norm
    for i in span(job.design.n):
        entry = inverse * x[i * PANEL]
        out[i], size = entry * ratio if entry != 0.0 else 0.0, max(abs(entry), size)
    fits = size == 0.0 or job.least <= size * ratio <= job.largest
    row_of(job.status, row)[0] = SOLVED if fits and problem.residual[0] <= job.tol else MAX_ITER
    row_of(job.iterations, row)[0] = simd.to_int(problem.iterations[0])
    row_of(job.residual, row)[0] = problem.residual[0]


@inline
def _clear(panel: Pointer, rows: int) -> None:
    for i in span(0, rows * PANEL, WIDTH):
        simd.store(panel, i, 0.0)

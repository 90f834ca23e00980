"""ADMM on panels of problems, in the form of Douglas and Rachford, whose one iterate is w.

With G = R'R and x = P(w), a step is w += 1.8 (u - x), where u = (G + rho I)^-1 (c + rho (2 x - w)).
The multiplier rho (x - w) is in the dual cone and orthogonal to x, and differs from the gradient by
(G + rho I)(x - u). So (1 + rho) |x - u| bounds the distance d of the certificate, at no cost.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._projection.fast.runs import row_work
from ..._projection.fast.table import takes_any_step
from ..._projection.operations.pooled import compiled_call
from ..._projection.operations.projection import PROJECTION
from ..._projection.spec import read_cone
from ..._runtime.accelerators import is_on
from ..._runtime.interrupt import spend
from ..._runtime.operation import FLOAT64
from ..._simd import WIDTH, Pointer, Rows, at, inline, simd, span
from ..._simd.limits import EPS
from ..dense import clear
from .design import Floats
from .generators import is_polyhedral
from .panels import (
    PANEL,
    Matrices,
    PanelCone,
    PanelProblems,
    Scratch,
    certify,
    column_norms,
    height,
    multiply,
    problems_at,
    project_panel,
    scratch_in,
)
from .problem import ITERATIONS, NUMBERS, RESIDUAL, SCALE

CHUNK = 128  # problems that iterate together; the more, the longer their panels stay full
_RELAXATION = 1.8  # takes an eighth fewer iterations than the usual 1.6, on splines and on noise
_ROUND = 4  # iterations that a panel makes while it is in the cache
_MOST_ITERATIONS = 1500

# ADMM needs about 10 / rho iterations. Below these rho, the definition is the quicker.
_LEAST_RHO_IF_POLYHEDRAL, _LEAST_RHO_IF_ROUND = 1 / 10, 1 / 100


class Admm(NamedTuple):
    cone: PanelCone
    matrices: Matrices
    tol: float
    max_iter: int  # 0 if ADMM does not suit the design


class SeriesChunk(NamedTuple):
    """Problems that have the same R. Each has a row of b, of x and of `numbers`."""

    pitch: int  # of b and x
    b: Pointer
    x: Pointer
    numbers: Pointer


class AdmmJob(NamedTuple):
    admm: Admm
    chunk: SeriesChunk
    budget: Pointer


def prepare(cone_text: str, r: Floats, tol: float, max_iter: int) -> Admm:
    factors, specs = read_cone(cone_text)
    projection = compiled_call(PROJECTION, cone_text, v=FLOAT64)
    cone = PanelCone(factors, projection, all(map(takes_any_step, specs)))
    nowhere = simd.pointer(np.empty(0))
    least_rho = _LEAST_RHO_IF_POLYHEDRAL if is_polyhedral(specs) else _LEAST_RHO_IF_ROUND
    matrices = _matrices(r, least_rho) if is_on("admm") else None
    if matrices is None:
        return Admm(cone, Matrices(0.0, 0.0, nowhere, nowhere, nowhere), tol, 0)
    rounding = 4 * EPS / matrices.rho**2  # of a residual; the definition takes over from there
    return Admm(cone, matrices, max(tol, rounding), min(max_iter, _MOST_ITERATIONS))


def _matrices(r: Floats, least_rho: float) -> Matrices | None:
    largest = float(np.abs(r).max())
    if not np.abs(r.diagonal()).min() > least_rho * largest:
        return None
    with np.errstate(under="ignore"):
        r = r / largest
        low, high = np.linalg.eigvalsh(r.T @ r)[[0, -1]]  # `eigh` leaves BLAS's threads spinning
        if not low >= least_rho**2 * high:
            return None
        r, rho = r / math.sqrt(high), math.sqrt(low / high)
        squares = r, np.linalg.inv(r), rho * np.linalg.inv(r.T @ r + rho * np.eye(len(r)))
    return Matrices(largest * math.sqrt(high), rho, *(simd.pointer(x.ravel()) for x in squares))


def admm_work(n: int) -> int:
    return CHUNK * height(n) + 5 * n * PANEL + row_work(n)


def solve_chunk(job: AdmmJob, start: int, count: int, work: Pointer) -> int:
    """Take each of `count` problems from its start to a better x, and find its residual."""
    admm, n, flags = job.admm, job.admm.cone.factors.dim, 0
    panels, scratch = at(work, 0), scratch_in(at(work, CHUNK * height(n)), n)
    clear(scratch.x, 4 * n * PANEL)
    for k in span(0, count, PANEL):
        problems, lanes = problems_at(panels, n, k), min(PANEL, count - k)
        _read(job, k, lanes, problems)
        flags |= certify(admm.cone, admm.matrices.r, problems, lanes, scratch)
        _start(admm, problems, lanes, scratch)

    left = count
    for done in span(0, admm.max_iter, _ROUND):
        left = _set_solved_aside(panels, n, left, admm.tol)
        if left == 0 or flags or spend(job.budget, left * (n + 8) * (n + 8) // 4):
            break
        for k in span(0, left, PANEL):
            for _ in span(min(_ROUND, admm.max_iter - done)):
                flags |= _step(admm, problems_at(panels, n, k), min(PANEL, left - k), scratch)

    for k in span(0, count, PANEL):
        problems, lanes = problems_at(panels, n, k), min(PANEL, count - k)
        flags |= certify(admm.cone, admm.matrices.r, problems, lanes, scratch)
        _write(job, lanes, problems, scratch.x)
    return flags


@inline
def _read(job: AdmmJob, first: int, count: int, problems: PanelProblems) -> None:
    n, matrices, (pitch, b, x, numbers) = job.admm.cone.factors.dim, job.admm.matrices, job.chunk
    clear(problems.w, height(n) * PANEL)
    for k in span(count):
        for i in span(n):
            problems.w[i * PANEL + k] = matrices.norm * x[(first + k) * pitch + i]
            problems.b[i * PANEL + k] = b[(first + k) * pitch + i]
        problems.place[k] = first + k
        problems.scale[k] = numbers[(first + k) * NUMBERS + SCALE] / (1.0 + 1.0 / matrices.rho)
    multiply(Rows(matrices.r, 1, n), n, problems.b, problems.c)


@inline
def _start(admm: Admm, problems: PanelProblems, count: int, scratch: Scratch) -> None:
    """Start where ADMM would stay if P(x0) were the solution, provided it costs less than zero.

    Otherwise start from the solution without the cone.
    """
    n, cold = admm.cone.factors.dim, scratch.trial
    clear(cold, n * PANEL)
    multiply(Rows(admm.matrices.inverse, n, 1), n, problems.b, cold)
    for k in span(0, count, WIDTH):
        is_solved = simd.load(problems.residual, k) <= admm.tol
        is_warm = column_norms(scratch.misfit, n, k) < column_norms(problems.b, n, k)
        for i in span(k, n * PANEL, PANEL):
            warm = simd.load(scratch.x, i) - 1.0 / admm.matrices.rho * simd.load(
                scratch.gradient, i
            )
            w = simd.where(is_warm, warm, simd.load(cold, i))
            simd.store(problems.w, i, simd.where(is_solved, simd.load(problems.w, i), w))
        simd.store(problems.residual, k, simd.where(is_solved, simd.splat(0.0), np.inf))


@inline
def _step(admm: Admm, problems: PanelProblems, count: int, scratch: Scratch) -> int:
    """Only the first `count` problems of the panel move, so none depends on its neighbours."""
    n, rho, w = admm.cone.factors.dim, admm.matrices.rho, problems.w
    x, change, reflected, _, work = scratch
    flags, inverse = project_panel(admm.cone, w, x, simd.round_up(count, WIDTH), work), 1.0 / rho
    for i in span(0, n * PANEL, WIDTH):
        reflection = 2.0 * simd.load(x, i) - simd.load(w, i)
        simd.store(reflected, i, inverse * simd.load(problems.c, i) + reflection)
        simd.store(change, i, -simd.load(x, i))
    multiply(Rows(admm.matrices.resolvent, n, 1), n, reflected, change)

    for k in span(0, count, WIDTH):
        moves = simd.load(simd.LANE, 0) < count - k
        relaxation = simd.where(moves, _RELAXATION, 0.0)
        for i in span(k, n * PANEL, PANEL):
            simd.store(w, i, simd.add_product(simd.load(w, i), relaxation, simd.load(change, i)))
        bound = (1.0 + rho) * column_norms(change, n, k) / simd.load(problems.scale, k)
        simd.store(problems.residual, k, simd.where(moves, bound, simd.load(problems.residual, k)))
        iterations = simd.load(problems.iterations, k) + simd.where(moves, 1.0, 0.0)
        simd.store(problems.iterations, k, iterations)
    return flags


@inline
def _set_solved_aside(panels: Pointer, n: int, count: int, tol: float) -> int:
    """Swap them with the last unsolved ones, so that panels stay full. Return how many are left."""
    for k in range(count - 1, -1, -1):
        if not problems_at(panels, n, k).residual[0] > tol:
            count -= 1
            solved, last = problems_at(panels, n, k).w, problems_at(panels, n, count).w
            if k < count:
                for i in span(0, height(n) * PANEL, PANEL):
                    solved[i], last[i] = last[i], solved[i]
    return count


@inline
def _write(job: AdmmJob, count: int, problems: PanelProblems, x: Pointer) -> None:
    inverse = 1.0 / job.admm.matrices.norm
    for k in span(count):
        place = simd.to_int(problems.place[k])
        for i in span(job.admm.cone.factors.dim):
            job.chunk.x[place * job.chunk.pitch + i] = inverse * x[i * PANEL + k]
        numbers = at(job.chunk.numbers, place * NUMBERS)
        numbers[ITERATIONS], numbers[RESIDUAL] = problems.iterations[k], problems.residual[k]

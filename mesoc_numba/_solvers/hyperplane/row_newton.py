"""The steps of `tiled_newton` for one problem whose cone is too large for tiles, or not ordered.

Each step calls the kernels that project a row and that apply the Jacobian.
"""

from typing import NamedTuple

import numpy as np

from ..._projection.operations.derivative import DERIVATIVE
from ..._projection.operations.pooled import compiled_call
from ..._projection.operations.product import CompiledCall, call_on_cone
from ..._projection.operations.projection import PROJECTION
from ..._runtime.interrupt import spend_on_iteration
from ..._runtime.operation import FAILED, FLOAT64
from ..._simd import WIDTH, Pointer, Rows, Strided, at, inline, row_of, simd, span
from ..._simd.magnitude import add_compensated, least_lane
from ..results import SOLVED
from . import tiled_newton
from .plain_newton import Intersection
from .problem import report
from .tiled_newton import DONE, ITERATIONS, LENGTH, MU, NUMBERS, SLOPE, STATE, TERMS, G


class Calls(NamedTuple):
    projection: CompiledCall
    derivative: CompiledCall


class RowProblem(NamedTuple):
    job: Intersection
    calls: Calls
    lane: int  # the address of the problem's first number, in a tile's numbers


def calls(cone_text: str) -> Calls:
    return Calls(
        compiled_call(PROJECTION, cone_text, in_a_batch=False, v=FLOAT64),
        compiled_call(DERIVATIVE, cone_text, in_a_batch=False, v=FLOAT64, dv=FLOAT64),
    )


def solve_row(one: RowProblem, row: int, stop: int, work: Pointer) -> int:
    """Every lane of the numbers here holds this one problem. Its state goes back to its tile."""
    job, problem, lane = one.job, one.job.problem, simd.view_as(one.lane, np.float64)
    cone, n, v = problem.cone, problem.cone.dim, row_of(problem.v, row)
    a, shifted, x, ja = at(work, 0), at(work, n), at(work, 2 * n), at(work, 3 * n)
    rest = at(work, 4 * n)
    numbers, flags = simd.local(NUMBERS, np.float64), 0
    for i in span(0, G, WIDTH):
        simd.store(numbers, i, lane[i])
    _copy(row_of(problem.a, row), a, n)
    tiled_newton.begin(numbers, _dot(a, a, n)[0])

    for iteration in span(tiled_newton.most_steps(job)):
        if flags or not tiled_newton.is_running(numbers):
            break
        if spend_on_iteration(problem.budget.data, iteration, 4 * n):
            break
        for i in span(0, n, WIDTH):
            entries = simd.load_within(v, i, n) - numbers[MU] * simd.load_within(a, i, n)
            simd.store_within(shifted, i, n, entries)
        given = Rows(shifted, n, 1)
        flags |= call_on_cone(one.calls.projection, cone, given, None, Rows(x, n, 1), 1, rest)
        g, terms, length = _dot(a, x, n)
        simd.store(numbers, G, g)
        simd.store(numbers, TERMS, terms)
        simd.store(numbers, LENGTH, length)
        simd.store(numbers, SLOPE, 0.0)
        if job.newton and not simd.bits(tiled_newton.meets(numbers, job.tol)):
            normal, result = Rows(a, n, 1), Rows(ja, n, 1)
            flags |= call_on_cone(one.calls.derivative, cone, given, normal, result, 1, rest)
            simd.store(numbers, SLOPE, _dot(a, ja, n)[0])
        tiled_newton.step(numbers, job.newton, job.tol)

    if not flags and numbers[STATE] == DONE:
        lane[STATE], residual = DONE, simd.absolute(simd.load(numbers, G))
        _copy(x, row_of(problem.x, row), n)
        report(problem, row, 1, simd.splat(SOLVED), simd.load(numbers, ITERATIONS), residual)
    return flags & FAILED


@inline
def _copy(source: Strided, target: Strided, n: int) -> None:
    for i in span(0, n, WIDTH):
        simd.store_within(target, i, n, simd.load_within(source, i, n))


@inline
def _dot(a: Pointer, x: Pointer, n: int) -> tuple[float, float, float]:
    """a.x by a compensated sum, the sum of its terms' magnitudes, and max |x[i]|."""
    total = excess = terms = largest = simd.splat(0.0)
    for i in span(0, n, WIDTH):
        entries = simd.load_within(x, i, n)
        term = simd.load_within(a, i, n) * entries
        total, excess = add_compensated(total, excess, term)
        terms, largest = terms + simd.absolute(term), simd.maximum(simd.absolute(entries), largest)
    length = -least_lane(-largest)
    return simd.add_lanes(total - excess), simd.add_lanes(terms), length

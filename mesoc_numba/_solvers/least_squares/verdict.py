"""The last word on a series: whether the x that the caller gets is a solution, and if not, why."""

import numpy as np

from ..._runtime.jobs import invoke
from ..._simd import Pointer, at, inline, span
from ..._simd.limits import EPS
from ..results import MAX_ITER, SKIPPED, SOLVED
from .problem import MAY_DRIFT, RESIDUAL, SCALE, Problem, fitted_norm, has_small_pivot, rounding_of
from .singular import Data, Solved

# The caller sees each of these as MAX_ITER, and gets its advice in the warning.
OUT_OF_RANGE, ROUNDED_TO_FLOAT32, ILL_CONDITIONED = range(SKIPPED + 1, SKIPPED + 4)
_CENTRE = "centre any column that is far from zero, such as a time, and scale the columns alike"
ADVICE = {
    MAX_ITER: f"If a series stopped at max_iter, raise that. If it stalled sooner, {_CENTRE}",
    OUT_OF_RANGE: "x or a column of the design is beyond the range of its dtype; rescale them",
    ROUNDED_TO_FLOAT32: f"Rounding x to float32 spoils the fit; pass y as float64, or {_CENTRE}",
    ILL_CONDITIONED: f"Columns of the design are too nearly dependent; drop some, or {_CENTRE}",
}

_MOST_ROUNDING = 1e-4  # of the fitted values, as a share of |y|
_FLOAT32_EPS = 2.0**-23
_FAINT = 2.0**-960  # the methods lose digits of a smaller column to underflow


@inline
def status_of(problem: Problem, data: Data, check: Pointer, work: Pointer) -> tuple[int, int]:
    """For x in float64. `check` is the slot of `check_singular`, whose flags come second."""
    numbers = problem.numbers
    for j in span(problem.cone.dim):
        if problem.r.sizes[j] < _FAINT and _has_entries(data, problem.cone.dim, j):
            numbers[RESIDUAL] = max(numbers[RESIDUAL], 1.0)
            return OUT_OF_RANGE, 0
    if not numbers[RESIDUAL] <= problem.tol:
        return MAX_ITER, 0

    rounding, flags = rounding_of(problem, problem.x), 0
    is_in_doubt = numbers[MAY_DRIFT] or rounding > problem.tol * numbers[SCALE]
    if is_in_doubt and has_small_pivot(problem):
        flags = invoke(check[0], Solved(problem, data), 0, 1, work)
    is_sound = numbers[RESIDUAL] <= problem.tol and rounding <= _MOST_ROUNDING * numbers[SCALE]
    return SOLVED if is_sound else ILL_CONDITIONED, flags


@inline
def survives_float32(problem: Problem, ratio: float, work: Pointer) -> bool:
    """Whether the fitted values stay in place when `ratio` times x is rounded to float32."""
    allowed, change = _MOST_ROUNDING * problem.numbers[SCALE], at(work, problem.r.pitch)
    if _FLOAT32_EPS / EPS * rounding_of(problem, problem.x) <= allowed:
        return True
    for j in span(problem.cone.dim):
        entry = problem.x[j] * ratio
        change[j] = (np.float64(np.float32(entry)) - entry) / ratio if problem.x[j] else 0.0
    return bool(fitted_norm(problem, change, work) <= allowed)


@inline
def _has_entries(data: Data, n: int, j: int) -> bool:
    """Whether column j is not zero, in the rows that count."""
    count = 0
    for i in span(data.m):
        count += data.roots[i] != 0.0 and data.design[i * n + j] != 0.0
    return count > 0

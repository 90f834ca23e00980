"""One series, reduced by A = QR to minimising |R x - b| over the cone, where b = Q'y.

Both A and y have been multiplied by the roots of the weights, and by powers of two. The largest
entry of y is then about 1. The columns of R may still differ in size by any factor, so nothing is
squared before it has been divided by its column's size.
"""

import math
from typing import NamedTuple

from ..._projection.spec import Factors
from ..._simd import Pointer, at, helper, span
from ..._simd.limits import EPS
from ..dense import add_rows, clear, dot

# The numbers of a problem: |y|; the power of two that y was multiplied by; the iterations so far;
# the bound on |R (x - x*)| / |y|, apart from rounding; and whether the cone may let x drift
# without end along a null vector of R.
SCALE, UNIT, ITERATIONS, RESIDUAL, MAY_DRIFT, NUMBERS = range(6)

# Beside a heavy row, a share of |y| is a loose tolerance for the others. So where it costs little,
# the error is taken down to this share of the tolerance.
POLISH = 1e-5
_SMALL_PIVOT = 2.0**-20  # over its column's size


class Triangle(NamedTuple):
    """R, column by column."""

    height: int
    pitch: int
    columns: Pointer
    sizes: Pointer  # the sum of each column's magnitudes
    noise: float  # the share of a column's size that may be rounding error


class Problem(NamedTuple):
    """The job of `solve_polyhedral` and of `solve_round`."""

    cone: Factors
    r: Triangle
    b: Pointer  # padded as a column is
    x: Pointer  # holds a start, which may be anything, and gets the result
    numbers: Pointer
    tol: float
    max_iter: int
    budget: Pointer


@helper
def misfit_of(problem: Problem, x: Pointer, out: Pointer) -> float:
    """out = R x - b. Return its norm, which for an x in the cone bounds |R (x - x*)|."""
    for i in span(problem.r.pitch):
        out[i] = -problem.b[i]
    add_rows(problem.r.columns, problem.r.pitch, x, problem.cone.dim, out)
    return math.sqrt(dot(out, out, problem.r.height))


@helper
def fitted_norm(problem: Problem, x: Pointer, spare: Pointer) -> float:
    """|R x|"""
    clear(spare, problem.r.pitch)
    add_rows(problem.r.columns, problem.r.pitch, x, problem.cone.dim, spare)
    return math.sqrt(dot(spare, spare, problem.r.height))


@helper
def rounding_of(problem: Problem, x: Pointer) -> float:
    """How far rounding x and R may move R x."""
    terms = 0.0
    for j in span(problem.cone.dim):
        terms += problem.r.sizes[j] * abs(x[j])
    return 2 * EPS * terms


@helper
def has_small_pivot(problem: Problem) -> bool:
    """R is not singular unless it has one."""
    r, count = problem.r, 0
    for j in span(problem.cone.dim):
        count += abs(r.columns[j * r.pitch + j]) <= _SMALL_PIVOT * r.sizes[j]
    return count > 0


@helper
def choose_start(problem: Problem, spare: Pointer) -> bool:
    """Start from zero, unless x fits better. Return whether it does."""
    at_zero = math.sqrt(dot(problem.b, problem.b, problem.r.height))
    is_warm = misfit_of(problem, problem.x, spare) < at_zero
    if not is_warm:
        clear(problem.x, problem.cone.dim)
    return is_warm


@helper
def prefer_start(problem: Problem, start: Pointer, iterations: float, spare: Pointer) -> None:
    """Return to a start in the cone, and to its count of iterations, if it was as good a solution.

    Where solutions are not unique, showing that may have taken steps to another.
    """
    n, x, numbers = problem.cone.dim, problem.x, problem.numbers
    change = at(spare, problem.r.pitch)
    for j in span(n):
        change[j] = start[j] - x[j]
    error = max(fitted_norm(problem, change, spare) - rounding_of(problem, x), 0.0)
    residual = numbers[RESIDUAL] + error / numbers[SCALE]
    if residual <= min(POLISH * problem.tol + 4.0 * numbers[RESIDUAL], problem.tol):
        numbers[ITERATIONS], numbers[RESIDUAL] = iterations, residual
        for j in span(n):
            x[j] = start[j]

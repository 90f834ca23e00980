"""What both solvers take and give."""

from typing import NamedTuple

from ..._projection.lanes import Lanes, measure_lanes
from ..._projection.spec import Factors
from ..._runtime.operation import FLOAT64
from ..._simd import Rows, Vector, helper, inline, row_of, simd


class HyperplaneBatch(NamedTuple):
    cone: Factors
    v: Rows  # points, or costs
    a: Rows
    b: Rows
    x: Rows
    status: Rows
    iterations: Rows
    residual: Rows
    budget: Rows


class LaneInputs(NamedTuple):
    """Up to WIDTH problems, one to a lane, with the largest magnitudes in v and a."""

    v: Lanes
    v_size: Vector
    a: Lanes
    a_size: Vector
    b: Vector


INPUTS = (FLOAT64,) * 3


@helper
def read(problem: HyperplaneBatch, first: int, count: int) -> LaneInputs:
    v, v_size = measure_lanes(problem.v, first, count, problem.cone.dim)
    a, a_size = measure_lanes(problem.a, first, count, problem.cone.dim)
    return LaneInputs(
        v, v_size, a, a_size, simd.gather(row_of(problem.b, first), 0, problem.b.stride, count)
    )


@inline
def is_good(given: LaneInputs) -> bool:
    """Whether all is finite, and no normal is zero."""
    return (
        simd.bits((given.v_size >= 0.0) & (given.a_size > 0.0) & (0.0 * given.b == 0.0)) == simd.ALL
    )


@inline
def report(
    problem: HyperplaneBatch,
    first: int,
    count: int,
    status: Vector,
    iterations: Vector,
    residual: Vector,
) -> None:
    simd.scatter(row_of(problem.status, first), 0, problem.status.stride, count, status)
    simd.scatter(row_of(problem.iterations, first), 0, problem.iterations.stride, count, iterations)
    simd.scatter(row_of(problem.residual, first), 0, problem.residual.stride, count, residual)

"""Project onto K ∩ {a.x = b}.

The answer is x(mu) = P(v - mu a) at a root of g(mu) = a.x(mu) - b, which never increases and has
slope -a.Ja. Newton's method finds it inside a bracket. Dykstra's is the same iteration with the
slope held at its steepest, -a.a: a hyperplane needs no correction term, and the cone's makes
each point that is projected equal to v - mu a.
"""

from typing import NamedTuple

import numpy as np

from ..._projection.fast.one_sweep import TOGETHER
from ..._projection.fast.runs import row_work
from ..._projection.fast.tile import entries_in_tile
from ..._projection.lanes import with_scale
from ..._projection.plain.blocks import stack_work
from ..._projection.spec import read_cone
from ..._runtime import lazy
from ..._runtime.accelerators import is_on
from ..._runtime.interrupt import is_stopped
from ..._runtime.jobs import invoke
from ..._runtime.operation import REFUSED, Operation
from ..._simd import WIDTH, Pointer, Rows, at, inline, row_of, simd, span
from ..._simd.limits import EPS
from ..results import INFEASIBLE, SOLVED, outputs
from . import row_newton, tiled_newton
from .feasibility import violation
from .plain_newton import VECTORS, Intersection, intersect_plainly, iteration_cost
from .problem import INPUTS, HyperplaneBatch, LaneInputs, is_good, read, report
from .rays import to_one
from .row_newton import RowProblem
from .tiled_newton import (
    A_SIZE,
    DONE,
    ITERATIONS,
    LEFT,
    NUMBERS,
    RUNNING,
    SIZE,
    STATE,
    B,
    G,
    iterate,
    problems_in,
)

_IS_ACCELERATED = is_on("tiled_newton")
_ORDINARY = 2.0**100  # sizes from 1 over this to this need no scaling


class Accelerated(NamedTuple):
    job: Intersection
    plain: Pointer  # the slot of `intersect_plainly`, which most calls never need
    tile: int  # float64 of scratch for each tile: only its numbers, if the cone is too large
    by_rows: Pointer  # the slot of `row_newton`, for such a cone
    calls: row_newton.Calls


def intersection(
    cone_text: str, dtype: np.dtype, is_newton: bool, tol: float, max_iter: int
) -> Operation:
    cone, specs = read_cone(cone_text)
    longest = max((spec.p for spec in specs), default=0)
    fits = longest <= tiled_newton.LONGEST and cone.dim <= tiled_newton.WIDEST
    fits &= _IS_ACCELERATED and all(spec.ordered for spec in specs)
    tile, calls = tiled_newton.tile_work(cone.dim) if fits else NUMBERS, row_newton.calls(cone_text)

    def job(*rows: Rows) -> Accelerated:
        plain = Intersection(HyperplaneBatch(cone, *rows), is_newton, tol, max_iter)
        by_rows = lazy.slots_on(RowProblem(plain, calls, 0), row_newton.solve_row)
        return Accelerated(plain, lazy.slots_on(plain, intersect_plainly), tile, by_rows, calls)

    cost = (8 if is_newton else 200) * (1 if fits else 2) * cone.dim
    pooling = max((row_work(entries_in_tile(spec)) for spec in specs), default=0)
    work = TOGETHER * tile + VECTORS * cone.dim + (stack_work(longest) if fits else pooling)
    worst, results = max_iter * iteration_cost(cone), outputs(cone.dim, dtype)
    return Operation(intersect_rows, job, INPUTS, results, cost, work, worst_cost=worst)


def intersect_rows(fast: Accelerated, start: int, stop: int, work: Pointer) -> int:
    """A few tiles of problems at a time. Those that they leave are then solved one by one."""
    job, problem, tile, flags = fast.job, fast.job.problem, fast.tile, 0
    rest = at(work, TOGETHER * tile)
    for first in span(start, stop, TOGETHER * WIDTH):
        if is_stopped(problem.budget.data):
            break
        count = min(TOGETHER * WIDTH, stop - first)
        empty = faces = 0  # a bit for each row
        for k in span(0, count, WIDTH):
            given = read(problem, first + k, min(WIDTH, count - k))
            if not is_good(given):
                return REFUSED
            is_empty, is_face = _degenerate(problem, given)
            empty, faces = empty | simd.bits(is_empty) << k, faces | simd.bits(is_face) << k
            _fill(problem, first + k, given, is_empty | is_face, at(work, k // WIDTH * tile), tile)

        left = (1 << count) - 1
        if tile > NUMBERS:
            iterate(job, at(work, 0), (count - 1) // WIDTH + 1, tile)
            for k in span(0, count, WIDTH):
                rows = min(WIDTH, count - k)
                left &= ~(_write(problem, first + k, rows, at(work, k // WIDTH * tile)) << k)
        elif _IS_ACCELERATED:
            for k in span(count):
                numbers = at(work, k // WIDTH * tile + k % WIDTH)
                one = RowProblem(job, fast.calls, simd.address(numbers, 0))
                flags |= invoke(fast.by_rows[0], one, first + k, first + k + 1, rest)
                left &= ~((numbers[STATE] == DONE) << k)
        while left and not is_stopped(problem.budget.data):
            k, left = simd.first_set(left), left & left - 1
            if empty >> k & 1:
                _write_empty(problem, first + k)
            else:
                own = simd.replaced(job, "is_face", faces >> k & 1 == 1)
                flags |= invoke(fast.plain[0], own, first + k, first + k + 1, rest)
    return flags


@inline
def _degenerate(problem: HyperplaneBatch, given: LaneInputs) -> tuple[simd.Mask, simd.Mask]:
    """Where a.x never has the sign of b on the cone, and where b = 0 only touches the cone."""
    unit, b, zero = to_one(given.a_size), given.b, simd.splat(0.0)
    a = with_scale(given.a, simd.where(b > 0.0, -unit, unit))
    one_sided = violation(problem.cone, a, a, zero, 2 * EPS) == 0.0
    if simd.bits(b == 0.0):
        other = violation(problem.cone, with_scale(a, -unit), a, zero, 2 * EPS)
        one_sided |= (b == 0.0) & (other == 0.0)
    return one_sided & ~(b == 0.0), one_sided & (b == 0.0)


@inline
def _fill(
    problem: HyperplaneBatch,
    first: int,
    given: LaneInputs,
    degenerate: simd.Mask,
    work: Pointer,
    room: int,
) -> None:
    dim, size = problem.cone.dim, given.v_size + simd.absolute(given.b) / given.a_size
    if room > NUMBERS:
        tile = problems_in(work, dim)
        simd.read_tile(problem.v, first, given.v.rows, dim, tile.v, 0)
        simd.read_tile(problem.a, first, given.v.rows, dim, tile.a, 0)
    ordinary = (size > 1 / _ORDINARY) & (given.a_size > 1 / _ORDINARY)
    ordinary &= (size < _ORDINARY) & (given.a_size < _ORDINARY)
    simd.store(work, STATE, simd.where(ordinary & ~degenerate, RUNNING, LEFT))
    simd.store(work, B, given.b)
    simd.store(work, SIZE, given.v_size)
    simd.store(work, A_SIZE, given.a_size)
    simd.store(work, ITERATIONS, 0.0)


@inline
def _write(problem: HyperplaneBatch, first: int, count: int, work: Pointer) -> int:
    """Write the lanes that are solved, and return their bits."""
    dim = problem.cone.dim
    done = simd.bits(simd.load(work, STATE) == DONE) & simd.ALL >> WIDTH - count
    simd.write_tile(
        problems_in(work, dim).x, problem.x, first, done, dim, simd.lead(problem.x, dim)
    )
    report(
        problem,
        first,
        count,
        simd.splat(SOLVED),
        simd.load(work, ITERATIONS),
        simd.absolute(simd.load(work, G)),
    )
    return done


@inline
def _write_empty(problem: HyperplaneBatch, row: int) -> None:
    x = row_of(problem.x, row)
    for i in span(problem.cone.dim):
        x[i] = np.nan
    report(problem, row, 1, simd.splat(INFEASIBLE), simd.splat(0.0), simd.splat(np.nan))

"""Solve each series on its own: with its weights, its gaps and its design."""

import math
from typing import NamedTuple

import numpy as np

from ..._projection.spec import Factors, read_cone
from ..._runtime import lazy
from ..._runtime.accelerators import is_on
from ..._runtime.interrupt import is_stopped
from ..._runtime.jobs import NO_WORDS, invoke
from ..._runtime.operation import FLOAT64, REFUSED, Operation
from ..._simd import WIDTH, Pointer, Rows, at, helper, inline, simd, span
from ..._simd.limits import EPS, LARGEST, WEIGHT_RANGE
from ..._simd.magnitude import least_lane, safe_scale
from ..dense import BLOCK, PAIR, Matrix, clear, dot, eliminate, measure, padded, with_lane
from ..results import SKIPPED, SOLVED, outputs
from .active_set import active_set_work, solve_polyhedral
from .design import Design
from .generators import is_polyhedral, most_generators
from .problem import ITERATIONS, MAY_DRIFT, RESIDUAL, SCALE, UNIT, Problem, Triangle
from .reweighting import reweight
from .round_tails import round_tails_work, solve_round
from .singular import Data, Solved, check_singular, singular_work
from .verdict import OUT_OF_RANGE, ROUNDED_TO_FLOAT32, status_of, survives_float32

MOST_UNKNOWNS = 1024  # the time for a series grows as the cube of this
_HALF_RANGE = 2.0 ** (WEIGHT_RANGE // 2)
_GOOD, _EMPTY, _NOT_FINITE, _BAD_WEIGHT = range(4)


class SeriesOptions(NamedTuple):
    tol: float
    max_iter: int
    skipna: bool
    check_finite: bool


class Series(NamedTuple):
    """In each of these Rows, the entries of a row are adjacent."""

    cone: Factors
    m: int
    options: SeriesOptions
    method: Pointer  # the slot of the kernel that solves a Problem
    check: Pointer  # that of `check_singular`
    least: float  # the range in which x's dtype has all its digits
    largest: float
    shared: Design  # if all series have the same design, and it is finite
    reweights: bool  # whether to try `reweight` on it
    design: Rows  # each is m rows of n entries, end to end
    weights: Rows
    y: Rows
    x0: Rows
    x: Rows
    status: Rows
    iterations: Rows
    residual: Rows
    budget: Rows


class _SeriesScratch(NamedTuple):
    values: Pointer  # y, times the roots
    roots: Pointer  # of the weights; 0 at a gap
    matrix: Matrix  # R beside b, above a block of rows
    rest: Pointer  # for the method


def per_series_operation(
    cone_text: str, m: int, shared: Design, dtype: np.dtype, options: SeriesOptions
) -> Operation:
    """Its inputs are the design, the weights, y and x0."""
    cone, specs = read_cone(cone_text)
    n, nowhere = cone.dim, simd.pointer(np.empty(0))
    generators = n * max([-(-most_generators(spec) // spec.n) for spec in specs], default=0)
    if is_polyhedral(specs):
        method, work, models = solve_polyhedral, active_set_work(n, n, generators), 1
    else:
        work = round_tails_work(n) + active_set_work(n, 2 * n, generators)
        method, models = solve_round, 20
    r = Triangle(0, 0, nowhere, nowhere, 0.0)
    problem = Problem(cone, r, nowhere, nowhere, nowhere, 0.0, 0, NO_WORDS)
    solved = Solved(problem, Data(0, nowhere, 0.0, nowhere, nowhere))
    slots = lazy.slots_on(problem, method), lazy.slots_on(solved, check_singular)
    work = max(work, singular_work(n))
    limits = np.finfo(dtype)
    fixed = cone, m, options, *slots, float(limits.tiny), float(limits.max)
    reweights = shared.pitch > 0 and m > n and is_on("reweighting")
    cost = (n + 8) ** 2 * (m + 8 * models * n) // 24
    return Operation(
        kernel=solve_each,
        job=lambda *rows: Series(*fixed, shared, reweights, *rows),
        inputs=(FLOAT64,) * 4,
        outputs=outputs(n, dtype),
        cost=cost,
        work=3 * padded(m) + (2 * n + BLOCK + 4) * padded(n + 1) + 2 * (BLOCK + PAIR) + work,
        strided=False,
        worst_cost=cost + min(options.max_iter, 1 << 40) * models * (n + 8) ** 2,
    )


def solve_each(job: Series, start: int, stop: int, work: Pointer) -> int:
    problem, space = _lay_out(job, work)
    flags = 0
    for row in span(start, stop):
        if is_stopped(job.budget.data):
            break
        state, design_unit = _read(job, row, space)
        if state == _BAD_WEIGHT or (state == _NOT_FINITE and job.options.check_finite):
            return REFUSED
        if state != _GOOD:
            _skip(job, row)
            continue
        _reduce(job, row, design_unit, space, problem)
        read_start(job, row, design_unit, problem.x, problem.numbers)
        flags |= invoke(job.method[0], problem, 0, 1, space.rest)
        flags |= write_result(job, row, design_unit, space.roots, problem, space.rest)
    return flags


@inline
def problem_of(job: Series, r: Triangle, b: Pointer, x: Pointer, numbers: Pointer) -> Problem:
    tol, max_iter, _, _ = job.options
    return Problem(job.cone, r, b, x, numbers, tol, max_iter, job.budget.data)


@inline
def noise_for(m: int) -> float:
    """The share of a column's size that the QR of m rows may have added as rounding error.

    The worst error seen is a third of this, for dummy variables in 1,000 rows.
    """
    return EPS * (16.0 + 2.0 * math.sqrt(m))


@inline
def row_in(rows: Rows, row: int) -> Pointer:
    return at(rows.data, row * rows.stride)


@inline
def unit_for(size: float) -> float:
    """A power of two that takes a size to about 1."""
    return simd.lane_of(simd.minimum(1.0 / simd.binade(simd.splat(size)), 2.0**1000), 0)


@inline
def read_start(job: Series, row: int, design_unit: float, x: Pointer, numbers: Pointer) -> None:
    x0, ratio = row_in(job.x0, row), numbers[UNIT] / design_unit
    for i in span(0, job.cone.dim, WIDTH):
        entries = simd.load_within(x0, i, job.cone.dim)
        simd.store(x, i, simd.where(entries == 0.0, 0.0, ratio * entries))
    numbers[ITERATIONS], numbers[RESIDUAL], numbers[MAY_DRIFT] = 0.0, np.inf, 0.0


@inline
def write_result(
    job: Series, row: int, design_unit: float, roots: Pointer, problem: Problem, work: Pointer
) -> int:
    """Undo the scaling, and return flags. An x that its dtype cannot hold is no solution."""
    data = Data(job.m, row_in(job.design, row), design_unit, roots, row_in(job.y, row))
    status, flags = status_of(problem, data, job.check, work)
    out, numbers, fits = row_in(job.x, row), problem.numbers, True
    ratio, negligible = design_unit / numbers[UNIT], max(problem.tol, EPS) * numbers[SCALE]
    for i in span(job.cone.dim):
        out[i] = entry = problem.x[i] * ratio if problem.x[i] != 0.0 else 0.0
        is_needed = abs(problem.x[i]) * problem.r.sizes[i] > negligible
        fits &= (abs(entry) <= job.largest) & ((abs(entry) >= job.least) | (not is_needed))
    if not fits:
        status = OUT_OF_RANGE
    elif status == SOLVED and job.largest < LARGEST and not survives_float32(problem, ratio, work):
        status = ROUNDED_TO_FLOAT32
    row_in(job.status, row)[0] = status
    row_in(job.iterations, row)[0] = simd.to_int(numbers[ITERATIONS])
    row_in(job.residual, row)[0] = numbers[RESIDUAL]
    return flags


@inline
def _lay_out(job: Series, work: Pointer) -> tuple[Problem, _SeriesScratch]:
    n, length = job.cone.dim, padded(job.m)
    wide, pitch = padded(n + 1), padded(n)
    entries = at(work, 2 * length)
    columns = at(entries, (n + BLOCK) * wide)
    b, sizes, x = at(columns, n * pitch), at(columns, (n + 1) * pitch), at(columns, (n + 2) * pitch)
    numbers, reflector = at(x, pitch), at(x, 2 * pitch)
    places, rest = at(reflector, BLOCK + PAIR), at(reflector, 2 * (BLOCK + PAIR))
    clear(columns, (n + 1) * pitch)
    matrix = Matrix(entries, wide, reflector, simd.view_as(places, np.int64))
    problem = problem_of(job, Triangle(n, pitch, columns, sizes, noise_for(job.m)), b, x, numbers)
    return problem, _SeriesScratch(at(work, 0), at(work, length), matrix, rest)


@inline
def _read(job: Series, row: int, space: _SeriesScratch) -> tuple[int, float]:
    """Fill the values and the roots. Return the series' state, and a unit for its design."""
    m, n, design = job.m, job.cone.dim, row_in(job.design, row)
    design_size, is_whole = (0.0, True) if job.shared.pitch else measure(design, m * n)
    y_size, has_y = measure(row_in(job.y, row), m)
    x0_size, has_x0 = measure(row_in(job.x0, row), n)
    for i in span(0, m, WIDTH):
        simd.store(space.values, i, simd.load_within(row_in(job.y, row), i, m))
    if not is_whole:
        for i in span(m):
            if not measure(at(design, i * n), n)[1]:
                space.values[i] = np.nan

    state = _weigh(row_in(job.weights, row), m, job.options.skipna, space)
    has_gaps = not (is_whole and has_y and has_x0)
    is_bad = max(design_size, y_size, x0_size) == np.inf or (has_gaps and not job.options.skipna)
    unit = job.shared.unit if job.shared.pitch else safe_scale(design_size)
    return _NOT_FINITE if is_bad and state != _BAD_WEIGHT else state, unit


@inline
def _weigh(weights: Pointer, m: int, skipna: bool, space: _SeriesScratch) -> int:
    """A weight may be 0 only with `skipna`, and NaN only at a gap. Every root is below 1."""
    bad = count = 0
    lightest, may_skip = simd.splat(np.inf), simd.everywhere(skipna)
    for i in span(0, m, WIDTH):
        w, y = simd.load_within(weights, i, m), simd.load(space.values, i)
        is_positive, is_present = (w > 0.0) & (w < np.inf), y == y
        is_skipped = may_skip & ((w == 0.0) | ~((w == w) | is_present))
        bad |= simd.bits(~(is_positive | is_skipped) & (simd.load(simd.LANE, 0) < m - i))
        count += simd.count_set(simd.bits(is_positive))
        lightest = simd.minimum(simd.where(is_positive, w, np.inf), lightest)
        simd.store(space.roots, i, simd.sqrt(simd.where(is_positive & is_present, w, 0.0)))
    if bad or measure(weights, m)[0] / _HALF_RANGE * count > least_lane(lightest) * _HALF_RANGE:
        return _BAD_WEIGHT

    heaviest = measure(space.roots, m)[0]
    unit = 0.5 * unit_for(heaviest)
    for i in span(0, m, WIDTH):
        root = unit * simd.load(space.roots, i)
        simd.store(space.roots, i, root)
        simd.store(space.values, i, simd.where(root > 0.0, root * simd.load(space.values, i), 0.0))
    return _GOOD if heaviest else _EMPTY


@inline
def _reduce(
    job: Series, row: int, design_unit: float, space: _SeriesScratch, problem: Problem
) -> None:
    """Fill in R, b and |y|."""
    m, n, r, (values, roots, matrix, rest) = job.m, job.cone.dim, problem.r, space
    problem.numbers[UNIT] = unit = unit_for(measure(values, m)[0])
    for i in span(0, m, WIDTH):
        simd.store(values, i, unit * simd.load(values, i))
    problem.numbers[SCALE] = math.sqrt(dot(values, values, m))

    a, pitch = matrix.entries, matrix.pitch
    if not (job.reweights and reweight(job.shared, m, n, roots, values, a, rest, job.budget.data)):
        _factorise(job, row_in(job.design, row), design_unit, space)

    clear(r.sizes, n)
    for i in span(n):
        for j in span(simd.round_down(i, WIDTH), n, WIDTH):
            magnitudes = simd.absolute(simd.load(a, i * pitch + j))
            simd.store(r.sizes, j, simd.load(r.sizes, j) + magnitudes)
        for j in span(i, n):
            r.columns[j * r.pitch + i] = a[i * pitch + j]
        problem.b[i] = a[i * pitch + n]


@inline
def _factorise(job: Series, design: Pointer, design_unit: float, space: _SeriesScratch) -> None:
    """Householder's QR of A beside y. Blocks of rows are reflected into the triangle above them."""
    m, n, a, pitch = job.m, job.cone.dim, space.matrix.entries, space.matrix.pitch
    clear(a, n * pitch)
    i = 0
    while i < m and not is_stopped(job.budget.data):
        stop = n
        while i < m and stop < n + BLOCK:
            given, root = at(design, i * n), design_unit * space.roots[i]
            for j in span(0, pitch, WIDTH):
                entries = root * simd.load_within(given, j, n) if j < n else simd.splat(0.0)
                simd.store(a, stop * pitch + j, with_lane(entries, n - j, space.values[i]))
            i, stop = i + 1, stop + (root > 0.0)
        for j in span(n):
            eliminate(space.matrix, j, n, stop, j, j)


@helper
def _skip(job: Series, row: int) -> None:
    for i in span(job.cone.dim):
        row_in(job.x, row)[i] = np.nan
    row_in(job.status, row)[0], row_in(job.iterations, row)[0] = SKIPPED, 0
    row_in(job.residual, row)[0] = np.nan

"""Solve series that share their design and their weights, and so one factorisation.

A chunk of them goes through each stage together: b = Q'y; ADMM, if the design suits it; and the
definition, for what is then unsolved. A series that is not all finite is handed to `solve_each`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._runtime import lazy
from ..._runtime.interrupt import is_stopped
from ..._runtime.jobs import NO_WORDS, invoke
from ..._runtime.operation import Operation
from ..._simd import WIDTH, Pointer, Rows, at, inline, simd, span
from ..._simd.magnitude import least_lane
from ..dense import BLOCK, add_matrix_product, clear, measure, padded
from .admm import CHUNK, Admm, AdmmJob, SeriesChunk, admm_work, prepare, solve_chunk
from .design import Floats, factorise
from .problem import NUMBERS, RESIDUAL, SCALE, UNIT, Triangle
from .series import (
    Series,
    SeriesOptions,
    noise_for,
    per_series_operation,
    problem_of,
    read_start,
    row_in,
    solve_each,
    unit_for,
    write_result,
)

_TOGETHER = 32  # series that are multiplied by each block of Q while it is in the cache


class SharedDesignJob(NamedTuple):
    series: Series
    admm: Admm
    each_slot: Pointer  # of `solve_each`
    admm_slot: Pointer  # of `solve_chunk`


def shared_design_operation(
    cone_text: str, a: Floats, weights: Floats, dtype: np.dtype, options: SeriesOptions
) -> Operation:
    """Its inputs are y and x0. The design and the weights must be finite and contiguous."""
    (m, n), (design, r) = a.shape, factorise(a, weights)
    each = per_series_operation(cone_text, m, design, dtype, options)
    admm = prepare(cone_text, r, options.tol, options.max_iter)
    common = Rows(simd.pointer(a.ravel()), 0, 1), Rows(simd.pointer(weights), 0, 1)
    sample = AdmmJob(admm, SeriesChunk(0, design.q, design.q, design.q), NO_WORDS)

    def job(*rows: Any) -> SharedDesignJob:
        series = each.job(*common, *rows)
        slots = lazy.slots_on(series, solve_each), lazy.slots_on(sample, solve_chunk)
        return SharedDesignJob(series, admm, *slots)

    own_work = CHUNK * (2 * design.pitch + NUMBERS + 1)
    is_quick = admm.max_iter and not options.skipna  # with skipna, any series may be slow
    return each._replace(
        kernel=solve_shared,
        cost=(n + 8) * (3 * (n + 8) + m // 8) if is_quick else each.cost,
        job=job,
        inputs=each.inputs[2:],
        work=own_work + max(each.work, admm_work(n), _TOGETHER * BLOCK),
        together=CHUNK if admm.max_iter else 1,
    )


def solve_shared(job: SharedDesignJob, start: int, stop: int, work: Pointer) -> int:
    series, design = job.series, job.series.shared
    n, pitch = series.cone.dim, design.pitch
    chunk = SeriesChunk(pitch, at(work, 0), at(work, CHUNK * pitch), at(work, 2 * CHUNK * pitch))
    rows = simd.view_as(at(chunk.numbers, CHUNK * NUMBERS), np.int64)
    rest, flags = at(chunk.numbers, CHUNK * (NUMBERS + 1)), 0
    r = Triangle(n, padded(n), design.columns, design.sizes, noise_for(series.m))
    while start < stop and not flags and not is_stopped(series.budget.data):
        count = 0
        while start < stop and count < CHUNK and not flags:
            numbers = at(chunk.numbers, count * NUMBERS)
            if _find_unit(job, start, numbers):
                read_start(series, start, design.unit, at(chunk.x, count * pitch), numbers)
                rows[count], count = start, count + 1
            else:
                flags |= invoke(job.each_slot[0], series, start, start + 1, rest)
            start += 1

        for k in span(0, count, _TOGETHER):
            _multiply_by_q(job, rows, chunk, k, min(_TOGETHER, count - k), rest)
        if job.admm.max_iter and count:
            admm_job = AdmmJob(job.admm, chunk, series.budget.data)
            flags |= invoke(job.admm_slot[0], admm_job, 0, count, rest)
        for k in span(count):
            b, x = at(chunk.b, k * pitch), at(chunk.x, k * pitch)
            problem = problem_of(series, r, b, x, at(chunk.numbers, k * NUMBERS))
            if not (problem.numbers[RESIDUAL] <= problem.tol or is_stopped(problem.budget)):
                flags |= invoke(series.method[0], problem, 0, 1, rest)
            flags |= write_result(series, rows[k], design.unit, design.roots, problem, rest)
    return flags


@inline
def _find_unit(job: SharedDesignJob, row: int, numbers: Pointer) -> bool:
    """Return whether y and x0 are finite."""
    m, y = job.series.m, row_in(job.series.y, row)
    lowest = nan_unless_finite = simd.splat(0.0)
    for i in span(0, m, WIDTH):
        values = simd.load_within(job.series.shared.roots, i, m) * simd.load_within(y, i, m)
        lowest = simd.minimum(-simd.absolute(values), lowest)
        nan_unless_finite += 0.0 * values
    numbers[UNIT], numbers[SCALE] = unit_for(-least_lane(lowest)), 0.0
    has_x0 = measure(row_in(job.series.x0, row), job.series.cone.dim)[1]
    return has_x0 and simd.add_lanes(nan_unless_finite) == 0.0


@inline
def _multiply_by_q(
    job: SharedDesignJob, rows: Pointer, chunk: SeriesChunk, first: int, count: int, slab: Pointer
) -> None:
    """Find b and |y| for `count` problems."""
    m, design, b = job.series.m, job.series.shared, at(chunk.b, first * chunk.pitch)
    clear(b, count * chunk.pitch)
    for begin in span(0, m, BLOCK):
        length, roots = min(BLOCK, m - begin), at(design.roots, begin)
        for k in span(count):
            y = at(row_in(job.series.y, rows[first + k]), begin)
            numbers, squares = at(chunk.numbers, (first + k) * NUMBERS), simd.splat(0.0)
            for i in span(0, length, WIDTH):
                values = numbers[UNIT] * (
                    simd.load_within(roots, i, length) * simd.load_within(y, i, length)
                )
                simd.store(slab, k * BLOCK + i, values)
                squares = simd.add_product(squares, values, values)
            total = numbers[SCALE] + simd.add_lanes(squares)
            numbers[SCALE] = total if begin + length < m else math.sqrt(total)
        q, pitch = at(design.q, begin * chunk.pitch), chunk.pitch
        add_matrix_product(Rows(slab, BLOCK, 1), count, length, q, b, pitch, 0, job.series.cone.dim)

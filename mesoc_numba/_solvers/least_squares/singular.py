"""Check a solution for a design that is singular as far as R can tell.

The methods take such a design for singular, and two things can then go wrong.

1. It may not be. In `np.vander` of Unix times, the curvature is smaller than the rounding of the
   QR, though far larger than that of the entries. So the misfit's slope along each null vector z
   of R is taken from A itself. Since both A z and the misfit's part in the range of A are mere
   rounding, R's errors are of second order in that slope.
2. x may have drifted along a null vector. Its rounding is then larger than it need be.

A QR with column pivoting gives the null vectors, and a small x that has the same fitted values.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._simd import WIDTH, Pointer, at, helper, inline, simd, span
from ..._simd.limits import EPS
from ..._simd.magnitude import two_sum
from ..dense import LEAST, PAIR, Matrix, clear, column_squares, dot, eliminate, padded
from .problem import RESIDUAL, SCALE, UNIT, Problem, misfit_of, rounding_of

_NULL = 64.0  # a column is dependent if its remainder is within this many times the noise
_NEEDLESS = 16.0  # rounding that is this many times that of a small x is not excused
_HARMLESS = 2.0**-28  # unless its bound, which is ten times too high, is below this share of |y|


class Data(NamedTuple):
    """A series as it was given. Row i was multiplied by its root, and the design by its unit."""

    m: int
    design: Pointer
    design_unit: float
    roots: Pointer
    y: Pointer


class Solved(NamedTuple):
    problem: Problem
    data: Data


class _SingularScratch(NamedTuple):
    matrix: Matrix  # the columns of R, each over its size; then b - R x, and R x
    basis: Pointer
    z: Pointer
    slopes: Pointer  # each column's product with the misfit,
    errors: Pointer  # the rounding of that sum, and
    terms: Pointer  # the sum of its terms' magnitudes


def singular_work(n: int) -> int:
    return (n + 7) * padded(n + 2 + PAIR)


def check_singular(job: Solved, start: int, stop: int, work: Pointer) -> int:
    """Raise the problem's residual by any error that is found."""
    problem, n = job.problem, job.problem.cone.dim
    space, scale = _workspace_in(work, n), problem.numbers[SCALE]
    _fill(problem, space)
    rank = _factorise(problem, space)
    if rank == n:
        return 0

    _substitute(problem, space, rank, n + 1)
    needless = rounding_of(problem, problem.x) - _NEEDLESS * rounding_of(problem, space.z)
    if needless > _HARMLESS * scale:
        problem.numbers[RESIDUAL] += needless / scale

    _substitute(problem, space, rank, n)  # the step to the best fit without the cone
    for j in span(n):
        space.z[j] += problem.x[j]
    in_range = problem.r.noise * (rounding_of(problem, space.z) / EPS + scale)
    misfit = _find_slopes(job, space)
    if misfit > problem.tol * scale and _has_lost_a_direction(problem, space, rank, in_range):
        problem.numbers[RESIDUAL] += misfit / scale
    return 0


@inline
def _workspace_in(work: Pointer, n: int) -> _SingularScratch:
    k = padded(n + 2 + PAIR)
    places, basis = simd.view_as(work, np.int64), simd.view_as(at(work, k), np.int64)
    matrix = Matrix(at(work, 7 * k), padded(n + 2), at(work, 2 * k), places)
    return _SingularScratch(
        matrix, basis, at(work, 3 * k), at(work, 4 * k), at(work, 5 * k), at(work, 6 * k)
    )


@inline
def _fill(problem: Problem, space: _SingularScratch) -> None:
    n, r, (a, pitch, _, _) = problem.cone.dim, problem.r, space.matrix
    clear(a, n * pitch)
    misfit_of(problem, problem.x, space.z)
    for j in span(n):
        unit = _unit_of(problem, j)
        for i in span(j + 1):
            a[i * pitch + j] = unit * r.columns[j * r.pitch + i]
        a[j * pitch + n], a[j * pitch + n + 1] = -space.z[j], space.z[j] + problem.b[j]


@inline
def _unit_of(problem: Problem, j: int) -> float:
    return 1.0 / problem.r.sizes[j] if problem.r.sizes[j] > LEAST else 0.0


@inline
def _factorise(problem: Problem, space: _SingularScratch) -> int:
    """Return the rank. `basis` lists its columns first, and then the dependent ones."""
    n, squares, basis = problem.cone.dim, space.z, space.basis
    for j in span(n):
        basis[j] = j
    for k in span(n):
        column_squares(space.matrix, k, n, squares)
        for later in span(k + 1, n):
            if squares[basis[later]] > squares[basis[k]]:
                basis[k], basis[later] = basis[later], basis[k]
        if math.sqrt(squares[basis[k]]) <= _NULL * problem.r.noise:
            return k
        eliminate(space.matrix, k, k + 1, n, basis[k], 0)
    return n


@helper
def _substitute(problem: Problem, space: _SingularScratch, rank: int, j: int) -> None:
    """z is the combination of the basis that is nearest to column j, in the units of x."""
    (a, pitch, _, _), basis, z = space.matrix, space.basis, space.z
    clear(z, problem.cone.dim)
    for i in range(rank - 1, -1, -1):
        row = at(a, i * pitch)
        z[basis[i]] = (row[j] - dot(row, z, problem.cone.dim)) / row[basis[i]]
    for i in span(rank):
        z[basis[i]] *= _unit_of(problem, basis[i])


@inline
def _find_slopes(job: Solved, space: _SingularScratch) -> float:
    """For the misfit of z, from the data. Return its norm."""
    (m, design, design_unit, roots, y), n, squares = job.data, job.problem.cone.dim, 0.0
    clear(space.slopes, n)
    clear(space.errors, n)
    clear(space.terms, n)
    for i in span(m):
        if roots[i] == 0.0:
            continue
        row, fitted = at(design, i * n), simd.splat(0.0)
        for j in span(0, n, WIDTH):
            entries = design_unit * simd.load_within(row, j, n)
            fitted = simd.add_product(fitted, entries, simd.load_within(space.z, j, n))
        misfit = job.problem.numbers[UNIT] * (roots[i] * y[i]) - roots[i] * simd.add_lanes(fitted)
        squares += misfit * misfit
        for j in span(0, n, WIDTH):
            term = design_unit * simd.load_within(row, j, n) * (roots[i] * misfit)
            total, lost = two_sum(simd.load(space.slopes, j), term)
            simd.store(space.slopes, j, total)
            simd.store(space.errors, j, simd.load(space.errors, j) + lost)
            simd.store(space.terms, j, simd.load(space.terms, j) + simd.absolute(term))
    return math.sqrt(squares)


@inline
def _has_lost_a_direction(
    problem: Problem, space: _SingularScratch, rank: int, in_range: float
) -> bool:
    """Whether the slope along some null vector is more than rounding each entry of A could make.

    `in_range` bounds the misfit's part in the range of the basis.
    """
    n, z = problem.cone.dim, space.z
    for k in span(rank, n):
        _substitute(problem, space, rank, space.basis[k])
        z[space.basis[k]] = -_unit_of(problem, space.basis[k])
        slope = dot(space.slopes, z, n) + dot(space.errors, z, n)
        rounding = problem.r.noise * rounding_of(problem, z) / EPS * in_range
        for j in span(n):
            rounding += EPS * space.terms[j] * abs(z[j])
        if abs(slope) > rounding:
            return True
    return False

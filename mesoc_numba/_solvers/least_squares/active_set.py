"""Lawson and Hanson's active set method, on the rays and lines of a polyhedral cone.

See their *Solving Least Squares Problems*, chapter 23. The *tableau* has a column R g for each
generator g, divided by the size of its terms, and then b. It is only ever reflected, so that the k
generators in the *basis* form a triangle in its first k rows. Below those rows lie the misfit, and
the part of each other column that the basis cannot make.

Gradients are taken from those lower rows alone. Heavy rows and large columns have been eliminated
from them, so their rounding errors cannot mask a small gradient. The method ends at the exact
solution for an R and a b that differ from the given ones by rounding, whatever the rank.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._runtime.interrupt import is_stopped, spend_on_iteration
from ..._simd import WIDTH, Pointer, at, helper, inline, simd, span
from ..._simd.limits import EPS
from ..dense import LEAST, PAIR, Matrix, add_rows, clear, column_squares, eliminate, padded
from .generators import LINE, PROBE, RAY, WORDS, Generators, add_up, generator_at, list_generators
from .problem import (
    ITERATIONS,
    MAY_DRIFT,
    RESIDUAL,
    SCALE,
    Problem,
    choose_start,
    has_small_pivot,
    prefer_start,
)

_EXACT_FIT = 16 * EPS  # a misfit that is this share of |y| is all rounding
_CLEARLY_APART = 2.0**-10  # a remainder above this is not rounding, whatever the basis
_LEVEL = 2.0**-36  # |y| is about 1 or more, so a slope below this may owe its sign to rounding


class Workspace(NamedTuple):
    table: Generators
    sizes: Pointer  # of each column's terms. While the method runs, amounts are multiplied by it
    slopes: Pointer  # each column's product with the misfit b - R x
    basis: Pointer
    solution: Pointer  # of a triangular system
    reflector: Pointer
    places: Pointer
    start: Pointer  # x0, moved into the cone
    tableau: Pointer


def active_set_work(n: int, height: int, generators: int) -> int:
    return (8 + WORDS) * padded(4 * n + PAIR) + height * padded(generators + 1)


@inline
def workspace_in(work: Pointer, n: int) -> Workspace:
    k = padded(4 * n + PAIR)  # more than there are generators, or rows
    return Workspace(
        table=Generators(words=simd.view_as(at(work, 8 * k), np.int64), amounts=at(work, 0)),
        sizes=at(work, k),
        slopes=at(work, 2 * k),
        basis=simd.view_as(at(work, 3 * k), np.int64),
        solution=at(work, 4 * k),
        reflector=at(work, 5 * k),
        places=simd.view_as(at(work, 6 * k), np.int64),
        start=at(work, 7 * k),
        tableau=at(work, (8 + WORDS) * k),
    )


def solve_polyhedral(problem: Problem, start: int, stop: int, work: Pointer) -> int:
    space = workspace_in(work, problem.cone.dim)
    is_warm, iterations = choose_start(problem, space.solution), problem.numbers[ITERATIONS]
    list_generators(problem.cone, problem.r.sizes, problem.x, space.table)
    add_up(space.table, problem.cone.dim, space.start)
    has_ended, misfit = minimise(problem, space)
    problem.numbers[RESIDUAL] = 0.0 if has_ended else misfit / problem.numbers[SCALE]
    if is_warm:
        prefer_start(problem, space.start, iterations, space.solution)
    return 0


@helper
def minimise(problem: Problem, space: Workspace) -> tuple[bool, float]:
    """Go on from the amounts in the table, and write x. Return whether it ended, and |R x - b|.

    An iteration is the entry of a ray into the basis, once that has been set up from the amounts.
    """
    count, z = space.table.words[0], space.table.amounts
    tableau = Matrix(space.tableau, padded(count + 1), space.reflector, space.places)
    cost = problem.r.height * tableau.pitch
    _fill(problem, space, tableau)

    lines = _enter_lines(problem, space, tableau)
    k, entered = _enter_rays(problem, space, tableau, lines), 0
    most = problem.max_iter - simd.to_int(problem.numbers[ITERATIONS])
    while True:
        k = _descend(problem, space, tableau, lines, k)
        misfit = _find_slopes(problem, space, tableau, k)
        if misfit <= _EXACT_FIT * problem.numbers[SCALE]:
            j = -1
            break
        # Rounding could make the method cycle. So the slope that is needed rises as it goes on.
        least_slope = EPS * misfit * (entered // max(count, 1))
        j = _steepest(problem, space, tableau, k, misfit, least_slope)
        if j < 0 or entered >= most or spend_on_iteration(problem.budget, entered, cost):
            break
        space.basis[k] = j
        eliminate(tableau, k, k + 1, problem.r.height, j, 0)
        k, entered = k + 1, entered + 1

    problem.numbers[ITERATIONS] += entered
    problem.numbers[MAY_DRIFT] = _has_null_ray(problem, space, tableau, lines, k)
    for i in span(count):
        z[i] = z[i] / space.sizes[i] if z[i] != 0.0 else 0.0
    add_up(space.table, problem.cone.dim, problem.x)
    return j < 0, misfit


@inline
def _fill(problem: Problem, space: Workspace, tableau: Matrix) -> None:
    """Write the tableau.

    The range of most generators contains that of the one before, so a running sum of R's columns
    serves them all.
    """
    r, count, total, pitch = problem.r, space.table.words[0], space.solution, tableau.pitch
    clear(tableau.entries, r.height * pitch)
    begin, end, total_size = -1, -1, 0.0
    for j in span(count):
        g = generator_at(space.table, j)
        if begin < g.begin or end > g.end:
            begin, end, total_size = g.begin, g.begin, 0.0
            clear(total, r.pitch)
        while begin > g.begin or end < g.end:
            entry = end if end < g.end else begin - 1
            begin, end = min(begin, entry), max(end, entry + 1)
            total_size += r.sizes[entry]
            for i in span(0, r.height, WIDTH):
                column = simd.load(r.columns, entry * r.pitch + i)
                simd.store(total, i, simd.load(total, i) + column)
        space.sizes[j] = size = total_size + abs(g.other_sign) * r.sizes[g.other]
        space.table.amounts[j] *= size
        unit, other = 1.0 / size if size > LEAST else 0.0, at(r.columns, g.other * r.pitch)
        sign, other_sign = g.sign * unit, g.other_sign * unit
        # The rows below `dim` are the penalties of `round_tails`, which a probe does not pay.
        height = problem.cone.dim if g.kind == PROBE else r.height
        for i in span(height):
            tableau.entries[i * pitch + j] = sign * total[i] + other_sign * other[i]
    for i in span(r.height):
        tableau.entries[i * pitch + count] = problem.b[i]


@inline
def _enter_lines(problem: Problem, space: Workspace, tableau: Matrix) -> int:
    """Start the basis with all the lines that are independent, and return its length.

    If some may not be, the furthest from the basis goes first, which keeps x small.
    """
    count, waits, squares = space.table.words[0], space.table.amounts, space.slopes
    pivots, lines, k = has_small_pivot(problem), 0, 0
    for j in span(count):
        if generator_at(space.table, j).kind == LINE:
            waits[j], lines = 1.0, lines + 1
    for _ in span(lines):
        if pivots:
            column_squares(tableau, k, problem.r.height, squares)
        best = -1
        for j in span(count):
            is_line = generator_at(space.table, j).kind == LINE
            if is_line and waits[j] and (best < 0 or (pivots and squares[j] > squares[best])):
                best = j
        waits[best], k = 0.0, _enter(problem, space, tableau, k, best)
    return k


@inline
def _enter_rays(problem: Problem, space: Workspace, tableau: Matrix, k: int) -> int:
    """Add the independent rays that have an amount to a basis of k. Return its new length."""
    z = space.table.amounts
    for j in span(space.table.words[0]):
        if generator_at(space.table, j).kind == RAY:
            before, k = k, _enter(problem, space, tableau, k, j) if z[j] > 0.0 else k
            z[j] = z[j] if k > before else 0.0
    return k


@helper
def _enter(problem: Problem, space: Workspace, tableau: Matrix, k: int, j: int) -> int:
    """Add column j to a basis of k, unless it depends on that. Return the new length."""
    is_too_late = spend_on_iteration(problem.budget, k, problem.r.height * tableau.pitch)
    if is_too_late or not _remainder(problem, space, tableau, k, j) > 0.0:
        return k
    space.basis[k] = j
    eliminate(tableau, k, k + 1, problem.r.height, j, 0)
    return k + 1


@inline
def _descend(problem: Problem, space: Workspace, tableau: Matrix, lines: int, k: int) -> int:
    """Move towards the best amounts for the basis. Each ray that reaches zero leaves it."""
    z, basis, best = space.table.amounts, space.basis, space.solution
    while True:
        _substitute(space, tableau, k, space.table.words[0])
        leaving, step = -1, 1.0
        for i in span(lines, k):
            if best[i] <= 0.0:
                reach = z[basis[i]] / (z[basis[i]] - best[i]) if z[basis[i]] > 0.0 else 0.0
                if reach <= step:
                    leaving, step = i, reach
        if leaving < 0 or is_stopped(problem.budget):
            for i in span(k):
                z[basis[i]] = best[i]
            return k
        for i in span(lines, k):
            z[basis[i]] = max(z[basis[i]] + step * (best[i] - z[basis[i]]), 0.0)
        z[basis[leaving]], k = 0.0, k - 1
        for i in span(leaving, k):
            basis[i] = basis[i + 1]
            eliminate(tableau, i, i + 1, i + 2, basis[i], 0)


@inline
def _find_slopes(problem: Problem, space: Workspace, tableau: Matrix, k: int) -> float:
    """Fill `space.slopes`, and return the norm of the misfit."""
    count, misfit = space.table.words[0], space.solution
    lower = at(tableau.entries, k * tableau.pitch)
    for i in span(problem.r.height - k):
        misfit[i] = lower[i * tableau.pitch + count]
    clear(space.slopes, tableau.pitch)
    add_rows(lower, tableau.pitch, misfit, problem.r.height - k, space.slopes)
    return math.sqrt(space.slopes[count])


@inline
def _steepest(
    problem: Problem, space: Workspace, tableau: Matrix, k: int, misfit: float, least: float
) -> int:
    """The ray along which the cost falls fastest, if that is not by rounding; otherwise -1.

    Of two rays that would add the same to the basis, this is the one with the smaller terms.
    """
    while True:
        best, slope = -1, least
        for j in span(space.table.words[0]):
            if space.slopes[j] > slope and generator_at(space.table, j).kind == RAY:
                best, slope = j, space.slopes[j]
        if best < 0 or is_stopped(problem.budget):
            return -1
        if 0.0 < 2 * EPS * misfit * _remainder(problem, space, tableau, k, best) < slope:
            return best
        space.slopes[best] = 0.0


@inline
def _has_null_ray(problem: Problem, space: Workspace, tableau: Matrix, lines: int, k: int) -> bool:
    """Whether the basis and one more generator make a ray along which R x stays in place."""
    for i in span(k):
        space.slopes[space.basis[i]] = np.inf
    for j in span(space.table.words[0]):
        kind, is_level = generator_at(space.table, j).kind, abs(space.slopes[j]) <= _LEVEL
        if is_level and kind != PROBE and space.sizes[j] > 0.0:
            rises = falls = terms = 0.0
            _substitute(space, tableau, k, j)
            for i in span(k):
                terms += abs(space.solution[i])
            for i in span(lines, k):
                rises, falls = max(rises, -space.solution[i]), max(falls, space.solution[i])
            if (min(rises, falls) if kind == LINE else falls) <= _CLEARLY_APART * terms:
                return True
    return False


@helper
def _remainder(problem: Problem, space: Workspace, tableau: Matrix, k: int, j: int) -> float:
    """The distance of column j from the span of the basis, or 0 if that may be all rounding.

    It has the errors of the column itself, and of the combination of the basis that is nearest.
    """
    squares, terms = 0.0, 1.0
    for i in span(k * tableau.pitch + j, problem.r.height * tableau.pitch, tableau.pitch):
        squares += tableau.entries[i] * tableau.entries[i]
    remainder = math.sqrt(squares)
    if remainder < _CLEARLY_APART:
        _substitute(space, tableau, k, j)
        for i in span(k):
            terms += abs(space.solution[i])
    return remainder if remainder > problem.r.noise * terms else 0.0


@helper
def _substitute(space: Workspace, tableau: Matrix, k: int, j: int) -> None:
    """Find the combination of the basis that is nearest to column j."""
    x, basis = space.solution, space.basis
    for done in span(k):
        i = k - 1 - done
        row = at(tableau.entries, i * tableau.pitch)
        total = row[j]
        # The newest entry of x is used last, so this sum can start before that entry is ready.
        for later in span(done):
            total -= row[basis[k - 1 - later]] * x[k - 1 - later]
        x[i] = total / row[basis[i]]

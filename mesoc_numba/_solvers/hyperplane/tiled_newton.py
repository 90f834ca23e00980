"""The iteration of `intersection` in plain float64, with a problem to each lane of a tile.

It takes problems of ordinary magnitude only. Any that it does not solve soon, and with digits to
spare, it leaves to `plain_newton`. `row_newton` takes the same steps on a cone too large for tiles.
"""

from typing import NamedTuple

import numpy as np

from ..._projection.fast.one_sweep import Swept, converge
from ..._projection.fast.tail import tail_factor, tail_share, tile_norm
from ..._projection.plain.dual import is_cancelled
from ..._projection.spec import Spec, repeat_at
from ..._runtime.interrupt import spend_on_iteration
from ..._simd import WIDTH, Pointer, Vector, at, inline, simd, span
from ..._simd.limits import EPS
from ..._simd.magnitude import scaled_tail
from .plain_newton import Intersection

LONGEST, WIDEST = 512, 4096  # the largest p and dim of a cone whose tiles stay in the cache
_NEWTON_STEPS, _DYKSTRA_STEPS = 24, 4000
_SMALLEST_SHARE = 2.0**-14  # an x this far below v - mu a has lost too many digits

# A tile starts with a vector for each of these numbers. The first six are for `intersection`.
STATE, B, SIZE, A_SIZE, ITERATIONS, G = range(0, 6 * WIDTH, WIDTH)  # the sizes are largest entries
MU, _LOW, _HIGH = range(6 * WIDTH, 9 * WIDTH, WIDTH)  # the multiplier, and its bracket
SLOPE, _STEEPEST = range(9 * WIDTH, 11 * WIDTH, WIDTH)  # a.Ja, and a.a
TERMS, LENGTH = range(11 * WIDTH, 13 * WIDTH, WIDTH)  # the sum of |a[i] x[i]|, and max |x[i]|
_R = 13 * WIDTH  # of the factor at hand
_CANCELLED = 14 * WIDTH  # 1 if a dual factor of x is so small that it may have left its cone
NUMBERS = 15 * WIDTH
RUNNING, DONE, LEFT = 0.0, 1.0, 2.0  # the states; LEFT is to `plain_newton`


class NewtonTile(NamedTuple):
    numbers: Pointer
    v: Pointer
    a: Pointer
    x: Pointer
    total: Pointer  # these two are for one factor at a time
    mass: Pointer


def tile_work(dim: int) -> int:
    return NUMBERS + 5 * (dim + 4) * WIDTH


@inline
def problems_in(work: Pointer, dim: int) -> NewtonTile:
    v, n = at(work, NUMBERS), (dim + 4) * WIDTH
    return NewtonTile(work, v, at(v, n), at(v, 2 * n), at(v, 3 * n), at(v, 4 * n))


@inline
def iterate(job: Intersection, work: Pointer, tiles: int, gap: int) -> None:
    """Solve up to TOGETHER tiles, which lie `gap` apart from `work` on."""
    cone, budget = job.problem.cone, job.problem.budget.data
    first = problems_in(work, cone.dim)
    for k in span(tiles):
        tile, steepest = problems_in(at(work, k * gap), cone.dim), simd.splat(0.0)
        for j in span(0, cone.dim * WIDTH, WIDTH):
            steepest += simd.load(tile.a, j) * simd.load(tile.a, j)
        begin(tile.numbers, steepest)
    for iteration in span(most_steps(job)):
        running = 0
        for k in span(tiles):
            running |= is_running(at(work, k * gap)) << k
        if not running or spend_on_iteration(budget, iteration, tiles * WIDTH * cone.dim):
            return
        # Tiles at either end that are done are swept no more.
        low, high = simd.first_set(running), tiles
        while not running >> high - 1:
            high -= 1
        total, mass = at(first.total, low * gap), at(first.mass, low * gap)
        for k in span(low, high):
            for number in (G, TERMS, SLOPE, LENGTH, _CANCELLED):
                simd.store(work, k * gap + number, 0.0)
        for index in span(cone.repeats):
            offset, factors, spec = repeat_at(cone, index)
            n = spec.p + 1 if spec.n > spec.p else spec.p
            for i in span(offset * WIDTH, (offset + factors * spec.n) * WIDTH, spec.n * WIDTH):
                for k in span(low, high):
                    _seed(problems_in(at(work, k * gap), cone.dim), i, spec)
                converge(Swept(total, mass, n, high - low, gap), None, True, None)
                for k in span(low, high):
                    _finish(problems_in(at(work, k * gap), cone.dim), i, spec)
        for k in span(low, high):
            step(at(work, k * gap), job.newton, job.tol)


@inline
def most_steps(job: Intersection) -> int:
    return min(job.max_iter, _NEWTON_STEPS if job.newton else _DYKSTRA_STEPS)


@inline
def is_running(numbers: Pointer) -> bool:
    return simd.bits(simd.load(numbers, STATE) == RUNNING) != 0


@inline
def begin(numbers: Pointer, steepest: simd.Operand) -> None:
    simd.store(numbers, _STEEPEST, steepest)
    simd.store(numbers, MU, 0.0)
    simd.store(numbers, _LOW, -np.inf)
    simd.store(numbers, _HIGH, np.inf)
    simd.store(numbers, _CANCELLED, 0.0)


@inline
def _seed(tile: NewtonTile, first: int, spec: Spec) -> None:
    """Put v - mu a in x, and (z, r) up for pooling."""
    mu, v, a = simd.load(tile.numbers, MU), at(tile.v, first), at(tile.a, first)
    x = at(tile.x, first)
    for j in span(0, spec.p * WIDTH, WIDTH):
        simd.store(x, j, simd.load(v, j) - mu * simd.load(a, j))
        simd.store(tile.total, j, spec.sign * simd.load(x, j))
    for j in span(spec.p * WIDTH, spec.n * WIDTH, WIDTH):
        simd.store(x, j, simd.load(v, j) - mu * simd.load(a, j))
    simd.store(tile.numbers, _R, tile_norm(at(x, spec.p * WIDTH), spec.n - spec.p, WIDTH))
    simd.store(tile.total, spec.p * WIDTH, simd.load(tile.numbers, _R))


@inline
def _finish(tile: NewtonTile, first: int, spec: Spec) -> None:
    """Turn x into its projection, and add the factor's terms of a.x and of the slope a.Ja.

    With e = w / r, each block that is not clipped adds to the slope the square of its sum of
    (a[:p], e.a[p:]), over its length. The part of a's tail across e adds t[p] / r times its square.
    """
    a, x, p, n = at(tile.a, first), at(tile.x, first), spec.p * WIDTH, spec.n * WIDTH
    along = tail_squares = slope = height = simd.splat(0.0)  # `height` is a block's sum
    r = simd.load(tile.numbers, _R)
    if p < n:
        for j in span(p, n, WIDTH):
            along = along + simd.load(x, j) * simd.load(a, j)
            tail_squares = tail_squares + simd.load(a, j) * simd.load(a, j)
        along = simd.where(r > 0.0, spec.sign * along / r, 0.0)
        r_is_alone = ~simd.is_blank(simd.load(tile.mass, p))
        slope = simd.where(r_is_alone, along * along, 0.0)
        height = simd.where(r_is_alone, 0.0, along)

    squares = tail_squares  # of all of a
    for j in range(p - WIDTH, -1, -WIDTH):
        mass, height = simd.load(tile.mass, j), height + simd.load(a, j)
        inverse = 1.0 / mass
        level = simd.load(tile.total, j) * inverse  # NaN within a block
        simd.store(tile.total, j, level)
        slope += simd.where(level > spec.floor, height * height * inverse, 0.0)
        height = simd.where(simd.is_blank(mass), height, 0.0)
        squares = squares + simd.load(a, j) * simd.load(a, j)

    level, taken = simd.splat(np.inf), spec.sign if spec.dual else 0.0
    g, terms = simd.load(tile.numbers, G), simd.load(tile.numbers, TERMS)
    length = simd.load(tile.numbers, LENGTH)
    given = _sum_of_magnitudes(x, n) if spec.dual else r
    for j in span(0, p, WIDTH):
        level = simd.minimum(simd.load(tile.total, j), level)
        g, terms, length = _put(
            simd.maximum(spec.floor, level) - taken * simd.load(x, j), x, a, j, g, terms, length
        )
    share = tail_share(level, r)
    factor = tail_factor(share, spec)
    for j in span(p, n, WIDTH):
        g, terms, length = _put(scaled_tail(simd.load(x, j), factor), x, a, j, g, terms, length)
    slope += share * (tail_squares - along * along)
    if spec.dual:
        cancelled = is_cancelled(_sum_of_magnitudes(x, n), given)
        simd.store(
            tile.numbers,
            _CANCELLED,
            simd.where(cancelled, 1.0, simd.load(tile.numbers, _CANCELLED)),
        )

    simd.store(
        tile.numbers,
        SLOPE,
        simd.load(tile.numbers, SLOPE) + (squares - slope if spec.dual else slope),
    )
    simd.store(tile.numbers, G, g)
    simd.store(tile.numbers, TERMS, terms)
    simd.store(tile.numbers, LENGTH, length)


@inline
def _sum_of_magnitudes(x: Pointer, n: int) -> Vector:
    total = simd.splat(0.0)
    for j in span(0, n, WIDTH):
        total += simd.absolute(simd.load(x, j))
    return total


@inline
def _put(
    entry: Vector, x: Pointer, a: Pointer, j: int, g: Vector, terms: Vector, length: Vector
) -> tuple[Vector, Vector, Vector]:
    simd.store(x, j, entry)
    term = entry * simd.load(a, j)
    return g + term, terms + simd.absolute(term), simd.maximum(simd.absolute(entry), length)


@inline
def meets(numbers: Pointer, tol: float) -> simd.Mask:
    """Whether a.x, which is in G, is near enough to b."""
    b, terms = simd.load(numbers, B), simd.load(numbers, TERMS)
    allowed = tol * simd.where(b == 0.0, terms, simd.absolute(b)) + EPS * terms
    return simd.absolute(simd.load(numbers, G) - b) <= allowed


@inline
def step(numbers: Pointer, newton: bool, tol: float) -> None:
    """A lane that is done keeps its mu, and so gets the same x each time."""
    b, mu = simd.load(numbers, B), simd.load(numbers, MU)
    state, g = simd.load(numbers, STATE), simd.load(numbers, G) - b
    a_size = simd.load(numbers, A_SIZE)
    running, size = state == RUNNING, simd.load(numbers, SIZE) + simd.absolute(mu) * a_size
    met = meets(numbers, tol)
    precise = (simd.load(numbers, LENGTH) >= _SMALLEST_SHARE * size) & (
        simd.load(numbers, _CANCELLED) == 0.0
    )
    outcome = simd.where(precise, DONE, LEFT)
    simd.store(numbers, STATE, simd.where(running & met, outcome, state))
    simd.store(numbers, ITERATIONS, simd.load(numbers, ITERATIONS) + simd.where(running, 1.0, 0.0))
    simd.store(numbers, G, g)

    target = mu + g / simd.load(numbers, _STEEPEST)
    if newton:
        low = simd.where(g > 0.0, mu, simd.load(numbers, _LOW))
        high = simd.where(g > 0.0, simd.load(numbers, _HIGH), mu)
        slope, reach = simd.load(numbers, SLOPE), 16.0 * simd.absolute(target - mu) + size / a_size
        target = mu + simd.where(
            simd.absolute(g) < reach * slope, g / slope, simd.where(g > 0.0, reach, -reach)
        )
        target = simd.where((low < target) & (target < high), target, 0.5 * (low + high))
        simd.store(numbers, _LOW, low)
        simd.store(numbers, _HIGH, high)
    simd.store(
        numbers, MU, simd.where(running & ~met & (simd.absolute(target) < 2.0**300), target, mu)
    )

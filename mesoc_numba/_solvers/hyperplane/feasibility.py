"""Whether c - mu a is in the dual cone, if each entry may be off by a share of its terms.

That is how both solvers tell an empty set or an unbounded problem from rounding. The allowance is
for each entry, so a huge one hides nothing about the others.
"""

from typing import NamedTuple

from ..._projection.inequalities import linear_inequalities
from ..._projection.lanes import Lanes, column
from ..._projection.spec import Factors, is_nonneg, repeat_at
from ..._simd import Vector, helper, inline, simd, span
from ..._simd.magnitude import add_compensated

_HALVINGS = 60


class _Slacks(NamedTuple):
    """The vector c - mu a. Each entry may be off by `share` of its two terms."""

    c: Lanes
    a: Lanes
    mu: Vector
    share: float


@inline
def _interval(s: _Slacks, j: int) -> tuple[Vector, Vector]:
    cost, shift = column(s.c, j), s.mu * column(s.a, j)
    error = s.share * (simd.absolute(cost) + simd.absolute(shift))
    return cost - shift - error, cost - shift + error


_linear_violation = linear_inequalities(_interval, all_pairs=True)


@helper
def violation(cone: Factors, c: Lanes, a: Lanes, mu: Vector, slack: float) -> Vector:
    """By how much the worst inequality fails, or 0 if none does. It is convex in mu."""
    s, worst = _Slacks(c, a, mu, slack), simd.splat(0.0)
    for k in span(cone.repeats):
        offset, factors, spec = repeat_at(cone, k)
        for first in span(offset, offset + factors * spec.n, spec.n):
            linear, room = _linear_violation(s, first, spec, not spec.dual)
            worst = simd.maximum(linear, worst)
            if is_nonneg(spec):
                worst = simd.maximum(_overshoot(s, first + spec.p, first + spec.n, room), worst)
            elif not spec.dual:  # the total is zero, so no sum from the end is positive
                total = excess = simd.splat(0.0)
                for j in range(first + spec.p - 1, first - 1, -1):
                    total, excess = add_compensated(total, excess, _interval(s, j)[0])
                    worst = simd.maximum(total - excess, worst)
    return worst


@inline
def _overshoot(s: _Slacks, begin: int, end: int, room: Vector) -> Vector:
    """By how much the shortest tail that those entries allow is longer than `room`."""
    squares = largest = simd.splat(0.0)
    for j in span(begin, end):
        low, high = _interval(s, j)
        size = simd.maximum(simd.maximum(low, -high), 0.0)
        squares, largest = squares + size / room * (size / room), simd.maximum(size, largest)
    return simd.where(room > 0.0, room * (simd.sqrt(squares) - (1.0 + s.share)), largest - room)


@inline
def holds_between(
    cone: Factors, c: Lanes, a: Lanes, low: Vector, high: Vector, slack: float, wanted: simd.Mask
) -> simd.Mask:
    """Whether some mu from `low` to `high` violates nothing. Nearly always, `low` itself does."""
    holds = violation(cone, c, a, low, slack) == 0.0
    mu, step, wanted = 0.5 * (low + high), 0.5 * (high - low), wanted & ~holds
    for _ in span(_HALVINGS):
        if not simd.bits(wanted):
            break
        here = violation(cone, c, a, mu, slack)
        left = violation(cone, c, a, mu - step, slack)
        right = violation(cone, c, a, mu + step, slack)
        least = simd.minimum(here, simd.minimum(left, right))
        holds |= wanted & (least == 0.0)
        # A convex function that is this flat cannot reach zero in between.
        wanted &= ~holds & (simd.maximum(left, right) > 1.5 * here)
        mu = simd.where(here == least, mu, simd.where(left == least, mu - step, mu + step))
        step = 0.5 * step
    return holds

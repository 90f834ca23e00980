"""Whether c - mu a is in the dual cone, if each entry may be off by a share of its terms.

That is how both solvers tell an empty set or an unbounded problem from rounding. The allowance is
for each entry, so a huge one hides nothing about the others.
"""

import numpy as np

from ..._simd import Vector, helper, inline, simd, span
from ..lanes import Lanes, column
from ..magnitude import add_compensated
from ..spec import Factors, repeat_at

_HALVINGS = 60


@helper
def violation(cone: Factors, c: Lanes, a: Lanes, mu: Vector, slack: float) -> Vector:
    """By how much the worst inequality fails, or 0 if none does. It is convex in mu."""
    worst = simd.splat(0.0)
    for k in span(cone.repeats):
        offset, factors, spec = repeat_at(cone, k)
        for first in span(offset, offset + factors * spec.n, spec.n):
            room, excess = simd.splat(np.inf if spec.dual else 0.0), simd.splat(0.0)
            for j in span(first, first + spec.p):
                s, error = _entry(c, a, mu, slack, j)
                if spec.dual:  # no entry is above an earlier one, if they are ordered
                    worst = simd.maximum(s - error - room, worst) if spec.ordered else worst
                    room = simd.minimum(room, s + error)
                else:  # no partial sum is negative; or if they are not ordered, no entry
                    room, excess = add_compensated(room, excess, s + error)
                    worst = simd.maximum(excess - room if spec.ordered else -(s + error), worst)
            room -= excess
            if spec.floor == 0.0:  # and the tail is no longer than the least entry, or that sum
                squares = largest = simd.splat(0.0)
                for j in span(first + spec.p, first + spec.n):
                    s, error = _entry(c, a, mu, slack, j)
                    size = simd.maximum(simd.absolute(s) - error, 0.0)
                    squares, largest = (
                        squares + size / room * (size / room),
                        simd.maximum(size, largest),
                    )
                over = simd.where(
                    room > 0.0, room * (simd.sqrt(squares) - (1.0 + slack)), largest - room
                )
                worst = simd.maximum(over, worst)
            elif not spec.dual:  # and the total is zero, so no sum from the end is positive
                room = excess = simd.splat(0.0)
                for j in range(first + spec.p - 1, first - 1, -1):
                    s, error = _entry(c, a, mu, slack, j)
                    room, excess = add_compensated(room, excess, s - error)
                    worst = simd.maximum(room - excess, worst)
    return worst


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
        left, right = (
            violation(cone, c, a, mu - step, slack),
            violation(cone, c, a, mu + step, slack),
        )
        least = simd.minimum(here, simd.minimum(left, right))
        holds |= wanted & (least == 0.0)
        # A convex function that is this flat cannot reach zero in between.
        wanted &= ~holds & (simd.maximum(left, right) > 1.5 * here)
        mu, step = (
            simd.where(here == least, mu, simd.where(left == least, mu - step, mu + step)),
            0.5 * step,
        )
    return holds


@inline
def _entry(c: Lanes, a: Lanes, mu: Vector, slack: float, j: int) -> tuple[Vector, Vector]:
    cost, shift = column(c, j), mu * column(a, j)
    return cost - shift, slack * (simd.absolute(cost) + simd.absolute(shift))

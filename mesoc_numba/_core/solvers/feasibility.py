"""Whether c - mu a is in the dual cone, if each entry may be off by a share of its terms.

That is how both solvers tell an empty set or an unbounded problem from rounding. The allowance is
for each entry, so a huge one hides nothing about the others.
"""

import numpy as np

from ..._simd.jit import helper, inline
from ..._simd.loops import span
from ..._simd.vector import Mask, Vector, absolute, everywhere, minimum, splat, where
from ..magnitude import Lanes, add_compensated, column
from ..spec import Runs, run_at


@helper
def in_dual(cone: Runs, c: Lanes, a: Lanes, mu: Vector, slack: float) -> Mask:
    holds = everywhere(True)
    for k in span(cone.count):
        offset, factors, spec = run_at(cone, k)
        for first in span(offset, offset + factors * spec.n, spec.n):
            room, excess = splat(np.inf if spec.dual else 0.0), splat(0.0)
            for j in span(first, first + spec.p):
                s, error = _entry(c, a, mu, slack, j)
                if spec.dual:  # no entry is above an earlier one
                    holds, room = holds & (s - error <= room), minimum(room, s + error)
                else:  # no partial sum is negative
                    room, excess = add_compensated(room, excess, s + error)
                    holds &= room >= excess
            room -= excess
            if spec.floor == 0.0:  # and the tail is no longer than that entry, or that sum
                squares = splat(0.0)
                for j in span(first + spec.p, first + spec.n):
                    s, error = _entry(c, a, mu, slack, j)
                    share = where(absolute(s) > error, (absolute(s) - error) / room, 0.0)
                    squares += share * share
                holds &= (room >= 0.0) & (squares <= 1.0 + slack)
            elif not spec.dual:  # and the total is zero, so no sum from the end is positive
                room = excess = splat(0.0)
                for j in range(first + spec.p - 1, first - 1, -1):
                    s, error = _entry(c, a, mu, slack, j)
                    room, excess = add_compensated(room, excess, s - error)
                    holds &= room <= excess
    return holds


@inline
def _entry(c: Lanes, a: Lanes, mu: Vector, slack: float, j: int) -> tuple[Vector, Vector]:
    cost, shift = column(c, j), mu * column(a, j)
    return cost - shift, slack * (absolute(cost) + absolute(shift))

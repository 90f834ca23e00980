"""Pool one short row that has no others to share a tile with, by the formula of `means`.

Here a lane is a start j, and the row's entries go to all lanes in turn. So the row is read by
scalar loads, which do not stall after a solver's scalar stores.
"""

from typing import NamedTuple

import numpy as np

from ..._simd.jit import inline
from ..._simd.loops import span
from ..._simd.memory import Memory, at, load, load_within
from ..._simd.vector import (
    LANE,
    WIDTH,
    Vector,
    absolute,
    add_lanes,
    bits,
    maximum,
    shift_in,
    splat,
    where,
)
from ..spec import Spec

LONGEST = 40  # the largest p at which this beats the kernel for long rows
STARTS = 2 * WIDTH  # two vectors go together, to hide the latency of their sums

# A vector that is loaded k before _FIRST has the count of z[lane..k] in each lane.
_FIRST = LONGEST + 1
_COUNTS = _FIRST + 1.0 - np.arange(_FIRST + STARTS)
_STARTED = (_COUNTS > 0) * 1.0
_RECIPROCALS = 1 / np.where(_COUNTS > 0, _COUNTS, np.nan)
_SIGNED = np.array([_RECIPROCALS, -_RECIPROCALS]).ravel()


class Starts(NamedTuple):
    """For each start, the sums so far, and the largest mean."""

    total: Vector
    mass: Vector
    best: Vector


@inline
def survey(v: Memory, spec: Spec) -> tuple[float, bool]:
    """Sum |z|, and whether z is in order."""
    size, previous, rises = splat(0.0), splat(np.inf), 0
    for i in span(0, spec.p, WIDTH):
        z = spec.sign * load_within(v, i, spec.p)
        rises |= bits(z > shift_in(previous, z)) << i
        size, previous = size + absolute(z), z
    return add_lanes(size), rises << 64 - spec.p == 0


@inline
def largest_means(
    v: Memory, weights: Memory | None, spec: Spec, r: float, j: int
) -> tuple[Vector, Vector]:
    """M[j] and the next STARTS - 1, for (z, r). They are infinite from p on."""
    count, sign = spec.p - j, spec.sign
    low, high = _begin(count), _begin(count - WIDTH)
    v, weights = at(v, j), at(weights, j)
    started, reciprocals = at(_STARTED, _FIRST), at(_SIGNED, _FIRST + (sign < 0.0) * len(_COUNTS))
    for k in span(count if count < STARTS else STARTS):
        low = _extend(low, v, weights, sign, k, load(started, -k), load(reciprocals, -k))
        back = WIDTH - k
        high = _extend(high, v, weights, sign, k, load(started, back), load(reciprocals, back))
    for k in span(STARTS, count):
        low = _extend(low, v, weights, sign, k, splat(1.0), load(reciprocals, -k))
        high = _extend(high, v, weights, sign, k, splat(1.0), load(reciprocals, WIDTH - k))
    if spec.n == spec.p:
        return low.best, high.best
    return (
        maximum((low.total + sign * r) * load(reciprocals, -count), low.best),
        maximum((high.total + sign * r) * load(reciprocals, WIDTH - count), high.best),
    )


@inline
def _begin(count: int) -> Starts:
    return Starts(splat(0.0), splat(0.0), where(load(LANE, 0) < count, -np.inf, np.inf))


@inline
def _extend(
    a: Starts,
    v: Memory,
    weights: Memory | None,
    sign: float,
    k: int,
    started: Vector,
    reciprocal: Vector,
) -> Starts:
    """Take in entry k. The mean of a lane that has not started is NaN, which `maximum` drops."""
    if weights is None:
        total = a.total + started * v[k]
        return Starts(total, a.mass, maximum(total * reciprocal, a.best))
    total, mass = a.total + started * (sign * weights[k] * v[k]), a.mass + started * weights[k]
    return Starts(total, mass, maximum(total / mass, a.best))

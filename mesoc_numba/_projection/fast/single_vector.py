"""Project one short vector in a user's compiled code, where a solver's next step waits for it.

It has no other rows to share a tile with. So it takes the formula of `largest_means` with a start j
in each lane, and its entries go to all lanes in turn. That reads the row by scalar loads, which do
not stall after a solver's scalar stores as vector loads would.
"""

import numpy as np

from ..._simd import WIDTH, Pointer, Vector, at, inline, row_of, simd, span
from ..._simd.limits import LARGE, SMALL, WEIGHTED_CHAIN
from ..plain.dual import is_cancelled
from ..spec import Spec
from .clip import write_levels
from .job import Job, fall_back, project_again
from .largest_means import Means, extended
from .runs import has_safe_weights
from .tail import row_norm, scale_tail, tail_factor, tail_share

LONGEST = 128  # beyond this, `runs` is about as fast
LONGEST_WEIGHTED = WEIGHTED_CHAIN

_STARTS = 2 * WIDTH  # two vectors of starts go together, to hide the latency of their sums
_ROOM = LONGEST + _STARTS

# When entry k is taken in, lane j has summed k + 1 - j entries, or has not started yet. A vector
# that is loaded from one of these tables at _FIRST - k has the number for that count in each lane.
_FIRST = LONGEST + 1
_COUNTS = _FIRST + 1.0 - np.arange(_FIRST + _STARTS)
_HAS_STARTED = simd.pointer((_COUNTS > 0) * 1.0)
_SIGNED_RECIPROCALS = simd.pointer(
    np.outer([1, -1], 1 / np.where(_COUNTS > 0, _COUNTS, np.nan)).ravel()
)


def project_alone(job: Job, start: int, stop: int, work: Pointer) -> int:
    flags = 0
    for row in span(start, stop):
        flags |= project_row_alone(job, row, work)
    return flags


@inline
def project_row_alone(job: Job, row: int, work: Pointer) -> int:
    v, out = simd.adjacent(row_of(job.v, row)), simd.adjacent(row_of(job.out, row))
    size, result_size = _project(v, simd.adjacent(row_of(job.weights, row)), out, job.spec)
    if not _is_ordinary(size):
        return fall_back(job, row, work)
    return project_again(job, row, work) if job.spec.dual and is_cancelled(result_size, size) else 0


@inline
def _is_ordinary(size: float) -> bool:
    return ((size >= SMALL) | (size == 0.0)) & (size <= LARGE)


@inline
def _project(v: Pointer, weights: Pointer | None, out: Pointer, spec: Spec) -> tuple[float, float]:
    """Return the row's size, r + sum |z|, and for a dual cone also sum |result|.

    If the size is too large or too small for plain arithmetic, `out` is left as it was.
    """
    p, last, result_size = spec.p, simd.splat(np.inf), simd.splat(0.0)
    size, rises = _measure(v, spec)
    r = row_norm(at(v, p), spec.n - p, 0) if spec.n > p else 0.0
    size = size + r if has_safe_weights(weights, 0, p) else np.nan
    if not _is_ordinary(size):
        return size, 0.0

    if (rises == 0) & ((spec.n == p) | (r <= spec.sign * v[p - 1])):  # in order, so left as it is
        last = simd.splat(spec.sign * v[p - 1])
        for j in span(0, p, WIDTH):
            result_size += write_levels(v, out, spec, j, p, spec.sign * simd.load_within(v, j, p))
    elif weights is None and rises == p - 1:  # one block, and the worst case of the formula
        last = _mean_of_all(v, spec, r)
        for j in span(0, p, WIDTH):
            result_size += write_levels(v, out, spec, j, p, last)
    else:
        means = simd.local(_ROOM, np.float64)
        _find_largest_means(v, weights, spec, r, means)
        for j in span(0, p, WIDTH):
            levels = simd.minimum(simd.running_minimum(simd.load(means, j)), last)
            last = simd.last_lane(levels)
            result_size = result_size + write_levels(v, out, spec, j, p, levels)
    if spec.n == p:
        return size, simd.add_lanes(result_size)
    factor = simd.lane_of(tail_factor(tail_share(last, simd.splat(r)), spec), 0)
    scale_tail(at(v, p), at(out, p), spec.n - p, factor)
    return size, simd.add_lanes(result_size) + abs(factor) * r


@inline
def _measure(v: Pointer, spec: Spec) -> tuple[float, int]:
    """Sum |z|, and how many entries are above the one before."""
    size, previous, rises = simd.splat(0.0), simd.splat(np.inf), 0
    for i in span(0, spec.p, WIDTH):
        z = spec.sign * simd.load_within(v, i, spec.p)
        rises += simd.count_set(
            simd.bits(simd.within(i, spec.p, z, -np.inf) > simd.shift_in(previous, z))
        )
        size, previous = size + simd.absolute(z), z
    return simd.add_lanes(size), rises


@inline
def _mean_of_all(v: Pointer, spec: Spec, r: float) -> Vector:
    """The mean of z, or of (z, r) if that is larger."""
    sums = simd.splat(0.0)
    for i in span(0, spec.p, WIDTH):
        sums += simd.load_within(v, i, spec.p)
    total = spec.sign * simd.add_lanes(sums)
    pools = spec.n > spec.p and r * spec.p > total
    return simd.splat((total + r) / (spec.p + 1) if pools else total / spec.p)


@inline
def _find_largest_means(
    v: Pointer, weights: Pointer | None, spec: Spec, r: float, out: Pointer
) -> None:
    """M for (z, r), and infinity from p to the next multiple of _STARTS.

    It is found from the right. Entries from k on can raise only a mean that is below M[k], so
    the search ends early in a row that is nearly in order. Without weights, sums are of v, and
    the reciprocals carry its sign.
    """
    sign, reciprocals = spec.sign, at(_SIGNED_RECIPROCALS, (spec.sign < 0.0) * len(_COUNTS))
    for j in range(simd.round_down(spec.p - 1, _STARTS), -1, -_STARTS):
        count, z, w = spec.p - j, at(v, j), at(weights, j)
        low, high = _begin(count), _begin(count - WIDTH)
        for k in span(count if count < _STARTS else _STARTS):
            i = _FIRST - k
            low = _take_in(
                low, z, w, sign, k, simd.load(_HAS_STARTED, i), simd.load(reciprocals, i)
            )
            i += WIDTH
            high = _take_in(
                high, z, w, sign, k, simd.load(_HAS_STARTED, i), simd.load(reciprocals, i)
            )
        first = _STARTS
        while first < count and simd.bits(
            simd.minimum(low[0].largest, high[0].largest) < out[j + first]
        ):
            for k in span(first, count if count < first + 4 else first + 4):
                low = _take_in(
                    low, z, w, sign, k, simd.splat(1.0), simd.load(reciprocals, _FIRST - k)
                )
                high = _take_in(
                    high, z, w, sign, k, simd.splat(1.0), simd.load(reciprocals, _FIRST + WIDTH - k)
                )
            first += 4
        lower, upper = low[0], high[0]
        if spec.n > spec.p and first >= count:
            lower = extended(lower, sign * r, simd.load(reciprocals, _FIRST - count))
            upper = extended(upper, sign * r, simd.load(reciprocals, _FIRST + WIDTH - count))
        simd.store(out, j, lower.largest)
        simd.store(out, j + WIDTH, upper.largest)


@inline
def _begin(count: int) -> tuple[Means, Vector]:
    """The means and the masses for a vector of starts, of which `count` lie within z."""
    return Means(
        simd.splat(0.0), simd.where(simd.load(simd.LANE, 0) < count, -np.inf, np.inf)
    ), simd.splat(0.0)


@inline
def _take_in(
    starts: tuple[Means, Vector],
    v: Pointer,
    weights: Pointer | None,
    sign: float,
    k: int,
    has_started: Vector,
    reciprocal: Vector,
) -> tuple[Means, Vector]:
    """Take in entry k. The mean of a lane that has not started is NaN, and so is passed over."""
    means, mass = starts
    if weights is None:
        return extended(means, has_started * v[k], reciprocal), mass
    mass += has_started * weights[k]
    return extended(means, has_started * (sign * weights[k] * v[k]), 1.0 / mass), mass

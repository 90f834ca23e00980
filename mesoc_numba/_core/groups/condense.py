"""From a group's entries to the points that are fitted, and from their fit back to the entries."""

from typing import NamedTuple

import numpy as np

from ..._simd.jit import helper, inline
from ..._simd.loops import span
from ..._simd.memory import Line, Memory, at, beside, load, load_within, view
from ..._simd.vector import (
    LANE,
    WIDTH,
    Vector,
    add_lanes,
    binade,
    lane_of,
    maximum,
    minimum,
    running_minimum,
    splat,
    where,
)
from ..magnitude import add_compensated, safe_scale
from .ranking import INFINITE, MISSING, NEW, SHIFT

_KEPT, _OPENS = 1, 2  # an entry's fate: it takes part; it is the first of its point that does
_UNLESS_KEPT = np.array([np.nan, 1.0])


class Points(NamedTuple):
    """Scratch, with a place for each entry."""

    values: Memory
    masses: Memory  # only with weights or ties
    starts: Memory  # of each point's entries, until they are pooled
    fates: Memory


class Condensed(NamedTuple):
    points: int
    tied: bool
    bad: bool
    overflows: bool  # a point's mass does, so the weights need a `scale`


def points_work(n: int) -> int:
    return 3 * (n + WIDTH) + n // 8 + 1


compiled_points_work = inline(points_work)


@inline
def points_in(work: Memory, n: int) -> Points:
    room = n + WIDTH
    starts, fates = view(at(work, 2 * room), np.int64), view(at(work, 3 * room), np.int8)
    return Points(work, at(work, room), starts, fates)


@inline
def points_at(points: Points, point: int, entry: int) -> Points:
    values, masses = at(points.values, point), at(points.masses, point)
    return Points(values, masses, at(points.starts, point), at(points.fates, entry))


@inline
def condense(
    y: Line,
    weights: Line | None,
    marks: Memory | None,
    n: int,
    skipna: bool,
    scale: float,
    into: Points,
) -> Condensed:
    """Leave out the gaps, with no branch on them, and pool entries of equal x."""
    count = points = flags = 0
    fresh, largest, lightest = 0, 0.0, 0.0
    for i in span(n):
        mark = i << SHIFT | NEW if marks is None else marks[i]
        value = into.values[count] = np.float64(y[mark >> SHIFT])
        kept, largest = (value == value) & (mark & MISSING == 0), _larger(abs(value), largest)
        if weights is not None:
            weight = into.masses[count] = np.float64(weights[mark >> SHIFT])
            kept, lightest = kept & (weight != 0.0), weight if weight < lightest else lightest
            largest = _larger(weight, largest)
            flags |= INFINITE * ((weight != weight) & (value == value))
        if marks is not None:
            into.starts[points] = count
        fresh, flags = fresh | mark & NEW, flags | mark
        opens = fresh & kept
        into.fates[i] = _KEPT * kept | _OPENS * opens
        count, points, fresh = count + kept, points + opens, fresh ^ opens

    bad = (largest == np.inf) | (lightest < 0.0) | (flags & INFINITE != 0)
    bad |= (count < n) & (not skipna)
    if marks is None or bad or (points == count and scale == 1.0):
        return Condensed(points, False, bad, False)
    into.starts[points] = count
    heaviest = _pool_ties(into, beside(weights, into.masses), points, scale)
    return Condensed(points, points < count, False, heaviest == np.inf)


@inline
def spread(fit: Memory, fates: Memory, marks: Memory | None, n: int, out: Line) -> None:
    """`fit[0]` is never used; the points follow it."""
    point = 0
    for i in span(n):
        point += fates[i] >> 1
        out[i if marks is None else marks[i] >> SHIFT] = fit[point] * _UNLESS_KEPT[fates[i] & _KEPT]


@helper
def _pool_ties(into: Points, weights: Memory | None, points: int, scale: float) -> float:
    """Return the largest mass."""
    heaviest = 0.0
    for k in span(points):
        begin, count = into.starts[k], into.starts[k + 1] - into.starts[k]
        value, mass = into.values[begin], 1.0 if weights is None else scale * weights[begin]
        if count > 1:
            value, mass = _mean(at(into.values, begin), at(weights, begin), count, scale)
            heaviest = _larger(mass, heaviest)
        into.values[k], into.masses[k] = value, mass
    return heaviest


@inline
def _mean(y: Memory, weights: Memory | None, n: int, scale: float) -> tuple[float, float]:
    """The mean and the mass. Rounding cannot take it past the entries, so equal ones stay."""
    mass = float(n)
    if weights is not None:
        total = excess = splat(0.0)
        for i in span(0, n, WIDTH):
            total, excess = add_compensated(total, excess, scale * load_within(weights, i, n))
        mass = add_lanes(total - excess)
        mass = mass if add_lanes(total) != np.inf else np.inf

    # Powers of two bring the mass to about 1/4, so that the sum stays in range.
    lift = safe_scale(mass)
    unit = 0.25 / binade(splat(lift * mass))
    total = excess = splat(0.0)
    low = high = splat(y[0])
    for i in span(0, n, WIDTH):
        share = unit if weights is None else unit * (lift * (scale * load_within(weights, i, n)))
        inside, entries = load(LANE, 0) < n - i, load(y, i)
        total, excess = add_compensated(total, excess, where(inside, share * entries, 0.0))
        entries = where(inside, entries, low)
        low, high = minimum(entries, low), maximum(entries, high)
    mean = add_lanes(total - excess) / (lane_of(unit, 0) * (lift * mass))
    return -_larger(-_larger(mean, _least_lane(low)), _least_lane(-high)), mass


@inline
def _least_lane(x: Vector) -> float:
    return lane_of(running_minimum(x), WIDTH - 1)


@inline
def _larger(a: float, b: float) -> float:
    return a if a > b else b

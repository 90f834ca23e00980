"""Pool entries of equal x into one point. Equal entries, and a lone one, keep their value."""

import numpy as np

from ..._simd import WIDTH, Pointer, Vector, at, helper, inline, simd, span
from ..._simd.magnitude import add_compensated, least_lane, safe_scale
from .points import Points

# The longest ties that are summed plainly. Their rounding then uses up only a small part of the
# documented error, and the fit that follows may use the rest.
LONGEST_TIE, LONGEST_WEIGHTED_TIE = 128, 32


@inline
def pool_short_ties(into: Points, weights: Pointer | None, n: int) -> int:
    """For short ties of ordinary magnitude. Sums are of differences from a point's first entry."""
    points, is_open = 0, False  # whether a tie goes on from the vector before
    count = first = total = mass = simd.splat(0.0)
    for i in span(0, n, WIDTH):
        y, ends = simd.load(into.values, i), simd.to_int(into.closes[i])
        if ends & into.present[i] == simd.ALL and not is_open:  # each entry is a point as it stands
            simd.store(
                into.masses, points, simd.splat(1.0) if weights is None else simd.load(weights, i)
            )
            simd.store(into.values, points, y + 0.0)
            points += WIDTH
            continue
        kept, is_open = y == y, ends >> WIDTH - 1 == 0
        weight = simd.where(kept, 1.0, 0.0)
        masses = counts = simd.segment_sums(weight, ends, count)
        firsts = simd.segment_sums(simd.where(kept & (counts == 1.0), y, 0.0), ends, first)
        if weights is not None:
            weight = simd.where(kept, simd.load(weights, i), 0.0)
            masses = simd.segment_sums(weight, ends, mass)
        totals = simd.segment_sums(simd.where(kept, weight * (y - firsts), 0.0), ends, total)
        count, first = simd.open_sum(counts, ends), simd.open_sum(firsts, ends)
        total, mass = simd.open_sum(totals, ends), simd.open_sum(masses, ends)

        into.closes[i] = closes = ends & simd.bits(counts > 0.0)
        simd.store(into.values, points, simd.compress(firsts + totals / masses, closes))
        simd.store(into.masses, points, simd.compress(masses, closes))
        points += simd.count_set(closes)
    return points


@helper
def pool_ties_plainly(into: Points, weights: Pointer | None, n: int, scale: float) -> int:
    """For any ties, with the weights times `scale`. Return -1 if a point's mass overflows."""
    points = begin = 0
    for i in span(0, n, WIDTH):
        ends, closes = simd.to_int(into.closes[i]), 0
        if ends:
            for lane in span(WIDTH):
                if ends >> lane & 1:
                    y, count = at(into.values, begin), i + lane + 1 - begin
                    value, mass = _mean(y, at(weights, begin), count, scale)
                    if mass == np.inf:
                        return -1
                    if value == value:
                        into.values[points], into.masses[points] = value, mass
                        points, closes = points + 1, closes | 1 << lane
                    begin += count
        into.closes[i] = closes
    return points


@inline
def _mean(y: Pointer, weights: Pointer | None, n: int, scale: float) -> tuple[float, float]:
    """The mean and the mass; NaN if no entry takes part."""
    total = excess = simd.splat(0.0)
    low, high = simd.splat(np.inf), simd.splat(-np.inf)
    for i in span(0, n, WIDTH):
        entries = simd.within(i, n, simd.load(y, i), np.nan)
        low, high = simd.minimum(entries, low), simd.maximum(entries, high)
        total, excess = add_compensated(total, excess, _weights(entries, weights, i, scale))
    least, most = least_lane(low), -least_lane(-high)
    mass = simd.add_lanes(total - excess) if simd.add_lanes(total) < np.inf else np.inf
    if least >= most:
        return least if least == most else np.nan, mass

    # Powers of two bring the mass to about 1/4, so that the sum stays in range.
    lift = safe_scale(mass)
    unit = 0.25 / simd.binade(simd.splat(lift * mass))
    total = excess = simd.splat(0.0)
    for i in span(0, n, WIDTH):
        entries = simd.within(i, n, simd.load(y, i), np.nan)
        term = unit * (lift * _weights(entries, weights, i, scale)) * entries
        total, excess = add_compensated(total, excess, simd.where(entries == entries, term, 0.0))
    mean = simd.add_lanes(total - excess) / (simd.lane_of(unit, 0) * (lift * mass))
    return least if mean < least else most if mean > most else mean, mass


@inline
def _weights(entries: Vector, weights: Pointer | None, i: int, scale: float) -> Vector:
    return simd.where(
        entries == entries,
        simd.splat(1.0) if weights is None else scale * simd.load(weights, i),
        0.0,
    )

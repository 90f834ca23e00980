"""From a group's entries to the points that are fitted, and from their fit back to the entries.

Both go a *chunk* at a time: the points whose first entry lies in one CHUNK of the group. So threads
that share a group get the bits that one would. Points are written a vector at a time. A store for
each entry, at a place that depends on it, would stall the loads behind it on many virtual machines.
"""

from typing import NamedTuple

import numpy as np

from ..._runtime.accelerators import is_on
from ..._runtime.chunks import CHUNK
from ..._simd import WIDTH, Pointer, Strided, at, inline, simd, span
from ..._simd.limits import HEAVY, LARGE, LIGHT, SMALL
from ..._sorting.argsort import next_untied
from .points import Points, points_at
from .ragged import doubles_at
from .ranking import IN_ORDER, MISSING, index_in
from .ties import LONGEST_TIE, LONGEST_WEIGHTED_TIE, pool_short_ties, pool_ties_plainly

# What condensing may find: entries of equal x, input to refuse, or a point whose mass overflows.
HAS_TIES, BAD, OVERFLOWS = 1, 2, 4
_SHORT_TIES = is_on("short_ties")
_SCATTERED = 256  # entries that are spread at a time, and then put in their own order


class Group(NamedTuple):
    y: simd.Untyped
    weights: simd.Untyped | None
    marks: Pointer | None
    n: int


@inline
def condense(
    group: Group, begin: int, end: int, skipna: bool, scale: float, into: Points
) -> tuple[int, int]:
    """Return the number of points from entry `begin` to `end`, which bound chunks; and flags."""
    points = flags = 0
    first = begin
    while first < end:
        stop = next_untied(group.marks, (first // CHUNK + 1) * CHUNK, end)
        chunk = points_at(into, points, first - begin)
        count, found = _condense(
            group.y, group.weights, group.marks, first, stop, skipna, scale, chunk
        )
        if group.weights is None and (flags ^ found) & HAS_TIES:
            # Either this chunk or those before it have no ties, and so no masses yet.
            low, high = (0, points) if found & HAS_TIES else (points, points + count)
            for i in span(low, high):
                into.masses[i] = 1.0
        points, flags, first = points + count, flags | found, stop
    return points, flags


@inline
def spread(
    fit: Pointer, of: Points, marks: Pointer | None, begin: int, end: int, out: simd.Untyped
) -> None:
    """Give entries `begin` to `end` the fits of their points, which start at `fit`."""
    point, first, moved = 0, begin, begin < end and _has_moved(marks, begin)
    scratch = simd.local(_SCATTERED, np.float64)
    direct = simd.are_adjacent_doubles(out) and not moved
    while first < end:
        stop = next_untied(marks, (first // CHUNK + 1) * CHUNK, end)
        for i in span(first, stop, _SCATTERED):
            count = _SCATTERED if i + _SCATTERED < stop else stop - i
            fitted = doubles_at(out, i) if direct else scratch
            for j in span(0, count, WIDTH):
                closes = simd.to_int(of.closes[i + j - begin])
                present = simd.to_int(of.present[i + j - begin])
                levels = simd.where(
                    simd.lanes_of(present), simd.expand(simd.load(fit, point), closes), np.nan
                )
                point += simd.count_set(closes)
                simd.prefetch(simd.address_in(out, i + j + simd.AHEAD))
                simd.store_within(fitted, j, count, levels)
            if moved:
                _put(fitted, at(marks, i), count, out)
            elif not direct:
                simd.write_doubles(fitted, count, simd.entries_from(out, 0, i), simd.AHEAD)
        first = stop


@inline
def mark_all_absent(of: Points, n: int) -> None:
    """Make the entries of a refused group come back NaN."""
    for i in span(n):
        of.present[i] = of.closes[i] = 0


@inline
def _condense(
    y: simd.Untyped,
    weights: simd.Untyped | None,
    marks: Pointer | None,
    begin: int,
    end: int,
    skipna: bool,
    scale: float,
    into: Points,
) -> tuple[int, int]:
    n, masses = end - begin, simd.if_given(weights, into.masses)
    if _has_moved(marks, begin):
        _take(y, at(marks, begin), n, into.values)
        _take(weights, at(marks, begin), n, into.masses)
        _drop_missing_x(at(marks, begin), n, into.values)
        entries, their_weights = into.values, masses
    else:
        entries = simd.as_doubles(y, begin, n, into.values)
        their_weights = simd.as_doubles(weights, begin, n, into.masses)
    kept, bad = _mark_gaps(entries, their_weights, n, into)
    if marks is None:
        return _close_gaps(into, masses, n), BAD * (bad | (kept < n) & (not skipna))

    has_ties = _find_ends(at(marks, begin), n, into.closes)
    if bad | (kept < n) & (not skipna):
        return 0, BAD
    if not has_ties and scale == 1.0:
        return n if kept == n else _close_gaps(into, masses, n), 0
    if _SHORT_TIES and scale == 1.0 and _ties_are_short(into, masses, n):
        points = pool_short_ties(into, masses, n)
    else:
        points = pool_ties_plainly(into, masses, n, scale)
    return (0, OVERFLOWS) if points < 0 else (points, HAS_TIES * (points < kept))


@inline
def _has_moved(marks: Pointer | None, i: int) -> bool:
    if marks is None:
        return False
    return not marks[i] & IN_ORDER


@inline
def _find_ends(marks: Pointer, n: int, ends: Pointer) -> bool:
    """Set bit k of ends[i] if entry i + k is the last of its point. Return whether any is not."""
    last = simd.round_down(n - 1, WIDTH)
    lanes, tied, any_tied = simd.ALL >> last + WIDTH - n, 0, 0
    for i in range(last, -1, -WIDTH):
        tied = (tied & 1) << WIDTH | simd.bits(
            simd.is_odd(simd.load_within(simd.view_as(marks, np.float64), i, n))
        )
        ends[i], lanes, any_tied = ~(tied >> 1) & lanes, simd.ALL, any_tied | tied
    return any_tied != 0


@inline
def _take(source: simd.Untyped | None, marks: Pointer | None, n: int, into: Pointer) -> None:
    """Also prefetch the groups that follow: the hardware cannot tell from reads in this order."""
    if source is None or marks is None:
        return
    if simd.is_float64(source):
        doubles = simd.as_float64(source)
        for i in span(n):
            simd.prefetch(simd.address(doubles, i + simd.AHEAD))
            into[i] = doubles[index_in(marks[i])]
    else:
        for i in span(n):
            simd.prefetch(simd.address_in(source, i + simd.AHEAD))
            into[i] = simd.number_at(source, index_in(marks[i]))


@inline
def _drop_missing_x(marks: Pointer | None, n: int, y: Pointer) -> None:
    """Make y a NaN where x is missing. An infinite y stays, to be refused."""
    if marks is None:
        return
    if marks[n - 1] & MISSING:
        for i in span(n):
            if marks[i] & MISSING and abs(y[i]) < np.inf:
                y[i] = np.nan


@inline
def _mark_gaps(y: Pointer, weights: Pointer | None, n: int, into: Points) -> tuple[int, bool]:
    """Make each gap a NaN. Return how many entries are left, and whether any is bad."""
    kept, bad = 0, simd.splat(0.0)
    for i in span(0, n, WIDTH):
        simd.prefetch(simd.address(y, i + simd.AHEAD))
        entries = simd.within(i, n, simd.load_within(y, i, n), np.nan)
        wrong = simd.absolute(entries) == np.inf
        if weights is not None:
            simd.prefetch(simd.address(weights, i + simd.AHEAD))
            weight = simd.load_within(weights, i, n)
            simd.store(into.masses, i, weight)
            wrong |= (
                (weight < 0.0) | (weight == np.inf) | ~(weight == weight) & (entries == entries)
            )
            entries = simd.where(weight == 0.0, np.nan, entries)
        simd.store(into.values, i, entries)
        into.present[i] = present = simd.bits(entries == entries)
        kept, bad = kept + simd.count_set(present), simd.count_in(bad, wrong)
    return kept, simd.bits(simd.is_blank(bad)) != simd.ALL


@inline
def _close_gaps(into: Points, weights: Pointer | None, n: int) -> int:
    """With no ties, each entry that takes part is a point. Return their number."""
    points = 0
    for i in span(0, n, WIDTH):
        entries = simd.load(into.values, i)
        into.closes[i] = closes = simd.bits(entries == entries)
        if weights is not None:
            simd.store(weights, points, simd.compress(simd.load(weights, i), closes))
        simd.store(into.values, points, simd.compress(entries, closes))
        points += simd.count_set(closes)
    return points


@inline
def _ties_are_short(into: Points, weights: Pointer | None, n: int) -> bool:
    """Whether `pool_short_ties` may take them, which also needs numbers of ordinary size."""
    size, extreme, tied, longest = simd.splat(0.0), simd.splat(0.0), 0, 0
    for i in span(0, n, WIDTH):
        size = simd.maximum(simd.absolute(simd.load(into.values, i)), size)
        tied = (tied + WIDTH) * (into.closes[i] == 0)
        longest = tied if tied > longest else longest
        if weights is not None:
            weight = simd.load(weights, i)
            extreme = simd.count_in(extreme, (weight > HEAVY) | (weight < LIGHT) & (weight > 0.0))
    in_range = simd.bits(size > LARGE) == 0 and (
        simd.bits(size >= SMALL) != 0 or simd.bits(size > 0.0) == 0
    )
    limit = LONGEST_TIE if weights is None else LONGEST_WEIGHTED_TIE
    return in_range and longest < limit and simd.bits(simd.is_blank(extreme)) == simd.ALL


@inline
def _put(fitted: Pointer, marks: Pointer | None, n: int, out: simd.Untyped) -> None:
    if marks is None:
        return
    if simd.is_float64(out):
        _scatter(fitted, marks, n, simd.as_float64(out))
    else:
        _scatter(fitted, marks, n, simd.as_float32(out))


@inline
def _scatter(fitted: Pointer, marks: Pointer, n: int, out: Strided) -> None:
    """Put each fit at its entry's index. Loads go four ahead of the stores, or they would stall."""
    for i in span(0, n - 3, 4):
        a, b = index_in(marks[i]), index_in(marks[i + 1])
        c, d = index_in(marks[i + 2]), index_in(marks[i + 3])
        out[a], out[b], out[c], out[d] = fitted[i], fitted[i + 1], fitted[i + 2], fitted[i + 3]
    for i in span(n - n % 4, n):
        out[index_in(marks[i])] = fitted[i]

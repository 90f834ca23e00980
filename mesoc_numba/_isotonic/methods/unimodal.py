"""The least-squares fit that rises and then falls, in linear time.

This is prefix isotonic regression (Stout, "Unimodal regression via prefix isotonic regression",
2008). One pass of PAVA goes through the rising fits of all prefixes, and a pass from the other end
through the falling fits of all suffixes. The fit joins the pair whose costs have the least sum.
"""

from typing import NamedTuple

import numpy as np

from ..._projection.plain.blocks import (
    FIELDS,
    Block,
    Stack,
    block_at,
    mass_of,
    mean,
    pooled,
    put,
    stack_in,
)
from ..._simd import Pointer, at, inline, simd, span
from ..._simd.limits import EPS
from .entries import Entries, Settings, clipped, end_of_point, reverse

WORK = 6 + FIELDS  # float64 of scratch for each entry, and for one more

_HEADROOM = 2.0**-8  # for the weights. Scaled entries are below 4, so no cost then overflows
_EQUAL = 2.0**-44  # costs that differ by less than this share are equal but for rounding

# The rounding of y itself can break a tie too. So a gap between two levels is uncertain by one
# share of their size; but by no more than another share of itself, since y may well be exact.
_ROUNDING, _MOST_ROUNDING = 2 * EPS, 2.0**-24


class _Prefixes(NamedTuple):
    """The rising fit of each prefix of whole points, at the index of its last entry."""

    level: Pointer  # of its last block
    begin: Pointer  # where that block starts. Before it lies the fit of a shorter prefix


class _Costs(NamedTuple):
    """For the same prefixes."""

    whole: Pointer
    added: Pointer  # by the last point. As a difference of two `whole` costs it would cancel


class _Pava(NamedTuple):
    """Sums and costs count y in `unit`, a power of two. Levels do not, so as to keep its bits."""

    entries: Entries
    stack: Stack
    unit: float
    scale: float  # 1 / unit
    origin: float  # which has been subtracted from y and from the bounds


def fit_unimodal(entries: Entries, start: int, stop: int, work: Pointer) -> int:
    n = entries.n
    rising, falling = _prefixes_in(work, n), _prefixes_in(at(work, 2 * n), n)
    costs, stack = _Costs(at(work, 4 * n), at(work, 5 * n)), stack_in(at(work, 6 * n), n + 1, work)
    stack.level[0], stack.end[0] = -np.inf, 0
    origin, largest = _move_origin(entries)
    unit = simd.ldexp(1.0, min(max(simd.exponent_of(largest), -1022), 1022))
    increasing, quantile, low, high = entries.settings
    moved = Settings(increasing, quantile, low - origin, high - origin)
    pava = _Pava(simd.replaced(entries, "settings", moved), stack, unit, 1.0 / unit, origin)

    _fit_rising_parts(pava, rising, costs)
    reverse(entries)
    length = _best_falling_part(pava, falling, costs)
    _fill(falling, length, entries.values, 0, 1, origin)
    _fill(rising, n - length, entries.values, n - 1, -1, origin)
    return 0


@inline
def _move_origin(entries: Entries) -> tuple[float, float]:
    """Subtract an offset that would cost the levels their digits. Return it, and the largest |y|.

    If all entries are within a factor of two of each other, their differences are exact.
    """
    low = high = entries.values[0]
    for i in span(entries.n):
        low, high = min(low, entries.values[i]), max(high, entries.values[i])
    origin = low if 0.0 < high <= 2.0 * low else high if 2.0 * high <= low < 0.0 else 0.0
    if origin != 0.0:
        for i in span(entries.n):
            entries.values[i] -= origin
    return origin, max(high - origin, origin - low)


@inline
def _prefixes_in(work: Pointer, n: int) -> _Prefixes:
    return _Prefixes(work, simd.view_as(at(work, n), np.int64))


@inline
def _fit_rising_parts(pava: _Pava, prefixes: _Prefixes, costs: _Costs) -> None:
    top, first, whole = 0, 0, 0.0
    while first < pava.entries.n:
        top, first, added = _add_point(pava, top, first, prefixes, 1.0)
        whole += added
        costs.whole[first - 1], costs.added[first - 1] = whole, added


@inline
def _best_falling_part(pava: _Pava, prefixes: _Prefixes, rising: _Costs) -> int:
    """Its length, on the reversed entries. Of those that are equally good it is the longest.

    Each split is compared with the best so far, by what the points between them add to either side.
    A large cost that both have, as from heavy weights elsewhere, then cannot hide the difference.
    The search ends when that excess is more than the whole rising part could still give back.
    """
    n, top, first, best, excess = pava.entries.n, 0, 0, 0, 0.0
    while first < n and excess <= rising.whole[n - 1 - first]:
        saved = rising.added[n - 1 - first]
        top, first, added = _add_point(pava, top, first, prefixes, -1.0)
        excess += (1.0 - _EQUAL) * added - saved
        best, excess = best if excess > 0.0 else first, excess if excess > 0.0 else 0.0
    return best


@inline
def _add_point(
    pava: _Pava, top: int, first: int, prefixes: _Prefixes, bias: float
) -> tuple[int, int, float]:
    """A step of PAVA. Return the stack's new top, the next point, and what the cost has gained.

    That cost is as high as the rounding of y allows if `bias` is 1, and as low if it is -1.
    """
    entries, stack, unit, scale, origin = pava
    begin, end, added = first, end_of_point(entries, first), 0.0
    block, level = _entry(entries, first, scale), entries.values[first]
    for i in span(first + 1, end):
        block, value = pooled(block, _entry(entries, i, scale)), entries.values[i]
        level = _level_between(block, unit, min(level, value), max(level, value))
    is_violated = stack.level[top] > level
    while is_violated:
        before, higher, top = block_at(stack, top), stack.level[top], top - 1
        masses = mass_of(before), mass_of(block)
        doubt = bias * _ROUNDING * scale * abs(origin + higher)
        added += _cost_of_pooling(higher, level, doubt, masses, entries.settings, scale)
        block, begin = pooled(block, before), simd.to_int(stack.end[top])
        level = _level_between(block, unit, level, higher)
        # This test is hard to predict, so it does not wait for the division that gives the level.
        is_violated = scale * stack.level[top] * mass_of(block) > block.total + block.total_error
    level = stack.level[top] if stack.level[top] > level else level  # they differ by rounding
    prefixes.level[end - 1], prefixes.begin[end - 1] = level, begin
    return put(stack, top, block, level, end), end, added


@inline
def _entry(entries: Entries, i: int, scale: float) -> Block:
    weight = _HEADROOM * entries.weights[i]
    return Block(weight * (scale * entries.values[i]), 0.0, weight, 0.0)


@inline
def _level_between(block: Block, unit: float, low: float, high: float) -> float:
    """The mean of a block whose two parts had these levels. Rounding must not take it past them."""
    return clipped(unit * mean(block) + 0.0, low, high)


@inline
def _cost_of_pooling(
    high: float,
    low: float,
    doubt: float,
    masses: tuple[float, float],
    bounds: Settings,
    scale: float,
) -> float:
    """What the squared error gains when two blocks go to one level.

    With masses a and b, within the bounds, it is (high - low)**2 * a * b / (a + b). Bounds change
    which peak is best, so they count here: each block starts from its level as they clip it, and
    may already lie some way from its mean. All terms are positive, so none cancels.
    """
    a, b = masses
    if bounds.low <= low and high <= bounds.high:
        gap = _widened(scale * high - scale * low, doubt)
        return (a if a < b else b) * gap * gap * ((a if a > b else b) / (a + b))
    top, bottom = clipped(high, bounds.low, bounds.high), clipped(low, bounds.low, bounds.high)
    if top <= bottom:
        return 0.0
    gap = _widened(scale * top - scale * bottom, doubt)
    above, below = scale * high - scale * top, scale * bottom - scale * low
    share_a, share_b = a / (a + b), b / (a + b)
    fall = clipped((gap + below) * share_b - above * share_a, 0.0, gap)
    rise = clipped((gap + above) * share_a - below * share_b, 0.0, gap)
    return a * fall * (fall + 2.0 * above) + b * rise * (rise + 2.0 * below)


@inline
def _widened(gap: float, doubt: float) -> float:
    return gap + clipped(doubt, -_MOST_ROUNDING * gap, _MOST_ROUNDING * gap)


@inline
def _fill(
    prefixes: _Prefixes, end: int, fit: Pointer, first: int, step: int, origin: float
) -> None:
    """Write the fit of the first `end` entries. Entry i goes to fit[first + step * i]."""
    while end > 0:
        begin, level = prefixes.begin[end - 1], prefixes.level[end - 1]
        level = level + origin if origin != 0.0 else level  # which keeps the sign of a zero
        for i in span(begin, end):
            fit[first + step * i] = level
        end = begin

"""The least-squares fit that rises and then falls, in linear time.

This is prefix isotonic regression (Stout, "Unimodal regression via prefix isotonic regression",
2008). One pass of PAVA goes through the rising fits of all prefixes, and a pass from the other end
through the falling fits of all suffixes. The fit joins the pair whose costs have the least sum.
"""

from typing import NamedTuple

import numpy as np

from ...._simd import Pointer, at, inline, simd, span
from ...magnitude import max_abs
from ...plain.blocks import FIELDS, Block, Stack, block_at, mass_of, mean, pooled, put, stack_in
from .entries import Entries, Settings, clipped, end_of_point, reverse

WORK = 6 + FIELDS  # float64 of scratch for each entry, and for one more

_HEADROOM = 2.0**-8  # for the weights. Scaled entries are below 4, so no cost then overflows
_EQUAL = 2.0**-44  # costs that differ by less than this share are equal but for rounding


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


def fit_unimodal(entries: Entries, start: int, stop: int, work: Pointer) -> int:
    n = entries.n
    rising, falling = _prefixes_in(work, n), _prefixes_in(at(work, 2 * n), n)
    costs, stack = _Costs(at(work, 4 * n), at(work, 5 * n)), stack_in(at(work, 6 * n), n + 1, work)
    stack.level[0], stack.end[0] = -np.inf, 0
    unit = simd.ldexp(1.0, min(max(simd.exponent_of(max_abs(entries.values, n)), -1022), 1022))
    pava = _Pava(entries, stack, unit, 1.0 / unit)

    _fit_rising_parts(pava, rising, costs)
    reverse(entries)
    length = _best_falling_part(pava, falling, costs)
    _fill(falling, length, entries.values, 0, 1)
    _fill(rising, n - length, entries.values, n - 1, -1)
    return 0


@inline
def _prefixes_in(work: Pointer, n: int) -> _Prefixes:
    return _Prefixes(work, simd.view_as(at(work, n), np.int64))


@inline
def _fit_rising_parts(pava: _Pava, prefixes: _Prefixes, costs: _Costs) -> None:
    top, first, whole = 0, 0, 0.0
    while first < pava.entries.n:
        top, first, added = _add_point(pava, top, first, prefixes)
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
        top, first, added = _add_point(pava, top, first, prefixes)
        excess += (1.0 - _EQUAL) * added - saved
        best, excess = best if excess > 0.0 else first, excess if excess > 0.0 else 0.0
    return best


@inline
def _add_point(pava: _Pava, top: int, first: int, prefixes: _Prefixes) -> tuple[int, int, float]:
    """A step of PAVA. Return the stack's new top, the next point, and what the cost has gained."""
    entries, stack, unit, scale = pava
    begin, end, added = first, end_of_point(entries, first), 0.0
    block, level = _entry(entries, first, scale), entries.values[first]
    for i in span(first + 1, end):
        block, value = pooled(block, _entry(entries, i, scale)), entries.values[i]
        level = _level_between(block, unit, min(level, value), max(level, value))
    is_violated = stack.level[top] > level
    while is_violated:
        before, higher, top = block_at(stack, top), stack.level[top], top - 1
        masses = mass_of(before), mass_of(block)
        added += _cost_of_pooling(higher, level, masses, entries.settings, scale)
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
    high: float, low: float, masses: tuple[float, float], bounds: Settings, scale: float
) -> float:
    """What the squared error gains when two blocks go to one level.

    With masses a and b, within the bounds, it is (high - low)**2 * a * b / (a + b). Bounds change
    which peak is best, so they count here: each block starts from its level as they clip it, and
    may already lie some way from its mean. All terms are positive, so none cancels.
    """
    a, b = masses
    if bounds.low <= low and high <= bounds.high:
        gap = scale * high - scale * low
        return (a if a < b else b) * gap * gap * ((a if a > b else b) / (a + b))
    top, bottom = clipped(high, bounds.low, bounds.high), clipped(low, bounds.low, bounds.high)
    if top <= bottom:
        return 0.0
    gap = scale * top - scale * bottom
    above, below = scale * high - scale * top, scale * bottom - scale * low
    share_a, share_b = a / (a + b), b / (a + b)
    fall = clipped((gap + below) * share_b - above * share_a, 0.0, gap)
    rise = clipped((gap + above) * share_a - below * share_b, 0.0, gap)
    return a * fall * (fall + 2.0 * above) + b * rise * (rise + 2.0 * below)


@inline
def _fill(prefixes: _Prefixes, end: int, fit: Pointer, origin: int, step: int) -> None:
    """Write the fit of the first `end` entries. Entry i goes to fit[origin + step * i]."""
    while end > 0:
        begin = prefixes.begin[end - 1]
        for i in span(begin, end):
            fit[origin + step * i] = prefixes.level[end - 1]
        end = begin

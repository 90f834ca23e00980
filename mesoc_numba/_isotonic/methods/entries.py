"""What a method gets: the entries of one group, and the options of the fit."""

import math
from typing import NamedTuple

from ..._simd import Pointer, inline, span
from ..._sorting.argsort import TIED


class Settings(NamedTuple):
    """Each method reads only those that concern it."""

    increasing: bool = True
    quantile: float = 0.5
    low: float = -math.inf  # the bounds, which the driver applies to a method's results
    high: float = math.inf


class Entries(NamedTuple):
    """The job of a method. It has at least one entry, and may reverse them.

    Entries that have the same x make a *point*, and are neighbours.
    """

    settings: Settings
    sort: Pointer  # `Sort.kernels`
    n: int
    values: Pointer  # y, which the method replaces by its results. It has room for a vector more
    weights: Pointer  # positive, and scaled up as far as their sum allows
    order: Pointer  # twice the entry's index, plus TIED if its x is that of the entry before


@inline
def end_of_point(entries: Entries, first: int) -> int:
    """The entry after the last one of the point that starts at `first`."""
    end = first + 1
    while end < entries.n and entries.order[end] & TIED:
        end += 1
    return end


@inline
def reverse(entries: Entries) -> None:
    """Put them in the opposite order of x. A falling fit is then a rising one."""
    n, values, weights, order = entries.n, entries.values, entries.weights, entries.order
    for i in span(n - 1):  # each tie's flag goes to the entry that will be its second
        order[i] = order[i] & ~TIED | order[i + 1] & TIED
    order[n - 1] &= ~TIED
    for i in span(n // 2):
        j = n - 1 - i
        values[i], values[j] = values[j], values[i]
        weights[i], weights[j] = weights[j], weights[i]
        order[i], order[j] = order[j], order[i]


@inline
def clipped(x: float, low: float, high: float) -> float:
    x = low if x < low else x
    return high if x > high else x

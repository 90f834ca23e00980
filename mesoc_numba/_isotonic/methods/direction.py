"""The direction of a group: falling if Spearman's correlation of x and y is negative.

Its sign is that of a sum of integers, the products of the centred ranks, which is found exactly.
Tied values share the mean of their ranks. Weights play no part, as in scikit-learn.
"""

import numpy as np

from ..._runtime.jobs import invoke
from ..._simd import WIDTH, Pointer, at, inline, simd, span
from ..._sorting.argsort import TIED, Sort
from .entries import Entries

WORK = 3  # float64 of scratch for each entry, and for a vector more

_LOW_BITS = 32  # the sum can be n**3 / 3, so it is kept in two words
_LOW = (1 << _LOW_BITS) - 1


def find_direction(entries: Entries, start: int, stop: int, work: Pointer) -> int:
    """Every entry gets -1 if the group falls, and otherwise 1."""
    n, room = entries.n, entries.n + WIDTH
    for i in span(n):
        entries.values[i] += 0.0  # the sort takes no negative zeros
    by_y = simd.view_as(at(work, room), np.int64)
    sort = Sort(entries.sort, n, entries.values, work, by_y)
    flags = invoke(entries.sort[0], sort, 0, 1, at(work, 2 * room))
    if flags:
        return flags

    x_ranks, y_ranks = simd.view_as(work, np.int64), simd.view_as(at(work, 2 * room), np.int64)
    _centred_ranks(entries.order, n, x_ranks)
    _centred_ranks(by_y, n, y_ranks)
    high = low = 0
    for i in span(n):
        low += x_ranks[by_y[i] >> 1] * y_ranks[i]
        high, low = high + (low >> _LOW_BITS), low & _LOW
    for i in span(n):
        entries.values[i] = -1.0 if high < 0 else 1.0
    return 0


@inline
def _centred_ranks(order: Pointer, n: int, ranks: Pointer) -> None:
    """For each place in a sorted order: twice its rank, less twice the mean of all ranks."""
    first = 0
    for end in span(1, n + 1):
        if end == n or not order[end] & TIED:
            for i in span(first, end):
                ranks[i] = first + end - n
            first = end

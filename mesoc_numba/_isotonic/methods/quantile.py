"""The monotone fit with the least pinball loss, by dynamic programming in n log n time.

Take the least loss of the first k points, as a function of a ceiling on their levels. It is convex
and piecewise linear, and bends only at values of y. A max-heap holds the bends, each with its
*mass*, which is the change of slope there. Adding a point takes three steps:

1. Each of its entries adds a bend at its y, with its weight for the mass.
2. The loss now ends with the slope (1 - quantile) * (the point's weight). Under a ceiling it cannot
   rise, so that much mass is taken off the top.
3. The top is then the best level for this point, if later points are ignored.

A running minimum of those levels, from the last point back, is the fit.
"""

from typing import NamedTuple

import numpy as np

from ..._simd import Pointer, at, inline, simd, span
from ..._simd.magnitude import two_sum
from .entries import Entries, end_of_point, reverse

WORK = 3  # float64 of scratch for each entry

# Where several fits are optimal, a slightly lower quantile has only the lowest of them. This step
# exceeds the rounding of the weights and of a quantile, even one that was computed as 1 - 0.95, so
# those cannot decide a tie. A tiny quantile is lowered only by a small share of itself.
_STEP, _LARGEST_SHARE = 2.0**-50, 2.0**-20


class _Heap(NamedTuple):
    bends: Pointer  # in heap order
    entry: Pointer  # for each bend, the entry that it came from
    mass: Pointer  # these two are for each entry
    mass_error: Pointer


def fit_quantile(entries: Entries, start: int, stop: int, work: Pointer) -> int:
    """A quantile below 1/2 is fitted as 1 - quantile of -y, in the opposite direction.

    The share of mass that is taken off is then the smaller of the two, which has all its digits.
    """
    quantile = entries.settings.quantile - min(_STEP, _LARGEST_SHARE * entries.settings.quantile)
    sign, share = (-1.0, quantile) if quantile < 0.5 else (1.0, 1.0 - quantile)
    if entries.settings.increasing != (sign > 0.0):
        reverse(entries)

    n, values = entries.n, entries.values
    heap = _Heap(work, simd.view_as(at(work, n), np.int64), entries.weights, at(work, 2 * n))
    size = first = 0
    while first < n:
        end, slope, slope_error = end_of_point(entries, first), 0.0, 0.0
        for i in span(first, end):
            _rise(heap, size, sign * values[i], i)
            slope, lost = two_sum(slope, share * heap.mass[i])
            size, slope_error, heap.mass_error[i] = size + 1, slope_error + lost, 0.0
        size = _take_off(heap, size, slope, slope_error)
        for i in span(first, end):
            values[i] = heap.bends[0]
        first = end

    level = np.inf
    for i in range(n - 1, -1, -1):
        level = values[i] if values[i] < level else level
        values[i] = sign * level
    return 0


@inline
def _take_off(heap: _Heap, size: int, mass: float, error: float) -> int:
    """Take mass + error, at most half of the heap's total, off the top. Return the new size."""
    while True:
        top = heap.entry[0]
        left, lost = two_sum(heap.mass[top], -mass)
        left, error = two_sum(left, lost + (heap.mass_error[top] - error))
        if left > 0.0 or size == 1:
            heap.mass[top], heap.mass_error[top] = left, error
            return size
        size, mass, error = size - 1, -left, -error
        _drop_top(heap, size)


@inline
def _rise(heap: _Heap, hole: int, bend: float, entry: int) -> None:
    """Insert a breakpoint at the leaf `hole`, and sift it up."""
    while hole > 0 and heap.bends[hole - 1 >> 1] < bend:
        parent = hole - 1 >> 1
        heap.bends[hole], heap.entry[hole] = heap.bends[parent], heap.entry[parent]
        hole = parent
    heap.bends[hole], heap.entry[hole] = bend, entry


@inline
def _drop_top(heap: _Heap, last: int) -> None:
    """The hole sinks to the bottom with no branch on the data, and the last bend fills it."""
    hole, child = 0, 1
    while child < last:
        child += (child + 1 < last) & (heap.bends[child + 1] > heap.bends[child])
        heap.bends[hole], heap.entry[hole] = heap.bends[child], heap.entry[child]
        hole, child = child, 2 * child + 1
    _rise(heap, hole, heap.bends[last], heap.entry[last])

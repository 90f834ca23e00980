"""One x on one curve, in plain Python, since making arrays for the kernel takes ten times as long.

It has the kernel's arithmetic, and so its bits. Whatever is not simple is left to the general way:
any error or warning, an infinite knot, and a difference that overflows.
"""

import math
from bisect import bisect_right
from typing import Any

import numpy as np

from ..._inputs import times
from ..._simd.limits import WHOLE
from ..columns import by as by_columns
from .fitted import Fitted, Knots
from .lookup import UNKNOWN, Lookup


class OneRequest:
    """For curves that have no batch. `searched` are their knots as the kernel takes them."""

    def __init__(
        self, fitted: Fitted, searched: Knots, labels: Lookup | None, categories: Lookup | None
    ) -> None:
        self._x, self._levels, self._offsets = (array.data for array in searched)
        self._labels, self._categories, self._zoned = labels, categories, fitted.origins[0].zoned
        self._has_floats, self._scalar = searched.x.dtype.kind == "f", searched.levels.dtype.type
        dtype = fitted.knots.x.dtype
        self._unit = times.tick_of(dtype) if dtype.kind in "mM" else None

    def __call__(self, x_new: Any, by: Any) -> Any:
        """The curve's value, or None if the call is not that simple."""
        curve = ndim = 0
        if self._labels is not None:
            by, ndim = _only_entry(by)
            curve = self._labels.number(by)
        elif by is not None:
            return None
        x_new, own_ndim = _only_entry(x_new)
        if curve == UNKNOWN or (position := self._position(x_new)) is None:
            return None
        value = self._value(curve, *position)
        if value != value:
            return None
        if ndim or own_ndim:
            return np.array(value, self._scalar, ndmin=max(ndim, own_ndim))
        return self._scalar(value)

    def _position(self, x: Any) -> tuple[float, float] | None:
        """In the knots' unit. Against integers, it is a whole number and a part of one more."""
        if self._categories is not None:
            number = self._categories.number(x)
            return None if number == UNKNOWN else (number, 0.0)
        key: Any = by_columns.key_of(x, self._zoned)
        if self._unit is not None:
            if type(key) is not tuple or key[0] != self._unit[0]:
                return None
            whole, rest = divmod(key[1], self._unit[1])
            return whole, rest / self._unit[1]
        if type(key) is int:
            return (key, 0.0) if abs(key) < WHOLE or not self._has_floats else None
        return (key, 0.0) if type(key) is float and self._has_floats else None

    def _value(self, curve: int, x: float, part: float) -> float:
        """NaN if the curve has no points, or if the line needs more care."""
        knots, levels = self._x, self._levels
        begin, end = self._offsets[curve], self._offsets[curve + 1]
        right = bisect_right(knots, x, begin, end)
        if not begin < right < end:
            return levels[begin if right == begin else end - 1]
        a, first, second = knots[right - 1], levels[right - 1], levels[right]
        width, rise = float(knots[right] - a), second - first
        if width == math.inf or abs(rise) == math.inf:
            return math.nan
        t = (x - a + part) / width
        value = first + t * rise
        return second if t >= 1.0 or (value > second if rise > 0 else value < second) else value


def _only_entry(given: Any) -> tuple[Any, int]:
    """What a list or an array of one entry holds, and its number of axes. All else is kept."""
    if type(given) is list and len(given) == 1:
        return given[0], 1
    if type(given) is np.ndarray and given.size == 1:
        return given.flat[0] if given.dtype.kind in "mM" else given.item(), given.ndim
    return given, 0

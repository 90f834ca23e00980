"""The least x at which a curve has a given level."""

import numpy as np

from ..._calls.request import OperationAndInputs, planner
from ..._calls.route import run
from ..._inputs.column import Array, may_round
from ..._simd.limits import LARGEST
from ..columns import positions
from .fitted import Knots
from .locate import locating


class Inverter:
    """Gives float64, or times if the knots are times. Every curve must have a knot."""

    def __init__(self, knots: Knots) -> None:
        is_time = knots.x.dtype.kind in "mM"
        self._x = positions.finer(knots.x) if is_time else knots.x.astype(np.float64, copy=False)
        self._levels, self._offsets = knots.levels.astype(np.float64, copy=False), knots.offsets
        self._rounded = knots.levels.dtype

    def __call__(self, curves: Array, wanted: Array) -> Array:
        """Both are vectors: the number of a curve, and a level for it to have."""
        if not len(wanted) or not len(self._x):
            return np.full(len(wanted), np.array(None, self._x.dtype))
        given = self._levels, self._offsets, curves[:, None], wanted[:, None]
        left, fraction = run(
            _locating, (float(np.finfo(self._rounded).eps),), -1, False, None, *given
        )
        right = left + (fraction > 0)
        a, b = self._x[left], self._x[right]
        if a.dtype.kind in "mM":
            distance = np.nan_to_num(fraction) * positions.distances(a, b)
            times = np.where(fraction < 1, positions.moved(a, distance, b), b)
            return np.where(np.isnan(fraction), np.array(None, a.dtype), times)

        with np.errstate(all="ignore"):
            scale = np.where(b - a < np.inf, 1.0, 0.5)
            line = (scale * a + fraction * (scale * b - scale * a)) / scale
        found: Array = np.select([fraction == 0, fraction == 1], [a, b], np.clip(line, a, b))
        if (k := np.flatnonzero((a < b) & (np.isinf(a) | np.isinf(b)))).size:
            levels = self._levels[left[k]], self._levels[right[k]]
            found[k] = self._beside_infinity(a[k], b[k], *levels, wanted[k])
        return found

    def _beside_infinity(
        self, a: Array, b: Array, first: Array, second: Array, wanted: Array
    ) -> Array:
        """A curve is level between such knots, and jumps at the infinite one."""
        mean = (first / 2 + (second / 2 - first / 2) / 2) * 2
        between = np.where(b < np.inf, second, mean.astype(self._rounded))
        just_above = (a == -np.inf) & (wanted == between)
        return np.select([just_above, wanted == second], [-LARGEST, b], np.nan)


def categories_at(numbers: Array, categories: Array) -> Array:
    """A NaN stays a NaN among numbers. It becomes NaT among times, and None among anything else."""
    if categories.dtype.kind in "biu":
        is_exact = categories.dtype.kind != "b" and not may_round(categories)
        categories = categories.astype(np.float64 if is_exact else object)
    padded = np.append(categories, np.array([None], categories.dtype))
    return padded[np.nan_to_num(numbers, nan=len(categories)).astype(np.int64)]


@planner("levels", "offsets", "curve", "wanted", reals=False)
def _locating(
    levels: Array, offsets: Array, curve: Array, wanted: Array, axis: int, eps: float
) -> OperationAndInputs:
    return locating(eps), {"levels": levels, "offsets": offsets, "curve": curve, "wanted": wanted}

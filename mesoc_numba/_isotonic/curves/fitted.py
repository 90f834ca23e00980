"""What curves keep of a fit, and the checks that it must pass if it was stored."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._inputs import times
from ..._inputs.column import Array
from ..columns.origins import Names, Origin

_MOST_AXES = 32  # that every NumPy can broadcast


class Knots(NamedTuple):
    """Curves, end to end. Those of a batch come in C order, each vector's groups together."""

    x: Array
    levels: Array
    offsets: Array

    def take(self, curves: Array) -> "Knots":
        starts = self.offsets[curves]
        index, offsets = ranges(starts, self.offsets[curves + 1] - starts)
        return Knots(self.x[index], self.levels[index], offsets)

    def first_out_of_order(self) -> int | None:
        """The first knot that does not lie beyond the one before it in its curve, if any."""
        is_behind = np.append(False, ~(self.x[1:] > self.x[:-1]))[: len(self.x)]
        is_behind[self.offsets[self.offsets < len(is_behind)]] = False
        return int(is_behind.argmax()) if is_behind.any() else None


class Fitted(NamedTuple):
    """All that is kept of a fit. Pickles hold these fields by name."""

    knots: Knots
    batch: tuple[int, ...]
    axis: int  # of the vectors, counted from the end
    labels: tuple[Array, ...]  # of the groups: an array for each column, and none without groups
    categories: Array | None  # of x, whose positions are then their numbers
    origins: tuple[Origin, ...]  # of x, and then of each column of labels
    names: Names
    centered: bool = False

    @property
    def groups(self) -> int:
        return len(self.labels[0]) if self.labels else 1

    def first_curves(self) -> Array:
        """For each vector of the batch, the number of its curve, or of its first group's."""
        return (np.arange(math.prod(self.batch)) * self.groups).reshape(self.batch)

    def axes_kept_by(self, index: Any) -> dict[int, Any]:
        """For a valid index into the batch, its part for each axis that it keeps.

        Axes are counted from the end, among those of the fit. If NumPy might move, merge or add
        some, none counts as kept.
        """
        parts = [*index] if isinstance(index, tuple) else [index]
        dots = next((k for k, part in enumerate(parts) if part is ...), len(parts))
        others = [part for part in parts if part is not ... and not isinstance(part, slice)]
        are_integers = all(np.ndim(x) == 0 and np.asarray(x).dtype.kind in "iu" for x in others)
        if not are_integers and (len(others) > 1 or np.ndim(others[0]) != 1):
            return {}
        before, after = parts[:dots], parts[dots + 1 :]
        parts = [*before, *[slice(None)] * (len(self.batch) - len(before) - len(after)), *after]
        axes = [k for k in range(-len(self.batch) - 1, 0) if k != self.axis]
        return {
            k: x for k, x in zip(axes, parts, strict=True) if isinstance(x, slice) or np.ndim(x)
        }


def ranges(starts: Array, counts: Array) -> tuple[Array, Array]:
    """The integers of several ranges, end to end; and their offsets."""
    offsets = np.append(0, counts.cumsum())
    return np.arange(offsets[-1]) + (starts - offsets[:-1]).repeat(counts), offsets


def check_sound(fitted: Fitted) -> None:
    """Raise a ValueError unless a fit could have given this. The kernels trust it."""
    (x, levels, offsets), batch = fitted.knots, fitted.batch
    if (
        min(batch, default=0) < 0
        or len(batch) >= _MOST_AXES
        or math.prod(filter(None, batch)) >> 48
    ):
        raise ValueError(f"the batch cannot have the shape {batch}")
    if not -len(batch) - 1 <= fitted.axis < 0:
        raise ValueError(f"the axis must be from {-len(batch) - 1} to -1, not {fitted.axis}")
    if any(len(column) != fitted.groups for column in fitted.labels):
        raise ValueError("the columns of labels differ in length")
    if len(x) != len(levels):
        raise ValueError(f"there are {len(x)} knots, but {len(levels)} levels")
    if offsets.shape != ((count := math.prod(batch) * fitted.groups) + 1,):
        raise ValueError(f"there are {offsets.size} offsets, but {count} curves need {count + 1}")
    if offsets[0] != 0 or offsets[-1] != len(x) or (offsets[1:] < offsets[:-1]).any():
        raise ValueError(f"the offsets must run from 0 to {len(x)}, and never fall")
    _check_x(fitted.knots, fitted.categories, fitted.centered)
    _check_levels(levels, offsets)


def _check_x(knots: Knots, categories: Array | None, centered: bool) -> None:
    x = knots.x
    is_number = x.dtype.kind in "iuf" and x.itemsize == 8
    is_time = x.dtype.kind in "mM" and times.evenly(x[:0]).dtype == x.dtype and categories is None
    if not is_number and not is_time:
        raise ValueError(f"the knots cannot be of type {x.dtype}")
    if np.isnan(x).any():
        raise ValueError(f"knot {np.isnan(x).argmax()} is missing")
    if (k := knots.first_out_of_order()) is not None:
        raise ValueError(f"knot {k} does not lie beyond the one before it")
    if categories is not None:
        is_wrong = (x < 0) | (x > len(categories) - 1) | ((x != np.floor(x)) & (not centered))
        if is_wrong.any():
            raise ValueError(f"knot {is_wrong.argmax()} is not the number of a category")


def _check_levels(levels: Array, offsets: Array) -> None:
    if levels.dtype not in (np.float64, np.float32):
        raise ValueError(f"the levels cannot be of type {levels.dtype}")
    curve = np.arange(len(offsets) - 1).repeat(np.diff(offsets))
    # A bound beyond the range of float32 makes a fit of that dtype infinite.
    if (is_wrong := np.isnan(levels) if levels.dtype == np.float32 else ~np.isfinite(levels)).any():
        raise ValueError(f"level {is_wrong.argmax()} is not finite")
    is_inside = curve[1:] == curve[:-1]
    steps = levels[1:] > levels[:-1], levels[1:] < levels[:-1]
    if (both := np.intersect1d(*(curve[1:][step & is_inside] for step in steps))).size:
        raise ValueError(f"the levels of curve {both[0]} both rise and fall")

"""Apply fitted curves: read the new x and their labels, line them up, and run the kernel."""

import math
from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np

from .._core.curves.interpolate import CHUNK, Sizes, interpolation
from .._inputs import by as by_columns
from .._inputs import foreign, labels, positions, shapes
from .._inputs.arrays import Array
from .._inputs.errors import batch_index, index_text
from .._inputs.ordinals import entries_of, gaps_in
from .._runtime.memo import memoized
from . import tables
from .knots import Fitted, Knots
from .request import Described, Description, takes
from .route import run

UNKNOWN = -1  # the number of a label that is missing, or that no curve has
_OR_NAN = "with skipna=True it gives NaN"


class Lookup:
    """The numbers of some labels."""

    def __init__(self, known: tuple[Array, ...], name: str, noun: str) -> None:
        keys = by_columns.hashable(known)
        self._numbers: dict[Hashable, int] = dict(zip(keys, range(len(keys)), strict=True))
        self._name, self._noun = name, noun

    def numbers(self, given: list[Any], skipna: bool) -> Array:
        """For labels in these columns. Each that differs is looked up once."""
        columns = [by_columns.column_of(column, self._name) for column in given]
        shape = _broadcast(
            {f"column {k} of {self._name}": x.entries.shape for k, x in enumerate(columns)}
        )
        own, distinct = tables.numbered(
            [x.broadcast_to(shape) for x in columns], self._name, skipna
        )
        found = [self._numbers.get(key, UNKNOWN) for key in by_columns.hashable(distinct)]
        if UNKNOWN in found and not skipna:
            k = found.index(UNKNOWN)
            raise ValueError(
                f"{self._name} has {by_columns.text_of(distinct, k)} at "
                f"{shapes.first_place(own == k)}, which is no {self._noun} of the fit; {_OR_NAN}"
            )
        return np.asarray(np.array([*found, UNKNOWN])[own])


class Interpolator:
    """Holds what is worked out once for some curves, however often they are applied."""

    def __init__(self, fitted: Fitted) -> None:
        self.fitted = fitted

    @cached_property
    def curves(self) -> Array:
        return self.fitted.first_curves()

    @cached_property
    def _searched(self) -> Knots:
        """The knots as the kernel takes them. A curve with none gets one, whose level is NaN."""
        x, levels, offsets = self.fitted.knots
        x = positions.for_the_kernel(x)
        if self._is_empty is None:
            return Knots(x, levels, offsets)
        places, added = offsets[:-1][self._is_empty], np.append(0, self._is_empty.cumsum())
        return Knots(np.insert(x, places, 0), np.insert(levels, places, np.nan), offsets + added)

    @cached_property
    def _is_empty(self) -> Array | None:
        """For each curve, whether it has no points; None if all have some."""
        is_empty = np.diff(self.fitted.knots.offsets) == 0
        return is_empty if is_empty.any() else None

    @cached_property
    def _labels(self) -> Lookup:
        return Lookup(self.fitted.labels, "by", "group")

    @cached_property
    def _categories(self) -> Lookup:
        assert self.fitted.categories is not None
        return Lookup((self.fitted.categories,), "x_new", "category")

    def groups_of(self, by: Any, skipna: bool) -> Array:
        width = len(self.fitted.labels)
        if not width:
            raise ValueError("by is given, but the curves were fitted without by or offsets")
        if by is None:
            raise ValueError("the curves were fitted in groups; pass by, with each new x's group")
        if len(columns := by_columns.split(by, width)) != width:
            raise ValueError(f"by must have {width} columns, as in the fit, not {len(columns)}")
        return self._labels.numbers(columns, skipna)

    def __call__(self, x_new: Any, by: Any, skipna: bool) -> Any:
        given, missing = self._read(x_new, skipna)
        gaps = [missing]
        if self.fitted.labels or by is not None:
            for column in by_columns.split(by, len(self.fitted.labels)):
                labels.check_along(column, "by", {"x_new": x_new}, self.fitted.axis)
            groups = self.groups_of(by, skipna)
            given["groups"] = np.asarray(np.maximum(groups, 0))
            gaps.append(np.asarray(groups == UNKNOWN))

        lined_up = {name: self._axis_last(x) for name, x in given.items()}
        shape = self._shape_of_result(lined_up, given)
        curves = np.broadcast_to(self.curves[..., None], (*shape[:-1], 1))
        if not skipna and 0 not in shape:
            self._check_points(curves, lined_up.get("groups", 0))
        result = self._interpolate(curves, lined_up, shape)
        for gap in filter(np.any, gaps) if skipna else ():
            np.copyto(result, np.nan, where=self._axis_last(gap))
        if all(x.ndim == 0 for x in given.values()):
            return result[..., 0][()]
        return result if self.fitted.axis == -1 else np.moveaxis(result, -1, self.fitted.axis)

    def _read(self, x: Any, skipna: bool) -> tuple[dict[str, Array], Array]:
        """The new x as the kernel takes them, and where they are missing."""
        unit, knots = self.fitted.unit, self.fitted.knots.x
        if unit is not None and foreign.is_quantity(x) and str(foreign.unit_of(x)) != unit:
            raise ValueError(f"x_new is in {foreign.unit_of(x)}, but x was in {unit}; convert it")
        entries = entries_of(x, "x_new", True)
        data, gaps = np.asarray(entries), gaps_in(entries)
        has_gaps = bool(gaps.any())
        if has_gaps and not skipna:
            raise ValueError(f"x_new is missing at {shapes.first_place(gaps)}; {_OR_NAN}")

        if (categories := positions.categories_of(x, "x_new")) is not None and categories.size:
            data = categories[np.where(gaps, 0, data).astype(np.int64)]
        if self.fitted.categories is not None:
            data = self._categories.numbers([np.ma.masked_array(data, gaps)], skipna)
            return {"x": data.astype(np.float64)}, np.asarray(data == UNKNOWN)

        present = data[~gaps] if has_gaps else data.reshape(-1)
        if not present.size or not knots.size:  # then there are no types that must agree
            present = np.zeros(present.shape, knots.dtype)
        found = positions.beside(knots.dtype, self._searched.x.dtype, present, "x_new")
        if has_gaps:
            return {name: _with_gaps(x, gaps) for name, x in found.items()}, gaps
        return {name: x.reshape(gaps.shape) for name, x in found.items()}, gaps

    def _axis_last(self, x: Array) -> Array:
        """One vector lies along the axis of the fit. Anything larger has that axis."""
        axis = self.fitted.axis
        if x.ndim <= 1 or axis == -1:
            return x if x.ndim else x[None]
        return np.moveaxis(x.reshape((1,) * (-axis - x.ndim) + x.shape), axis, -1)

    def _shape_of_result(
        self, lined_up: dict[str, Array], given: dict[str, Array]
    ) -> tuple[int, ...]:
        try:
            return np.broadcast_shapes(
                (*self.fitted.batch, 1), *(x.shape for x in lined_up.values())
            )
        except ValueError:
            by = f" and by of shape {given['groups'].shape}" if "groups" in given else ""
            raise ValueError(
                f"x_new of shape {given['x'].shape}{by} cannot be broadcast to a batch of curves "
                f"of shape {self.fitted.batch}, with vectors along axis {self.fitted.axis}"
            ) from None

    def _check_points(self, curves: Array, groups: Any) -> None:
        if self._is_empty is None:
            return
        numbers = curves + groups
        if (empty := numbers[self._is_empty[numbers]]).size:
            row, group = divmod(int(empty[0]), self.fitted.groups)
            name = "the curve"
            if self.fitted.labels:
                name += f" of group {by_columns.text_of(self.fitted.labels, group)}"
            if self.fitted.batch:
                name += f" at index {index_text(batch_index(row, self.fitted.batch))}"
            raise ValueError(f"{name} has no points; {_OR_NAN}")

    def _interpolate(self, curves: Array, given: dict[str, Array], shape: tuple[int, ...]) -> Array:
        knots, levels, offsets = self._searched
        total, m = math.prod(shape), shape[-1]
        if not total or not levels.size:
            return np.full(shape, np.nan, levels.dtype)
        flat = {name: _flat(x, shape) for name, x in given.items()}
        chunk = -(-total // -(-total // CHUNK))  # so that next to nothing is left over
        strides = (m * (len(flat.get(name, ())) > m) for name in ("x", "groups"))
        arrays = {
            "starts": np.arange(0, total, chunk)[:, None],
            "knots": knots,
            "levels": levels,
            "offsets": offsets,
            "curves": _flat(curves, curves.shape),
        } | flat
        options = (Sizes(total, m, chunk, *strides),)
        chunks: Array = run(_description(*arrays), options, -1, False, None, *arrays.values())
        return chunks.reshape(-1)[:total].reshape(shape)


def _broadcast(named: dict[str, tuple[int, ...]]) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(*named.values())
    except ValueError:
        raise ValueError(f"these shapes do not broadcast together: {named}") from None


def _with_gaps(present: Array, gaps: Array) -> Array:
    whole = np.zeros(gaps.shape, present.dtype)
    whole[~gaps] = present
    return whole


def _flat(x: Array, shape: tuple[int, ...]) -> Array:
    """One vector, if all of the result's have the same; or else all of them, end to end."""
    if x.size == x.shape[-1]:
        x, shape = x.reshape(-1), shape[-1:]
    whole = x if x.shape == shape else np.broadcast_to(x, shape)
    return np.require(whole, None, ["C", "A"]).reshape(-1)


@memoized
def _description(*names: str) -> Description:
    @takes(*names, reals=False)
    def describe(*arguments: Any) -> Described:
        *arrays, _, sizes = arguments
        inputs = dict(zip(names, arrays, strict=True))
        return interpolation(sizes, {name: x.dtype for name, x in inputs.items()}), inputs

    return describe

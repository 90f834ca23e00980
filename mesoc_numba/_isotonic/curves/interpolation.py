"""Apply curves or their inverses: read the new x or levels and their labels, and line them up."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ..._calls.request import OperationAndInputs, Planner, planner
from ..._calls.route import run
from ..._inputs import labels, shapes
from ..._inputs.arrays import real_array
from ..._inputs.column import Array, spread
from ..._inputs.errors import TrackedArrayError, batch_index, first_place, index_text
from ..._inputs.foreign import is_table
from ..._inputs.reading import read
from ..._inputs.text import refuse_text
from ..._runtime.memo import memoized
from ..columns import by as by_columns
from ..columns import origins, positions
from ..columns.by import LabelColumn
from .fitted import Fitted, Knots
from .interpolate import CHUNK, Sizes, interpolation
from .inverse import Inverter, categories_at
from .locate import MEAN_ROUNDING
from .lookup import OR_NAN, UNKNOWN, Lookup
from .one_request import OneRequest

_HOW_TO_PICK = (
    "groups are picked one at a time, by label, as in curves[label]. curves.labels lists them, "
    "list(curves) gives the curve of each, and curves(x_new, by=labels) applies several"
)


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
        return Lookup(self.fitted.labels, self.fitted.origins[1:], "by", "group")

    @cached_property
    def _categories(self) -> Lookup:
        assert self.fitted.categories is not None
        return Lookup((self.fitted.categories,), self.fitted.origins[:1], "x_new", "category")

    @cached_property
    def _one_request(self) -> OneRequest:
        labels = self._labels if self.fitted.labels else None
        categories = None if self.fitted.categories is None else self._categories
        return OneRequest(self.fitted, self._searched, labels, categories)

    @cached_property
    def _inverter(self) -> Inverter:
        x, dtype = self._searched.x, self.fitted.knots.x.dtype
        return Inverter(self._searched._replace(x=x.view(dtype) if dtype.kind in "mM" else x))

    def firsts(self, index: Any) -> Array:
        """The numbers of the curves, or of their first groups', in a part of the batch."""
        try:
            return np.asarray(self.curves[index])
        except IndexError as error:
            if not self.fitted.labels:
                raise
            raise IndexError(
                f"{error}. An index picks from the batch, of shape {self.fitted.batch}. After it, "
                f"{_HOW_TO_PICK}"
            ) from None

    def group(self, label: Any) -> int:
        """The number of the group that has this label."""
        if (number := self._labels.number(label)) != UNKNOWN:
            return number
        if _picks_several(label):
            raise KeyError(f"{label!r} is no group of the fit; {_HOW_TO_PICK}")
        columns = [given.column for given in self._read_by(label)]
        own = [by_columns.labels_at(x, ~x.gaps().reshape(-1)) for x in columns]
        mismatch = self._labels.mismatch(own)
        if mismatch or (found := self._labels.numbers(columns, True)).ndim or found == UNKNOWN:
            raise KeyError(f"{label!r} is no group of the fit{mismatch}")
        return int(found)

    def _read_by(self, by: Any) -> list[LabelColumn]:
        width, kept = len(self.fitted.labels), self.fitted.origins[1:]
        if not width:
            raise ValueError("by is given, but the curves were fitted without by or offsets")
        if by is None:
            raise ValueError("the curves were fitted in groups; pass by, with each new x's group")
        if len(columns := by_columns.read_columns(by, "by", width)) != width:
            raise ValueError(f"by must have {width} columns, as in the fit, not {len(columns)}")
        origins.check_titles(kept, [given.title for given in columns])
        for origin, given, known in zip(kept, columns, self.fitted.labels, strict=True):
            if not isinstance(given.source, np.datetime64):  # as in a loop over `curves.labels`
                origins.check_column(origin, given.column, "by", "by", known)
        return columns

    def _groups_of(self, by: Any, source: dict[str, Any], x: Array, skipna: bool) -> Array:
        if (number := self._labels.number(by)) != UNKNOWN:
            return np.array(number)
        given = self._read_by(by)
        for own, _, _ in given:
            labels.check_along(own, "by", source, self.fitted.axis)
        columns = [column for _, _, column in given]
        if x.ndim and {column.values.shape for column in columns} == {x.shape[:1], (len(x), 1)}:
            columns = [column.rearranged(np.ravel) for column in columns]
        return self._labels.numbers(columns, skipna)

    def _paired(self, given: dict[str, Array], is_frame: bool) -> dict[str, Array]:
        """Pair an x of shape (n, 1) with labels of shape (n,) row by row, and the reverse too.

        They broadcast to (n, n) in two cases. One is a batch of n curves, with one x for each. The
        other is `curves(grid[:, None], by=curves.labels)`, where the grid happens to have as many
        points as there are groups. A table of one column is never taken for such a grid.
        """
        x, groups = given["x"], given["groups"]
        if x.shape == groups.shape or x.size != groups.size or self.fitted.batch[-1:] == (x.size,):
            return given
        lists_all = x.size == self.fitted.groups == np.unique(groups[groups != UNKNOWN]).size
        if lists_all and not is_frame:
            return given
        return shapes.columns_as_vectors(given, self.fitted.axis)

    def __call__(self, x_new: Any, by: Any, skipna: bool) -> Any:
        if not self.fitted.batch and (value := self._one_request(x_new, by)) is not None:
            return value
        return self._by_name(self._values, x_new, by, skipna, "x, curve.knots, curve.levels")

    def inverse(self, levels: Any, by: Any, skipna: bool) -> Any:
        return self._by_name(self._places, levels, by, skipna, "levels, curve.levels, curve.knots")

    def _by_name(
        self, call: Callable[..., Any], given: Any, by: Any, skipna: bool, for_interp: str
    ) -> Any:
        """Make the call with any named dimensions where the fit had them."""
        names, axis = self.fitted.names, self.fitted.axis
        moved = [origins.in_order_of_fit(x, names, axis) for x in (given, by)] if names else None
        try:
            result = call(*moved or (given, by), skipna)
        except TrackedArrayError as error:
            advice = {
                "jax": f"For one curve, use jnp.interp({for_interp}); its second array must rise",
                "torch": "mesoc_numba.torch has no curves, so detach it",
            }[error.library]
            raise TypeError(f"{error.cause}. {advice}") from None
        return origins.in_order_of_call(result, (given, by), moved, axis) if moved else result

    def _values(self, x_new: Any, by: Any, skipna: bool) -> Any:
        return self._apply(self._interpolate, self._read(x_new, skipna), x_new, "x_new", by, skipna)

    def _places(self, levels: Any, by: Any, skipna: bool) -> Any:
        """Levels are rounded to the curves' dtype, so that 0.7 finds a float32 plateau at 0.7."""
        wanted = real_array(levels, "levels", gaps=True)
        origins.check_names(self.fitted.names, levels, "levels")
        with np.errstate(over="ignore", under="ignore"):
            wanted = wanted.astype(self.fitted.knots.levels.dtype).astype(np.float64, copy=False)
        if not skipna and (gaps := np.isnan(wanted)).any():
            raise ValueError(f"levels is missing at {first_place(gaps)}; {OR_NAN}")
        return self._apply(self._invert, {"x": wanted}, levels, "levels", by, skipna)

    def _apply(
        self,
        evaluate: Callable[[Array, dict[str, Array], tuple[int, ...]], Array],
        given: dict[str, Array],
        source: Any,
        name: str,
        by: Any,
        skipna: bool,
    ) -> Any:
        """`given` is what was read from the argument `source`. Its `x` may be levels."""
        if self.fitted.labels or by is not None:
            given["groups"] = self._groups_of(by, {name: source}, given["x"], skipna)
            if given["x"].ndim + given["groups"].ndim == 3:
                given = self._paired(given, is_table(source))
        gaps = [given.pop("gaps")] if "gaps" in given else []
        if skipna and "groups" in given:
            gaps.append(np.asarray(given["groups"] == UNKNOWN))
            given["groups"] = np.asarray(np.maximum(given["groups"], 0))

        lined_up = {key: self._axis_last(x) for key, x in given.items()}
        shape = self._shape_of_result(lined_up, given, name)
        curves = np.broadcast_to(self.curves[..., None], (*shape[:-1], 1))
        if not skipna and 0 not in shape:
            self._check_points(curves, lined_up.get("groups", 0))
        result = evaluate(curves, lined_up, shape)
        for gap in filter(np.any, gaps):
            np.copyto(result, np.array(None, result.dtype), where=self._axis_last(gap))
        if all(x.ndim == 0 for x in given.values()):
            return result[..., 0][()]
        return result if self.fitted.axis == -1 else np.moveaxis(result, -1, self.fitted.axis)

    def _read(self, x_new: Any, skipna: bool) -> dict[str, Array]:
        """The new x as the kernel takes them; and any `gaps`, which are to give NaN."""
        column, knots, known = read(x_new, "x_new"), self.fitted.knots.x, self.fitted.categories
        kept = knots if known is None else known
        origins.check_column(self.fitted.origins[0], column, "x_new", "x", kept)
        if self.fitted.names:
            origins.check_names(self.fitted.names, x_new, "x_new")
        gaps = column.gaps()
        has_gaps = bool(np.count_nonzero(gaps))
        if has_gaps and not skipna:
            raise ValueError(f"x_new is missing at {first_place(gaps)}; {OR_NAN}")
        if known is not None:
            numbers = self._categories.numbers([by_columns.labels_of(column, "x_new")], skipna)
            return {"x": numbers.astype(np.float64), "gaps": np.asarray(numbers == UNKNOWN)}

        values = column.decoded().values
        if values.dtype == object:
            refuse_text(values, gaps, "x_new must hold numbers or else times")
        present = values[~gaps] if has_gaps else values.reshape(-1)
        if not present.size or not knots.size:  # then there are no types that must agree
            present = np.zeros(present.shape, knots.dtype)
        found = positions.in_unit_of_knots(knots.dtype, self._searched.x.dtype, present, "x_new")
        if has_gaps:
            return {name: spread(x, gaps) for name, x in found.items()} | {"gaps": gaps}
        return {name: x.reshape(gaps.shape) for name, x in found.items()}

    def _axis_last(self, x: Array) -> Array:
        """One vector lies along the axis of the fit. Anything larger has that axis."""
        axis = self.fitted.axis
        if x.ndim <= 1 or axis == -1:
            return x if x.ndim else x[None]
        return np.moveaxis(x.reshape((1,) * (-axis - x.ndim) + x.shape), axis, -1)

    def _shape_of_result(
        self, lined_up: dict[str, Array], given: dict[str, Array], name: str
    ) -> tuple[int, ...]:
        try:
            return np.broadcast_shapes(
                (*self.fitted.batch, 1), *(x.shape for x in lined_up.values())
            )
        except ValueError:
            by = f" and by of shape {given['groups'].shape}" if "groups" in given else ""
            raise ValueError(
                f"{name} of shape {given['x'].shape}{by} cannot be broadcast to a batch of curves "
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
            raise ValueError(f"{name} has no points; {OR_NAN}")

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

    def _invert(self, curves: Array, given: dict[str, Array], shape: tuple[int, ...]) -> Array:
        numbers = curves + given.get("groups", 0)
        flat = (np.broadcast_to(x, shape).reshape(-1) for x in (numbers, given["x"]))
        found = self._inverter(*flat).reshape(shape)
        if self.fitted.categories is None:
            return found
        # Between two categories the later one reaches the level, unless the earlier has it too.
        earlier = np.floor(found)
        values = self._interpolate(curves, given | {"x": np.nan_to_num(earlier)}, shape)
        rounding = MEAN_ROUNDING * np.finfo(values.dtype).eps
        is_reached = np.isclose(values, given["x"], rtol=rounding, atol=0) & ~np.isnan(found)
        found = np.where(is_reached, earlier, np.ceil(found))
        return categories_at(found, self.fitted.categories)


def _picks_several(index: Any) -> bool:
    parts = index if isinstance(index, tuple) else (index,)
    return any(
        part is ... or isinstance(part, slice | list | range) or getattr(part, "ndim", 0)
        for part in parts
    )


def _flat(x: Array, shape: tuple[int, ...]) -> Array:
    """One vector, if all of the result's have the same; or else all of them, end to end."""
    if x.size == x.shape[-1]:
        x, shape = x.reshape(-1), shape[-1:]
    whole = x if x.shape == shape else np.broadcast_to(x, shape)
    return np.require(whole, None, ["C", "A"]).reshape(-1)


@memoized
def _description(*names: str) -> Planner:
    @planner(*names, reals=False)
    def describe(*arguments: Any) -> OperationAndInputs:
        *arrays, _, sizes = arguments
        inputs = dict(zip(names, arrays, strict=True))
        return interpolation(sizes, {name: x.dtype for name, x in inputs.items()}), inputs

    return describe

"""Isotonic fits as curves, which can be applied to new x."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, Literal, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from ._inputs.arrays import Array
from ._inputs.options import flag
from ._isotonic.columns.origins import Origin, names_after
from ._isotonic.curves import fitting, stored
from ._isotonic.curves.fitted import Fitted, Knots, check_sound
from ._isotonic.curves.interpolation import Interpolator
from ._isotonic.fit import check_one_grouping
from ._isotonic.options import checked
from ._runtime.subnormals import keeps_subnormals

__all__ = ["IsotonicCurves", "isotonic_curves"]

_VERSION = 2  # of what a pickle holds


@keeps_subnormals
def isotonic_curves(
    y: ArrayLike,
    *,
    x: ArrayLike,
    weights: ArrayLike | None = None,
    by: Any = None,
    offsets: ArrayLike | None = None,
    skipna: bool = False,
    increasing: bool | Literal["auto"] = True,
    quantile: float | None = None,
    centered: bool = False,
    y_min: float | None = None,
    y_max: float | None = None,
    axis: int = -1,
) -> IsotonicCurves:
    """Fit a monotone curve to each vector, or to each group of one, to be applied to new x.

    A curve joins the points of `isotonic_regression` by straight lines, and is level beyond them.

    Parameters
    ----------
    y, x, weights, by, offsets, skipna, increasing, quantile, y_min, y_max, axis
        As in `isotonic_regression`. A Dask array is computed.
    centered : bool
        Replace each plateau by one knot, at the weighted mean of its x. The curve is then strictly
        monotone from its first knot to its last. That suits doses, and usually lowers the log loss
        of calibrated probabilities. But centred curves of two quantiles can cross.

    Returns
    -------
    IsotonicCurves
        Call it with new x.

    Examples
    --------
    >>> curve = mn.isotonic_curves([0, 3, 1, 6], x=[1, 2, 3, 5])
    >>> curve([0, 1.5, 2.5, 4, 9])
    array([0., 1., 2., 4., 6.])
    >>> drugs = ["a", "b", "a", "b"]
    >>> curves = mn.isotonic_curves([1, 0, 3, 8], x=[0, 0, 4, 4], by=drugs)
    >>> curves([2, 2], by=["b", "a"])
    array([4., 2.])
    >>> mn.isotonic_curves([0, 3, 1, 6], x=[1, 2, 3, 5], centered=True).knots
    array([1. , 2.5, 5. ])
    """
    if x is None:
        raise TypeError("x must be given: a curve is a function of it")
    check_one_grouping(by, offsets)
    given = {"y": y} | ({} if weights is None else {"weights": weights}) | {"x": x}
    options = checked(increasing, quantile, y_min, y_max, skipna, check_finite=True)
    return _holding(fitting.fit(given, by, offsets, options, flag(centered, "centered"), axis))


class IsotonicCurves:
    """The curves that `isotonic_curves` fitted. They keep only their knots, and cannot be changed.

    ``curves(x_new)`` applies them. ``curves[index]`` picks from a batch as in NumPy. For curves
    fitted with `by`, ``curves["a"]`` is the curve of label "a"; with `offsets`, the labels are 0,
    1, 2 and so on. If there is a batch too, index that first, as in ``curves[0]["a"]``.

    Examples
    --------
    >>> curves = mn.isotonic_curves([[0, 3, 1, 6], [1, 1, 1, 1]], x=[1, 2, 3, 5])
    >>> curves
    <IsotonicCurves: 2 curves, 6 knots>
    >>> curves[1].knots, curves[1].levels
    (array([1, 5]), array([1., 1.]))
    """

    __slots__ = ("__weakref__", "_fitted", "_interpolator")
    _fitted: Fitted
    _interpolator: Interpolator

    def __init__(self) -> None:
        raise TypeError("curves are made by isotonic_curves")

    @keeps_subnormals
    def __call__(self, x_new: ArrayLike, *, by: Any = None, skipna: bool = False) -> Any:
        """The curves' values at new x.

        Parameters
        ----------
        x_new : array_like
            One x or one vector for all curves, or a batch that broadcasts against that of the
            fit, with its vectors along the same axis. One curve takes any shape.
        by : array_like or tuple of array_like, optional
            For curves that were fitted in groups: each new x's label, or its group's number in
            the offsets. It broadcasts against `x_new`, so one label may serve for all. If `by`
            has shape (n,), an `x_new` of shape (n, 1) is treated as shape (n,).
        skipna : bool
            Give NaN, not an error, for a missing x, a label that is missing or unknown, or a
            curve with no points.

        Returns
        -------
        ndarray
            In the dtype of the levels; a scalar for one x on one curve.
        """
        return self._interpolator(x_new, by, flag(skipna, "skipna"))

    @keeps_subnormals
    def inverse(self, levels: ArrayLike, *, by: Any = None, skipna: bool = False) -> Any:
        """The least x, from the first knot on, at which the curves have these levels.

        A level that differs from a plateau's only by rounding counts as on that plateau.

        Parameters
        ----------
        levels : array_like
            Shaped as `x_new` may be in a call.
        by, skipna
            As in a call.

        Returns
        -------
        ndarray
            float64, with NaN where a curve never has the level; or times, with NaT. If x was
            ordered categories, it is the first category at which the curve reaches the level.

        Examples
        --------
        >>> curve = mn.isotonic_curves([100, 60, 20, 0], x=[1, 2, 3, 4], increasing=False)
        >>> curve.inverse([50, 200])
        array([2.25,  nan])
        """
        return self._interpolator.inverse(levels, by, flag(skipna, "skipna"))

    @keeps_subnormals
    def to_dict(self) -> dict[str, Any]:
        """The curves as strict JSON, in a format that every later release will read.

        Raises
        ------
        TypeError
            If a label or a category is an object that the format has no type for.

        Examples
        --------
        >>> mn.isotonic_curves([0, 3, 1], x=[1, 2, 3]).to_dict()["levels"]
        {'type': 'float64', 'values': [0.0, 2.0, 2.0]}
        """
        return stored.to_dict(self._fitted)

    @staticmethod
    @keeps_subnormals
    def from_dict(data: dict[str, Any]) -> IsotonicCurves:
        """The curves that `to_dict` stored, bit for bit.

        Raises
        ------
        ValueError
            If the data are damaged, are something else, or come from a later version of the format.

        Examples
        --------
        >>> import json
        >>> text = json.dumps(mn.isotonic_curves([0, 3, 1], x=[1, 2, 3]).to_dict())
        >>> mn.IsotonicCurves.from_dict(json.loads(text))([1.5])
        array([1.])
        """
        return _holding(stored.from_dict(data))

    @property
    def knots(self) -> Array:
        """The x at which the curves bend or end, in rising order, one curve after another.

        A centred knot may lie between two categories, so it counts them from 0 instead.
        """
        x, categories = self._fitted.knots.x, self._fitted.categories
        if categories is None or self._fitted.centered:
            return x.view()
        return _frozen(categories[x.astype(np.int64)])

    @property
    def levels(self) -> Array:
        """The value at each knot."""
        return self._fitted.knots.levels.view()

    @property
    def offsets(self) -> Array:
        """Curve k, in the C order of `shape`, has ``knots[offsets[k]:offsets[k + 1]]``."""
        return self._fitted.knots.offsets.view()

    @property
    def labels(self) -> Array | tuple[Array, ...] | None:
        """The groups' labels or numbers, sorted: a tuple for several columns, or None."""
        columns = tuple(column.view() for column in self._fitted.labels)
        return columns[0] if len(columns) == 1 else columns or None

    @property
    def shape(self) -> tuple[int, ...]:
        """That of the batch, and then the number of groups, if there are groups."""
        return self._fitted.batch + ((self._fitted.groups,) if self._fitted.labels else ())

    @property
    def ndim(self) -> int:
        """The length of `shape`. pandas treats an object with `ndim == 0` as one callable."""
        return len(self.shape)

    def __len__(self) -> int:
        if not self.shape:
            raise TypeError("one curve has no length")
        return self.shape[0]

    def __bool__(self) -> bool:
        return True

    @keeps_subnormals
    def __getitem__(self, index: Any) -> IsotonicCurves:
        if self._fitted.batch:
            return self._from_batch(index)
        if not self._fitted.labels:
            raise TypeError("one curve cannot be indexed")
        return self._of_group(self._interpolator.group(index))

    def __contains__(self, label: Any) -> bool:
        """Whether the curves were fitted in groups, and one of those has this label."""
        try:
            self._interpolator.group(label)
        except (KeyError, TypeError, ValueError):
            return False
        return True

    def __iter__(self) -> Iterator[IsotonicCurves]:
        return map(self.__getitem__ if self._fitted.batch else self._of_group, range(len(self)))

    def _from_batch(self, index: Any) -> IsotonicCurves:
        fitted, firsts = self._fitted, self._interpolator.firsts(index)
        chosen = fitted.knots.take((firsts[..., None] + np.arange(fitted.groups)).reshape(-1))
        axis = max(fitted.axis, -firsts.ndim - 1)
        names = names_after(fitted.names, fitted.axis, fitted.axes_kept_by(index), axis)
        return _holding(fitted._replace(knots=chosen, batch=firsts.shape, axis=axis, names=names))

    def _of_group(self, group: int) -> IsotonicCurves:
        chosen = self._fitted.knots.take(np.array([group]))
        return _holding(
            self._fitted._replace(knots=chosen, labels=(), origins=self._fitted.origins[:1])
        )

    def __repr__(self) -> str:
        counts = [(" x ".join(map(str, self.shape)) or "1", "curve"), (len(self.levels), "knot")]
        parts = [f"{count} {noun}{'' if str(count) == '1' else 's'}" for count, noun in counts]
        return f"<IsotonicCurves: {', '.join(parts)}>"

    def __setattr__(self, name: str, value: object = None) -> NoReturn:
        raise AttributeError("curves cannot be changed")

    __delattr__ = __setattr__

    def __getstate__(self) -> dict[str, Any]:
        """Only arrays and Python's own types, so that no private name is stored."""
        fields = self._fitted._asdict()
        fields["origins"] = [*map(tuple, self._fitted.origins)]
        return {"version": _VERSION, **fields.pop("knots")._asdict(), **fields}

    @keeps_subnormals
    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["version"] > _VERSION:
            raise ValueError(
                "these curves were stored by a later mesoc-numba; upgrade to open them"
            )
        if state["version"] == 1:  # it kept only the unit of x
            origins = [Origin(unit=state["unit"]), *[Origin()] * len(state["labels"])]
            state = state | {"origins": origins, "names": ()}
        state = {"centered": False} | state
        kept = Knots(*(state[name] for name in Knots._fields))
        fitted = Fitted(kept, *(state[name] for name in Fitted._fields[1:]))
        self._hold(fitted._replace(origins=tuple(Origin(*x) for x in fitted.origins)))
        try:
            check_sound(self._fitted)
        except ValueError as error:
            raise ValueError(f"the stored curves are damaged: {error}") from None

    def _hold(self, fitted: Fitted) -> None:
        arrays, labels = Knots(*map(_frozen, fitted.knots)), tuple(map(_frozen, fitted.labels))
        categories = None if fitted.categories is None else _frozen(fitted.categories)
        fitted = fitted._replace(knots=arrays, labels=labels, categories=categories)
        object.__setattr__(self, "_fitted", fitted)
        object.__setattr__(self, "_interpolator", Interpolator(fitted))


def _holding(fitted: Fitted) -> IsotonicCurves:
    curves = object.__new__(IsotonicCurves)
    curves._hold(fitted)
    return curves


def _frozen(array: Array) -> Array:
    """A copy that nothing else refers to. NumPy will not make a view of it writeable."""
    copy = np.array(array, array.dtype.newbyteorder("="))
    copy.flags.writeable = False
    return copy

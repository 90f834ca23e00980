"""An estimator that can replace scikit-learn's `IsotonicRegression`."""

from __future__ import annotations

from typing import Any, ClassVar, Literal

try:
    from sklearn.base import BaseEstimator, RegressorMixin, TransformerMixin
except ModuleNotFoundError as error:
    if str(error.name).partition(".")[0] != "sklearn":
        raise
    message = "mesoc_numba.sklearn needs scikit-learn; install the extra, mesoc-numba[sklearn]"
    raise ModuleNotFoundError(message, name="sklearn") from error

import numpy as np
from numpy.typing import ArrayLike
from sklearn.isotonic import check_increasing
from sklearn.utils import check_array, check_consistent_length, metadata_routing
from sklearn.utils.validation import check_is_fitted, column_or_1d

from ._inputs.arrays import Array
from ._inputs.options import flag
from ._isotonic.options import checked
from .curves import isotonic_curves

__all__ = ["IsotonicRegression"]

_OUT_OF_BOUNDS = "nan", "clip", "raise"


class IsotonicRegression(RegressorMixin, TransformerMixin, BaseEstimator):
    """Isotonic regression on one feature, by least squares or for a quantile.

    It has the parameters, defaults and fitted attributes of `sklearn.isotonic.IsotonicRegression`,
    and also `quantile`, `centered` and `curve_`. Unlike that class, it does not merge values of X
    that are less than 1e-15 apart. Round scores that crowd towards 0, such as those of naive Bayes,
    to 15 decimals first.

    Parameters
    ----------
    y_min, y_max : float, optional
        Bounds on the predictions.
    increasing : bool or "auto"
        The direction. With "auto" it is the sign of Spearman's correlation, and there is a warning
        if that is in doubt.
    out_of_bounds : {"nan", "clip", "raise"}
        What to do with an X outside the range of the training data: predict NaN, predict the
        value at the nearer end, or raise a ValueError.
    quantile : float, optional
        Fit this quantile of y, and not its mean.
    centered : bool
        Replace each plateau by one knot, at the weighted mean of its X.

    Attributes
    ----------
    X_min_, X_max_ : float
        The range of the training X that have a positive weight.
    X_thresholds_, y_thresholds_ : ndarray
        The knots of the curve, and its values there.
    f_ : callable
        The curve as a function of an array, within that range.
    increasing_ : bool
        The direction of the fit.
    curve_ : IsotonicCurves
        The curve itself, which has `inverse` and `to_dict`.

    Examples
    --------
    >>> from mesoc_numba.sklearn import IsotonicRegression
    >>> model = IsotonicRegression(quantile=0.5).fit([1, 2, 3, 4], [0, 1000, 10, 20])
    >>> model.predict([1.5, 4, 5])
    array([ 5., 20., nan])
    """

    # scikit-learn would take any argument but X and y for metadata that can be routed.
    __metadata_request__predict: ClassVar = {"T": metadata_routing.UNUSED}
    __metadata_request__transform: ClassVar = {"T": metadata_routing.UNUSED}

    def __init__(
        self,
        *,
        y_min: float | None = None,
        y_max: float | None = None,
        increasing: bool | Literal["auto"] = True,
        out_of_bounds: Literal["nan", "clip", "raise"] = "nan",
        quantile: float | None = None,
        centered: bool = False,
    ) -> None:
        self.y_min = y_min
        self.y_max = y_max
        self.increasing = increasing
        self.out_of_bounds = out_of_bounds
        self.quantile = quantile
        self.centered = centered

    def fit(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> IsotonicRegression:
        """Fit the curve. X has shape (n,) or (n, 1). A sample needs a positive weight to count."""
        increasing = self._checked_direction()
        x = _feature(X, "X", [np.float64, np.float32])
        target = column_or_1d(
            check_array(y, input_name="y", dtype=x.dtype, ensure_2d=False), warn=True
        )
        check_consistent_length(x, target, sample_weight)
        if increasing is None:
            increasing = bool(check_increasing(x, target))

        weights = None
        if sample_weight is not None:
            weights = _feature(sample_weight, "sample_weight", np.float64)
            if not (kept := weights > 0).any():
                raise ValueError("sample_weight must hold at least one weight above zero")
            x, target, weights = x[kept], target[kept], weights[kept]
        self.__dict__.pop("f_", None)
        self.curve_ = isotonic_curves(
            target,
            x=x,
            weights=weights,
            increasing=increasing,
            quantile=self.quantile,
            centered=self.centered,
            y_min=self.y_min,
            y_max=self.y_max,
        )
        self.increasing_, self.X_min_, self.X_max_ = increasing, x.min(), x.max()
        self.X_thresholds_ = self.curve_.knots.astype(x.dtype)
        self.y_thresholds_ = self.curve_.levels.copy()
        return self

    def _checked_direction(self) -> bool | None:
        """Check all the parameters. scikit-learn's users expect a ValueError for any bad one."""
        if self.out_of_bounds not in _OUT_OF_BOUNDS:
            raise ValueError(
                f"out_of_bounds must be 'nan', 'clip' or 'raise', not {self.out_of_bounds!r}"
            )
        try:
            flag(self.centered, "centered")
            options = checked(self.increasing, self.quantile, self.y_min, self.y_max, False, True)
        except TypeError as error:
            raise ValueError(*error.args) from None
        return options.increasing

    def predict(self, T: ArrayLike) -> Array:
        """The curve's values at T, which has shape (n,) or (n, 1). They have shape (n,)."""
        return self._values_at(T)

    def transform(self, T: ArrayLike) -> Array:
        """The same as `predict`, except that `set_output` applies to it."""
        return self._values_at(T)

    def _values_at(self, T: ArrayLike) -> Array:
        check_is_fitted(self)
        dtype = getattr(getattr(self, "X_thresholds_", None), "dtype", np.float64)
        x = _feature(T, "T", dtype)
        if self.out_of_bounds == "clip":
            if "f_" not in vars(self):
                return np.asarray(self.curve_(x))
            x = np.clip(x, *self._range())
        return np.asarray(self.f_(x), dtype)

    # `fit` stores `curve_`, and not `f_`. But programs that keep a model without pickling it
    # restore scikit-learn's attributes one by one. So `f_` can be set, and both can be derived.
    def __getattr__(self, name: str) -> Any:
        if name == "f_":
            check_is_fitted(self)
            return self._within_range
        if name == "curve_" and {"X_thresholds_", "y_thresholds_"} <= vars(self).keys():
            x, y = self.X_thresholds_, self.y_thresholds_
            return isotonic_curves(y, x=x, increasing=bool(y[0] <= y[-1]))
        raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")

    def _range(self) -> tuple[Any, Any]:
        if {"X_min_", "X_max_"} <= vars(self).keys():
            return self.X_min_, self.X_max_
        return self.X_thresholds_[0], self.X_thresholds_[-1]

    def _within_range(self, x_new: ArrayLike) -> Array:
        """As in scikit-learn, a fit on a single X is a constant, which has no range."""
        x, (low, high) = np.asarray(x_new), self._range()
        outside = ((x < low) | (x > high)) & (low < high)
        if self.out_of_bounds == "raise" and outside.any():
            side = "below" if (first := x[outside][0]) < low else "above"
            raise ValueError(
                f"A value ({first}) in x_new is {side} the interpolation range, which is from "
                f"{low} to {high}; out_of_bounds='clip' would accept it"
            )
        values = np.asarray(self.curve_(x, skipna=True))
        values[outside] = np.nan
        return values

    def __getstate__(self) -> dict[str, Any]:
        """As in scikit-learn, an `f_` that was set is left out, and the thresholds stand for it."""
        state = dict(super().__getstate__())
        if {"X_thresholds_", "y_thresholds_"} <= state.keys():
            state.pop("f_", None)
        return state

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """The name of the one feature that `transform` gives."""
        check_is_fitted(self)
        return np.array([f"{type(self).__name__.lower()}0"], object)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.one_d_array, tags.input_tags.two_d_array = True, False
        return tags


def _feature(values: ArrayLike, name: str, dtype: Any) -> Array:
    array: Array = check_array(values, input_name=name, dtype=dtype, ensure_2d=False)
    if array.shape[1:] not in ((), (1,)):
        raise ValueError(
            f"{name} should be a 1d array or 2d array with 1 feature, not of shape {array.shape}"
        )
    return array.reshape(-1)

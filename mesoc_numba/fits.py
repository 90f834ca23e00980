"""Fits of a given shape, monotone or with one peak, as functions of an array."""

from __future__ import annotations

from typing import Any, Literal

from numpy import ndarray
from numpy.typing import ArrayLike

from ._calls.route import run
from ._inputs import labels, shapes
from ._inputs.arrays import Array
from ._inputs.options import bounds, flag
from ._isotonic import tables
from ._isotonic.fit import check_one_grouping, fit_groups
from ._isotonic.options import FitOptions, checked
from ._isotonic.vectors import plan_fit, plan_weighted_fit
from ._runtime.subnormals import is_flushing, keeps_subnormals, unflushed

__all__ = ["isotonic_regression", "unimodal_regression"]


def isotonic_regression(
    y: ArrayLike,
    *,
    x: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    by: Any = None,
    offsets: ArrayLike | None = None,
    skipna: bool = False,
    increasing: bool | Literal["auto"] = True,
    quantile: float | None = None,
    y_min: float | None = None,
    y_max: float | None = None,
    axis: int = -1,
    out: Array | None = None,
    check_finite: bool = True,
) -> Array:
    """Fit a monotone sequence to each vector, by weighted least squares or for a quantile.

    Solve::

        minimise    sum(weights * (t - y)**2)
        subject to  y_min <= t[i] <= t[j] <= y_max  wherever  x[i] <= x[j]

    Parameters
    ----------
    y : array_like
        One vector, or a batch of any shape.
    x : array_like, optional
        Numbers, infinite ones too, times or intervals, in any order; by default 0, 1, 2, ...
        They are compared exactly, and equal x get equal values. It is shaped as `weights` may be.
    weights : array_like, optional
        Finite and positive. Weights of shape (n,) lie along `axis`. If `y` has shape (n,), weights
        of shape (n, 1) are treated as shape (n,). Any other shape broadcasts against `y`, and
        `axis` counts in the broadcast shape.
    by : array_like or tuple of array_like, optional
        A label for each entry, in any order: integers, strings, times or categories, in one column
        or several. Each label's entries are fitted on their own, in every vector of a batch.
    offsets : array_like of int, optional
        Fit each ``y[offsets[k]:offsets[k + 1]]`` on its own. They run from 0 to the length of
        `y`, and never fall. In a batch, they cut every vector alike.
    skipna : bool
        Leave out each entry that is NaN, null or masked in `y`, `x` or `by`, or whose weight
        is 0. It comes back NaN.
    increasing : bool or "auto"
        If false, the fit is non-increasing. With "auto", each vector or group falls if Spearman's
        correlation of its `x` and `y` is negative, and otherwise rises.
    quantile : float, optional
        Strictly between 0 and 1; 0.5 fits medians. The square is then replaced by the pinball loss,
        ``max(quantile * (y - t), (1 - quantile) * (t - y))``. Where several fits have the least
        loss, the result is the lowest of them.
    y_min, y_max : float, optional
        Bounds on the fit. They apply after pooling, which is what solves the problem above.
    axis, out, check_finite
        As in `project_mesoc`. A bad weight always raises.

    Returns
    -------
    ndarray
        The fits, in the order of `y` and the broadcast shape.

    Examples
    --------
    >>> mn.isotonic_regression([8, 1, 0], y_max=5)
    array([3., 3., 3.])
    >>> mn.isotonic_regression([1, 4, 2], weights=[1, 1, 3])
    array([1. , 2.5, 2.5])
    >>> mn.isotonic_regression([4, 1, 3, 6], x=[2, 1, 2, 5])
    array([3.5, 1. , 3.5, 6. ])
    >>> mn.isotonic_regression([5, np.nan, 1, 9, 1], offsets=[0, 3, 5], skipna=True)
    array([ 3., nan,  3.,  5.,  5.])
    >>> mn.isotonic_regression([5, 0, 1, 2], by=["a", "b", "a", "b"])
    array([3., 0., 3., 2.])
    >>> mn.isotonic_regression([0, 1000, 10, 20, 30, 40], quantile=0.5)
    array([ 0., 10., 10., 20., 30., 40.])
    >>> mn.isotonic_regression([[1, 3, 2, 4], [4, 2, 3, 1]], increasing="auto")
    array([[1. , 2.5, 2.5, 4. ],
           [4. , 2.5, 2.5, 1. ]])
    """
    if (y_min is not None or y_max is not None or quantile is not None) and is_flushing():
        return unflushed(isotonic_regression, **locals())
    is_plain = x is None and by is None and offsets is None and quantile is None
    if (
        not is_plain
        or isinstance(increasing, str)
        or (skipna is not False and flag(skipna, "skipna"))
    ):
        options = checked(increasing, quantile, y_min, y_max, skipna, check_finite)
        return _fit(y, x, weights, by, offsets, options, axis, out)
    low, high = bounds(y_min, y_max)
    if weights is None:
        return run(plan_fit, (increasing, low, high), axis, check_finite, out, y)
    if type(y) is not ndarray:
        labels.check_vary_along({"y": y, "weights": weights}, axis)
    return run(plan_weighted_fit, (increasing, low, high), axis, check_finite, out, y, weights)


@keeps_subnormals
def unimodal_regression(
    y: ArrayLike,
    *,
    x: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    by: Any = None,
    offsets: ArrayLike | None = None,
    skipna: bool = False,
    y_min: float | None = None,
    y_max: float | None = None,
    axis: int = -1,
    out: Array | None = None,
    check_finite: bool = True,
) -> Array:
    """Fit a sequence that rises to one peak and then falls, by weighted least squares.

    Either part may be empty, so a monotone sequence counts too. Where several peaks are equally
    good, the one at the least x is chosen. For a valley, fit ``-y`` and negate the result.

    Parameters
    ----------
    y, x, weights, by, offsets, skipna, axis, out, check_finite
        As in `isotonic_regression`. Each vector or group has its own peak.
    y_min, y_max : float, optional
        Bounds on the fit. The peak is the best one within them.

    Returns
    -------
    ndarray
        The fits, in the order of `y` and the broadcast shape.

    Examples
    --------
    >>> mn.unimodal_regression([1, 3, 2, 6, 4, 5, 0])
    array([1. , 2.5, 2.5, 6. , 4.5, 4.5, 0. ])
    """
    options = checked(True, None, y_min, y_max, skipna, check_finite)._replace(unimodal=True)
    return _fit(y, x, weights, by, offsets, options, axis, out)


@keeps_subnormals
def _fit(
    y: Any, x: Any, weights: Any, by: Any, offsets: Any, options: FitOptions, axis: Any, out: Any
) -> Array:
    check_one_grouping(by, offsets)
    given = {"y": y} | {k: v for k, v in (("weights", weights), ("x", x)) if v is not None}
    if type(y) is not ndarray:
        labels.check_vary_along(given, axis)
    if by is None:
        fit = fit_groups(given, offsets, options, axis, out)
    else:
        fit = tables.fit(given, by, options, axis, out)
    shapes.warn_if_column(fit.shape, axis, "y")
    return fit

"""The projections, as functions of an array."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._calls.request import OperationAndInputs, Request, planner
from ._calls.route import run
from ._core.operations.cases import CASES
from ._core.operations.pooled import pooling_operation
from ._core.operations.projection import PROJECTION
from ._core.spec import cone_spec, fit_spec
from ._fits import groups, tables
from ._inputs import faults, shapes
from ._inputs.arrays import Array, result_dtype
from ._inputs.options import bounds, flag, integer
from ._runtime.operation import FLOAT32, FLOAT64
from ._runtime.subnormals import is_flushing, keeps_subnormals, unflushed

__all__ = [
    "isotonic_regression",
    "mesoc_case",
    "project_esoc",
    "project_mesoc",
    "project_monotone",
    "project_monotone_nonneg",
]


def project_mesoc(
    v: ArrayLike,
    p: int,
    *,
    dual: bool = False,
    axis: int = -1,
    out: Array | None = None,
    check_finite: bool = True,
) -> Array:
    """Project onto the monotone extended second-order cone, or onto its dual.

    For each vector ``v = (z, w)``, find the nearest ``(x, u)`` with::

        x[0] >= x[1] >= ... >= x[p-1] >= |u|

    The dual cone holds the ``(y, s)`` whose partial sums of ``y`` are nonnegative, with
    ``sum(y) >= |s|``.

    Parameters
    ----------
    v : array_like
        One vector, or a batch of any shape. A Dask array gives a lazy result.
    p : int
        How many leading entries are ordered, from 1 to the length of a vector.
    dual : bool
        Project onto the dual cone.
    axis : int
        The axis along which the vectors lie.
    out : ndarray, optional
        Where to put the result. It may be `v`.
    check_finite : bool
        If false, a vector with a NaN or an infinity comes back all NaN instead of raising.

    Returns
    -------
    ndarray
        The shape of `v`; float32 for a float32 or float16 array, else float64.

    Raises
    ------
    ValueError
        If an entry is not finite. The message names the vector, and `v` is untouched.

    Examples
    --------
    >>> mn.project_mesoc([6, 1, 3, 4], p=2)
    array([6. , 3. , 1.8, 2.4])
    """
    return run(_plan_mesoc, (integer(p, "p", 1), dual), axis, check_finite, out, v)


def project_esoc(
    v: ArrayLike,
    p: int,
    *,
    dual: bool = False,
    axis: int = -1,
    out: Array | None = None,
    check_finite: bool = True,
) -> Array:
    """Project onto the extended second-order cone, or onto its dual.

    For each vector ``v = (z, w)``, find the nearest ``(x, u)`` with ``min(x) >= |u|``. The dual
    cone holds the ``(y, s)`` with ``y >= 0`` and ``sum(y) >= |s|``.

    Parameters
    ----------
    v : array_like
        One vector, or a batch of any shape.
    p : int
        The length of x, from 1 to the length of a vector.
    dual, axis, out, check_finite
        As in `project_mesoc`.

    Returns
    -------
    ndarray
        The projections, in the shape of `v`.

    Examples
    --------
    >>> mn.project_esoc([1, 6, 3, 4], p=2)
    array([3. , 6. , 1.8, 2.4])
    """
    return run(_plan_esoc, (integer(p, "p", 1), dual), axis, check_finite, out, v)


def project_monotone(
    v: ArrayLike,
    *,
    dual: bool = False,
    axis: int = -1,
    out: Array | None = None,
    check_finite: bool = True,
) -> Array:
    """Project onto the monotone cone, or onto its dual.

    For each vector, find the nearest ``x`` with ``x[0] >= x[1] >= ... >= x[-1]``. The dual cone
    holds the vectors whose partial sums are nonnegative and whose total is zero.

    Parameters
    ----------
    v : array_like
        One vector, or a batch of any shape.
    dual, axis, out, check_finite
        As in `project_mesoc`.

    Returns
    -------
    ndarray
        The projections, in the shape of `v`.

    Examples
    --------
    >>> mn.project_monotone([[1, 3, -2], [3, 2, 1]])
    array([[ 2.,  2., -2.],
           [ 3.,  2.,  1.]])
    """
    return run(_plan_monotone, (dual,), axis, check_finite, out, v)


def project_monotone_nonneg(
    v: ArrayLike,
    *,
    dual: bool = False,
    axis: int = -1,
    out: Array | None = None,
    check_finite: bool = True,
) -> Array:
    """Project onto the monotone nonnegative cone, or onto its dual.

    For each vector, find the nearest ``x`` with ``x[0] >= x[1] >= ... >= x[-1] >= 0``. The dual
    cone holds the vectors whose partial sums are all nonnegative.

    Parameters
    ----------
    v : array_like
        One vector, or a batch of any shape.
    dual, axis, out, check_finite
        As in `project_mesoc`.

    Returns
    -------
    ndarray
        The projections, in the shape of `v`.

    Examples
    --------
    >>> mn.project_monotone_nonneg([1, 3, -2])
    array([2., 2., 0.])
    """
    return run(_plan_monotone_nonneg, (dual,), axis, check_finite, out, v)


def isotonic_regression(
    y: ArrayLike,
    *,
    x: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    by: Any = None,
    offsets: ArrayLike | None = None,
    skipna: bool = False,
    increasing: bool = True,
    y_min: float | None = None,
    y_max: float | None = None,
    axis: int = -1,
    out: Array | None = None,
    check_finite: bool = True,
) -> Array:
    """Fit a monotone sequence to each vector, by weighted least squares.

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
        Finite and positive. One vector lies along `axis`, and beside one vector `y` so does one
        column. Any other shape broadcasts against `y`, and `axis` counts in the broadcast shape.
    by : array_like or tuple of array_like, optional
        A label for each entry, in any order: integers, strings, times or categories, in one column
        or several. Each label's entries are fitted on their own, in every vector of a batch.
    offsets : array_like of int, optional
        Fit each ``y[offsets[k]:offsets[k + 1]]`` on its own. They run from 0 to the length of
        `y`, and never fall. In a batch, they cut every vector alike.
    skipna : bool
        Leave out each entry that is NaN, null or masked in `y`, `x` or `by`, or whose weight
        is 0. It comes back NaN.
    increasing : bool
        If false, the fit is non-increasing.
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
    """
    if (y_min is not None or y_max is not None) and is_flushing():
        return unflushed(isotonic_regression, **locals())
    low, high = bounds(y_min, y_max)
    is_grouped = by is not None or offsets is not None
    if is_grouped or x is not None or (skipna is not False and flag(skipna, "skipna")):
        groups.check_one_grouping(by, offsets)
        given = {"y": y} | {k: v for k, v in (("weights", weights), ("x", x)) if v is not None}
        flags = flag(skipna, "skipna"), flag(check_finite, "check_finite")
        options = groups.Options(flag(increasing, "increasing"), low, high, *flags)
        return _fit_groups(given, by, offsets, options, axis, out)
    if weights is None:
        return run(_plan_fit, (increasing, low, high), axis, check_finite, out, y)
    return run(_plan_weighted_fit, (increasing, low, high), axis, check_finite, out, y, weights)


@keeps_subnormals
def _fit_groups(
    given: dict[str, Any], by: Any, offsets: Any, options: groups.Options, axis: Any, out: Any
) -> Array:
    if by is None:
        fit = groups.fit(given, offsets, options, axis, out)
    else:
        fit = tables.fit(given, by, options, axis, out)
    shapes.warn_if_column(fit.shape, axis, "y")
    return fit


def mesoc_case(v: ArrayLike, p: int, *, axis: int = -1) -> Any:
    """Tell which case of Ferreira, Gao and Németh's theorem gives each projection.

    With ``v = (z, w)`` and ``P`` the projection onto the monotone nonnegative cone, it is the
    first of these that holds:

    1. ``sum(P(z) - z) >= |w|``: the projection is ``(P(z), 0)``.
    2. ``P(z)[-1] >= |w|``: it is ``(P(z), w)``.
    3. Otherwise ``w`` shrinks, and ``x[-1] = |u| > 0``.

    Parameters
    ----------
    v : array_like
        One vector, or a batch of any shape.
    p, axis
        As in `project_mesoc`.

    Returns
    -------
    ndarray of int8
        1, 2 or 3 for each vector; a scalar for one vector.

    Examples
    --------
    >>> mn.mesoc_case([[2, -7, 3, 4], [9, 7, 3, 4], [6, 1, 3, 4]], p=2)
    array([1, 2, 3], dtype=int8)
    """
    return run(_plan_cases, (integer(p, "p", 1),), axis, check_finite=True, out=None, v=v)


@planner("v", warns_of_column=True)
def _plan_mesoc(v: Array, axis: Any, p: int, dual: Any) -> OperationAndInputs:
    return _projection(v, axis, p, dual)


@planner("v", warns_of_column=True)
def _plan_esoc(v: Array, axis: Any, p: int, dual: Any) -> OperationAndInputs:
    return _projection(v, axis, p, dual, ordered=False)


@planner("v", any_length=True, warns_of_column=True)
def _plan_monotone(v: Array, axis: Any, dual: Any) -> OperationAndInputs:
    return _projection(v, axis, None, dual, nonneg=False)


@planner("v", any_length=True, warns_of_column=True)
def _plan_monotone_nonneg(v: Array, axis: Any, dual: Any) -> OperationAndInputs:
    return _projection(v, axis, None, dual)


def _projection(
    v: Array, axis: Any, p: int | None, dual: Any, nonneg: bool = True, ordered: bool = True
) -> OperationAndInputs:
    """The pooling kernel that the table of accelerators chooses. With no p, there is no tail."""
    v = shapes.vectors(v, "v", axis)
    spec = cone_spec(*_lengths(v, p), nonneg, flag(dual, "dual"), ordered)
    return pooling_operation(PROJECTION, spec, v=result_dtype(v.dtype, "v")), {"v": v}


@planner("v", warns_of_column=True)
def _plan_cases(v: Array, axis: Any, p: int) -> OperationAndInputs:
    v = shapes.vectors(v, "v", axis)
    spec = cone_spec(*_lengths(v, p), nonneg=True, dual=False, ordered=True)
    dtype = result_dtype(v.dtype, "v")
    return pooling_operation(CASES, spec, v=dtype, number=np.dtype(np.int8)), {"v": v}


def _lengths(v: Array, p: int | None) -> tuple[int, int]:
    """That of a whole vector, and that of the part before its tail."""
    n = v.shape[-1]
    if p is not None and p > n:
        raise ValueError(f"p must be at most the length of a vector, {n}, not {p}")
    return n, n if p is None else p


@planner("y", any_length=True, warns_of_column=True)
def _plan_fit(y: Array, axis: Any, increasing: Any, low: float, high: float) -> OperationAndInputs:
    y = shapes.vectors(y, "y", axis)
    spec = fit_spec(y.shape[-1], flag(increasing, "increasing"), low, high)
    return pooling_operation(PROJECTION, spec, v=result_dtype(y.dtype, "y")), {"y": y}


def _explain_weighted(inputs: dict[str, Array], request: Request) -> None:
    faults.check_weights(inputs["weights"])
    if request.check_finite:
        faults.check_finite(y=inputs["y"])


@planner("y", "weights", explain=_explain_weighted, any_length=True, warns_of_column=True)
def _plan_weighted_fit(
    y: Array, weights: Array, axis: Any, increasing: Any, low: float, high: float
) -> OperationAndInputs:
    inputs = shapes.together({"y": y, "weights": weights}, axis)
    spec = fit_spec(inputs["y"].shape[-1], flag(increasing, "increasing"), low, high)
    dtype = result_dtype(y.dtype, "y")
    weight_dtype = FLOAT32 if weights.dtype == dtype == FLOAT32 else FLOAT64
    return pooling_operation(PROJECTION, spec, v=dtype, weights=weight_dtype), inputs

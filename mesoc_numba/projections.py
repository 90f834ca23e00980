"""The projections, as functions of an array."""

import sys
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._calls import dask as _dask
from ._calls import inputs as _inputs
from ._calls import layout as _arrays
from ._calls import weights as _weighted
from ._calls.inputs import Array
from ._calls.plan import project
from ._core.careful import SCALAR_COST, row_work
from ._core.measures import case_rows
from ._core.spec import Spec, cone_spec
from ._runtime.driver import run

__all__ = [
    "isotonic_regression",
    "mesoc_case",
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
    return project(v, axis, out, check_finite, (_mesoc, p, dual, type(p)))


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
    return project(v, axis, out, check_finite, (_monotone, False, dual))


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
    return project(v, axis, out, check_finite, (_monotone, True, dual))


def isotonic_regression(
    y: ArrayLike,
    *,
    weights: ArrayLike | None = None,
    increasing: bool = True,
    y_min: float | None = None,
    y_max: float | None = None,
    axis: int = -1,
    out: Array | None = None,
    check_finite: bool = True,
) -> Array:
    """Fit a monotone sequence to each vector, by weighted least squares.

    Solve::

        minimise    sum(weights * (x - y)**2)
        subject to  y_min <= x[0] <= x[1] <= ... <= x[-1] <= y_max

    Parameters
    ----------
    y : array_like
        One vector, or a batch of any shape.
    weights : array_like, optional
        Finite and positive: one vector for the whole batch, or the shape of `y`.
    increasing : bool
        If false, the fit is non-increasing.
    y_min, y_max : float, optional
        Bounds on the fit. They apply after pooling, which is what solves the problem above.
    axis, out, check_finite
        As in `project_mesoc`. A bad weight always raises.

    Returns
    -------
    ndarray
        The fits, in the shape of `y`.

    Examples
    --------
    >>> mn.isotonic_regression([8, 1, 0], y_max=5)
    array([3., 3., 3.])
    >>> mn.isotonic_regression([1, 4, 2], weights=[1, 1, 3])
    array([1. , 2.5, 2.5])
    """
    recipe = _isotonic, increasing, y_min, y_max
    if weights is None:
        return project(y, axis, out, check_finite, recipe, "y")
    return _weighted.fit(y, weights, axis, out, check_finite, recipe)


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
    if _dask.is_lazy(v):
        return _dask.map_vectors(partial(mesoc_case, p=p), v, axis)
    v = _inputs.vectors(v, "v", axis)
    spec = _mesoc(v.shape[-1], p, False, type(p))

    def task(rows: Array, cases: Array) -> int:
        return run(case_rows, len(cases), SCALAR_COST * spec.n, row_work(spec.p), rows, cases, spec)

    return _arrays.reduce(task, v, np.int8)


def _mesoc(n: int, p: Any, dual: Any, _: type) -> Spec:
    # The recipe holds p's type only to tell it from the recipe of an equal float or bool.
    p = _inputs.integer(p, "p", 1)
    if p > n:
        raise ValueError(f"p must be at most the length of a vector, {n}, not {p}")
    return cone_spec(n, p, True, _inputs.flag(dual, "dual"))


def _monotone(n: int, nonneg: bool, dual: Any) -> Spec:
    return cone_spec(n, n, nonneg, _inputs.flag(dual, "dual"))


def _isotonic(n: int, increasing: Any, y_min: Any, y_max: Any) -> Spec:
    # The bounds are always finite, so that a mean of the largest floats cannot round to infinity.
    largest = sys.float_info.max
    low = -largest if y_min is None else max(_inputs.real(y_min, "y_min"), -largest)
    high = largest if y_max is None else min(_inputs.real(y_max, "y_max"), largest)
    if low > high:
        raise ValueError(f"no finite value lies between y_min = {y_min} and y_max = {y_max}")
    if _inputs.flag(increasing, "increasing"):
        return Spec(n, n, -1.0, -high, -low, False)
    return Spec(n, n, 1.0, low, high, False)

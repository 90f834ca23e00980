"""The projections, as functions of an array."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._calls.request import OperationAndInputs, planner
from ._calls.route import run
from ._inputs import shapes
from ._inputs.arrays import Array, result_dtype
from ._inputs.options import flag, integer
from ._projection.operations.cases import CASES
from ._projection.operations.pooled import pooling_operation
from ._projection.operations.projection import PROJECTION
from ._projection.spec import cone_spec
from .fits import isotonic_regression  # released programs and pickles find it here too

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

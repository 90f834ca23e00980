"""The functions that sort each vector before they pool it."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._calls.request import OperationAndInputs, Request, planner
from ._calls.route import run
from ._inputs import faults, shapes
from ._inputs.arrays import Array, real_array, result_dtype
from ._inputs.options import positive
from ._runtime.jobs import Kernel
from ._runtime.operation import FLOAT32, FLOAT64
from ._runtime.subnormals import is_flushing, unflushed
from ._sorting.faults import check_penalties, counts_to, warn_of_rounded_ranks
from ._sorting.operations import sorted_operation
from ._sorting.permutahedron import permutahedron_rows
from ._sorting.scores import score_array
from ._sorting.sorted_l1 import prox_rows

__all__ = ["project_permutahedron", "prox_sorted_l1", "soft_rank", "soft_sort"]

_FLOAT32_RANKS = counts_to(2.0**-23)


def prox_sorted_l1(
    v: ArrayLike,
    penalties: ArrayLike,
    *,
    axis: int = -1,
    out: Array | None = None,
    check_finite: bool = True,
) -> Array:
    """Apply the proximal operator of the sorted-L1 norm, as in SLOPE, OSCAR and OWL.

    For each vector, solve::

        minimise  |x - v|**2 / 2 + sum(penalties * sort(abs(x))[::-1])

    Parameters
    ----------
    v : array_like
        One vector, or a batch of any shape. A Dask array gives a lazy result.
    penalties : array_like
        Finite, nonnegative and non-increasing; the first is for the largest magnitude. One vector
        lies along `axis`, and any other shape broadcasts against `v`.
    axis, out, check_finite
        As in `project_mesoc`. Bad penalties always raise.

    Returns
    -------
    ndarray
        In the broadcast shape, with the dtype that `project_mesoc` would give for `v`.

    Examples
    --------
    >>> mn.prox_sorted_l1([-5, 1, 4.5], [3, 2, 1.5])
    array([-2.25,  0.  ,  2.25])
    """
    return run(_plan_prox, (), axis, check_finite, out, v, penalties)


def project_permutahedron(
    v: ArrayLike,
    vertex: ArrayLike,
    *,
    axis: int = -1,
    out: Array | None = None,
    check_finite: bool = True,
) -> Array:
    """Project onto the permutahedron: the convex hull of all permutations of a vector.

    Parameters
    ----------
    v : array_like
        One vector, or a batch of any shape.
    vertex : array_like
        That vector, in any order. One vector lies along `axis`, and any other shape broadcasts
        against `v`.
    axis, out, check_finite
        As in `project_mesoc`.

    Returns
    -------
    ndarray
        In the broadcast shape, with the dtype that `project_mesoc` would give for `v`.

    Examples
    --------
    >>> mn.project_permutahedron([0.25, 0.75, -1], [1, 0, 0])  # onto the simplex
    array([0.25, 0.75, 0.  ])
    """
    return run(_plan_permutahedron, (), axis, check_finite, out, v, vertex)


def soft_rank(
    v: ArrayLike,
    *,
    strength: float = 1.0,
    axis: int = -1,
    out: Array | None = None,
    check_finite: bool = True,
) -> Array:
    """Rank each vector's entries continuously, with rank 1 for the smallest.

    It is the projection of ``v / strength`` onto the permutahedron of ``1, ..., n``.

    Parameters
    ----------
    v : array_like
        One vector, or a batch of any shape.
    strength : float
        Positive. A tiny one gives the ranks exactly, with ties averaged; a huge one, their mean.
    axis, out, check_finite
        As in `project_mesoc`.

    Returns
    -------
    ndarray
        The ranks, in the shape of `v`.

    Examples
    --------
    >>> mn.soft_rank([0.5, 9, 0])
    array([1.75, 3.  , 1.25])
    >>> mn.soft_rank([7, 2, 7], strength=1e-9)
    array([2.5, 1. , 2.5])
    """
    ranks = _soften(v, "v", strength, axis, out, check_finite)
    if ranks.shape[axis] > _FLOAT32_RANKS and ranks.itemsize == 4:
        warn_of_rounded_ranks("float32", _FLOAT32_RANKS)
    return ranks


def soft_sort(
    v: ArrayLike,
    *,
    strength: float = 1.0,
    axis: int = -1,
    out: Array | None = None,
    check_finite: bool = True,
) -> Array:
    """Sort each vector into rising order, with no step larger than ``1 / strength``.

    It is the projection of ``(1, ..., n) / strength`` onto the permutahedron of `v`.

    Parameters
    ----------
    v : array_like
        One vector, or a batch of any shape.
    strength : float
        Positive. A tiny one gives the sorted vector exactly; a huge one, its mean.
    axis, out, check_finite
        As in `project_mesoc`.

    Returns
    -------
    ndarray
        The sorted vectors, in the shape of `v`.

    Examples
    --------
    >>> mn.soft_sort([5, 0, 0.5], strength=0.5)
    array([0.  , 1.75, 3.75])
    """
    return _soften(v, "w", strength, axis, out, check_finite)


def _soften(v: Any, role: str, strength: Any, axis: int, out: Any, check_finite: bool) -> Array:
    if type(strength) is not float or not 1e-300 < strength < 1e300:  # the usual ones need no check
        if is_flushing():
            return unflushed(_soften, v, role, strength, axis, out, check_finite)
        strength = positive(strength, "strength")
    return run(_plan_soft, (role, strength), axis, check_finite, out, v)


def _explain_prox(inputs: dict[str, Array], request: Request) -> None:
    check_penalties(inputs["penalties"])
    if request.check_finite:
        faults.check_finite(v=inputs["v"])


def _explain_each(inputs: dict[str, Array], request: Request) -> None:
    for name, array in inputs.items() if request.check_finite else ():
        faults.check_finite(**{name: array})


def _read_for_permutahedron(request: Request, value: Any, name: str) -> Array:
    """Until v is broadcast against the vertex, its vector axis is not known."""
    return score_array(value, name, None) if name == "v" else real_array(value, name)


def _read_for_ranks(request: Request, value: Any, name: str) -> Array:
    role, _ = request.options
    return score_array(value, name, request.axis) if role == "v" else real_array(value, name)


@planner("v", "penalties", explain=_explain_prox, reals=False, warns_of_column=True)
def _plan_prox(v: Array, penalties: Array, axis: Any) -> OperationAndInputs:
    return _of_two(prox_rows, {"v": v, "penalties": penalties}, axis)


@planner("v", "vertex", explain=_explain_each, read=_read_for_permutahedron, warns_of_column=True)
def _plan_permutahedron(v: Array, vertex: Array, axis: Any) -> OperationAndInputs:
    return _of_two(permutahedron_rows, {"v": v, "vertex": vertex}, axis)


def _of_two(kernel: Kernel, given: dict[str, Array], axis: Any) -> OperationAndInputs:
    result, w = (result_dtype(x.dtype, name) for name, x in given.items())
    v = _unrounded(given["v"].dtype) if kernel is permutahedron_rows else result
    inputs = shapes.together(given, axis)
    w = w if v == FLOAT32 else FLOAT64
    return sorted_operation(kernel, inputs["v"].shape[-1], result, v=v, w=w), inputs


def _unrounded(dtype: np.dtype) -> np.dtype:
    """What the permutahedron's kernel reads v as. float64 would tie integers of 64 bits."""
    is_long = dtype.kind in "iu" and dtype.itemsize == 8
    return np.dtype(f"{dtype.kind}8") if is_long else result_dtype(dtype, "v")


@planner("v", read=_read_for_ranks, warns_of_column=True)
def _plan_soft(v: Array, axis: Any, role: str, strength: float) -> OperationAndInputs:
    """The array has the role of "v" or of "w" in the kernel, and the ranks have the other."""
    v, dtype = shapes.vectors(v, "v", axis), result_dtype(v.dtype, "v")
    dtypes: Any = {role: _unrounded(v.dtype) if role == "v" else dtype}
    return sorted_operation(permutahedron_rows, v.shape[-1], dtype, strength, **dtypes), {"v": v}

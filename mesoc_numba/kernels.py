"""Projections and proxes to call from your own ``@njit`` code, also inside ``prange``.

Each function takes one vector, or a 2-D batch with a vector in each row, and runs on the calling
thread. None of them allocates: make a `workspace` once for each thread, and pass it to every call.

They are as accurate as the Python functions, and give a batch the same bits. One vector is pooled
by another method, so its last bits may differ from those that it would get in a batch.
"""

from __future__ import annotations

from typing import Any

import numba
import numpy as np

from ._inputs.arrays import Array
from ._njit import frozen
from ._njit.calls import call, checked, options
from ._njit.checks import LONGEST
from ._njit.workspace import full_size
from ._simd import JIT, simd
from .cones import Cone


def _can_be_inlined(expression: Any, caller: Any, callee: Any) -> bool:
    return not (expression.vararg or getattr(expression, "varkwarg", None))


# Numba copies each body into its caller, which `call` needs in order to be quick.
_compiled = numba.njit(nogil=True, inline=_can_be_inlined, **simd.FLAGS)
_public = _compiled if JIT else np.errstate(all="ignore")

__all__ = [
    "isotonic_regression",
    "jvp",
    "project",
    "project_mesoc",
    "project_monotone",
    "project_monotone_nonneg",
    "project_permutahedron",
    "prox_sorted_l1",
    "soft_rank",
    "soft_sort",
    "workspace",
]


@numba.njit(**simd.FLAGS | {"_nrt": True})
def workspace(n: int) -> Array:
    """Allocate the scratch for vectors of up to n entries.

    Parameters
    ----------
    n : int
        The length of the longest vector.

    Returns
    -------
    ndarray
        Scratch for any function here, and any number of rows. Give each thread its own.

    Examples
    --------
    >>> work = mn.kernels.workspace(4)
    """
    longest = simd.to_int(n + 0)  # whatever its type of integer
    if longest < 0 or longest != n:
        raise ValueError("n must be an integer, at least 0")
    if longest > LONGEST:
        raise ValueError("n is too large: no machine has the memory for such a workspace")
    return np.empty(full_size(longest))


@_public
def project(cone: Cone, v: Array, out: Array, work: Array) -> bool:
    """Project onto any cone: a dual or a product too.

    Parameters
    ----------
    cone : Cone
        Make it in Python, and pass it to your function. All cones have one Numba type, so your
        function is compiled once for all of them. It can read ``cone.dim``.
    v : ndarray
        One vector of ``cone.dim`` entries, or a 2-D batch with a vector in each row. It may have
        any real dtype in native byte order, and any strides.
    out : ndarray
        float64 or float32, in the shape of `v`. It may be `v`; one vector may also overlap it.
    work : ndarray
        From `workspace`.

    Returns
    -------
    bool
        False if a vector has a NaN or an infinity; its result is then all NaN.

    Raises
    ------
    ValueError
        If a shape is wrong. Inside ``prange`` Numba can lose an exception, so `out` is filled
        with NaN first, unless it is an input.

    Examples
    --------
    >>> cone = mn.ProductCone([mn.NonnegCone(2), mn.SecondOrderCone(3)])
    >>> v = np.array([-1.0, 2, 0, 3, 4])
    >>> mn.kernels.project(cone, v, v, mn.kernels.workspace(cone.dim)), v
    (True, array([0. , 2. , 2.5, 1.5, 2. ]))
    """
    return checked(call(frozen.PROJECT, cone, v, None, out, work, options()))


@_public
def jvp(cone: Cone, v: Array, dv: Array, out: Array, work: Array) -> bool:
    """Apply the Jacobian of the projection at `v` to the direction `dv`, as `Cone.jvp` does.

    Parameters
    ----------
    cone, work
        As in `project`.
    v, dv : ndarray
        Points and directions: one vector each, or batches of one shape. If only one of them is a
        batch, the other serves for all of its rows. So an identity matrix gives the Jacobian.
    out : ndarray
        float64 or float32, in the shape of the larger input. It may be that input.

    Returns
    -------
    bool
        False if a vector has a NaN or an infinity; its result is then all NaN.

    Examples
    --------
    >>> v, jacobian = np.array([1.0, 3, -2]), np.eye(3)
    >>> cone, work = mn.MonotoneNonnegCone(3), mn.kernels.workspace(3)
    >>> mn.kernels.jvp(cone, v, jacobian, jacobian, work)
    True
    >>> jacobian
    array([[0.5, 0.5, 0. ],
           [0.5, 0.5, 0. ],
           [0. , 0. , 0. ]])
    """
    return checked(call(frozen.JVP, cone, v, dv, out, work, options()))


@_public
def project_mesoc(v: Array, p: int, out: Array, work: Array, dual: bool = False) -> bool:
    """Project onto the monotone extended second-order cone, or onto its dual.

    Parameters
    ----------
    v, out, work
        As in `project`.
    p : int
        How many leading entries are ordered, from 1 to the vector's length.
    dual : bool
        Project onto the dual cone.

    Returns
    -------
    bool
        False if a vector has a NaN or an infinity; its result is then all NaN.

    Examples
    --------
    >>> v, out = np.array([6.0, 1, 3, 4]), np.empty(4)
    >>> mn.kernels.project_mesoc(v, 2, out, mn.kernels.workspace(4))
    True
    >>> out
    array([6. , 3. , 1.8, 2.4])
    """
    return checked(call(frozen.MESOC, None, v, None, out, work, options(p=p, dual=dual)))


@_public
def project_monotone(v: Array, out: Array, work: Array, dual: bool = False) -> bool:
    """Project onto the cone of vectors that never rise, or onto its dual.

    Parameters
    ----------
    v, out, work, dual
        As in `project_mesoc`.

    Returns
    -------
    bool
        False if a vector has a NaN or an infinity; its result is then all NaN.

    Examples
    --------
    >>> v = np.array([1.0, 3, -2])
    >>> mn.kernels.project_monotone(v, v, mn.kernels.workspace(3)), v
    (True, array([ 2.,  2., -2.]))
    """
    return checked(call(frozen.MONOTONE, None, v, None, out, work, options(dual=dual)))


@_public
def project_monotone_nonneg(v: Array, out: Array, work: Array, dual: bool = False) -> bool:
    """Project onto the cone of nonnegative vectors that never rise, or onto its dual.

    Parameters
    ----------
    v, out, work, dual
        As in `project_mesoc`.

    Returns
    -------
    bool
        False if a vector has a NaN or an infinity; its result is then all NaN.

    Examples
    --------
    >>> v = np.array([1.0, 3, -2])
    >>> mn.kernels.project_monotone_nonneg(v, v, mn.kernels.workspace(3)), v
    (True, array([2., 2., 0.]))
    """
    return checked(call(frozen.MONOTONE_NONNEG, None, v, None, out, work, options(dual=dual)))


@_public
def isotonic_regression(
    y: Array,
    out: Array,
    work: Array,
    weights: Array | None = None,
    increasing: bool = True,
    y_min: float | None = None,
    y_max: float | None = None,
) -> bool:
    """Find the monotone x that minimises ``sum(weights * (x - y)**2)``.

    Parameters
    ----------
    y, out, work
        As `v`, `out` and `work` in `project`.
    weights : ndarray or tuple, optional
        Finite and positive: one vector, or the shape of `y`.
    increasing : bool
        If false, the fit is non-increasing.
    y_min, y_max : float, optional
        Bounds on the fitted values.

    Returns
    -------
    bool
        False if a vector has a NaN, an infinity or a bad weight; its result is then all NaN.

    Examples
    --------
    >>> y, weights = np.array([1.0, 4, 2]), np.array([1.0, 1, 3])
    >>> mn.kernels.isotonic_regression(y, y, mn.kernels.workspace(3), weights), y
    (True, array([1. , 2.5, 2.5]))
    """
    given = options(increasing=increasing, y_min=y_min, y_max=y_max)
    return checked(call(frozen.FIT, None, y, weights, out, work, given))


@_public
def prox_sorted_l1(v: Array, penalties: Array, out: Array, work: Array) -> bool:
    """Find the x that minimises ``|x - v|**2 / 2 + sum(penalties * sort(abs(x))[::-1])``.

    Parameters
    ----------
    v, out, work
        As in `project`.
    penalties : ndarray or tuple
        Finite, nonnegative and non-increasing: one vector, or the shape of `v`.

    Returns
    -------
    bool
        False if a vector has a NaN, an infinity or bad penalties; its result is then all NaN.

    Examples
    --------
    >>> v, penalties = np.array([-5.0, 1, 4.5]), np.array([3, 2, 1.5])
    >>> mn.kernels.prox_sorted_l1(v, penalties, v, mn.kernels.workspace(3)), v
    (True, array([-2.25,  0.  ,  2.25]))
    """
    return checked(call(frozen.PROX, None, v, penalties, out, work, options()))


@_public
def project_permutahedron(v: Array, vertex: Array, out: Array, work: Array) -> bool:
    """Project onto the convex hull of the permutations of `vertex`.

    Parameters
    ----------
    v, out, work
        As in `project`.
    vertex : ndarray or tuple
        In any order: one vector, or the shape of `v`.

    Returns
    -------
    bool
        False if a vector or its vertex has a NaN or an infinity; its result is then all NaN.

    Examples
    --------
    >>> v, vertex = np.array([0.25, 0.75, -1]), np.array([1.0, 0, 0])
    >>> mn.kernels.project_permutahedron(v, vertex, v, mn.kernels.workspace(3)), v
    (True, array([0.25, 0.75, 0.  ]))
    """
    return checked(call(frozen.PERMUTAHEDRON, None, v, vertex, out, work, options()))


@_public
def soft_rank(v: Array, out: Array, work: Array, strength: float = 1.0) -> bool:
    """Rank the entries continuously, with rank 1 for the smallest.

    Parameters
    ----------
    v, out, work
        As in `project`.
    strength : float
        Positive. The smaller it is, the nearer the result is to the exact ranks.

    Returns
    -------
    bool
        False if a vector has a NaN or an infinity; its result is then all NaN.

    Examples
    --------
    >>> v = np.array([5.0, 1, 1])
    >>> mn.kernels.soft_rank(v, v, mn.kernels.workspace(3)), v
    (True, array([3. , 1.5, 1.5]))
    """
    return checked(call(frozen.SOFT_RANK, None, v, None, out, work, options(strength=strength)))


@_public
def soft_sort(v: Array, out: Array, work: Array, strength: float = 1.0) -> bool:
    """Sort into rising order with no step above ``1 / strength``.

    Parameters
    ----------
    v, out, work
        As in `project`.
    strength : float
        Positive. The smaller it is, the nearer the result is to the exact sort.

    Returns
    -------
    bool
        False if a vector has a NaN or an infinity; its result is then all NaN.

    Examples
    --------
    >>> v = np.array([5.0, 1, 0])
    >>> mn.kernels.soft_sort(v, v, mn.kernels.workspace(3)), v
    (True, array([1., 2., 3.]))
    """
    return checked(call(frozen.SOFT_SORT, None, v, None, out, work, options(strength=strength)))

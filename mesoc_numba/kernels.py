"""One-vector projections to call from your own ``@njit`` code, also inside ``prange``.

They allocate nothing: make a `workspace` once for each thread, and pass it to every call.
They have the accuracy and range of the batch functions, but are scalar code; where the vectors
can be gathered into one array, the batch functions are far faster.
"""

import numba
import numpy as np

from ._core.limits import LARGEST
from ._core.pava.stack import FIELDS, PAD
from ._core.projection import project_row
from ._core.spec import Spec, compiled_cone_spec, compiled_fit_spec
from ._simd.jit import FLAGS, helper, inline
from ._simd.memory import Memory, address, at

public = numba.njit(nogil=True, **FLAGS)

__all__ = [
    "isotonic_regression",
    "project_mesoc",
    "project_monotone",
    "project_monotone_nonneg",
    "workspace",
]


@numba.njit
def workspace(n: int) -> Memory:
    """Allocate the scratch for vectors of up to n entries.

    Parameters
    ----------
    n : int
        The length of the longest vector.

    Returns
    -------
    ndarray
        Scratch for any function here. Give each thread its own.

    Examples
    --------
    >>> work = mn.kernels.workspace(4)
    """
    if n < 0:
        raise ValueError("n must be at least 0")
    return np.empty(_work_size(n))


@public
def project_mesoc(v: Memory, p: int, out: Memory, work: Memory, dual: bool = False) -> bool:
    """Project one vector onto the cone ``x[0] >= ... >= x[p-1] >= |u|``, or onto its dual.

    Parameters
    ----------
    v : ndarray
        One-dimensional and real, in native byte order, with any stride.
    p : int
        How many leading entries are ordered, from 1 to ``len(v)``.
    out : ndarray
        float64 or float32, as long as `v`. It may overlap `v`.
    work : ndarray
        From `workspace`.
    dual : bool
        Project onto the dual cone.

    Returns
    -------
    bool
        False if `v` has a NaN or an infinity; `out` is then all NaN.

    Raises
    ------
    ValueError
        If a size is wrong. Inside ``prange`` Numba can lose an exception, so `out` is filled
        with NaN first, unless it is `v`.

    Examples
    --------
    >>> out = np.empty(4)
    >>> mn.kernels.project_mesoc(np.array([6.0, 1, 3, 4]), 2, out, mn.kernels.workspace(4))
    True
    >>> out
    array([6. , 3. , 1.8, 2.4])
    """
    if not 1 <= p <= len(v) or p != int(p):
        _spoil(v, out)
        raise ValueError("p must be an integer from 1 to len(v)")
    return _project(v, None, out, work, compiled_cone_spec(len(v), int(p), True, dual))


@public
def project_monotone(v: Memory, out: Memory, work: Memory, dual: bool = False) -> bool:
    """Project one vector onto the cone ``x[0] >= ... >= x[-1]``, or onto its dual.

    Parameters
    ----------
    v, out, work, dual
        As in `project_mesoc`.

    Returns
    -------
    bool
        False if `v` has a NaN or an infinity; `out` is then all NaN.

    Examples
    --------
    >>> v = np.array([1.0, 3, -2])
    >>> mn.kernels.project_monotone(v, v, mn.kernels.workspace(3)), v
    (True, array([ 2.,  2., -2.]))
    """
    return _project(v, None, out, work, compiled_cone_spec(len(v), len(v), False, dual))


@public
def project_monotone_nonneg(v: Memory, out: Memory, work: Memory, dual: bool = False) -> bool:
    """Project one vector onto the cone ``x[0] >= ... >= x[-1] >= 0``, or onto its dual.

    Parameters
    ----------
    v, out, work, dual
        As in `project_mesoc`.

    Returns
    -------
    bool
        False if `v` has a NaN or an infinity; `out` is then all NaN.

    Examples
    --------
    >>> v = np.array([1.0, 3, -2])
    >>> mn.kernels.project_monotone_nonneg(v, v, mn.kernels.workspace(3)), v
    (True, array([2., 2., 0.]))
    """
    return _project(v, None, out, work, compiled_cone_spec(len(v), len(v), True, dual))


@public
def isotonic_regression(
    y: Memory, out: Memory, work: Memory, weights: Memory | None = None, increasing: bool = True
) -> bool:
    """Find the monotone x that minimises ``sum(weights * (x - y)**2)``, for one vector.

    Parameters
    ----------
    y, out, work
        As `v`, `out` and `work` in `project_mesoc`.
    weights : ndarray, optional
        Finite and positive, as long as `y`.
    increasing : bool
        If false, the fit is non-increasing.

    Returns
    -------
    bool
        False if `y` has a NaN or an infinity, or a weight is bad; `out` is then all NaN.

    Examples
    --------
    >>> y = np.array([1.0, 4, 2])
    >>> mn.kernels.isotonic_regression(y, y, mn.kernels.workspace(3), np.array([1.0, 1, 3])), y
    (True, array([1. , 2.5, 2.5]))
    """
    spec = compiled_fit_spec(len(y), increasing, -LARGEST, LARGEST)
    return _project(y, weights, out, work, spec)


@helper
def _project(v: Memory, weights: Memory | None, out: Memory, work: Memory, spec: Spec) -> bool:
    """Go through a float64 copy in `work`, so that any dtype, stride and overlap will do."""
    n = spec.n
    if len(out) != n or _mismatched(weights, n):
        _spoil(v, out)
        raise ValueError("out, and any weights, must be as long as the vector")
    if len(work) < _work_size(n) or work.strides[0] != 8 or not isinstance(work[0], np.float64):
        _spoil(v, out)
        raise ValueError("work must come from workspace(n), with n at least the vector's length")
    if n == 0:
        return True
    if not isinstance(out[0], (np.float64, np.float32)):
        raise TypeError("out must be an array of float64 or float32")
    row, scratch = at(work, 0), at(work, 2 * n)
    for i in range(n):
        row[i] = v[i]
    if weights is None:
        good = project_row(row, row, None, spec, scratch)
    else:
        for i in range(n):
            row[n + i] = weights[i]
        good = project_row(row, row, at(work, n), spec, scratch)
    for i in range(n):
        out[i] = row[i]
    return good


@inline
def _work_size(n: int) -> int:
    return 2 * n + FIELDS * (n + PAD)


@inline
def _mismatched(weights: Memory | None, n: int) -> bool:
    if weights is None:
        return False
    return len(weights) != n


@inline
def _spoil(v: Memory, out: Memory) -> None:
    if address(v, 0) != address(out, 0):
        for i in range(len(out)):
            out[i] = np.nan

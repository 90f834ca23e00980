"""Projection onto a cone cut by a hyperplane, and linear programs over that set."""

import warnings
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ._calls import inputs as _inputs
from ._calls import layout as _arrays
from ._calls.inputs import FLOAT64, Array, BadVectorError
from ._core import hyperplane as _intersection
from ._core import linear as _linear
from ._core.careful import SCALAR_COST
from ._runtime.driver import Kernel, run
from .cones import Cone, _check_cone

__all__ = ["Result", "SolverWarning", "Status", "minimize_linear", "project_intersection"]


class Status(IntEnum):
    """How a solver ended, for one vector.

    Examples
    --------
    >>> np.array([0, 3]) == mn.solvers.Status.SOLVED
    array([ True, False])
    """

    SOLVED = _intersection.SOLVED
    INFEASIBLE = _intersection.INFEASIBLE
    UNBOUNDED = _intersection.UNBOUNDED
    MAX_ITER = _intersection.MAX_ITER


class SolverWarning(RuntimeWarning):
    """A result is not a solution; the result itself says which, and why."""


@dataclass(frozen=True, eq=False)
class Result:
    """What a solver found. Each field has one item for each vector; a scalar for one vector.

    Attributes
    ----------
    x : ndarray
        The solutions. NaN if infeasible or unbounded; the last iterate at the iteration limit.
    status : ndarray of int8, or Status
        Compare it with members of `Status`.
    iterations : ndarray of int64
        The iterations that were made.
    residual : ndarray of float64
        ``abs(a @ x - b)``, before x is rounded to its dtype. x is always in the cone.
    """

    x: Array
    status: Any
    iterations: Any
    residual: Any


def project_intersection(
    cone: Cone,
    v: ArrayLike,
    a: ArrayLike,
    b: ArrayLike,
    *,
    method: Literal["newton", "dykstra"] = "newton",
    tol: float = 1e-12,
    max_iter: int = 10_000,
) -> Result:
    """Project onto the intersection of a cone K and a hyperplane.

    Solve::

        minimise |x - v|  subject to  x in K,  a @ x = b

    The answer is ``cone.project(v - mu * a)`` for the mu that puts it on the hyperplane.

    Parameters
    ----------
    cone : Cone
        Any cone, dual or product.
    v, a : array_like
        Points and nonzero normals, along the last axis.
    b : array_like
        Levels. The batch shapes of `v`, `a` and `b` broadcast against each other.
    method : {"newton", "dykstra"}
        Newton's method on mu takes a handful of projections, and Dykstra's hundreds.
    tol : float
        Stop when ``abs(a @ x - b)`` is this small, relative to b; or if b is zero, to the terms
        of ``a @ x``.
    max_iter : int
        The most projections for each vector.

    Returns
    -------
    Result
        With the status SOLVED, INFEASIBLE or MAX_ITER for each vector.

    Warns
    -----
    SolverWarning
        Once, if any vector was not solved.

    Examples
    --------
    >>> from mesoc_numba.solvers import project_intersection
    >>> result = project_intersection(mn.MonotoneNonnegCone(3), [1, 3, -2], a=[1, 1, 1], b=1)
    >>> result.x, result.status
    (array([0.5, 0.5, 0. ]), <Status.SOLVED: 0>)
    """
    if not isinstance(method, str) or method not in ("newton", "dykstra"):
        raise ValueError(f"method must be 'newton' or 'dykstra', not {method!r}")
    kernel = _intersection.intersection_rows
    return _solve(kernel, cone, "v", v, a, b, tol, max_iter, method == "newton")


def minimize_linear(
    cone: Cone,
    c: ArrayLike,
    a: ArrayLike,
    b: ArrayLike,
    *,
    tol: float = 1e-12,
    max_iter: int = 2000,
) -> Result:
    """Minimise a linear function over the intersection of a cone K and a hyperplane.

    Solve::

        minimise c @ x  subject to  x in K,  a @ x = b

    by projecting ``x - t * c`` onto that set, again and again, with t growing.

    Parameters
    ----------
    cone : Cone
        Any cone, dual or product.
    c, a : array_like
        Costs and nonzero normals, along the last axis.
    b : array_like
        Levels. The batch shapes of `c`, `a` and `b` broadcast against each other.
    tol : float
        Stop when the estimated error of the objective is this small, relative to its terms.
    max_iter : int
        The most steps for each vector. Each step is one projection onto the set.

    Returns
    -------
    Result
        With a status for each vector. A problem whose infimum is finite but not attained ends
        with MAX_ITER.

    Warns
    -----
    SolverWarning
        Once, if any vector was not solved.

    Examples
    --------
    >>> from mesoc_numba.solvers import minimize_linear
    >>> minimize_linear(mn.MESOC(1, 2), c=[0, 3, 4], a=[1, 0, 0], b=5).x.round(9)
    array([ 5., -3., -4.])
    """
    return _solve(_linear.linear_rows, cone, "c", c, a, b, tol, max_iter)


def _solve(
    kernel: Kernel,
    cone: Cone,
    name: str,
    v: Any,
    a: Any,
    b: Any,
    tol: Any,
    max_iter: Any,
    *mode: bool,
) -> Result:
    _check_cone(cone)
    options = *mode, _inputs.positive(tol, "tol"), _inputs.integer(max_iter, "max_iter", 1, 2**62)
    given = {name: cone._vectors(v, name), "a": cone._vectors(a, "a")}
    given["b"] = _inputs.real_array(b, "b")[..., np.newaxis]
    for key, array in given.items():
        _arrays.check_finite(**{key: array})
    _check_normals(given["a"])
    dtype = _inputs.result_dtype(given[name].dtype, name)

    inputs = [(array, FLOAT64) for array in _arrays.broadcast(**given).values()]
    batch = inputs[0][0].shape[:-1]
    x = np.empty((*batch, cone.dim), dtype)
    status, iterations, residual = (np.empty((*batch, 1), kind) for kind in ("i1", "i8", "f8"))
    work, cost = _intersection.VECTORS * cone.dim + cone._row_work, 16 * SCALAR_COST * cone.dim

    def task(*arrays: Array) -> int:
        return run(kernel, len(arrays[-1]), cost, work, *arrays, cone._runs, *options)

    _arrays.map_rows(
        task, inputs, [(x, FLOAT64), *((y, y.dtype) for y in (status, iterations, residual))]
    )
    _warn(status[..., 0])
    if not batch:
        return Result(x, Status(status[0]), iterations[0], residual[0])
    return Result(x, status[..., 0], iterations[..., 0], residual[..., 0])


def _check_normals(a: Array) -> None:
    nonzero = np.asarray(a.any(axis=-1))
    if not nonzero.all():
        index = _inputs.batch_index(int(nonzero.argmin()), nonzero.shape)
        raise BadVectorError("a", index, "is zero; a hyperplane needs a nonzero normal")


def _warn(status: Array) -> None:
    if not status.any():
        return
    counts = np.bincount(status.ravel(), minlength=len(Status))
    kinds = ", ".join(f"{counts[kind]} {kind.name}" for kind in Status if kind and counts[kind])
    first = _inputs.batch_index(int(np.argmax(status != Status.SOLVED)), status.shape)
    where = f"; the first is at index {_inputs.index_text(first)}" if first else ""
    message = f"{status.size - counts[0]} of {status.size} vectors were not solved ({kinds}){where}"
    warnings.warn(message, SolverWarning, stacklevel=4)

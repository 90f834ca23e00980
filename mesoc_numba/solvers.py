"""Least squares over a cone; and projections and linear programs on a cone cut by a hyperplane."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ._calls.request import OperationAndInputs, Planner, Request, planner
from ._calls.route import run
from ._core.least_squares import solve
from ._core.least_squares.design import Design, factorise
from ._core.solvers import problem
from ._core.solvers.hyperplane import intersection
from ._core.solvers.linear import linear
from ._inputs import faults, labels, shapes
from ._inputs.arrays import Array, real_array, result_dtype
from ._inputs.design import design_matrix
from ._inputs.errors import BadVectorError, batch_index, index_text, warn
from ._inputs.foreign import is_table
from ._inputs.options import integer, positive
from ._runtime.operation import Operation
from ._runtime.subnormals import keeps_subnormals, unflushed
from .cones import Cone, _check_cone

__all__ = [
    "Result",
    "SolverWarning",
    "Status",
    "least_squares",
    "minimize_linear",
    "project_intersection",
]


class Status(IntEnum):
    """How a solver ended, for one vector.

    Examples
    --------
    >>> np.array([0, 3]) == mn.solvers.Status.SOLVED
    array([ True, False])
    """

    SOLVED = problem.SOLVED
    INFEASIBLE = problem.INFEASIBLE
    UNBOUNDED = problem.UNBOUNDED
    MAX_ITER = problem.MAX_ITER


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
        ``abs(a @ x - b)``, or for `least_squares` the error in the optimality conditions. It is
        taken before x is rounded to its dtype. x is always in the cone.
    """

    x: Array
    status: Any
    iterations: Any
    residual: Any


@keeps_subnormals
def least_squares(
    cone: Cone,
    design: ArrayLike,
    y: ArrayLike,
    *,
    x0: ArrayLike | None = None,
    tol: float = 1e-9,
    max_iter: int = 10_000,
) -> Result:
    """Solve a least-squares problem over a cone K, for one matrix A and each of many y.

    Solve::

        minimise |A @ x - y|  subject to  x in K

    With the gradient ``g = A.T @ (A @ x - y)``, x is a solution if g is in the dual cone and
    ``x @ g = 0``. SOLVED certifies that both hold, to within `tol`.

    Parameters
    ----------
    cone : Cone
        Any cone, dual or product. It is meant for a `dim` of up to a few hundred, and 1,024 is the
        limit.
    design : array_like
        A, as one dense matrix of shape ``(m, cone.dim)``. It may have any rank.
    y : array_like
        Vectors of m entries, along the last axis of a batch of any shape.
    x0 : array_like, optional
        Starting points, whose batch shape broadcasts against that of `y`. One that is a solution
        takes no iterations.
    tol : float
        The error that is allowed in g, relative to ``|A.T @ y|``.
    max_iter : int
        The most iterations for each vector.

    Returns
    -------
    Result
        With the status SOLVED or MAX_ITER for each vector, and x in the cone either way.

    Warns
    -----
    SolverWarning
        Once, if any vector was not solved.

    Examples
    --------
    >>> from mesoc_numba.solvers import least_squares
    >>> result = least_squares(mn.MonotoneCone(2), [[1, 0], [0, 1], [1, 1]], y=[1, 3, 7])
    >>> result.x.round(6), result.status
    (array([3., 3.]), <Status.SOLVED: 0>)
    """
    _check_cone(cone)
    limits = _limits(tol, max_iter)
    factorised = _Factorised(factorise(design_matrix(design, y, cone.dim)))
    start = np.zeros(cone.dim) if x0 is None else x0
    options = cone._text, factorised, *limits
    return _result(*run(_least_squares, options, -1, True, None, y, start))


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
    _check_cone(cone)
    options = method == "newton", *_limits(tol, max_iter)
    return _solve(_intersection, (cone.dim, cone._text, *options), v, a, b)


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

    in one pass: the answer is the extreme ray g of K with the least ``(c @ g) / (a @ g)``.

    Parameters
    ----------
    cone : Cone
        Any cone, dual or product.
    c, a : array_like
        Costs and nonzero normals, along the last axis.
    b : array_like
        Levels. The batch shapes of `c`, `a` and `b` broadcast against each other.
    tol, max_iter
        As in `project_intersection`. They are checked, but the answer is exact to rounding and
        takes one step, whatever they are.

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
    >>> minimize_linear(mn.MESOC(1, 2), c=[0, 3, 4], a=[1, 0, 0], b=5).x
    array([ 5., -3., -4.])
    """
    _check_cone(cone)
    _limits(tol, max_iter)
    return _solve(_linear, (cone.dim, cone._text), c, a, b)


_STATUSES = tuple(Status)


def _limits(tol: Any, max_iter: Any) -> tuple[float, int]:
    if type(tol) is float and type(max_iter) is int and 0 < tol < 1 <= max_iter <= 2**62:
        return tol, max_iter
    return unflushed(positive, tol, "tol"), integer(max_iter, "max_iter", 1, 2**62)


def _solve(description: Planner, options: tuple[Any, ...], v: Any, a: Any, b: Any) -> Result:
    if type(v) is not np.ndarray or type(a) is not np.ndarray:
        name = description.names[0]
        labels.check_level(v if name == "v" else None, a, b)
        for key, x in {name: v, "a": a}.items():
            labels.warn_if_reordered({key: x, "b": b} if getattr(x, "ndim", 0) == 2 else {}, 0)
        b = labels.aligned(b, "b", v, name, None)
        b = labels.aligned(b, "b", labels.aligned(a, "a", v, name, -1), "a", None)
    levels = np.array(b) if type(b) is float else unflushed(_levels, b)
    return _result(*run(description, options, -1, True, None, v, a, levels))


def _levels(b: Any) -> Array:
    """A table of one column has a level for each vector, as that column would."""
    levels = real_array(b, "b")
    return levels[:, 0] if levels.shape[1:] == (1,) and is_table(b) else levels


def _result(x: Array, status: Any, iterations: Any, residual: Any) -> Result:
    single = x.ndim == 1
    if status if single else status.any():
        _warn(np.asarray(status))
    return Result(x, _STATUSES[status] if single else status, iterations, residual)


def _check_finite(inputs: dict[str, Array], request: Request) -> None:
    for name, array in inputs.items():
        faults.check_finite(**{name: array})


@dataclass(frozen=True, eq=False)
class _Factorised:
    """A design, in a form that can be an option of a request."""

    design: Design


@planner("y", "x0", explain=_check_finite, lazy=False, keeps_plans=False)
def _least_squares(
    y: Array, x0: Array, axis: int, cone: str, factorised: _Factorised, *limits: Any
) -> OperationAndInputs:
    design, y = factorised.design, shapes.vectors(y, "y", -1)
    if y.shape[-1] != design.m:
        raise ValueError(
            f"the vectors of y have {y.shape[-1]} entries, but design has {design.m} rows; "
            "each vector lies along the last axis of y"
        )
    operation = solve.least_squares(cone, design, result_dtype(y.dtype, "y"), *limits)
    return operation, {"y": y, "x0": shapes.vectors(x0, "x0", -1, design.n)}


def _explain(inputs: dict[str, Array], request: Request) -> None:
    _check_finite(inputs, request)
    a = inputs["a"] if inputs["a"].shape[-1] else np.zeros((*inputs["a"].shape[:-1], 1))
    if (index := faults.first_vector(a, lambda piece: ~piece.any(axis=-1))) is not None:
        raise BadVectorError("a", index, "is zero; a hyperplane needs a nonzero normal")


@planner("v", "a", "b", explain=_explain, lazy=False)
def _intersection(
    v: Array, a: Array, b: Array, axis: int, dim: int, cone: str, *options: Any
) -> OperationAndInputs:
    return _with_inputs(intersection(cone, result_dtype(v.dtype, "v"), *options), dim, b, v=v, a=a)


@planner("c", "a", "b", explain=_explain, lazy=False)
def _linear(c: Array, a: Array, b: Array, axis: int, dim: int, cone: str) -> OperationAndInputs:
    return _with_inputs(linear(cone, result_dtype(c.dtype, "c")), dim, b, c=c, a=a)


def _with_inputs(operation: Operation, dim: int, b: Array, **vectors: Array) -> OperationAndInputs:
    inputs = {name: shapes.vectors(x, name, -1, dim) for name, x in vectors.items()}
    return operation, inputs | {"b": b[..., np.newaxis]}


def _warn(status: Array) -> None:
    counts = np.bincount(status.ravel(), minlength=len(Status))
    kinds = ", ".join(f"{counts[kind]} {kind.name}" for kind in Status if kind and counts[kind])
    first = batch_index(int(np.argmax(status != Status.SOLVED)), status.shape)
    where = f"; the first is at index {index_text(first)}" if first else ""
    message = f"{status.size - counts[0]} of {status.size} vectors were not solved ({kinds}){where}"
    warn(message, SolverWarning)

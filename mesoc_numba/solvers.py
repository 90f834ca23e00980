"""Batches of convex programs: any constraints, least squares, or a cone cut by a hyperplane."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ._calls.request import OperationAndInputs, Planner, Request, planner
from ._calls.route import run
from ._inputs import faults, labels, shapes
from ._inputs.arrays import Array, real_array, result_dtype
from ._inputs.errors import BadVectorError, index_text, warn
from ._inputs.foreign import is_instance, is_table
from ._inputs.options import flag, integer, positive
from ._njit.hints import refuse_calls
from ._runtime.operation import Operation
from ._runtime.subnormals import keeps_subnormals, unflushed
from ._solvers import results
from ._solvers.hyperplane.intersection import intersection
from ._solvers.hyperplane.linear import linear
from ._solvers.least_squares.arguments import read_series
from ._solvers.least_squares.call import solve
from ._solvers.least_squares.series import SeriesOptions
from ._solvers.least_squares.verdict import ADVICE
from ._solvers.programs import call as programs
from ._solvers.programs.arguments import Unread, read_arguments
from .cones import Cone, _check_cone

__all__ = [
    "ConeConstraint",
    "LinearConstraint",
    "Result",
    "Solution",
    "SolverWarning",
    "Status",
    "least_squares",
    "minimize",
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

    SOLVED = results.SOLVED
    INFEASIBLE = results.INFEASIBLE
    UNBOUNDED = results.UNBOUNDED
    MAX_ITER = results.MAX_ITER
    SKIPPED = results.SKIPPED


class SolverWarning(RuntimeWarning):
    """A result is not a solution; the result itself says which, and why."""


@dataclass(frozen=True, eq=False)
class Result:
    """What a solver found. Each field has one item for each vector; a scalar for one vector.

    Attributes
    ----------
    x : ndarray
        The solutions. NaN if infeasible, unbounded or skipped; the best iterate for MAX_ITER.
    status : ndarray of int8, or Status
        Compare it with members of `Status`.
    iterations : ndarray of int64
        The iterations that were made.
    residual : ndarray of float64
        ``abs(a @ x - b)``, or for `least_squares` a bound on the error in the fitted values, over
        ``|y|`` and apart from rounding. It is taken before x is rounded to its dtype. x is always
        in the cone.
    """

    x: Array
    status: Any
    iterations: Any
    residual: Any


@dataclass(frozen=True, eq=False)
class Solution(Result):
    """What `minimize` found. It is a `Result`, with two more fields.

    `iterations` counts Newton steps, and `residual` is the measure that `minimize` holds to `tol`.
    For MAX_ITER, x is the last iterate, or zeros if that has overflowed or has no scale.

    Attributes
    ----------
    cost : ndarray of float64
        ``x @ P @ x / 2 + c @ x``. It is NaN where x is.
    multipliers : tuple of ndarray
        A y for each constraint, with an entry for each of its rows. ``P @ x + c - sum(A.T @ y)``
        lies in ``cone.dual``. For a `ConeConstraint`, y lies in its cone's dual. For a
        `LinearConstraint`, y >= 0 at the lower limit, y <= 0 at the upper, and y = 0 in between.
        y is the rate at which the least cost rises with that limit, or falls with b.

    Examples
    --------
    >>> from mesoc_numba.solvers import LinearConstraint, minimize
    >>> floor = LinearConstraint(None, lb=3)
    >>> solution = minimize(mn.FreeCone(1), [0], P=1, constraints=floor)
    >>> round(float(solution.cost), 6), solution.multipliers[0].round(6)
    (4.5, array([3.]))
    """

    cost: Any
    multipliers: tuple[Array, ...]


@dataclass(frozen=True, eq=False)
class LinearConstraint:
    """The constraint ``lb <= A @ x <= ub``, for `minimize`.

    Parameters
    ----------
    A : array_like or None
        A matrix of shape ``(m, n)``, a batch of shape ``(..., m, n)``, or one row of shape
        ``(n,)``. A sparse matrix is made dense. None is the identity, which gives bounds on x.
    lb, ub : array_like
        Numbers, or arrays of shape ``(..., m)`` or ``(..., 1)``. A limit may be infinite, and
        equal limits give an equation.

    Examples
    --------
    >>> budget = mn.solvers.LinearConstraint([1, 1, 1], lb=1, ub=1)
    >>> caps_of_two_problems = mn.solvers.LinearConstraint(None, ub=[[0.4], [0.5]])
    """

    A: Any
    lb: Any = -np.inf
    ub: Any = np.inf


@dataclass(frozen=True, eq=False)
class ConeConstraint:
    """The constraint that ``A @ x + b`` lies in a cone, for `minimize`.

    Parameters
    ----------
    cone : Cone
        Any cone, dual or product.
    A : array_like or None
        As in `LinearConstraint`, with ``cone.dim`` rows.
    b : array_like
        A number, or an array of shape ``(..., cone.dim)``.

    Examples
    --------
    The unit ball in two dimensions:

    >>> cone = mn.SecondOrderCone(3)
    >>> ball = mn.solvers.ConeConstraint(cone, np.eye(3, 2, -1), b=[1, 0, 0])
    """

    cone: Cone
    A: Any
    b: Any = 0.0

    def __post_init__(self) -> None:
        _check_cone(self.cone)


@keeps_subnormals
def minimize(
    cone: Cone,
    c: ArrayLike,
    *,
    P: Any = None,
    constraints: Any = (),
    start: Solution | None = None,
    tol: float = 1e-8,
    max_iter: int = 500,
    check_finite: bool = True,
) -> Solution:
    """Minimise a linear or convex quadratic cost over a cone K, subject to any more constraints.

    Solve::

        minimise x @ P @ x / 2 + c @ x  subject to  x in K,  and each constraint

    for each problem of a batch. Every array may be shared or have batch axes, which broadcast. The
    projection of v onto the feasible set is ``minimize(cone, -v, P=1, constraints=...)``.

    It takes up to 512 unknowns with any number of rows of constraints. If `P` is None or a number,
    it also takes any number of unknowns with up to 512 rows.

    Parameters
    ----------
    cone : Cone
        Any cone, dual or product. For an x with no cone, pass ``FreeCone(n)``.
    c : array_like
        Of shape ``(..., cone.dim)``. If it is float32, so is x.
    P : None, float or array_like
        None for a linear program; a number, for that multiple of the identity; or a symmetric
        positive semidefinite matrix, or a batch of them. A sparse matrix is made dense.
    constraints : constraint, or sequence of them
        Each a `LinearConstraint` or a `ConeConstraint`, or SciPy's ``LinearConstraint`` or
        ``Bounds``.
    start : Solution, optional
        The solution of a nearby problem with constraints of the same sizes. Its batch broadcasts
        too. Problems for which it holds NaN start cold.
    tol : float
        See the notes.
    max_iter : int
        The most Newton steps for each problem.
    check_finite : bool
        If false, a problem with a NaN, or with an infinity that is not a limit, is SKIPPED, where
        it would raise. An lb above its ub, or a bad P, always raises.

    Returns
    -------
    Solution
        With a status for each problem. For SOLVED and MAX_ITER, x is in the cone, and otherwise it
        is NaN. A problem that stalls is MAX_ITER before it reaches `max_iter`.

    Warns
    -----
    SolverWarning
        Once, if any problem is INFEASIBLE, UNBOUNDED or MAX_ITER.

    Notes
    -----
    SOLVED is checked against the data. x, the rows' values s and the multipliers lie in their sets
    and are complementary, to rounding. Each equation of ``A @ x + b = s`` and of
    ``P @ x + c = mu + A.T @ y``, where mu is the multiplier of K, holds to within `tol` times the
    sum of the magnitudes of its own terms. So no choice of units sways it, and no row hides
    another's error. There are two refinements:

    - Within one cone, an entry counts as at least 1/1024 of the largest.
    - Large terms that cancel excuse little. If a row has a nonzero limit or b, its error must also
      be within ``1024 * tol`` of ``|b| + |s|``, apart from rounding. If an unknown has a nonzero
      c, its error must likewise be within ``1024 * tol`` of ``|c| + |P @ x|``.

    INFEASIBLE and UNBOUNDED need a certificate, which is checked in the same way: to 1e-11 of the
    terms from A, and 1e-13 of those from P. UNBOUNDED also needs a feasible point.

    Examples
    --------
    >>> from mesoc_numba.solvers import LinearConstraint, minimize
    >>> total, cap = LinearConstraint([1, 1, 1], 1, 1), LinearConstraint(None, ub=0.5)
    >>> cone, v = mn.MonotoneNonnegCone(3), np.array([3, 1, 2])
    >>> solution = minimize(cone, -v, P=1, constraints=[total, cap])
    >>> solution.x.round(6), solution.status
    (array([0.5 , 0.25, 0.25]), <Status.SOLVED: 0>)
    """
    _check_cone(cone)
    options = programs.ProgramOptions(*_limits(tol, max_iter), flag(check_finite, "check_finite"))
    if not (start is None or isinstance(start, Solution)):
        raise TypeError(f"start must be a Solution that minimize gave, not {type(start).__name__}")
    arguments = read_arguments(cone._text, cone.dim, c, P, _unread(constraints), start)
    x, status, iterations, residual, cost, *multipliers = programs.solve(arguments, options)
    result = _result(x, status, iterations, residual, programs.ADVICE)
    return Solution(x, result.status, iterations, residual, cost, tuple(multipliers))


@keeps_subnormals
def least_squares(
    cone: Cone,
    design: ArrayLike,
    y: ArrayLike,
    *,
    weights: ArrayLike | None = None,
    skipna: bool = False,
    check_finite: bool = True,
    x0: ArrayLike | None = None,
    tol: float = 1e-9,
    max_iter: int = 10_000,
) -> Result:
    """Fit a linear model to each series, with its coefficients in a cone K.

    Solve::

        minimise sum(weights * (A @ x - y)**2)  subject to  x in K

    SOLVED means that the fitted values ``A @ x`` are within ``tol * |y|`` of the true ones, in the
    weighted norm, or as near as rounding allows, which is never worse than ``1e-4 * |y|``. A series
    ends as MAX_ITER if its design is too ill-conditioned for that. On a cone with a tail of two
    or more entries, a very hard series may too. The warning says what to do.

    Parameters
    ----------
    cone : Cone
        Any cone, dual or product. It is meant for a `dim` of up to a few hundred, and 1,024 is the
        limit.
    design : array_like
        A, as one dense matrix of shape ``(m, cone.dim)``, or a batch of shape
        ``(..., m, cone.dim)``. It may have any rank, and its rows and columns any scales.
    y : array_like
        Series of m entries, along the last axis of a batch of any shape. A `y` of shape ``(m, 1)``
        is one series. The batch shapes of all the arguments broadcast against each other.
    weights : array_like, optional
        Finite and positive: m for all the series, or any shape that broadcasts against `y`.
    skipna : bool
        Leave out each entry that is NaN, null or masked in `y` or in its row of `design`, or whose
        weight is 0. A series with no entry left is SKIPPED. An `x0` with a NaN is ignored.
    check_finite : bool
        If false, a series with an infinity, or with a NaN that is not left out, is SKIPPED, where
        it would raise. A bad weight always raises.
    x0 : array_like, optional
        Starting points. One that is a solution takes no iterations.
    tol : float
        The error that is allowed in the fitted values, relative to ``|y|``.
    max_iter : int
        The most iterations for each series.

    Returns
    -------
    Result
        With a status for each series. x is in the cone for SOLVED and MAX_ITER, and NaN for
        SKIPPED. A series that stalls is MAX_ITER before it reaches `max_iter`.

    Warns
    -----
    SolverWarning
        Once, if any series is MAX_ITER.

    Examples
    --------
    >>> from mesoc_numba.solvers import least_squares
    >>> cone, design = mn.MonotoneCone(2), [[1, 0], [0, 1], [1, 1]]
    >>> result = least_squares(cone, design, y=[1, 3, 7])
    >>> result.x.round(6), result.status
    (array([3., 3.]), <Status.SOLVED: 0>)
    >>> with_gaps = [[1, 3, np.nan], [np.nan] * 3]
    >>> least_squares(cone, design, with_gaps, skipna=True).x.round(6)
    array([[ 2.,  2.],
           [nan, nan]])
    """
    _check_cone(cone)
    flags = flag(skipna, "skipna"), flag(check_finite, "check_finite")
    options = SeriesOptions(*_limits(tol, max_iter), *flags)
    inputs = read_series(cone.dim, design, weights, y, x0, options.skipna)
    x, status, iterations, residual = solve(cone._text, inputs, options)
    return _result(x, status, iterations, residual, ADVICE)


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
    >>> cone = mn.MonotoneNonnegCone(3)
    >>> result = project_intersection(cone, [1, 3, -2], a=[1, 1, 1], b=1)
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


def _unread(constraints: Any) -> list[Unread]:
    """One constraint may stand for a list of one. SciPy's have the same fields as ours."""
    unread = []
    is_many = isinstance(constraints, Iterable) and not isinstance(constraints, dict)
    for k, x in enumerate(constraints if is_many else [] if constraints is None else [constraints]):
        if isinstance(x, ConeConstraint):
            unread.append(Unread(x.cone._text, x.cone.dim, x.A, {"b": x.b}))
        elif isinstance(x, LinearConstraint) or is_instance(
            x, "scipy.optimize", "LinearConstraint", "Bounds"
        ):
            unread.append(Unread(None, None, getattr(x, "A", None), {"lb": x.lb, "ub": x.ub}))
        else:
            raise TypeError(
                f"constraints[{k}] must be a LinearConstraint, a ConeConstraint or SciPy's Bounds, "
                f"not {type(x).__name__}"
            )
    return unread


def _result(
    x: Array, status: Any, iterations: Any, residual: Any, advice: dict[int, str] | None = None
) -> Result:
    """A status that no `Status` has is a reason for MAX_ITER. `advice` says what to do about it."""
    single = x.ndim == 1
    if status if single else status.any():
        reasons = [text for code, text in (advice or {}).items() if (status == code).any()]
        status = np.where(status > Status.SKIPPED, np.int8(Status.MAX_ITER), status)
        _warn(status, reasons)
    return Result(x, _STATUSES[status] if single else status, iterations, residual)


def _explain(inputs: dict[str, Array], request: Request) -> None:
    for name, array in inputs.items():
        faults.check_finite(**{name: array})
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
    inputs = {
        name: shapes.vectors(x, name, -1, dim, takes_axis=False) for name, x in vectors.items()
    }
    return operation, inputs | {"b": b[..., np.newaxis]}


def _have_failed(status: Array) -> Any:
    return (status != Status.SOLVED) & (status != Status.SKIPPED)


def _warn(status: Array, advice: list[str]) -> None:
    first = faults.first_vector(status[..., np.newaxis], _have_failed)
    if first is None:
        return
    counts = np.bincount(status[_have_failed(status)])
    kinds = ", ".join(f"{count} {Status(kind).name}" for kind, count in enumerate(counts) if count)
    where = f"; the first is at index {index_text(first)}" if first else ""
    message = f"{counts.sum()} of {status.size} vectors were not solved ({kinds}){where}"
    warn(". ".join([message, *advice]), SolverWarning)


refuse_calls(least_squares, minimize, minimize_linear, project_intersection)

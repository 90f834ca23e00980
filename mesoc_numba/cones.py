"""The cones, as immutable objects with one interface."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, fields
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._calls.request import OperationAndInputs, planner
from ._calls.route import run
from ._inputs import shapes
from ._inputs.arrays import Array, result_dtype
from ._inputs.foreign import is_lazy
from ._inputs.options import integer, real
from ._projection.operations.derivative import DERIVATIVE
from ._projection.operations.distance import DISTANCE
from ._projection.operations.membership import membership
from ._projection.operations.pooled import pooling_operation
from ._projection.operations.projection import PROJECTION
from ._projection.spec import cone_table, product_text, read_text, repeat_text
from ._runtime.memo import cached_property
from ._runtime.operation import FLOAT32
from ._runtime.subnormals import is_flushing, unflushed

__all__ = [
    "ESOC",
    "MESOC",
    "Cone",
    "FreeCone",
    "MonotoneCone",
    "MonotoneNonnegCone",
    "NonnegCone",
    "ProductCone",
    "SecondOrderCone",
    "ZeroCone",
]

_LONGEST_REPR = 120  # characters that list the cones of a product


class Cone(ABC):
    """A closed convex cone K. This is the type of every cone here; it is not for subclassing.

    Each method takes one vector of `dim` entries, or a batch of any shape with the vectors
    along `axis`.

    Examples
    --------
    >>> isinstance(mn.MESOC(2, 2).dual, mn.Cone)
    True
    """

    @property
    @abstractmethod
    def _text(self) -> str:
        """The factors of which this is the product. Everything else follows from them."""

    @cached_property
    def dim(self) -> int:
        """The number of entries in a vector."""
        return sum([times * factor.n for times, factor in read_text(self._text)])

    @cached_property
    def dual(self) -> Cone:
        """The dual cone ``K* = {y : y @ x >= 0 for all x in K}``."""
        return _Dual(self)

    def project(
        self, v: ArrayLike, *, axis: int = -1, out: Array | None = None, check_finite: bool = True
    ) -> Array:
        """Find the nearest point of the cone, ``P(v) = argmin |x - v|`` over x in K.

        Parameters
        ----------
        v : array_like
            One vector, or a batch of any shape.
        axis, out, check_finite
            As in `project_mesoc`.

        Returns
        -------
        ndarray
            The projections, in the shape of `v`.

        Examples
        --------
        >>> mn.MESOC(2, 2).project([6, 1, 3, 4])
        array([6. , 3. , 1.8, 2.4])
        """
        return run(_plan_project, (self.dim, self._text), axis, check_finite, out, v)

    def decompose(
        self, v: ArrayLike, *, axis: int = -1, check_finite: bool = True
    ) -> tuple[Array, Array]:
        """Split v as Moreau does: ``v = x - y``, with x in K, y in K* and ``x @ y = 0``.

        Parameters
        ----------
        v : array_like
            One vector, or a batch of any shape.
        axis, check_finite
            As in `project_mesoc`.

        Returns
        -------
        x : ndarray
            The projection of v onto the cone.
        y : ndarray
            The projection of -v onto the dual cone.

        Examples
        --------
        >>> mn.MonotoneCone(3).decompose([1, 3, -2])
        (array([ 2.,  2., -2.]), array([ 1., -1.,  0.]))
        """
        if type(v) is not np.ndarray and is_lazy(v):  # each is a graph of its own
            x = self.project(v, axis=axis, check_finite=check_finite)
            negated = 0 - v.astype(x.dtype)  # type: ignore[union-attr]
            return x, self.dual.project(negated, axis=axis, check_finite=check_finite)
        x, y = run(_plan_decompose, (self.dim, self._text), axis, check_finite, None, v)
        return x, y

    def contains(self, v: ArrayLike, *, rtol: float | None = None, axis: int = -1) -> Any:
        """Test the cone's inequalities, each to within ``rtol * max(abs(v))``.

        A dual cone's inequalities are sums, and get ``rtol * sum(abs(v))``.

        Parameters
        ----------
        v : array_like
            One vector, or a batch of any shape.
        rtol : float, optional
            By default 1e-9, or 1e-6 for float32, at which every projection passes.
        axis : int
            The axis along which the vectors lie.

        Returns
        -------
        ndarray of bool
            One answer for each vector; a scalar for one vector.

        Examples
        --------
        >>> mn.MESOC(2, 2).contains([[9, 5, 3, 4], [9, 4, 3, 4]])
        array([ True, False])
        """
        if rtol is not None and is_flushing():
            return unflushed(self.contains, v, rtol=rtol, axis=axis)
        if rtol is not None and not 0 <= (rtol := real(rtol, "rtol")) < np.inf:
            raise ValueError(f"rtol must be finite and at least 0, not {rtol!r}")
        return run(_plan_contains, (self.dim, self._text, rtol), axis, True, None, v)

    def distance(self, v: ArrayLike, *, axis: int = -1, check_finite: bool = True) -> Any:
        """Measure the Euclidean distance to the cone, ``|v - P(v)|``.

        Parameters
        ----------
        v : array_like
            One vector, or a batch of any shape.
        axis, check_finite
            As in `project_mesoc`.

        Returns
        -------
        ndarray
            One distance for each vector; a scalar for one vector.

        Examples
        --------
        >>> mn.MonotoneNonnegCone(2).distance([[-3, -4], [2, 1]])
        array([5., 0.])
        """
        return run(_plan_distance, (self.dim, self._text), axis, check_finite, None, v)

    def jvp(
        self,
        v: ArrayLike,
        dv: ArrayLike,
        *,
        axis: int = -1,
        out: Array | None = None,
        check_finite: bool = True,
    ) -> Array:
        """Apply the projection's Jacobian at v: ``J dv = d/dt P(v + t dv)`` at t = 0.

        J is symmetric, so this is also the vector-Jacobian product. At a kink, J is the limit
        of Jacobians from the side where tied blocks stay apart and a block at zero is clipped.
        For a dual cone it is the identity minus that of the primal cone at -v.

        Parameters
        ----------
        v, dv : array_like
            Points and directions. Their batch shapes broadcast against each other.
        axis, out, check_finite
            As in `project_mesoc`.

        Returns
        -------
        ndarray
            ``J dv`` for each pair.

        Examples
        --------
        >>> mn.MonotoneNonnegCone(3).jvp([1, 3, -2], np.eye(3))
        array([[0.5, 0.5, 0. ],
               [0.5, 0.5, 0. ],
               [0. , 0. , 0. ]])
        """
        return run(_plan_jvp, (self.dim, self._text), axis, check_finite, out, v, dv)

    @cached_property
    def _table(self) -> Array:
        """What a user's compiled function takes in place of the cone."""
        return cone_table(self._text)

    @cached_property
    def _numba_type_(self) -> Any:
        from ._njit.cone_type import CONE  # which few programs need

        self._table  # noqa: B018, so that any error is raised here and not in compiled code
        return CONE

    def __reduce__(self) -> tuple[Any, ...]:
        # A pickle holds public names and arguments alone, so that it outlives the internals.
        return type(self), tuple(getattr(self, field.name) for field in fields(self))  # type: ignore[arg-type]


@dataclass(frozen=True)
class MESOC(Cone):
    """The monotone extended second-order cone.

    It holds the ``(x, u)`` with ``x[0] >= ... >= x[p-1] >= |u|``.
    p = 1 is the second-order cone, and q = 0 the monotone nonnegative cone.

    Parameters
    ----------
    p : int
        The length of x, at least 1.
    q : int
        The length of u, at least 0.

    Examples
    --------
    >>> mn.MESOC(2, 2).dual.project([-6, -1, 3, 4])
    array([0. , 2. , 1.2, 1.6])
    """

    p: int
    q: int

    def __post_init__(self) -> None:
        vars(self).update(p=integer(self.p, "p", 1), q=integer(self.q, "q", 0))

    @cached_property
    def _text(self) -> str:
        return repeat_text(1, self.p + self.q, self.p, nonneg=True)


@dataclass(frozen=True)
class ESOC(Cone):
    """The extended second-order cone, ``x[i] >= |u|`` for every i. The MESOC is its ordered part.

    Its dual has ``y >= 0`` and ``sum(y) >= |v|``. p = 1 is the second-order cone, and q = 0 the
    nonnegative orthant.

    Parameters
    ----------
    p : int
        The length of x, at least 1.
    q : int
        The length of u, at least 0.

    Examples
    --------
    >>> mn.ESOC(2, 2).project([1, 6, 3, 4])
    array([3. , 6. , 1.8, 2.4])
    """

    p: int
    q: int

    def __post_init__(self) -> None:
        vars(self).update(p=integer(self.p, "p", 1), q=integer(self.q, "q", 0))

    @cached_property
    def _text(self) -> str:
        return repeat_text(1, self.p + self.q, self.p, nonneg=True, ordered=False)


@dataclass(frozen=True)
class MonotoneCone(Cone):
    """The monotone cone, whose vectors never rise from one entry to the next.

    Parameters
    ----------
    p : int
        The length of x. It may be 0.

    Examples
    --------
    >>> mn.MonotoneCone(3).project([1, 3, -2])
    array([ 2.,  2., -2.])
    """

    p: int

    def __post_init__(self) -> None:
        vars(self).update(p=integer(self.p, "p", 0))

    @cached_property
    def _text(self) -> str:
        return repeat_text(1, self.p, self.p, nonneg=False)


@dataclass(frozen=True)
class MonotoneNonnegCone(Cone):
    """The monotone nonnegative cone, whose vectors never rise and have no negative entry.

    Parameters
    ----------
    p : int
        The length of x. It may be 0.

    Examples
    --------
    >>> mn.MonotoneNonnegCone(3).project([1, 3, -2])
    array([2., 2., 0.])
    """

    p: int

    def __post_init__(self) -> None:
        vars(self).update(p=integer(self.p, "p", 0))

    @cached_property
    def _text(self) -> str:
        return repeat_text(1, self.p, self.p, nonneg=True)


@dataclass(frozen=True)
class FreeCone(Cone):
    """The whole space: entries that have no constraint.

    Parameters
    ----------
    n : int
        The length of a vector. It may be 0.

    Examples
    --------
    >>> mn.FreeCone(2).project([1, -2])
    array([ 1., -2.])
    """

    n: int

    def __post_init__(self) -> None:
        vars(self).update(n=integer(self.n, "n", 0))

    @cached_property
    def dual(self) -> Cone:
        """The dual cone, which is the zero cone."""
        return ZeroCone(self.n)

    @cached_property
    def _text(self) -> str:
        return repeat_text(self.n, 1, 1, nonneg=False)


@dataclass(frozen=True)
class ZeroCone(Cone):
    """The cone that holds only the zero vector, as for equality constraints.

    Parameters
    ----------
    n : int
        The length of a vector. It may be 0.

    Examples
    --------
    >>> mn.ZeroCone(2).project([1, -2])
    array([0., 0.])
    """

    n: int

    def __post_init__(self) -> None:
        vars(self).update(n=integer(self.n, "n", 0))

    @cached_property
    def dual(self) -> Cone:
        """The dual cone, which is the whole space."""
        return FreeCone(self.n)

    @cached_property
    def _text(self) -> str:
        return repeat_text(self.n, 1, 1, nonneg=False, dual=True)


@dataclass(frozen=True)
class NonnegCone(Cone):
    """The nonnegative orthant, ``x[i] >= 0`` for every i.

    Parameters
    ----------
    n : int
        The length of a vector. It may be 0.

    Examples
    --------
    >>> mn.NonnegCone(2).project([1, -2])
    array([1., 0.])
    """

    n: int

    def __post_init__(self) -> None:
        vars(self).update(n=integer(self.n, "n", 0))

    @cached_property
    def dual(self) -> Cone:
        """The dual cone, which is this cone itself."""
        return self

    @cached_property
    def _text(self) -> str:
        return repeat_text(self.n, 1, 1, nonneg=True)


@dataclass(frozen=True)
class SecondOrderCone(Cone):
    """The second-order or Lorentz cone, ``x[0] >= |x[1:]|``. It is ``MESOC(1, n - 1)``.

    Parameters
    ----------
    n : int
        The length of the whole vector, at least 1.

    Examples
    --------
    >>> mn.SecondOrderCone(3).project([0, 3, 4])
    array([2.5, 1.5, 2. ])
    """

    n: int

    def __post_init__(self) -> None:
        vars(self).update(n=integer(self.n, "n", 1))

    @cached_property
    def dual(self) -> Cone:
        """The dual cone, which is this cone itself."""
        return self

    @cached_property
    def _text(self) -> str:
        return repeat_text(1, self.n, 1, nonneg=True)


@dataclass(frozen=True, init=False, repr=False)
class ProductCone(Cone):
    """The product ``K1 x K2 x ...``: a vector has a part for each cone, end to end.

    Equal cones that stand next to each other are projected as one batch.

    Parameters
    ----------
    cones : iterable of Cone
        At least one. They may be duals, or products themselves.

    Examples
    --------
    >>> cone = mn.ProductCone([mn.MESOC(2, 2), mn.MonotoneCone(2)])
    >>> cone.project([6, 1, 3, 4, 0, 1])
    array([6. , 3. , 1.8, 2.4, 0.5, 0.5])
    """

    cones: tuple[Cone, ...]

    def __init__(self, cones: Iterable[Cone]) -> None:
        if not isinstance(cones, Iterable):
            raise TypeError(f"cones must be a list of cones, not {cones!r}")
        vars(self).update(cones=tuple(cones))
        if not self.cones:
            raise ValueError("cones is empty; a product needs at least one cone")
        for k, cone in enumerate(self.cones):
            _check_cone(cone, f"cones[{k}]")

    @cached_property
    def dual(self) -> Cone:
        """The dual cone, which is the product of the duals."""
        return ProductCone([cone.dual for cone in self.cones])

    @cached_property
    def _text(self) -> str:
        return product_text([cone._text for cone in self.cones])

    def __repr__(self) -> str:
        """The code that makes it, or if that would be long, its first cones and its size."""
        terms = ""
        for cone, equal in groupby(self.cones):
            times = len([*equal])
            term = f"*[{cone!r}] * {times}" if times > 2 else ", ".join([repr(cone)] * times)
            if len(terms) + len(term) > _LONGEST_REPR:
                return f"<ProductCone of {len(self.cones)} cones, with dim {self.dim}: {terms}...>"
            terms += f"{term}, "
        return f"ProductCone([{terms[:-2]}])"


@dataclass(frozen=True, repr=False)
class _Dual(Cone):
    _primal: Cone

    @cached_property
    def dual(self) -> Cone:
        return self._primal

    @cached_property
    def _text(self) -> str:
        return product_text(
            [
                repeat_text(times, x.n, x.p, nonneg=x.nonneg, dual=True, ordered=x.ordered)
                for times, x in read_text(self._primal._text)
            ]
        )

    def __repr__(self) -> str:
        return f"{self._primal!r}.dual"

    def __reduce__(self) -> tuple[Any, ...]:
        return getattr, (self._primal, "dual")


@planner("v")
def _plan_project(v: Array, axis: Any, dim: int, cone: str) -> OperationAndInputs:
    operation = pooling_operation(PROJECTION, cone, v=result_dtype(v.dtype, "v"))
    return operation, {"v": shapes.vectors(v, "v", axis, dim)}


@planner("v")
def _plan_decompose(v: Array, axis: Any, dim: int, cone: str) -> OperationAndInputs:
    operation = pooling_operation(PROJECTION, cone, v=result_dtype(v.dtype, "v"), polar=True)
    return operation, {"v": shapes.vectors(v, "v", axis, dim)}


@planner("v")
def _plan_contains(
    v: Array, axis: Any, dim: int, cone: str, rtol: float | None
) -> OperationAndInputs:
    dtype = result_dtype(v.dtype, "v")
    if rtol is None:
        rtol = 1e-6 if dtype == FLOAT32 else 1e-9
    return membership(cone, dtype, rtol), {"v": shapes.vectors(v, "v", axis, dim)}


@planner("v")
def _plan_distance(v: Array, axis: Any, dim: int, cone: str) -> OperationAndInputs:
    dtype = result_dtype(v.dtype, "v")
    operation = pooling_operation(DISTANCE, cone, v=dtype, number=dtype)
    return operation, {"v": shapes.vectors(v, "v", axis, dim)}


@planner("v", "dv", lazy=False)
def _plan_jvp(v: Array, dv: Array, axis: Any, dim: int, cone: str) -> OperationAndInputs:
    inputs = {"v": shapes.vectors(v, "v", axis, dim), "dv": shapes.vectors(dv, "dv", axis, dim)}
    dtype = np.result_type(result_dtype(v.dtype, "v"), result_dtype(dv.dtype, "dv"))
    return pooling_operation(DERIVATIVE, cone, v=dtype, dv=dtype), inputs


def _check_cone(cone: object, name: str = "cone") -> None:
    if not isinstance(cone, Cone):
        raise TypeError(f"{name} must be a cone such as MESOC(p, q), not {cone!r}")

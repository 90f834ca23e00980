"""The cones, as immutable objects with one interface."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, fields
from functools import cached_property, partial
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ._calls import batch as _batch
from ._calls import dask as _dask
from ._calls import inputs as _inputs
from ._calls import layout as _arrays
from ._calls.inputs import FLOAT32, Array
from ._calls.plan import Recipe, project
from ._core.careful import SCALAR_COST, row_work
from ._core.derivative import jvp_rows
from ._core.measures import norm_rows
from ._core.membership import contains_rows
from ._core.spec import CLEAN, RUN, Spec, cone_spec
from ._runtime.driver import run

__all__ = ["MESOC", "Cone", "MonotoneCone", "MonotoneNonnegCone", "ProductCone"]

_LONGEST_RUN = 1 << 14  # entries; longer runs of equal blocks are cut, for threads to share


class _Block(NamedTuple):
    n: int
    p: int
    nonneg: bool
    dual: bool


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
    def _blocks(self) -> tuple[_Block, ...]:
        """The cones of which this is the product. Everything else follows from them."""

    @cached_property
    def dim(self) -> int:
        """The number of entries in a vector."""
        return sum(block.n for block in self._blocks)

    @cached_property
    def dual(self) -> "Cone":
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
        if recipe := self._recipe:
            return project(v, axis, out, check_finite, recipe)
        if _dask.is_lazy(v):
            return _dask.map_vectors(partial(self.project, check_finite=check_finite), v, axis, out)
        v = self._vectors(v, "v", axis)
        dtype = _inputs.result_dtype(v.dtype, "v")
        return _arrays.transform(self._project_rows, {"v": v}, dtype, axis, out, check_finite)

    def decompose(self, v: ArrayLike, *, axis: int = -1) -> tuple[Array, Array]:
        """Split v as Moreau does: ``v = x - y``, with x in K, y in K* and ``x @ y = 0``.

        Parameters
        ----------
        v : array_like
            One vector, or a batch of any shape.
        axis : int
            The axis along which the vectors lie.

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
        if _dask.is_lazy(v):
            x = self.project(v, axis=axis)
            return x, self.dual.project(-v.astype(x.dtype), axis=axis)  # type: ignore[union-attr]
        v = _inputs.real_array(v, "v")
        x = self.project(v, axis=axis)
        y = np.negative(v, dtype=x.dtype)
        return x, self.dual.project(y, axis=axis, out=y, check_finite=False)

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
        if _dask.is_lazy(v):
            return _dask.map_vectors(partial(self.contains, rtol=rtol), v, axis)
        v = self._vectors(v, "v", axis)
        dtype = _inputs.result_dtype(v.dtype, "v")
        default = 1e-6 if dtype == FLOAT32 else 1e-9
        tolerance = default if rtol is None else _inputs.real(rtol, "rtol")
        if not 0 <= tolerance < np.inf:
            raise ValueError(f"rtol must be finite and at least 0, not {rtol!r}")
        options = self.dim, self._runs, tolerance, float(np.finfo(dtype).smallest_subnormal)

        def task(rows: Array, inside: Array) -> int:
            return run(contains_rows, len(inside), 2 * self.dim, 0, rows, inside, *options)

        return _arrays.reduce(task, v, bool, empty=True)

    def distance(self, v: ArrayLike, *, axis: int = -1) -> Any:
        """Measure the Euclidean distance to the cone, ``|v - P(v)|``.

        Parameters
        ----------
        v : array_like
            One vector, or a batch of any shape.
        axis : int
            The axis along which the vectors lie.

        Returns
        -------
        ndarray
            One distance for each vector; a scalar for one vector.

        Examples
        --------
        >>> mn.MonotoneNonnegCone(2).distance([[-3, -4], [2, 1]])
        array([5., 0.])
        """
        if _dask.is_lazy(v):
            return _dask.map_vectors(self.distance, v, axis)
        v = self._vectors(v, "v", axis)

        def task(rows: Array, distances: Array) -> int:
            gap = -rows  # P(v) - v is the projection of -v onto the dual cone
            refused = self.dual._project_rows(gap, gap)
            run(norm_rows, len(distances), 2 * self.dim, 0, gap, distances, self.dim)
            return refused

        return _arrays.reduce(task, v, _inputs.result_dtype(v.dtype, "v"), bounded=True)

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
        given = {"v": self._vectors(v, "v", axis), "dv": self._vectors(dv, "dv", axis)}
        dtype = np.result_type(*(_inputs.result_dtype(x.dtype, name) for name, x in given.items()))

        def task(points: Array, directions: Array, target: Array) -> int:
            arguments = points, directions, target, self.dim, self._runs
            rows, cost = len(target) // self.dim, SCALAR_COST * self.dim
            return self._spread_nan(run(jvp_rows, rows, cost, self._row_work, *arguments), target)

        return _arrays.transform(task, _arrays.broadcast(**given), dtype, axis, out, check_finite)

    def __reduce__(self) -> tuple[Any, ...]:
        # A pickle holds public names and arguments alone, so that it outlives the internals.
        return type(self), tuple(getattr(self, field.name) for field in fields(self))  # type: ignore[arg-type]

    @cached_property
    def _recipe(self) -> Recipe | None:
        return (_block_spec, *self._blocks[0]) if len(self._blocks) == 1 else None

    @cached_property
    def _runs(self) -> Array:
        """The blocks, as the table that kernels read."""
        table: list[int] = []
        offset = 0
        for block, equal in groupby(self._blocks):
            total, most = sum(1 for _ in equal), max(1, _LONGEST_RUN // block.n)
            for first in range(0, total, most):
                table += offset + first * block.n, min(most, total - first), *block
            offset += total * block.n
        return np.array(table, np.int64)

    @cached_property
    def _row_work(self) -> int:
        return row_work(int(self._runs[3::RUN].max()))

    def _vectors(self, value: ArrayLike, name: str, axis: int = -1) -> Array:
        array = _inputs.vectors(value, name, axis)
        _inputs.check_length(array.shape[-1], self.dim, name)
        return array

    def _project_rows(self, v: Array, out: Array) -> int:
        if len(self._blocks) == 1:
            return _batch.project(v, out, cone_spec(*self._blocks[0]))
        return self._spread_nan(_batch.project_product(v, out, self.dim, self._runs), out)

    def _spread_nan(self, refused: int, out: Array) -> int:
        """Kernels mark a bad block with NaN, but the whole vector is bad."""
        if refused != CLEAN:
            rows = out.reshape(-1, self.dim)[refused:]
            for _, index in _arrays.pieces(rows.shape):
                rows[index][np.isnan(rows[index]).any(axis=1)] = np.nan
        return refused


@dataclass(frozen=True)
class MESOC(Cone):
    """The monotone extended second-order cone, ``x[0] >= ... >= x[p-1] >= |u|``.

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
        vars(self).update(p=_inputs.integer(self.p, "p", 1), q=_inputs.integer(self.q, "q", 0))

    @cached_property
    def _blocks(self) -> tuple[_Block, ...]:
        return (_Block(self.p + self.q, self.p, nonneg=True, dual=False),)


@dataclass(frozen=True)
class MonotoneCone(Cone):
    """The monotone cone, ``x[0] >= ... >= x[p-1]``.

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
        vars(self).update(p=_inputs.integer(self.p, "p", 0))

    @cached_property
    def _blocks(self) -> tuple[_Block, ...]:
        return (_Block(self.p, self.p, nonneg=False, dual=False),) if self.p else ()


@dataclass(frozen=True)
class MonotoneNonnegCone(Cone):
    """The monotone nonnegative cone, ``x[0] >= ... >= x[p-1] >= 0``.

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
        vars(self).update(p=_inputs.integer(self.p, "p", 0))

    @cached_property
    def _blocks(self) -> tuple[_Block, ...]:
        return (_Block(self.p, self.p, nonneg=True, dual=False),) if self.p else ()


@dataclass(frozen=True, init=False)
class ProductCone(Cone):
    """The product ``K1 x K2 x ...``: a vector is a block for each cone, end to end.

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
        return ProductCone(cone.dual for cone in self.cones)

    @cached_property
    def _blocks(self) -> tuple[_Block, ...]:
        return tuple(block for cone in self.cones for block in cone._blocks)


@dataclass(frozen=True, repr=False)
class _Dual(Cone):
    _primal: Cone

    @cached_property
    def dual(self) -> Cone:
        return self._primal

    @cached_property
    def _blocks(self) -> tuple[_Block, ...]:
        return tuple(block._replace(dual=True) for block in self._primal._blocks)

    def __repr__(self) -> str:
        return f"{self._primal!r}.dual"

    def __reduce__(self) -> tuple[Any, ...]:
        return getattr, (self._primal, "dual")


def _block_spec(n: int, dim: int, p: int, nonneg: bool, dual: bool) -> Spec:
    _inputs.check_length(n, dim, "v")
    return cone_spec(n, p, nonneg, dual)


def _check_cone(cone: object, name: str = "cone") -> None:
    if not isinstance(cone, Cone):
        raise TypeError(f"{name} must be a cone such as MESOC(p, q), not {cone!r}")

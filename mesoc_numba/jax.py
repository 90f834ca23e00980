"""Projections, isotonic regression and the functions that sort as JAX primitives.

They run on the CPU. An array on another device is copied to the host, and its result copied back.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

try:
    import jax
except ModuleNotFoundError as error:
    if error.name != "jax":
        raise
    message = "mesoc_numba.jax needs JAX; install the extra, mesoc-numba[jax]"
    raise ModuleNotFoundError(message, name="jax") from error

import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from ._frameworks import jax_devices, operators
from ._frameworks.derivatives import Framework, push_forward
from ._frameworks.frontend import SCALE_INSTEAD, Frontend
from ._frameworks.operators import OPERATORS, Operator
from ._inputs import labels
from ._inputs.arrays import Array, real_array, result_dtype
from ._inputs.errors import first_place
from ._inputs.options import vector_axis
from ._inputs.shapes import warn_if_column
from ._runtime.subnormals import keeps_subnormals, unflushed
from ._sorting.faults import warn_of_rounded_ranks
from ._sorting.scores import from_nearest_zero, score_array
from .cones import Cone, _check_cone

__all__ = [
    "isotonic_regression",
    "project",
    "project_permutahedron",
    "prox_sorted_l1",
    "soft_rank",
    "soft_sort",
]


def project(cone: Cone, v: Any, *, axis: int = -1) -> jax.Array:
    """Project each vector: ``P(v) = argmin |x - v|`` over x in the cone.

    It has derivatives of every order, and works under `jit`, `vmap`, `scan` and `shard_map`. At a
    kink, the Jacobian is that of ``cone.jvp``. A vector that is not finite raises `ValueError`,
    except in compiled code, where it comes back all NaN.

    Parameters
    ----------
    cone : Cone
        Any cone, dual or product.
    v : array_like
        One vector, or a batch of any shape.
    axis : int
        The axis along which the vectors lie.

    Returns
    -------
    jax.Array
        The projections, with the shape of `v`, and its dtype if that is floating point.

    Examples
    --------
    >>> import jax
    >>> from mesoc_numba.jax import project
    >>> first = lambda v: project(mn.MonotoneNonnegCone(3), v)[0]
    >>> print(jax.grad(first)(jax.numpy.array([1.0, 3.0, -2.0])))
    [0.5 0.5 0. ]
    """
    _check_cone(cone)
    v = _floats(v, "v")
    axis = vector_axis(axis, v.ndim, "v")
    operators.check_length(v.shape[axis], cone._text, "v")
    return _FRONTEND.apply(operators.PROJECT, [v], (cone._text,), axis, v.shape)


def isotonic_regression(
    y: Any,
    *,
    weights: Any = None,
    increasing: bool = True,
    y_min: float | None = None,
    y_max: float | None = None,
    axis: int = -1,
) -> jax.Array:
    """Fit a monotone sequence to each vector, with derivatives for `y` and `weights`.

    Parameters
    ----------
    y : array_like
        One vector, or a batch of any shape.
    weights : array_like, optional
        Finite and positive. One vector lies along `axis`; any other shape broadcasts against `y`.
    increasing, y_min, y_max
        As in `mesoc_numba.isotonic_regression`. They are static: plain values, not traced ones.
    axis : int
        The axis along which the vectors lie.

    Returns
    -------
    jax.Array
        The fits, with the broadcast shape, and the dtype of `y` if that is floating point.

    Examples
    --------
    >>> import jax
    >>> from mesoc_numba.jax import isotonic_regression
    >>> print(jax.jit(isotonic_regression)(jax.numpy.array([1.0, 4.0, 2.0])))
    [1. 3. 3.]
    """
    return _FRONTEND.fit(y, weights, axis, increasing=increasing, y_min=y_min, y_max=y_max)


def prox_sorted_l1(v: Any, penalties: Any, *, axis: int = -1) -> jax.Array:
    """Apply the sorted-L1 prox, with derivatives for `v` and `penalties`.

    Parameters
    ----------
    v : array_like
        One vector, or a batch of any shape.
    penalties : array_like
        Finite, nonnegative and non-increasing. One vector lies along `axis`; any other shape
        broadcasts against `v`.
    axis : int
        The axis along which the vectors lie.

    Returns
    -------
    jax.Array
        As from `mesoc_numba.prox_sorted_l1`.

    Examples
    --------
    >>> import jax
    >>> from mesoc_numba.jax import prox_sorted_l1
    >>> print(prox_sorted_l1(jax.numpy.array([-5.0, 1.0, 4.5]), [3, 2, 1.5]))
    [-2.25  0.    2.25]
    """
    return _FRONTEND.call(operators.PROX, [v, penalties], axis)


def project_permutahedron(v: Any, vertex: Any, *, axis: int = -1) -> jax.Array:
    """Project onto the convex hull of the permutations of `vertex`, with derivatives for both.

    Parameters
    ----------
    v : array_like
        One vector, or a batch of any shape.
    vertex : array_like
        Finite, in any order. One vector lies along `axis`; any other shape
        broadcasts against `v`.
    axis : int
        The axis along which the vectors lie.

    Returns
    -------
    jax.Array
        As from `mesoc_numba.project_permutahedron`.

    Examples
    --------
    >>> import jax
    >>> from mesoc_numba.jax import project_permutahedron
    >>> print(project_permutahedron(jax.numpy.array([0.25, 0.75, -1.0]), [1, 0, 0]))
    [0.25 0.75 0.  ]
    """
    return _FRONTEND.call(operators.PERMUTAHEDRON, [v, vertex], axis)


def soft_rank(v: Any, *, strength: float = 1.0, axis: int = -1) -> jax.Array:
    """Rank each vector's entries differentiably, with rank 1 for the smallest.

    Parameters
    ----------
    v : array_like
        One vector, or a batch of any shape.
    strength : float
        Positive. It is a plain number, and gets no gradient.
    axis : int
        The axis along which the vectors lie.

    Returns
    -------
    jax.Array
        As from `mesoc_numba.soft_rank`.

    Examples
    --------
    >>> import jax
    >>> from mesoc_numba.jax import soft_rank
    >>> print(soft_rank(jax.numpy.array([0.5, 9.0, 0.0])))
    [1.75 3.   1.25]
    """
    return _FRONTEND.soften(operators.SOFT_RANK, v, strength, axis)


def soft_sort(v: Any, *, strength: float = 1.0, axis: int = -1) -> jax.Array:
    """Sort each vector into rising order, with no step larger than ``1 / strength``.

    Parameters
    ----------
    v : array_like
        One vector, or a batch of any shape.
    strength : float
        Positive. It is a plain number, and gets no gradient.
    axis : int
        The axis along which the vectors lie.

    Returns
    -------
    jax.Array
        As from `mesoc_numba.soft_sort`.

    Examples
    --------
    >>> import jax
    >>> from mesoc_numba.jax import soft_sort
    >>> print(soft_sort(jax.numpy.array([5.0, 0.0, 0.5]), strength=0.5))
    [0.   1.75 3.75]
    """
    return _FRONTEND.soften(operators.SOFT_SORT, v, strength, axis)


class _JaxFrontend(Frontend):
    axis_word = "axis"
    warn_if_column = staticmethod(warn_if_column)

    def read(self, operator: Operator, given: dict[str, Any], axis: Any) -> dict[str, jax.Array]:
        if len(given) > 1:
            given = labels.lined_up(given, axis)
        if operator in (operators.SOFT_RANK, operators.PERMUTAHEDRON):
            # Until v is broadcast against a vertex, its vector axis is not known.
            given["v"] = _scores(given["v"], axis if len(given) == 1 else None)
        return {name: _floats(x, name) for name, x in given.items()}

    def read_options(self, check: Callable[..., Any], **options: Any) -> Any:
        for name, value in options.items():
            if isinstance(value, jax.core.Tracer):
                advice = "make it static" + f", or {SCALE_INSTEAD}" * (name == "strength")
                raise TypeError(f"{name} must be a plain value, not a traced one; {advice}")
        return unflushed(check, *options.values())

    def apply(
        self, operator: Operator, arrays: list[jax.Array], options: Any, axis: int, shape: Any
    ) -> jax.Array:
        wide = jnp.float64 if any(x.dtype == jnp.float64 for x in arrays) else jnp.float32
        rows = [jnp.moveaxis(x.astype(wide), axis, -1) for x in arrays]
        if any(x.shape[-1] != shape[axis] for x in rows):
            rows = [jnp.broadcast_to(x, (*x.shape[:-1], shape[axis])) for x in rows]
        result = _bind(operator, *map(jax_devices.with_whole_vectors, rows), *options)
        result = jax_devices.with_vectors_cut_as(rows[0], result)
        return jnp.moveaxis(result, -1, axis).astype(arrays[0].dtype)

    def warn_of_rounded_ranks(self, dtype: Any, most: int) -> None:
        warn_of_rounded_ranks(str(dtype), most)

    def epsilon(self, dtype: Any) -> float:
        return float(jnp.finfo(dtype).eps)


_FRONTEND = _JaxFrontend()


def _scores(v: Any, axis: int | None) -> jax.Array:
    """Only the differences of v matter, so integers are shifted before they become floats."""
    if not _holds_jax_array(v):
        v = unflushed(score_array, v, "v", axis)
    if getattr(v, "size", 0) and v.ndim and v.dtype.kind in "iu":
        v = from_nearest_zero(v, None if axis is None else vector_axis(axis, v.ndim, "v"))
    return _floats(v, "v")


def _holds_jax_array(value: Any) -> bool:
    return any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(value))


def _floats(value: Any, name: str) -> jax.Array:
    if isinstance(value, jax.Array):
        array = value
    elif _holds_jax_array(value):
        array = jnp.asarray(jax.tree.map(partial(_leaf, name), value))
    else:
        array = jnp.asarray(_host_floats(value, name))
    result_dtype(array.dtype, name)
    return array if jnp.issubdtype(array.dtype, jnp.floating) else array.astype(float)


def _leaf(name: str, leaf: Any) -> Any:
    """In a list of JAX's arrays, a Python number takes their dtype."""
    if isinstance(leaf, jax.Array):
        return _floats(leaf, name)
    floats = _host_floats(leaf, name)
    return float(floats) if type(leaf) in (int, float) else floats


@keeps_subnormals
def _host_floats(value: Any, name: str) -> Array:
    """Without `jax_enable_x64`, JAX would wrap 64-bit integers round, and let floats overflow."""
    array = real_array(value, name)
    own = np.dtype(np.float64) if array.dtype.kind in "biu" else array.dtype.newbyteorder("=")
    if (dtype := jax.dtypes.canonicalize_dtype(own)) == own:
        return array.astype(own, copy=False)
    try:
        with np.errstate(over="raise", under="ignore"):
            return array.astype(dtype)
    except FloatingPointError:
        place = first_place(np.isfinite(array) & (abs(array) > np.finfo(dtype).max))
        raise ValueError(
            f"{name} has a number at {place} that is too large for {dtype}; set jax_enable_x64"
        ) from None


def _bind(operator: Operator, *arguments: Any) -> jax.Array:
    """The arrays have one number of axes. Only a direction must be as large as the result."""
    arrays, options = [*arguments[: len(operator.arrays)]], arguments[len(operator.arrays) :]
    arrays = jax_devices.placed_alike(arrays)
    if operator.is_linear and arrays[-1].shape != (shape := _shape_of_result(arrays)):
        arrays[-1] = jnp.broadcast_to(arrays[-1], shape)
    return _PRIMITIVES[operator.name].bind(*arrays, options=options)


_JAX = Framework(jnp, jnp.concatenate, _bind)


def _shape_of_result(arrays: Sequence[Any]) -> Any:
    return jnp.broadcast_shapes(*(x.shape for x in arrays))


def _type_of_result(*types: Any, options: Any = None) -> Any:
    """It is sharded, and varies within a `shard_map`, as the arrays all do."""
    return types[0].update(shape=_shape_of_result(types), weak_type=False)


def _register(operator: Operator) -> Primitive:
    def on_host(arrays: Sequence[Any], options: tuple[Any, ...]) -> Any:
        return operators.apply(operator, (*map(np.asarray, arrays), *options), None, True)

    def eager(*arrays: Any, options: tuple[Any, ...]) -> jax.Array:
        if len(devices := jax_devices.devices_of(arrays)) == 1:
            committed = any(getattr(x, "committed", False) for x in arrays)
            result = on_host(arrays, options)
            return jax.device_put(result, *devices) if committed else jnp.asarray(result)
        with jax.disable_jit(False):
            result = compiled(*arrays, options=options)
        if not operator.is_linear and jnp.isnan(result).any():
            on_host(arrays, options)  # which raises, and names the vector
        return result

    @partial(jax.jit, static_argnames="options")
    def compiled(*arrays: jax.Array, options: tuple[Any, ...]) -> jax.Array:
        return primitive.bind(*arrays, options=options)

    def lower(context: Any, *operands: Any, options: tuple[Any, ...]) -> Any:
        def write(out: Array, *arrays: Array) -> None:
            operators.apply(operator, (*arrays, *options), out, False)

        return jax_devices.call_on_rows(write, context, operands)

    def vmap(arrays: Any, axes: Any, *, options: tuple[Any, ...]) -> tuple[jax.Array, int]:
        moved = [
            x[None] if k is None else jnp.moveaxis(x, k, 0)
            for x, k in zip(arrays, axes, strict=True)
        ]
        return _bind(operator, *moved, *options), 0

    def jvp(arrays: Any, tangents: Any, *, options: tuple[Any, ...]) -> tuple[jax.Array, Any]:
        result = _bind(operator, *arrays, *options)
        given = [None if isinstance(d, ad.Zero) else d for d in tangents]
        tangent = push_forward(_JAX, operator, (*arrays, *options), given)
        return result, ad.Zero(jax.typeof(result)) if tangent is None else tangent

    def transpose(gradient: Any, *arrays: Any, options: tuple[Any, ...]) -> list[Any]:
        if isinstance(gradient, ad.Zero):
            return [None] * len(arrays)
        options = operators.transposed(operator, options)
        return [*[None] * len(arrays[:-1]), _bind(operator, *arrays[:-1], gradient, *options)]

    primitive = Primitive(f"mesoc_numba_{operator.name}")
    primitive.def_impl(eager)
    primitive.def_abstract_eval(_type_of_result)
    mlir.register_lowering(primitive, lower, cacheable=False)  # a TPU numbers each callback
    batching.primitive_batchers[primitive], ad.primitive_jvps[primitive] = vmap, jvp
    if operator.is_linear:
        ad.primitive_transposes[primitive] = transpose
    return primitive


_PRIMITIVES = {operator.name: _register(operator) for operator in OPERATORS}

"""From the arrays of a call in a user's compiled code to a kernel: what `route` is for Python."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic, overload

from .._core.pooling.table import compiled_takes_any_step
from .._core.spec import Spec
from .._inputs.arrays import Array
from .._simd import JIT, Rows, at, simd, span
from .arrays import (
    all_were_good,
    as_floats,
    as_rows,
    check_scratch_and_out,
    clashes,
    copy_in,
    copy_out,
    fill_with_nan,
    is_direct,
    is_plain,
    staged_rows,
    staging_room,
)
from .entry import project_block, project_vector
from .frozen import ShapeError


def project(v: Array, weights: Array | None, out: Array, work: Array, spec: Spec) -> bool:
    """Return whether every vector was good. This body runs when the JIT is off."""
    weights = (
        weights if weights is None or isinstance(weights, np.ndarray) else np.array([*weights])
    )
    with np.errstate(all="ignore"):
        return _by_shape(v, weights, out, work, spec)(v, weights, out, work, spec)


def _by_shape(v: Any, weights: Any, out: Any, work: Any, spec: Any) -> Callable[..., bool]:
    if v.ndim != out.ndim or not 1 <= getattr(weights, "ndim", 1) <= v.ndim <= 2:
        return _refuse
    return _vector if v.ndim == 1 else _block


@overload(project, jit_options=simd.FLAGS | {"forceinline": True}, strict=False)
def _by_type(v: Any, weights: Any, out: Any, work: Any, spec: Any) -> Callable[..., bool]:
    if isinstance(weights, types.Optional):
        return _with_optional_weights
    if not isinstance(weights, types.Array | types.NoneType):
        return _with_weights_in_a_sequence
    return _by_shape(v, weights, out, work, spec)


def _with_optional_weights(v: Array, weights: Any, out: Array, work: Array, spec: Spec) -> bool:
    """For `w if use else None`, where only the running program knows which it is."""
    if weights is None:
        return project(v, None, out, work, spec)
    return project(v, _not_none(weights), out, work, spec)


@intrinsic
def _not_none(_: Any, optional: Any) -> Any:
    """Numba's own cast takes the value out."""
    return optional.type(optional.type), lambda context, builder, signature, values: values[0]


def _with_weights_in_a_sequence(
    v: Array, weights: Any, out: Array, work: Array, spec: Spec
) -> bool:
    """A tuple or a buffer becomes an array, in the part of `work` where weights are staged."""
    n = spec.n
    if len(weights) != n:
        fill_with_nan(v, out)
        raise ValueError("out, and any weights, must be as long as the vector")
    check_scratch_and_out(v, out, work, n)
    array = work[staging_room(n) : staging_room(n) + n]
    for i in span(n):
        array[i] = weights[i]
    return project(v, array, out, work, spec)


def _vector(v: Array, weights: Array | None, out: Array, work: Array, spec: Spec) -> bool:
    n, gap = spec.n, abs(simd.address(v, 0) - simd.address(out, 0))
    if len(out) != n or len(simd.given_or(weights, v)) != n:
        fill_with_nan(v, out)
        raise ValueError("out, and any weights, must be as long as the vector")
    check_scratch_and_out(v, out, work, n)
    if n == 0:
        return True
    # Any other dtype, stride or overlap goes through a copy.
    direct, copy = (
        JIT & is_plain(v) & is_plain(out) & ((gap == 0) | (gap >= 8 * n)),
        as_floats(work),
    )
    source, target = (as_floats(v), as_floats(out)) if direct else (copy, copy)
    if not direct:
        copy_in(v, 0, 1, n, copy)
    if weights is not None:
        copy_in(weights, 0, 1, n, at(copy, n))
    flags = project_vector(
        source, simd.if_given(weights, at(copy, n)), target, spec, at(copy, 2 * n)
    )
    if not direct:
        copy_out(copy, 0, 1, n, out)
    return all_were_good(flags)


def _block(v: Array, weights: Array | None, out: Array, work: Array, spec: Spec) -> bool:
    (rows, n), shape = v.shape, simd.given_or(weights, v).shape
    if out.shape != v.shape or shape[-1] != n or (len(shape) == 2 and shape[0] != rows):
        fill_with_nan(v, out)
        _raise_for(v.shape, out.shape, simd.if_given(weights, shape))
    check_scratch_and_out(v, out, work, n)
    if v.size == 0:
        return True
    if clashes(v, weights, out):
        raise ValueError("out must be v itself, or overlap neither v nor the weights")

    any_step, room = compiled_takes_any_step(spec), staging_room(n)
    direct = JIT and simd.float_size(v) == simd.float_size(out) and is_direct(weights, any_step)
    if direct and is_direct(v, any_step) and is_direct(out, any_step):
        given = as_rows(v), simd.if_given(weights, as_rows(simd.given_or(weights, v))), as_rows(out)
        rest = at(as_floats(work), 2 * room)
        return all_were_good(project_block(given[0], given[1], given[2], spec, rows, rest))

    flags = 0
    copy = Rows(as_floats(work), n, 1)
    copied = simd.if_given(weights, Rows(at(copy.data, room), n, 1))
    for first in span(0, rows, staged_rows(n)):
        count = min(staged_rows(n), rows - first)
        copy_in(v, first, count, n, copy.data)
        copy_in(weights, first, count, n, at(copy.data, room))
        flags |= project_block(copy, copied, copy, spec, count, at(copy.data, 2 * room))
        copy_out(copy.data, first, count, n, out)
    return all_were_good(flags)


def _refuse(v: Array, weights: Array | None, out: Array, work: Array, spec: Spec) -> bool:
    fill_with_nan(v, out)
    _raise_for(v.shape, out.shape, simd.if_given(weights, simd.given_or(weights, v).shape))
    return False


@numba.njit(**simd.FLAGS | {"_nrt": True})  # the exception holds numbers, and so is allocated
def _raise_for(v: Any, out: Any, weights: Any) -> None:
    raise ShapeError(v, out, weights)

"""From whatever a caller passed to a function of plain arrays: now, or lazily on Dask's blocks."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._inputs import labels
from .._inputs.arrays import Array, Reader
from .._inputs.foreign import is_labelled, is_lazy
from .._inputs.options import vector_axis
from . import dask


def call_now(
    function: Callable[..., Any], inputs: dict[str, Any], axis: Any, out: Any, read: Reader
) -> Any:
    """`function(*arrays, axis=axis, out=out)`, for inputs that each have a vector axis."""
    name, lead = next(iter(inputs.items()))
    labels.warn_if_reordered(inputs, axis)
    if is_labelled(lead):
        vector_axis(axis, lead.ndim, name)
        axis = labels.common_axis(inputs, axis)
        inputs = {k: labels.aligned(x, k, lead, name, axis) for k, x in inputs.items()}
    return _call(function, [*map(read, inputs.values(), inputs)], axis, out)


def _call(function: Callable[..., Any], arrays: list[Array], axis: Any, out: Any) -> Any:
    if out is None:
        return function(*arrays, axis=axis, out=None)
    if not isinstance(out, np.ndarray) or hasattr(out, "mask"):
        raise TypeError(f"out must be a NumPy array, not {type(out).__name__}")
    function(*arrays, axis=axis, out=np.asarray(out))
    return out


def call_now_or_lazily(
    function: Callable[..., Any], inputs: dict[str, Any], axis: Any, out: Any, read: Reader
) -> Any:
    """The same, for inputs that broadcast as in `shapes.together`.

    The result is lazy if the first input is, or if another that is has a batch of its own.
    """
    inputs = labels.lined_up(inputs, axis)
    name, lead = next(iter(inputs.items()))
    if not is_lazy(lead):
        lead = inputs[name] = read(lead, name)
        if not any(is_lazy(x) and x.ndim > 1 and x.shape != lead.shape for x in inputs.values()):
            return _call(function, [*map(read, inputs.values(), inputs)], axis, out)
    if out is not None:
        raise TypeError("out cannot be used with a Dask array; store the lazy result instead")
    return dask.map_vectors(function, inputs, axis, read)

"""Check the shapes of the arguments, and view each with its vectors along the last axis."""

import math
from typing import Any, TypeVar

import numpy as np

from .column import Array
from .errors import warn
from .options import vector_axis

A = TypeVar("A", bound=Any)


def vectors(
    array: Array, name: str, axis: Any, dim: int | None = None, takes_axis: bool = True
) -> Array:
    """The array viewed with `axis` last. `dim` is the length that its vectors must have."""
    axis = vector_axis(axis, array.ndim, name)
    if dim is not None and array.shape[axis] != dim:
        advice = ""
        if dim in array.shape:
            other = array.shape.index(dim)
            mend = f"pass axis={other}" if takes_axis else "move that axis to the end"
            advice = f". If they lie along axis {other} of its shape {array.shape}, {mend}"
        raise ValueError(
            f"the vectors of {name} have {array.shape[axis]} entries, but the cone has dim {dim}"
            + advice
        )
    if axis == array.ndim - 1:
        return array
    return array.transpose(*range(axis), *range(axis + 1, array.ndim), axis)


def columns_as_vectors(arrays: dict[str, A], axis: Any) -> dict[str, A]:
    """If arrays of shapes (n,) and (n, 1) meet, treat both as shape (n,). Any array type will do.

    That holds if the first array has shape (n,), or if all have one of those two shapes.
    """
    shapes = [tuple(x.shape) for x in arrays.values()]
    n = shapes[0][0] if shapes[0] else 1
    if type(axis) is bool or axis != -1 or n == 1 or (n, 1) not in shapes or (n,) not in shapes:
        return arrays
    if shapes[0] != (n,) and any(shape not in ((n,), (n, 1)) for shape in shapes):
        return arrays
    return {name: x[:, 0] if tuple(x.shape) == (n, 1) else x for name, x in arrays.items()}


def is_column(shape: tuple[Any, ...], axis: Any) -> bool:
    """Whether the default axis makes vectors of one entry, where a column was surely meant."""
    return len(shape) > 1 and shape[-1] == 1 and shape[-2] not in (0, 1) and axis == -1


def warn_if_column(shape: tuple[Any, ...], axis: Any, name: str, word: str = "axis") -> None:
    """For each function that takes vectors of any length. `word` is what it calls its axis."""
    if is_column(shape, axis):
        warn_of_column(name, math.prod(shape), len(shape), word)


def warn_of_column(name: str, count: int | str, ndim: int, word: str) -> None:
    warn(
        f"{name} is one column, so it was read as {count} vectors of one entry each. Pass "
        f"{word}={ndim - 2} to take the column as a vector, or {word}={ndim - 1} if this was meant"
    )


def joint_shape(
    shapes: dict[str, tuple[Any, ...]], axis: Any
) -> tuple[tuple[Any, ...], int, dict[str, tuple[Any, ...]]]:
    """Broadcast as NumPy does, except that one vector lies along `axis`.

    If the first is a vector, it does so only where some batch has its length along that axis.
    Return the shape, the axis from 0, and each shape with 1 for the axes that it lacks.
    An unknown size is a NaN, and matches only another.
    """
    lead, ndim = next(iter(shapes)), max(len(shape) for shape in shapes.values())
    axis = vector_axis(axis, ndim if shapes[lead] else 0, lead)
    joint, sources, padded = [1] * ndim, [lead] * ndim, {}
    lengths = [x[axis - ndim] for x in shapes.values() if len(x) > 1 and len(x) >= ndim - axis]
    for name, shape in shapes.items():
        along = len(shape) == 1 and (name != lead or shape[0] in lengths)
        before = axis if along else ndim - len(shape)
        padded[name] = (1,) * before + tuple(shape) + (1,) * (ndim - before - len(shape))
        for k, (size, own) in enumerate(zip(joint, padded[name], strict=True)):
            if size == 1:
                joint[k], sources[k] = own, name
            elif own != 1 and own != size and (own == own or size == size):
                raise ValueError(
                    f"{name} of shape {shape} does not broadcast against {sources[k]} of shape "
                    f"{shapes[sources[k]]}: along axis {k} they have {own} and {size} entries"
                )
    return tuple(joint), axis, padded


def together(arrays: dict[str, Array], axis: Any) -> dict[str, Array]:
    """Views by `joint_shape`, with whole vectors along the last axis and their own batch axes."""
    arrays = columns_as_vectors(arrays, axis)
    shape, axis, padded = joint_shape({name: x.shape for name, x in arrays.items()}, axis)

    def view(x: Array, own: tuple[int, ...]) -> Array:
        lacks = len(shape) - x.ndim
        if x.ndim == 1 and x.shape[0] == own[axis]:
            batch: tuple[int, ...] = ()
        else:
            x = vectors(x, "", axis - lacks) if axis >= lacks else x[..., None]
            batch = x.shape[:-1]
        return x if x.shape[-1] == shape[axis] else np.broadcast_to(x, (*batch, shape[axis]))

    return {name: view(x, padded[name]) for name, x in arrays.items()}


def batch_shape(**arrays: Array) -> tuple[int, ...]:
    shapes = {name: array.shape[:-1] for name, array in arrays.items()}
    if len(distinct := set(shapes.values())) == 1:
        return distinct.pop()
    try:
        return np.broadcast_shapes(*distinct)
    except ValueError:
        raise ValueError(f"these batch shapes do not broadcast together: {shapes}") from None


def broadcast(array: Array, batch: tuple[int, ...]) -> Array:
    shape = (*batch, array.shape[-1])
    return array if array.shape == shape else np.broadcast_to(array, shape)


def check_out(out: Any, shape: tuple[int, ...], dtype: np.dtype) -> None:
    if out.dtype.type is not dtype.type:
        raise TypeError(f"out must have the result's dtype {dtype}, not {out.dtype}")
    if out.shape != shape:
        raise ValueError(f"out must have the result's shape {shape}, not {out.shape}")
    if not out.flags.writeable:
        raise ValueError("out is read-only; pass an array that can be written")
    if not out.flags.forc and _overlaps_itself(out):
        raise ValueError(f"out's entries overlap (strides {out.strides}); pass an ordinary array")


def overwrites_weights() -> ValueError:
    return ValueError("out overlaps weights, which are never written to; pass another array")


def overlap(a: Array, b: Array) -> bool:
    try:
        return a is b or bool(np.shares_memory(a, b, max_work=10_000))  # type: ignore[arg-type]
    except np.exceptions.TooHardError:
        return True


def _overlaps_itself(array: Array) -> bool:
    span = array.itemsize
    for stride, size in sorted(zip(map(abs, array.strides), array.shape, strict=True)):
        if size > 1 and stride < span:
            return True
        span += stride * (size - 1)
    return False

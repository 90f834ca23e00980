"""Any array in, flat contiguous rows out, and back, in pieces of bounded size.

Arrays here have the vector axis last, and share the shape of the other axes: the batch.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from .._core.measures import finite_rows
from .._core.spec import CLEAN
from .._runtime.driver import run
from . import inputs as _inputs
from .inputs import Array

PIECE = 1 << 18  # entries converted at a time: enough for threads, and within the cache

Task = Callable[..., int]  # takes flat inputs, then flat outputs; returns the first row refused
Source = tuple[Array, np.dtype]  # an array, and the dtype that the task wants it in


def is_clean(array: Array, dtype: np.dtype) -> bool:
    flags = array.flags
    return flags.c_contiguous and flags.aligned and array.dtype == dtype


def flat(array: Array, dtype: np.dtype) -> Array:
    """The entries as a kernel wants them; copied only if need be."""
    return (array if is_clean(array, dtype) else np.array(array, dtype, order="C")).ravel()


def pieces(shape: tuple[int, ...]) -> Iterator[tuple[int, tuple[Any, ...]]]:
    """Cut a batch into pieces, in row order. Yield each one's first row, and its index."""
    if math.prod(shape) <= PIECE or len(shape) == 1:
        yield 0, (...,)
        return
    rows, step = math.prod(shape[1:-1]), PIECE // math.prod(shape[1:])
    for i in range(0, shape[0], max(step, 1)):
        if step:
            yield i * rows, (slice(i, i + step),)
        else:
            yield from ((i * rows + row, (i, *index)) for row, index in pieces(shape[1:]))


def map_rows(
    task: Task, inputs: Sequence[Source], outputs: Sequence[Source], *, bounded: bool = False
) -> int:
    """Run `task` over the batch, and return the first row that it refused, or CLEAN.

    Clean arrays go through whole, unless the task wants them `bounded` for scratch of its own.
    """
    shape = inputs[0][0].shape
    if 0 in shape:
        return CLEAN
    if not bounded and all(is_clean(*pair) for pair in (*inputs, *outputs)):
        return task(*(array.ravel() for array, _ in (*inputs, *outputs)))
    first = CLEAN
    for row, index in pieces(shape):
        parts = [(out[index], dtype) for out, dtype in outputs]
        buffers = [out if is_clean(out, kind) else np.empty(out.shape, kind) for out, kind in parts]
        sources = [flat(array[index], dtype) for array, dtype in inputs]
        first = min(first, row + task(*sources, *(buffer.ravel() for buffer in buffers)))
        for (out, _), buffer in zip(parts, buffers, strict=True):
            if buffer is not out:
                out[...] = buffer
    return first


def check_finite(**arrays: Array) -> None:
    """Raise for the first vector that has a NaN or an infinity."""
    first = min(map(_first_not_finite, arrays.values()))
    if first != CLEAN:
        raise _inputs.not_finite(first, **arrays)


def _first_not_finite(array: Array) -> int:
    if array.dtype.kind != "f":
        return CLEAN
    n = array.shape[-1]
    source = array, _inputs.result_dtype(array.dtype, "")
    return map_rows(lambda v: run(finite_rows, len(v) // n, -(-n // 4), 0, v, n), [source], [])


def transform(
    task: Task,
    inputs: dict[str, Array],
    dtype: np.dtype,
    axis: int,
    out: Any,
    check: Any,
    *extra: Source,
) -> Array:
    """Run a task that makes one vector from one of each input, under the whole input contract.

    `extra` inputs follow the others, and are the task's to check.
    """
    check = _inputs.flag(check, "check_finite")
    shape = next(iter(inputs.values())).shape
    if out is None:
        target = np.empty(shape, dtype)
        out = target if axis in (-1, len(shape) - 1) else np.moveaxis(target, -1, axis)
    else:
        batch, position = list(shape[:-1]), axis % len(shape)
        given = _inputs.check_out(out, (*batch[:position], shape[-1], *batch[position:]), dtype)
        target = _inputs.axis_last(given, axis)
        shared = [name for name, array in inputs.items() if overlap(array, target)]
        if shared and check:  # afterwards would be too late
            check_finite(**inputs)
        inputs = inputs | {name: _safe_to_read(inputs[name], target) for name in shared}
    refused = map_rows(
        task, [*((array, dtype) for array in inputs.values()), *extra], [(target, dtype)]
    )
    if refused != CLEAN and check:
        raise _inputs.not_finite(refused, **inputs)
    result: Array = out
    return result


def reduce(task: Task, v: Array, dtype: Any, *, empty: int = 0, bounded: bool = False) -> Any:
    """Run a task that makes one value from each vector. One vector gives a scalar.

    `empty` is the value for a vector of no entries.
    """
    result = np.full((*v.shape[:-1], 1), empty, dtype)
    refused = map_rows(
        task, [(v, _inputs.result_dtype(v.dtype, "v"))], [(result, result.dtype)], bounded=bounded
    )
    if refused != CLEAN:
        raise _inputs.not_finite(refused, v=v)
    return result[..., 0][()]


def broadcast(**arrays: Array) -> dict[str, Array]:
    """The arrays, viewed with one batch shape."""
    shapes = {name: array.shape[:-1] for name, array in arrays.items()}
    try:
        batch = np.broadcast_shapes(*shapes.values())
    except ValueError:
        raise ValueError(f"these batch shapes do not broadcast together: {shapes}") from None
    return {name: np.broadcast_to(x, (*batch, x.shape[-1])) for name, x in arrays.items()}


def overlap(a: Array, b: Array) -> bool:
    try:
        return bool(np.shares_memory(a, b, max_work=10_000))  # type: ignore[arg-type]
    except np.exceptions.TooHardError:
        return True


def _safe_to_read(array: Array, target: Array) -> Array:
    """A row may be written over itself. Any other overlap could destroy rows not yet read."""
    same = array.strides == target.strides and array.itemsize == target.itemsize
    return array if same and array.ctypes.data == target.ctypes.data else array.copy()

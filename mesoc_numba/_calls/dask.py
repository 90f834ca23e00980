"""Lazy results for Dask arrays. Dask is imported only by whoever made the array."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._inputs.arrays import Reader
from .._inputs.errors import BadVectorError
from .._inputs.foreign import is_lazy
from .._inputs.shapes import columns_as_vectors, joint_shape
from .._runtime import threads
from .._runtime.subnormals import keeps_subnormals

_BLOCK = 1 << 22  # entries; what broadcasting may enlarge a block to


@dataclass
class _BlockTask:
    function: Callable[..., Any]
    read: Reader
    axis: int
    batch_axes: dict[str, int]  # how many each input came with
    unknown: list[tuple[int, int]]  # each input and axis whose size is not known

    def run(self, blocks: Any, axis: int) -> Any:
        return self.function(*map(self.read, blocks, self.batch_axes), axis=axis, out=None)


def map_vectors(
    function: Callable[..., Any], inputs: dict[str, Any], axis: Any, read: Reader
) -> Any:
    """Apply `function` to blocks of whole vectors. It gives a vector, or one value, for each."""
    import dask.array as da

    # The caller may change an array before it is used.
    inputs = {name: x if is_lazy(x) else read(x, name).copy() for name, x in inputs.items()}
    inputs = columns_as_vectors(inputs, axis)
    shape, axis, own_shapes = joint_shape({name: x.shape for name, x in inputs.items()}, axis)
    if math.isnan(shape[axis]):
        lead = next(iter(inputs))
        raise ValueError(f"the vectors of {lead} have no known length; call compute_chunk_sizes()")
    batch_axes = {name: x.ndim - (len(shape) - x.ndim <= axis) for name, x in inputs.items()}
    batch_axes |= {name: 0 for name, x in inputs.items() if x.ndim == 1}
    sizes = enumerate(own_shapes.values())
    unknown = [(i, k) for i, own in sizes for k, size in enumerate(own) if math.isnan(size)]
    task = _BlockTask(function, read, axis, batch_axes, unknown)

    # A batch of no vectors checks the arguments now, and shows what comes back.
    empty = [
        x if x.shape == (shape[axis],) and not is_lazy(x) else np.empty((0, shape[axis]), x.dtype)
        for x in inputs.values()
    ]
    sample = task.run(empty, -1)
    dropped = [axis] if sample.ndim == 1 else []
    meta = np.empty((0,) * (len(shape) - len(dropped)), sample.dtype)

    padded = {name: _padded(x, own_shapes[name], axis) for name, x in inputs.items()}
    chunks = _common_chunks([x for x in padded.values() if is_lazy(x)], shape, axis)
    arrays = [_chunked(x, name, chunks) for name, x in padded.items()]
    kept = tuple(sizes for k, sizes in enumerate(chunks) if k not in dropped)
    return da.map_blocks(
        mesoc,
        *arrays,
        chunks=kept,
        drop_axis=dropped,
        meta=meta,
        dtype=meta.dtype,
        call=partial(_run_block, task),
    )


def mesoc(*blocks: Any, call: Callable[..., Any], block_info: Any = None) -> Any:
    """One task. Dask's dashboard shows it under this name."""
    return call(blocks, block_info)


@keeps_subnormals
def _run_block(task: _BlockTask, blocks: Any, block_info: Any) -> Any:
    sizes: dict[int, int] = {}
    for i, k in task.unknown:  # a block that happens to have one row must not be broadcast
        if sizes.setdefault(k, blocks[i].shape[k]) != blocks[i].shape[k]:
            raise _other_chunks(list(task.batch_axes)[i])
    try:
        with threads.serial():  # Dask's threads are the parallelism
            return task.run(blocks, task.axis)
    except BadVectorError as error:
        name, index, fault = error.args
        place = block_info[list(task.batch_axes).index(name)]
        corner = [start for k, (start, _) in enumerate(place["array-location"]) if k != task.axis]
        if any(map(math.isnan, corner)):
            fault += f" (the index counts within block {place['chunk-location']})"
        elif index:
            index = tuple(int(start) + i for start, i in zip(corner, index, strict=True))
        raise BadVectorError(name, index[len(index) - task.batch_axes[name] :], fault) from None


def _padded(x: Any, shape: tuple[Any, ...], axis: int) -> Any:
    """x with all the axes of the result, and if it is lazy, with whole vectors in each block."""
    if x.ndim < len(shape):
        own = range(len(shape) - x.ndim, len(shape))
        if x.ndim == 1 and shape[axis] == x.shape[0] != 1:
            own = range(axis, axis + 1)
        x = x[tuple(slice(None) if k in own else None for k in range(len(shape)))]
    if not is_lazy(x) or x.numblocks[axis] == 1:
        return x
    if any(map(math.isnan, x.shape)):
        return x.rechunk({axis: -1})
    limit = math.prod(map(max, x.chunks)) * x.dtype.itemsize  # the other axes give way
    return x.rechunk(dict.fromkeys(range(x.ndim), "auto") | {axis: -1}, block_size_limit=limit)


def _common_chunks(lazy: list[Any], shape: tuple[Any, ...], axis: int) -> list[tuple[Any, ...]]:
    """Along each axis, those of the first lazy array that spans it, or else small ones."""
    chunks = {k: x.chunks[k] for x in lazy[::-1] for k in range(x.ndim) if x.shape[k] != 1}
    chunks[axis] = (shape[axis],)
    for k in sorted(set(range(len(shape))) - set(chunks), reverse=True):
        block = math.prod(map(max, chunks.values()))
        size = 1 if math.isnan(block) else max(1, _BLOCK // max(block, 1))
        chunks[k] = tuple(min(size, shape[k] - i) for i in range(0, shape[k] or 1, size))
    return [chunks[k] for k in range(len(shape))]


def _chunked(x: Any, name: str, chunks: list[tuple[Any, ...]]) -> Any:
    import dask.array as da

    spanned = [k for k in range(x.ndim) if x.shape[k] != 1]
    x = x if is_lazy(x) else da.from_array(x, -1)
    x = x.rechunk({k: chunks[k] for k in spanned if not math.isnan(x.shape[k])})
    if any(x.numblocks[k] != len(chunks[k]) for k in spanned):
        raise _other_chunks(name)
    return x


def _other_chunks(name: str) -> ValueError:
    return ValueError(f"{name} has other chunks of unknown size; call compute_chunk_sizes()")

"""Lazy results for Dask arrays. Dask is imported only by whoever made the array."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._runtime import threads
from .errors import BadVectorError
from .foreign import is_lazy
from .inputs import real_array
from .options import vector_axis


def map_vectors(
    function: Callable[..., Any], axis: Any, names: Sequence[str], inputs: Sequence[Any]
) -> Any:
    """Apply `function(*blocks, axis=axis)` to blocks of whole vectors, lazily.

    The first input is lazy. Each other is one vector, or has the shape of the first. The function
    gives a vector or one value for each vector.
    """
    import dask.array as da

    v, name = inputs[0], names[0]
    axis = vector_axis(axis, v.ndim, name)
    if math.isnan(v.shape[axis]):
        raise ValueError(f"the vectors of {name} have no known length; call compute_chunk_sizes()")
    v = _whole_vectors(v, axis)
    others = [_chunked_like(v, axis, *pair) for pair in zip(inputs[1:], names[1:], strict=True)]

    # A batch of no vectors checks the arguments now, and shows what comes back.
    empty = [np.empty((0, v.shape[axis]), x.dtype) if is_lazy(x) else x for x in (v, *others)]
    sample = function(*empty, axis=-1)
    dropped = [axis] if sample.ndim == 1 else []
    meta = np.empty((0,) * (v.ndim - len(dropped)), sample.dtype)
    return da.map_blocks(
        mesoc, v, *others, drop_axis=dropped, meta=meta, dtype=meta.dtype, call=(function, axis)
    )


def mesoc(*blocks: Any, call: tuple[Callable[..., Any], int], block_info: Any = None) -> Any:
    """One task. Dask's dashboard shows it under this name."""
    function, axis = call
    try:
        with threads.serial():  # Dask's threads are the parallelism
            return function(*blocks, axis=axis)
    except BadVectorError as error:
        name, index, fault = error.args
        corner = [
            start for k, (start, _) in enumerate(block_info[0]["array-location"]) if k != axis
        ]
        if any(map(math.isnan, corner)):
            fault += f" (the index counts within block {block_info[0]['chunk-location']})"
        elif index:
            index = tuple(int(start) + i for start, i in zip(corner, index, strict=True))
        raise BadVectorError(name, index, fault) from None


def _whole_vectors(v: Any, axis: int) -> Any:
    """Join the chunks along `axis`. The other axes give way, so that blocks stay small."""
    if v.numblocks[axis] == 1:
        return v
    if any(map(math.isnan, v.shape)):
        return v.rechunk({axis: -1})
    limit = math.prod(map(max, v.chunks)) * v.dtype.itemsize
    return v.rechunk(dict.fromkeys(range(v.ndim), "auto") | {axis: -1}, block_size_limit=limit)


def _chunked_like(v: Any, axis: int, other: Any, name: str) -> Any:
    """A lazy array with v's chunks, or one vector for every block."""
    import dask.array as da

    if not is_lazy(other) or other.ndim == 1 < v.ndim:
        other = real_array(other, name).copy()  # the caller may change it before it is used
    if other.ndim == 1 < v.ndim:
        return other
    if [-1 if math.isnan(n) else n for n in other.shape] != [
        -1 if math.isnan(n) else n for n in v.shape
    ]:
        raise ValueError(f"{name} must be one vector, or of shape {v.shape}, not {other.shape}")
    known = {k: chunks for k, chunks in enumerate(v.chunks) if not math.isnan(v.shape[k])}
    other = da.asarray(other).rechunk(known)
    if other.numblocks != v.numblocks:
        raise ValueError(f"{name} has other chunks of unknown size; call compute_chunk_sizes()")
    return other

"""Lazy results for Dask arrays. Dask is imported only by whoever made the array."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._runtime import threads as _threads
from . import inputs as _inputs
from .inputs import Array, BadVectorError


def is_lazy(value: object) -> bool:
    return type(value) is not np.ndarray and _inputs.is_instance(value, "dask.array", "Array")


def map_vectors(
    function: Callable[..., Any], v: Any, axis: Any, out: Any = None, *others: Any, name: str = "v"
) -> Array:
    """Apply `function(block, *other_blocks, axis=axis)` to blocks of whole vectors, lazily.

    `others` are arrays of v's shape. The function gives a vector or one value for each vector.
    """
    import dask.array as da

    if out is not None:
        raise TypeError("out cannot be used with a Dask array; store the lazy result instead")
    axis = _inputs.vector_axis(axis, v.ndim, name)
    if math.isnan(v.shape[axis]):
        raise ValueError(f"the vectors of {name} have no known length; call compute_chunk_sizes()")
    if v.numblocks[axis] > 1:  # the other axes give way, so that blocks stay small
        known = [k for k in range(v.ndim) if not math.isnan(v.shape[k])]
        limit = math.prod(v.chunksize) * v.dtype.itemsize if len(known) == v.ndim else None
        v = v.rechunk(
            dict.fromkeys(known if limit else (), "auto") | {axis: -1}, block_size_limit=limit
        )
    arrays = [v, *(da.asarray(other).rechunk(v.chunks) for other in others)]

    # A batch of no vectors checks the arguments now, and shows what comes back.
    empty = [np.empty((0, v.shape[axis]), array.dtype) for array in arrays]
    sample = function(*empty, axis=-1)
    dropped = [axis] if sample.ndim == 1 else []
    meta = np.empty((0,) * (v.ndim - len(dropped)), sample.dtype)
    task = partial(_apply, function, axis)
    lazy: Array = da.map_blocks(
        task, *arrays, drop_axis=dropped, meta=meta, dtype=meta.dtype, token="mesoc"
    )
    return lazy


def _apply(function: Callable[..., Any], axis: int, *blocks: Any, block_info: Any = None) -> Any:
    try:
        with _threads.serial():  # Dask's threads are the parallelism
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

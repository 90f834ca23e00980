"""Find the vector that a kernel refused, and say what is wrong with it.

Arrays here have the vector axis last. They are read in chunks of bounded size, in row order.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .._runtime.operation import FLOAT64
from .._simd.limits import WEIGHT_RANGE
from .arrays import Array
from .errors import BadVectorError, batch_index

CHUNK = 1 << 18  # entries


def chunks(shape: tuple[int, ...]) -> Iterator[tuple[int, tuple[Any, ...]]]:
    """Cut a batch into chunks. Yield each one's first row, and its index."""
    if math.prod(shape) <= CHUNK or len(shape) == 1:
        yield 0, (...,)
        return
    rows, step = math.prod(shape[1:-1]), CHUNK // math.prod(shape[1:])
    for i in range(0, shape[0], max(step, 1)):
        if step:
            yield i * rows, (slice(i, i + step),)
        else:
            yield from ((i * rows + row, (i, *index)) for row, index in chunks(shape[1:]))


def first_vector(array: Array, is_bad: Callable[[Array], Any]) -> tuple[int, ...] | None:
    """The index of the first vector for which `is_bad`, which judges a whole chunk, holds."""
    for first, index in chunks(array.shape) if array.size else ():
        bad = np.ravel(is_bad(array[index]))
        if bad.any():
            return batch_index(first + int(bad.argmax()), array.shape[:-1])
    return None


def check_finite(**arrays: Array) -> None:
    """Raise for the first vector that has a NaN or an infinity. The batch shapes must be equal."""
    found = {
        name: first_vector(array, lambda chunk: ~np.isfinite(chunk).all(axis=-1))
        for name, array in arrays.items()
    }
    if bad := {name: index for name, index in found.items() if index is not None}:
        name = min(bad, key=bad.__getitem__)
        vector = arrays[name][bad[name]]
        entry = int(np.isfinite(vector).argmin())
        fault = f"has {vector[entry]} at entry {entry}; every entry must be finite"
        raise BadVectorError(name, bad[name], fault)


def check_weights(weights: Array) -> None:
    def is_bad(chunk: Array) -> Any:
        chunk = chunk.astype(FLOAT64, copy=False)
        with np.errstate(all="ignore"):
            span = np.log2(chunk.max(axis=-1)) + math.log2(n) - np.log2(chunk.min(axis=-1))
        return ~(span <= WEIGHT_RANGE)

    n = weights.shape[-1]
    if (index := first_vector(weights, is_bad)) is None:
        return
    vector = weights[index].astype(FLOAT64)
    good = (vector > 0) & (vector < np.inf)
    if good.all():
        fault = too_wide(vector)
    else:
        fault = f"has {vector[good.argmin()]} at entry {good.argmin()}"
        fault += "; every weight must be finite and positive"
    raise BadVectorError("weights", index, fault)


def too_wide(weights: Array) -> str:
    rule = f"their ratio times the length must be below 2**{WEIGHT_RANGE}"
    return f"runs from {weights.min()} to {weights.max()}; {rule}"


def spread_nan(out: Array) -> None:
    """Kernels mark a bad factor of a product with NaN, but the whole vector is bad."""
    for _, index in chunks(out.shape):
        chunk = out[index]
        chunk[np.isnan(chunk).any(axis=-1)] = np.nan

"""Weighted isotonic regression: the shapes and values that weights may have."""

import math
from functools import cache, partial
from typing import Any

import numpy as np

from .._core.careful import WEIGHT_RANGE
from .._core.spec import CLEAN
from . import batch as _batch
from . import dask as _dask
from . import inputs as _inputs
from . import layout as _arrays
from .inputs import FLOAT32, FLOAT64, Array, BadVectorError
from .plan import Recipe


def fit(y: Any, weights: Any, axis: Any, out: Any, check_finite: Any, recipe: Recipe) -> Array:
    """As `_project.project`, with weights."""
    if _dask.is_lazy(y):
        one = partial(fit, out=None, check_finite=check_finite, recipe=recipe)
        weights = weights if _dask.is_lazy(weights) else _inputs.real_array(weights, "weights")
        if weights.ndim == 1 < y.ndim:
            one = partial(one, weights=np.asarray(weights))
            return _dask.map_vectors(one, y, axis, out, name="y")
        if weights.shape != y.shape:
            raise ValueError(
                f"weights must be one vector, or of shape {y.shape}, not {weights.shape}"
            )
        return _dask.map_vectors(one, y, axis, out, weights, name="y")

    y = _inputs.vectors(y, "y", axis)
    spec = recipe[0](y.shape[-1], *recipe[1:])
    weights = _inputs.real_array(weights, "weights")
    given = weights.shape
    weights = _inputs.axis_last(weights, axis) if weights.ndim == y.ndim else weights
    shared = weights.shape == y.shape[-1:]
    if not shared and weights.shape != y.shape:
        whole = np.moveaxis(y, -1, axis).shape
        raise ValueError(f"weights must have shape {y.shape[-1:]} or {whole}, not {given}")
    if isinstance(out, np.ndarray) and _arrays.overlap(out, weights):
        raise ValueError("out overlaps weights, which are never written to; pass another array")

    dtype = _inputs.result_dtype(y.dtype, "y")
    weight_dtype = FLOAT32 if weights.dtype == dtype == FLOAT32 else FLOAT64
    if y.size == 0 or (isinstance(out, np.ndarray) and _arrays.overlap(out, y)):
        _check(weights)

    def task(v: Array, row_weights: Array, target: Array) -> int:
        refused = _batch.project(v, target, spec, row_weights)
        if refused != CLEAN:  # for y or for its weights; only the first is ever let pass
            check_once()
        return refused

    check_once = cache(partial(_check, weights))
    if shared:
        row = _arrays.flat(weights, weight_dtype)
        return _arrays.transform(
            lambda v, target: task(v, row, target), {"y": y}, dtype, axis, out, check_finite
        )
    return _arrays.transform(
        task, {"y": y}, dtype, axis, out, check_finite, (weights, weight_dtype)
    )


def _check(weights: Array) -> None:
    n = weights.shape[-1]
    for first, index in _arrays.pieces(weights.shape) if weights.size else ():
        piece = _arrays.flat(weights[index], FLOAT64)
        lightest, heaviest = piece.min(), piece.max()
        if not 0 < lightest <= heaviest < np.inf:
            bad = int(((piece > 0) & (piece < np.inf)).argmin())
            row, fault = bad // n, f"has {piece[bad]} at entry {bad % n}"
            fault += "; every weight must be finite and positive"
        elif _span(lightest, heaviest, n) > WEIGHT_RANGE:
            rows = piece.reshape(-1, n)
            wide = _span(rows.min(axis=1), rows.max(axis=1), n) > WEIGHT_RANGE
            if not wide.any():
                continue
            row = int(wide.argmax())
            fault = f"runs from {rows[row].min()} to {rows[row].max()}"
            fault += f"; their ratio times the length must be below 2**{WEIGHT_RANGE}"
        else:
            continue
        raise BadVectorError("weights", _inputs.batch_index(first + row, weights.shape[:-1]), fault)


def _span(lightest: Any, heaviest: Any, n: int) -> Any:
    return np.log2(heaviest) + math.log2(n) - np.log2(lightest)

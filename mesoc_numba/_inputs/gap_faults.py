"""Find what must be refused in data that may have gaps. Arrays here have the vector axis last."""

import math
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from .._runtime.operation import FLOAT64
from .._simd.limits import WEIGHT_RANGE
from . import shapes
from .arrays import Array
from .errors import BadVectorError, batch_index
from .faults import chunks, too_wide

Place = Callable[[int], str]  # says where an entry is, as the caller would look for it

_ORDINARY = 2.0 ** (WEIGHT_RANGE // 2 - 64)  # weights within this factor of 1 are never too wide


def check(
    inputs: dict[str, Array], skipna: bool, check_finite: bool, place: Place = "entry {}".format
) -> None:
    """`inputs` may have y, weights, an x that is NaN where it is missing, and offsets."""
    refuse = partial(_refuse, inputs, place)
    if "weights" in inputs:
        _check_weights(inputs, skipna, refuse)
    if not check_finite:
        return
    if "y" in inputs and inputs["y"].dtype.kind not in "biu":
        if skipna:
            refuse("y", np.isinf, "skipna leaves out gaps, but not infinities")
        else:
            rule = "every entry must be finite, or with skipna=True missing"
            refuse("y", lambda chunk: ~np.isfinite(chunk), rule)
    if "x" in inputs and inputs["x"].dtype.kind not in "biu" and not skipna:
        refuse("x", np.isnan, "an entry may be missing only with skipna=True")


def _check_weights(inputs: dict[str, Array], skipna: bool, refuse: Callable[..., None]) -> None:
    def is_unusual(chunk: Array) -> Any:
        chunk = chunk.astype(FLOAT64, copy=False)
        return ~((chunk >= 1 / _ORDINARY) & (chunk <= _ORDINARY) | (skipna & (chunk == 0)))

    weights = inputs["weights"]
    if _first_entry(is_unusual, weights) is None:
        return
    if skipna:
        rule = "every weight must be finite and at least 0"
        refuse("weights", lambda w: (w < 0) | np.isinf(w), rule)
        rule, y = "a weight may be missing only where y or x is", inputs["y"]
        x = inputs.get("x", np.zeros(y.shape[-1], bool))
        refuse("weights", lambda w, y, x: np.isnan(w) & ~np.isnan(y) & ~np.isnan(x), rule, y, x)
    else:
        rule = "every weight must be finite and positive, or with skipna=True 0"
        refuse("weights", lambda w: ~((w > 0) & np.isfinite(w)), rule)

    power = 2 if "x" in inputs else 1  # ties add their weights up
    offsets = inputs.get("offsets", (0, weights.shape[-1]))
    for index in np.ndindex(weights.shape[:-1]):
        for begin, end in pairwise(map(int, offsets)):
            group = weights[index][begin:end].astype(FLOAT64)
            if (group := group[group > 0]).size:
                span = math.log2(group.max()) + power * math.log2(group.size)
                if span - math.log2(group.min()) > WEIGHT_RANGE:
                    raise BadVectorError("weights", index, too_wide(group))


def _refuse(
    inputs: dict[str, Array],
    place: Place,
    name: str,
    is_bad: Callable[..., Any],
    rule: str,
    *others: Array,
) -> None:
    array = inputs[name]
    batch = shapes.batch_shape(**dict(zip("abc", (array, *others), strict=False)))
    found = _first_entry(is_bad, *(shapes.broadcast(x, batch) for x in (array, *others)))
    if found is not None:
        *index, entry = (i % n for i, n in zip(found[-array.ndim :], array.shape, strict=True))
        fault = f"has {array[(*index, entry)]} at {place(entry)}; {rule}"
        raise BadVectorError(name, tuple(index), fault)


def _first_entry(is_bad: Callable[..., Any], *arrays: Array) -> tuple[int, ...] | None:
    """A vector may be all of the data, so the chunks cut vectors too."""
    shape = arrays[0].shape
    for first, index in chunks((*shape, 1)) if arrays[0].size else ():
        if (bad := is_bad(*(x[index] for x in arrays))).any():
            return batch_index(first + int(bad.argmax()), shape)
    return None

"""Find what a fit with x, offsets or gaps must refuse. Arrays here have the vector axis last."""

import math
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from .._core.groups.ranking import MISSING, index_in
from .._core.plain.scaling import WEIGHT_RANGE
from .._runtime.operation import FLOAT64
from . import shapes
from .arrays import Array
from .errors import BadVectorError, batch_index
from .faults import chunks, too_wide

Place = Callable[[int], str]  # says where an entry is, as the caller would look for it

_ORDINARY = 2.0 ** (WEIGHT_RANGE // 2 - 64)  # weights within this factor of 1 are never too wide


def check(
    inputs: dict[str, Array], skipna: bool, check_finite: bool, place: Place | None = None
) -> None:
    refuse = partial(_refuse, inputs, place or partial(_place_in_group, inputs.get("offsets")))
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
        rule, others = "a weight may be missing only where y or x is", (inputs["y"], _gaps(inputs))
        refuse("weights", lambda w, y, gap: np.isnan(w) & ~np.isnan(y) & ~gap, rule, *others)
    else:
        rule = "every weight must be finite and positive, or with skipna=True 0"
        refuse("weights", lambda w: ~((w > 0) & np.isfinite(w)), rule)

    power = 2 if inputs.keys() & {"x", "marks"} else 1  # ties add their weights up
    offsets = inputs.get("offsets", (0, weights.shape[-1]))
    for index in np.ndindex(weights.shape[:-1]):
        for begin, end in pairwise(map(int, offsets)):
            group = weights[index][begin:end].astype(FLOAT64)
            if (group := group[group > 0]).size:
                span = math.log2(group.max()) + power * math.log2(group.size)
                if span - math.log2(group.min()) > WEIGHT_RANGE:
                    raise BadVectorError("weights", index, too_wide(group))


def _gaps(inputs: dict[str, Array]) -> Array:
    """Where x is missing. If it has been ranked, only its marks are left to tell."""
    n = inputs["y"].shape[-1]
    if "marks" not in inputs:
        return np.isnan(inputs["x"]) if "x" in inputs else np.zeros(n, bool)
    marks, offsets = inputs["marks"], inputs.get("offsets", np.array([0, n]))
    places = index_in(marks) + np.repeat(offsets[:-1], np.diff(offsets))
    gaps = np.empty(marks.shape, bool)
    np.put_along_axis(gaps, places, marks & MISSING != 0, -1)
    return gaps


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


def _place_in_group(offsets: Array | None, entry: int) -> str:
    if offsets is None:
        return f"entry {entry}"
    return f"entry {entry}, in group {np.searchsorted(offsets, entry, 'right') - 1}"


def _first_entry(is_bad: Callable[..., Any], *arrays: Array) -> tuple[int, ...] | None:
    """A vector may be all of the data, so the chunks cut vectors too."""
    shape = arrays[0].shape
    for first, index in chunks((*shape, 1)) if arrays[0].size else ():
        if (bad := is_bad(*(x[index] for x in arrays))).any():
            return batch_index(first + int(bad.argmax()), shape)
    return None

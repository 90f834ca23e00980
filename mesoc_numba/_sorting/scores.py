"""A column as the v of a soft rank or of a permutahedron, where only differences matter.

The kernel takes 64-bit integers as they are. Numbers that no one dtype holds, such as time stamps
in a table beside floats, are measured from a nearer origin before they are rounded.
"""

from fractions import Fraction
from typing import Any, TypeVar

import numpy as np

from .._inputs.arrays import real_array
from .._inputs.column import Array, may_round
from .._inputs.errors import warn
from .._inputs.reading import read
from .._runtime.operation import FLOAT64

A = TypeVar("A", bound=Any)


def score_array(value: Any, name: str, axis: Any) -> Array:
    """Each vector along `axis` gets an origin of its own; or with None, all share one."""
    rounded = real_array(value, name)
    if rounded is value or rounded.dtype != FLOAT64 or not may_round(rounded):
        return rounded
    exact = read(value, name).decoded().values
    if exact.dtype.kind == "f" or axis not in (None, *range(-exact.ndim, exact.ndim)):
        return rounded

    scores = rounded.copy()
    vectors = (
        x.reshape(1, -1) if axis is None else np.moveaxis(x, axis, -1) for x in (exact, scores)
    )
    given, shifted = vectors
    for row in np.ndindex(given.shape[:-1]):
        finite = np.isfinite(shifted[row])
        numbers = given[row][finite].tolist()
        if numbers != shifted[row][finite].tolist():
            shifted[row][finite] = from_nearest_zero(np.array([*map(Fraction, numbers)]), None)
            if len(set(shifted[row][finite])) < len(set(numbers)):
                warn(
                    f"{name} has numbers that are too close for float64 to tell apart, so they tie"
                )
    return scores


def from_nearest_zero(v: A, axis: int | None) -> A:
    """Shift each vector until it touches zero. No entry grows, so none can overflow."""
    shifted: A = v - v.min(axis, keepdims=True).clip(0) - v.max(axis, keepdims=True).clip(None, 0)
    return shifted

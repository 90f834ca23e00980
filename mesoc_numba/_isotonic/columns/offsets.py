"""Check the offsets of groups, and find what a plan must know of them."""

from typing import Any

import numpy as np

from ..._inputs.arrays import Array, reals_of
from ..._inputs.column import Column
from ..._inputs.faults import CHUNK
from ..._inputs.reading import read
from ..._runtime import threads
from ..groups.offsets import Cuts

_HUGE = 1 << 17  # entries; no shorter group is worth sharing among threads


def offsets_array(value: Any) -> Array:
    array, missing = read(value, "offsets").decoded()[:2]
    if array.ndim != 1 or not array.size:
        raise ValueError(f"offsets must be a vector that starts at 0, not of shape {array.shape}")
    if missing is not None and missing.any():
        raise ValueError(f"offsets has a missing value at entry {missing.argmax()}")
    if array.dtype.kind in "fO":
        array = _whole_numbers(array)
    if array.dtype.kind not in "iu":
        raise TypeError(f"offsets must hold integers, not values of dtype {array.dtype}")
    dtype = np.int32 if array.dtype == np.int32 else np.int64
    return np.require(array, dtype, ["C", "A"])


def _whole_numbers(array: Array) -> Array:
    """SQL engines give a running sum of counts as floats or as decimals."""
    numbers = reals_of(Column(array), "offsets", False).astype(np.float64)
    whole = np.where(np.abs(numbers) <= 2.0**53, numbers, 0).astype(np.int64)
    if (wrong := whole != array).any():
        k = int(wrong.argmax())
        raise TypeError(f"offsets must hold integers, but entry {k} is {array[k]}")
    return whole


def cuts_of(offsets: Array, n: int) -> Cuts:
    """A group is huge if one thread would still be at it when the others had done the rest."""
    if offsets[0] != 0:
        raise ValueError(f"offsets must start at 0, but entry 0 is {offsets[0]}")
    most, longest, longest_short = max(_HUGE, n // (4 * threads.most())), 1, 1
    for first in range(0, len(offsets) - 1, CHUNK // 8):
        chunk = offsets[first : first + CHUNK // 8 + 1]
        if (falls := chunk[1:] < chunk[:-1]).any():
            k = first + int(falls.argmax()) + 1
            raise ValueError(
                f"offsets must never fall, but entry {k} is {offsets[k]}, after {offsets[k - 1]}"
            )
        lengths = chunk[1:] - chunk[:-1]
        longest = max(longest, peak := int(lengths.max()))
        if peak > most:
            peak = int(lengths.max(initial=0, where=lengths <= most))
        longest_short = max(longest_short, peak)
    if offsets[-1] != n:
        raise ValueError(
            f"offsets must end at the length of y, {n}, "
            f"but entry {len(offsets) - 1} is {offsets[-1]}"
        )
    # Rounded up, so that groups of much the same sizes share a plan.
    longest_short = min(1 << (longest_short - 1).bit_length(), most)
    return Cuts(len(offsets) - 1, max(longest, longest_short), longest_short)

"""From strides to rows: how each array lies, and whether a kernel can take it there."""

import math
import operator
from collections.abc import Sequence
from functools import reduce

import numpy as np

from .._inputs.arrays import Array
from .._runtime.launch import Form
from .._runtime.staging import can_be_read_in_place

_SHORT_AXIS, _MANY_ROWS = 16, 1024


def as_numbers(x: Array) -> Array:
    """A kernel sees dates and durations as the integers that they are stored as."""
    return x.view(np.dtype(np.int64).newbyteorder(x.dtype.byteorder)) if x.dtype.kind in "mM" else x


def is_direct(array: Array, wanted: np.dtype, strided: bool) -> bool:
    """Whether a kernel can take the array where it lies."""
    size = wanted.itemsize
    if (np.dtype(np.int8) if array.dtype.kind == "b" else array.dtype) != wanted:
        return False
    offsets = reduce(operator.or_, array.strides, int(not array.flags.aligned))
    return can_be_read_in_place(offsets, array.strides[-1], size, strided or array.shape[-1] == 1)


def forms(
    arrays: Sequence[Array], dtypes: Sequence[np.dtype], inputs: int, strided: bool
) -> tuple[tuple[int, ...], list[Form]]:
    """The sizes of the batch's axes, as few as can be, from the innermost; and the forms."""
    axes: list[tuple[int, tuple[int, ...]]] = []
    found = zip(arrays[0].shape[:-1], zip(*(x.strides for x in arrays), strict=False), strict=False)
    for size, strides in sorted(found, key=lambda axis: sum(map(abs, axis[1]))):
        if axes and strides == tuple(axes[-1][0] * stride for stride in axes[-1][1]):
            axes[-1] = axes[-1][0] * size, axes[-1][1]
        elif size > 1:
            axes.append((size, strides))
    sizes, strides_by_axis = zip(*axes or [(1, (0,) * len(arrays))], strict=True)

    # If the innermost axis is too short to fill tiles, rows are gathered from several of them.
    scattered = sizes[0] < _SHORT_AXIS and math.prod(sizes) >= _MANY_ROWS
    return sizes, [
        Form(
            dtype=array.dtype,
            strides=strides,
            n=array.shape[-1],
            step=array.strides[-1] if array.shape[-1] > 1 else array.itemsize,
            wanted=wanted,
            is_output=k >= inputs,
            staged=scattered or not is_direct(array, wanted, strided),
        )
        for k, (array, wanted, strides) in enumerate(
            zip(arrays, dtypes, zip(*strides_by_axis, strict=True), strict=True)
        )
    ]

"""NumPy's arrays, and whatever else it can read. It would drop masks and units in silence."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..column import RAGGED, Column, Form, Wrapped
from ..units import unit_of
from . import objects


def describe(value: Any, name: str) -> Form:
    if hasattr(value, "nnz"):
        raise TypeError(f"{name} is sparse ({type(value).__name__}); pass a dense array")
    array = as_any_array(value, name)
    values, unit = np.asarray(array), None if type(value) is np.ndarray else unit_of(value)
    mask = np.asarray(getattr(array, "mask", False))
    is_masked = mask.dtype == bool and bool(mask.any())
    if values.dtype.kind not in "OSTU":
        if not is_masked:
            return Column(values, unit=unit)
        return Column(values, np.broadcast_to(mask, values.shape), unit=unit, missing_as="mask")

    if values.dtype.kind in "SU" and not is_masked:
        codes, texts = objects.factorised(values.reshape(-1).tolist())
        return Column(codes.reshape(values.shape), None, objects.as_objects(texts))

    values = values.astype(object, copy=is_masked)
    if is_masked:
        values[mask] = [np.ma.masked]  # alone, it would be taken for its number
    entries = values.reshape(-1).tolist()
    kinds = set(map(type, entries))
    if all(map(objects.is_single, kinds)) or (entries[0] is value):
        return objects.column(values, name, entries, kinds)._replace(unit=unit)
    return Wrapped(values.tolist(), unit)  # as pandas holds a column of lists


def as_any_array(value: Any, name: str) -> Any:
    try:
        return np.asanyarray(value)
    except ValueError as error:
        if not isinstance(value, Sequence):
            raise ValueError(f"{name} cannot be read as an array: {error}") from error
        raise ValueError(f"{name} {RAGGED}") from error
    except TypeError as error:
        raise TypeError(f"{name} cannot be read as an array: {error}") from error

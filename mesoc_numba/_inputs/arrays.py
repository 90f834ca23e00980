"""A column as real numbers, for y, weights and every vector; or an error that says why not."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._runtime.operation import FLOAT32, FLOAT64
from .adapters import pandas
from .column import Array, Column, may_round
from .reading import read
from .scalars import is_narrow, is_real, is_real_type
from .text import refuse_text
from .units import is_true_unit

__all__ = [
    "Array",
    "Reader",
    "holds_objects",
    "masked",
    "one_number",
    "real_array",
    "reals_of",
    "result_dtype",
]

Reader = Callable[[Any, str], Array]  # of an argument and its name


def result_dtype(dtype: np.dtype, name: str) -> np.dtype:
    """The dtype of the result for input of this one."""
    if dtype.kind in "biu" or (dtype.kind == "f" and dtype.itemsize == 8):
        return FLOAT64
    if (dtype.kind == "f" and dtype.itemsize < 8) or is_narrow(dtype):
        return FLOAT32
    if dtype.kind == "f":
        raise TypeError(f"{name} is {dtype}, which would lose digits; convert it to float64")
    what = "complex numbers" if dtype.kind == "c" else "values"
    hint = ". Dates and durations can only be x or by" if dtype.kind in "mM" else ""
    raise TypeError(f"{name} must hold real numbers, not {what} of dtype {dtype}{hint}")


def holds_objects(array: Array) -> bool:
    """Whether its entries must be looked at one by one. For text, that is to say what is wrong."""
    return array.dtype.hasobject or array.dtype.kind in "SU"


def real_array(value: Any, name: str, gaps: bool = False) -> Array:
    """`value` as an array of real numbers. An array is not copied, whatever its dtype or layout.

    A null becomes NaN. With `gaps`, so does a masked entry or a None.
    """
    if type(value) is np.ndarray and not holds_objects(value):
        result_dtype(value.dtype, name)
        return value
    array = reals_of(read(value, name, partial(_unify, gaps)), name, gaps)
    if array.dtype == FLOAT64 or not (isinstance(value, list | tuple) or pandas.owns(type(value))):
        return array
    # These always give float64. Integers that it would tie are kept, for whoever ranks them.
    return array if array.dtype.kind in "iu" and may_round(array) else array.astype(FLOAT64)


def _unify(gaps: bool, part: Column, name: str, axis: int | None) -> Column:
    """Parts of different kinds meet in floats, which is far quicker than in Python objects."""
    reals = reals_of(part, name, gaps)
    return Column(reals.astype(FLOAT64, copy=False) if reals.itemsize == 8 else reals)


def reals_of(column: Column, name: str, gaps: bool) -> Array:
    values, missing = column.decoded()[:2]
    if column.missing_as == "mask" and not gaps:
        raise masked(name)
    if values.dtype == object:
        values = _from_objects(values, missing, name)
    dtype = result_dtype(values.dtype, name)
    if missing is None or not missing.any():
        return values
    if column.missing_as == "None" and not gaps:
        raise TypeError(f"{name} must hold real numbers, not NoneType None")
    filled = values.astype(dtype)
    filled[missing] = np.nan
    return filled


def one_number(value: Any, name: str) -> Any:
    """The entry of any library's array of no dimensions."""
    if getattr(value, "shape", ()) == ():
        column = read(value, name)
        is_one = column.values.shape == () and not is_true_unit(column.unit)
        if is_one and column.missing_as == "mask":
            raise masked(name)
        if is_one and column.missing is None and is_real(number := column.decoded().values[()]):
            return number
    raise TypeError(f"{name} must be one real number, not {value!r}")


def masked(name: str) -> ValueError:
    return ValueError(f"{name} has masked entries; fill or drop them first")


def _from_objects(objects: Array, missing: Array | None, name: str) -> Array:
    objects = objects if missing is None else np.where(missing, 0, objects)
    if not all(map(is_real_type, set(map(type, objects.flat)))):
        refuse_text(objects, missing, f"{name} must hold real numbers")
        entry = next(x for x in objects.flat if not is_real(x))
        raise TypeError(f"{name} must hold real numbers, not {type(entry).__name__} {entry!r}")
    try:
        return objects.astype(FLOAT64)
    except OverflowError as error:
        raise ValueError(f"{name} holds a number that is too large for float64") from error

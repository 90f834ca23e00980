"""Check arguments, and say what is wrong with them."""

import math
import numbers
import operator
import sys
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

FLOAT32, FLOAT64 = np.dtype(np.float32), np.dtype(np.float64)
_REAL = numbers.Real, Decimal, np.bool_


class BadVectorError(ValueError):
    """A fault in one vector of a batch. It keeps the index, so that a caller can shift it."""

    def __init__(self, name: str, index: tuple[int, ...], fault: str) -> None:
        super().__init__(name, index, fault)

    def __str__(self) -> str:
        name, index, fault = self.args
        if not index:
            return f"{name} {fault}"
        return f"the vector at index {index_text(index)} of {name} {fault}"


def integer(value: Any, name: str, least: int, most: float = math.inf) -> int:
    if isinstance(value, bool | np.bool_) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    number = operator.index(value)
    if not least <= number <= most:
        allowed = f"at least {least}" if most == math.inf else f"from {least} to {most}"
        raise ValueError(f"{name} must be {allowed}, not {number}")
    return number


def real(value: Any, name: str) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if not isinstance(value, _REAL):
        raise TypeError(f"{name} must be one real number, not {value!r}")
    try:
        number = float(value)
    except OverflowError:
        raise ValueError(f"{name} is too large for float64") from None
    if math.isnan(number):
        raise ValueError(f"{name} must be a number, not nan")
    return number


def positive(value: Any, name: str) -> float:
    number = real(value, name)
    if not 0 < number < math.inf:
        raise ValueError(f"{name} must be positive and finite, not {value!r}")
    return number


def flag(value: Any, name: str) -> bool:
    if not isinstance(value, _REAL) or value not in (0, 1):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def is_instance(value: object, module: str, *names: str) -> bool:
    """`isinstance`, for classes of an optional package, without importing it."""
    loaded = sys.modules.get(module)
    return isinstance(value, tuple(getattr(loaded, name, ()) for name in names))


def result_dtype(dtype: np.dtype, name: str) -> np.dtype:
    """The dtype of the result for input of this one."""
    if dtype.kind in "biu" or (dtype.kind == "f" and dtype.itemsize == 8):
        return FLOAT64
    if dtype.kind == "f" and dtype.itemsize < 8:
        return FLOAT32
    if dtype.kind == "f":
        raise TypeError(f"{name} is {dtype}, which would lose digits; convert it to float64")
    what = {"c": "complex numbers", "U": "text", "S": "text", "T": "text"}.get(dtype.kind, "values")
    raise TypeError(f"{name} must hold real numbers, not {what} of dtype {dtype}")


def real_array(value: Any, name: str) -> Array:
    """`value` as an array of real numbers. An array is not copied, whatever its dtype or layout."""
    if type(value) is np.ndarray:
        array = value
    elif is_instance(value, "pandas", "DataFrame", "Series", "Index") or is_instance(
        value, "pandas.api.extensions", "ExtensionArray"
    ):
        array = _from_pandas(value)
    elif hasattr(value, "nnz"):
        raise TypeError(f"{name} is sparse ({type(value).__name__}); pass a dense array")
    elif _has_masked(value):
        raise ValueError(f"{name} has masked entries; fill or drop them first")
    else:
        try:
            array = np.asarray(value)
        except ValueError as error:
            raise ValueError(f"{name} is ragged; its vectors must all have one length") from error
    if array.dtype == object:
        array = _from_objects(array, name)
    result_dtype(array.dtype, name)
    return array.astype(FLOAT64, copy=False) if isinstance(value, list | tuple) else array


def vectors(value: Any, name: str, axis: Any = -1) -> Array:
    """`value` as an array of real numbers, viewed with `axis` last."""
    array = real_array(value, name)
    return axis_last(array, vector_axis(axis, array.ndim, name))


def vector_axis(axis: Any, ndim: int, name: str) -> int:
    if ndim == 0:
        raise ValueError(f"{name} must be a vector or a batch of vectors, not a single number")
    return integer(axis, f"axis, for {name},", -ndim, ndim - 1) % ndim


def axis_last(array: Array, axis: int) -> Array:
    return array if axis in (-1, array.ndim - 1) else np.moveaxis(array, axis, -1)


def check_length(n: int, dim: int, name: str) -> None:
    if n != dim:
        raise ValueError(f"the vectors of {name} have {n} entries, but the cone has dim {dim}")


def check_out(out: Any, shape: tuple[int, ...], dtype: np.dtype) -> Array:
    if not isinstance(out, np.ndarray) or is_instance(out, "numpy.ma", "MaskedArray"):
        raise TypeError(f"out must be a NumPy array, not {type(out).__name__}")
    if out.dtype.type is not dtype.type:
        raise TypeError(f"out must have the result's dtype {dtype}, not {out.dtype}")
    if out.shape != shape:
        raise ValueError(f"out must have the result's shape {shape}, not {out.shape}")
    if not out.flags.writeable:
        raise ValueError("out is read-only; pass an array that can be written")
    if not out.flags.forc and _overlaps_itself(out):
        raise ValueError(f"out's entries overlap (strides {out.strides}); pass an ordinary array")
    return np.asarray(out)


def batch_index(row: int, batch: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(map(int, np.unravel_index(row, batch))) if batch else ()


def index_text(index: tuple[int, ...]) -> str:
    return str(index[0] if len(index) == 1 else index)


def not_finite(row: int, **arrays: Array) -> BadVectorError:
    """The error for the first of these batches whose vector number `row` is not finite."""
    for name, array in arrays.items():
        index = batch_index(row, array.shape[:-1])
        finite = np.isfinite(array[index])
        if not finite.all():
            entry = int(finite.argmin())
            fault = f"has {array[index][entry]} at entry {entry}; every entry must be finite"
            return BadVectorError(name, index, fault)
    raise RuntimeError("the input changed while it was being read")


def _from_pandas(value: Any) -> Array:
    dtypes = value.dtypes if value.ndim == 2 else [value.dtype]
    if all(dtype.kind in "biuf" for dtype in dtypes):
        return np.asarray(value.to_numpy(dtype=FLOAT64, na_value=np.nan))
    return np.asarray(value.to_numpy(dtype=object))


def _from_objects(array: Array, name: str) -> Array:
    if "pandas" in sys.modules:
        missing = np.array([entry is sys.modules["pandas"].NA for entry in array.flat], bool)
        array = np.where(missing.reshape(array.shape), np.nan, array)
    for entry in array.flat:
        if isinstance(entry, list | tuple | np.ndarray):
            raise ValueError(f"{name} is ragged; its vectors must all have one length")
        if not isinstance(entry, _REAL):
            raise TypeError(f"{name} must hold real numbers, not {type(entry).__name__} {entry!r}")
    try:
        return array.astype(FLOAT64)
    except OverflowError as error:
        raise ValueError(f"{name} holds a number that is too large for float64") from error


def _has_masked(value: Any) -> bool:
    """NumPy drops a mask in silence, also from arrays inside a list."""
    if "numpy.ma" not in sys.modules:
        return False
    if isinstance(value, list | tuple):
        nested = list, tuple, np.ma.MaskedArray
        kinds = set(map(type, value))
        return any(issubclass(kind, nested) for kind in kinds) and any(map(_has_masked, value))
    return isinstance(value, np.ma.MaskedArray) and bool(np.ma.is_masked(value))


def _overlaps_itself(array: Array) -> bool:
    span = array.itemsize
    for stride, size in sorted(zip(map(abs, array.strides), array.shape, strict=True)):
        if size > 1 and stride < span:
            return True
        span += stride * (size - 1)
    return False

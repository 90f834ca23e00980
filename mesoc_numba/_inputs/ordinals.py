"""Anything that has an order to an array that has the same order, exactly.

Converting to float64 would tie large integers and close times, so each keeps its own type.
What NumPy has no type for is replaced by its rank.
"""

import datetime
import sys
from functools import partial
from typing import Any

import numpy as np

from . import columns, foreign, labels, times
from .arrays import (
    Array,
    as_any_array,
    fill_null_lists,
    holds_lists,
    is_nested,
    is_plain,
    is_real,
    masked,
    result_dtype,
)

_EXACT = 2**53  # float64 holds every integer below this


def ordinal_array(value: Any, name: str, gaps: bool = False) -> Array:
    """Numbers or times, with NaN or NaT for what is missing. A mask needs `gaps`."""
    return ordinals_of(entries_of(value, name, gaps, durations=False), name)


def entries_of(value: Any, name: str, gaps: bool, durations: bool = True) -> Any:
    """As `exact_array`, but lists that are held as objects become an axis."""
    if gaps and is_nested(type(value)):
        value = fill_null_lists(value, None)
    array = value if type(value) is np.ndarray else exact_array(value, name, durations)
    if array.dtype == object and holds_lists(np.asarray(array)):
        return entries_of(fill_null_lists(np.asarray(array).tolist(), None), name, gaps, durations)
    if not gaps and np.ma.isMaskedArray(value) and array.dtype != object and np.ma.is_masked(array):
        raise masked(name)
    return array


def ordinals_of(entries: Any, name: str) -> Array:
    data, missing = np.asarray(entries), np.ma.getmask(entries)
    if data.dtype == object:
        return _ranks_of_objects(data, np.ma.getmaskarray(entries), name)
    check_ordered(data.dtype, name)
    if data.dtype.itemsize > 8:
        data = np.where(np.isfinite(data), _ranks(data), data).astype(np.float64)
    if missing is np.ma.nomask or not missing.any():
        return data
    if data.dtype.kind in "mM":
        return np.where(missing, np.array("NaT", data.dtype), data)
    return np.where(missing, np.nan, _ranks(data) if may_round(data, "iu") else data)


def gaps_in(entries: Any) -> Array:
    """Where they are masked, null, NaN or NaT."""
    data, missing = np.asarray(entries), np.ma.getmask(entries)
    if data.dtype == object:
        gaps = np.fromiter(map(_is_missing, data.flat), bool, data.size).reshape(data.shape)
    else:
        gaps = np.isnan(data) if data.dtype.kind in "fmMV" else np.zeros(data.shape, bool)
    return np.asarray(gaps if missing is np.ma.nomask else gaps | missing)


def _is_missing(entry: Any) -> bool:
    return type(entry) is not str and (foreign.is_null(entry) or bool(entry != entry))


def check_ordered(dtype: np.dtype, name: str) -> None:
    if dtype.kind not in "biufmMV":
        raise _has_no_order(name, f"values of dtype {dtype}")
    if dtype.kind == "V":
        result_dtype(dtype, name)


def exact_array(value: Any, name: str, durations: bool = True) -> Any:
    """An array, which may be masked, in which nothing has been rounded.

    Times of day in Arrow or polars become `durations` since midnight. Otherwise they are integers
    with no unit, which have the same order, and may stand in a table beside columns of numbers.
    """
    if foreign.is_lazy(value):
        value = value.compute()
    read = partial(exact_array, durations=durations)
    if (batch := columns.as_batch(value, name, read)) is not None:
        return batch
    if parts := foreign.columns_of(value):
        return np.moveaxis(_stacked(parts, name, durations), 0, 1)
    if not is_nested(type(value)):
        return as_any_array(_from_column(value, name, durations), name)
    if not is_plain(value):
        labels.check_alike(value, name)
        return _stacked(value, name, durations)
    array = as_any_array(value, name)
    if array.dtype.kind in "mM":  # in one unit, some may have overflowed
        return _stacked(value, name, durations)
    return np.array(value, object) if may_round(array, "f") else array


def _has_no_order(name: str, found: str) -> TypeError:
    return TypeError(
        f"{name} must hold numbers or times, intervals or ordered categories, not {found}"
    )


def may_round(array: Any, kinds: str) -> bool:
    return array.dtype.kind in kinds and bool(np.any((array >= _EXACT) | (array <= -_EXACT)))


def _stacked(items: Any, name: str, durations: bool) -> Any:
    if not any(getattr(item, "ndim", 1) and hasattr(item, "__len__") for item in items):
        return np.array([None if item is np.ma.masked else item for item in items], object)
    arrays = [exact_array(item, name, durations) for item in items]
    if len({x.shape for x in arrays}) > 1:
        raise ValueError(f"{name} {columns.RAGGED}")
    if len({x.dtype for x in arrays}) > 1:  # `astype(object)` would turn times into numbers
        arrays = [
            np.array([*x.flat], object).reshape(x.shape)
            if x.dtype.kind in "mM"
            else x.astype(object)
            for x in arrays
        ]
    return np.ma.stack(arrays)


def _from_column(value: Any, name: str, durations: bool) -> Any:
    """Left to itself, each library turns integers with gaps into floats."""
    value = labels.extension_array(value)
    if (held := foreign.in_arrow(value)) is not None:
        value, arrow = held, sys.modules["pyarrow"]
        types = arrow.types
        if types.is_dictionary(value.type):
            value = _codes(value, name) if value.type.ordered else value.cast(value.type.value_type)
        if types.is_time(value.type):
            ticks = value.cast(f"int{value.type.bit_width}").cast("int64")
            value = ticks.cast(arrow.duration(value.type.unit)) if durations else ticks
        if value.null_count and types.is_integer(value.type):
            return np.ma.masked_array(np.asarray(value.fill_null(0)), np.asarray(value.is_null()))
        return value
    if foreign.is_instance(value, "polars", "Series"):
        if str(value.dtype).startswith("Categorical"):
            raise TypeError(
                f"{name} is a polars Categorical, which has no order. For bins, pass the "
                "'breakpoint' field that include_breaks=True gives; or cast it to an Enum"
            )
        if durations and str(value.dtype) == "Time":
            value = value.to_physical().cast(sys.modules["polars"].Duration("ns"))
        value = value.to_physical() if str(value.dtype).startswith(("Time", "Enum")) else value
        if str(value.dtype).endswith("Int128"):
            return np.array(value.to_list(), object)
        if value.null_count() and value.dtype.is_integer():
            return np.ma.masked_array(np.asarray(value.fill_null(0)), np.asarray(value.is_null()))
        return value if value.dtype.is_temporal() else foreign.unwrap(value, name)
    if foreign.is_pandas(value):
        dtype, value = value.dtype, getattr(value, "array", value)
        if getattr(dtype, "ordered", False):
            return np.ma.masked_less(value.codes, 0)
        if dtype.kind in "iu":
            integers = value.to_numpy(getattr(dtype, "numpy_dtype", dtype), na_value=0)
            return np.ma.masked_array(integers, np.asarray(value.isna()))
        if dtype.kind in "mM" and hasattr(value, "asi8"):  # in UTC, whatever its zone
            return value.asi8.view(f"{dtype.kind}8[{value.unit}]")
        if dtype.kind not in "bf":
            return np.asarray(value.astype(object))
    return foreign.unwrap(value, name)


def _codes(column: Any, name: str) -> Any:
    """Each entry's place in the order of an Arrow dictionary."""
    chunks = getattr(column, "chunks", [column])
    if any(not chunk.dictionary.equals(chunks[0].dictionary) for chunk in chunks):
        raise ValueError(f"{name} has chunks with different categories; give them the same")
    return sys.modules["pyarrow"].chunked_array([x.indices for x in chunks], column.type.index_type)


def _ranks(array: Array) -> Array:
    return np.unique(array, return_inverse=True)[1].reshape(array.shape).astype(np.float64)


def _ranks_of_objects(array: Array, missing: Array, name: str) -> Array:
    result, places, entries = np.full(array.size, np.nan), [], []
    for k, entry in enumerate(array.flat):
        if missing.flat[k] or foreign.is_null(entry):
            continue
        if not (is_real(entry) or times.is_time(entry) or foreign.is_interval(entry)):
            raise _has_no_order(name, f"{type(entry).__name__} {entry!r}")
        if is_real(entry) and isinstance(entry, np.generic):
            entry = entry.item()  # Python compares an integer with a float exactly
        if isinstance(entry, datetime.datetime) and entry.tzinfo:
            entry = entry.astimezone(datetime.timezone.utc)  # or Python ignores a change of clocks
        if is_real(entry) and abs(entry) == np.inf:
            result[k] = entry
        elif entry == entry:
            places.append(k), entries.append(entry)  # type: ignore[func-returns-value]
    try:
        if len(set(map(is_real, entries))) > 1:
            raise TypeError("it holds both numbers and times")
        times.check_range(
            [x for x in entries if isinstance(x, np.datetime64 | np.timedelta64)], name
        )
        result[places] = _ranks(np.array(entries, object))
    except TypeError as error:
        raise TypeError(f"{name} cannot be put in order: {error}") from error
    return result.reshape(array.shape)

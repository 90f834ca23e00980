"""Read `by`: a label for each entry, in one column or in several."""

from collections.abc import Hashable, Sequence
from contextlib import suppress
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from . import categories, foreign, times
from .arrays import Array, is_nested
from .ordinals import exact_array, gaps_in


class Column(NamedTuple):
    entries: Array  # numbers or times; or if there are categories, the codes of those
    missing: Array
    categories: Array | None = None

    def keys(self) -> Array:
        """int64 that are equal where the labels are."""
        if self.entries.dtype.kind == "f":
            return np.asarray(self.entries.astype(np.float64) + 0.0).view(np.int64)
        return self.entries.astype(np.int64, copy=False)

    def labels_at(self, index: Any) -> Array:
        entries: Array = self.entries.reshape(-1)[index]
        return entries if self.categories is None else self.categories[entries]

    def broadcast_to(self, shape: tuple[int, ...]) -> "Column":
        entries, missing = (np.broadcast_to(x, shape) for x in (self.entries, self.missing))
        return Column(entries, missing, self.categories)


def split(by: Any, width: int = 1) -> list[Any]:
    """Its columns, as they were given. A tuple of single labels is one column, if one is wanted."""
    if foreign.is_table(by):
        return foreign.columns_of(by)
    if foreign.is_instance(by, "pandas", "MultiIndex"):
        return [by.get_level_values(k) for k in range(by.nlevels)]
    if isinstance(by, tuple) and (width > 1 or any(map(_is_column, by))):
        return list(by)
    if (
        isinstance(by, list)
        and by
        and all(getattr(item, "ndim", 0) or _is_held(item) for item in by)
    ):
        return by
    if _starts_with_a_tuple(by):
        with suppress(TypeError, ValueError):  # else they are read as they are, as objects
            return [*map(list, zip(*by, strict=True))]
    return [by]


def _starts_with_a_tuple(by: Any) -> bool:
    """Only Python objects are looked at. To give one category, pandas would decode them all."""
    if not is_nested(type(by)) and str(getattr(by, "dtype", "")).lower() != "object":
        return False
    if not _is_column(by) or foreign.is_lazy(by):
        return False
    return type(next(iter(by), None)) is tuple


def _is_held(item: Any) -> bool:
    return foreign.in_arrow(item) is not None or foreign.is_instance(item, "polars", "Series")


def _is_column(item: Any) -> bool:
    is_sequence = is_nested(type(item)) or isinstance(item, range)
    return is_sequence or _is_held(item) or bool(getattr(item, "ndim", 0))


def column_of(value: Any, name: str) -> Column:
    if (coded := categories.codes_of(value)) is not None:
        return decoded(coded[0], plain_array(coded[1], name), name)
    array = plain_array(value, name)
    data = np.asarray(array)
    if data.dtype.kind in "biumM" or (data.dtype.kind == "f" and data.dtype.itemsize <= 8):
        return Column(times.evenly(data) if data.dtype.kind in "mM" else data, gaps_in(array))
    codes, distinct = _factorised(data, name)
    return decoded(np.where(np.ma.getmaskarray(array), -1, codes), distinct, name)


def plain_array(value: Any, name: str) -> Any:
    """In a list NumPy would turn a NaN among strings into one, and 1 into "1"."""
    if is_nested(type(value)):
        return np.array(value, object)
    if getattr(getattr(value, "dtype", None), "names", None):
        raise TypeError(f"{name} is an array of records; pass a tuple of its fields")
    return exact_array(value, name)


def _factorised(objects: Array, name: str) -> tuple[Array, Array]:
    entries = objects.reshape(-1).tolist()
    try:
        codes = {entry: code for code, entry in enumerate(dict.fromkeys(entries))}
    except TypeError as error:
        raise TypeError(
            f"{name} must hold numbers, strings, times or categories: {error}"
        ) from None
    found = np.fromiter(map(codes.__getitem__, entries), np.int64, len(entries))
    return found.reshape(objects.shape), np.fromiter(codes, object, len(codes))


def decoded(codes: Array, distinct: Any, name: str) -> Column:
    """A code is missing if it is -1, or stands for something that is."""
    data, gaps = np.asarray(distinct), gaps_in(distinct)
    if data.dtype == object:
        data = _narrowed(data, gaps, name)
    missing = np.append(gaps, True)[codes] if gaps.any() else codes < 0
    if data.dtype.kind not in "biufmM" or not data.size:
        return Column(codes, missing, data.astype(object, copy=False))
    return Column(np.asarray(column_of(data, name).entries[codes]), missing)


def _narrowed(objects: Array, gaps: Array, name: str) -> Array:
    """Integers and times get NumPy's types, in which they match those of other columns."""
    present, narrow = objects[~gaps].tolist(), None
    if present and all(map(times.is_time, present)):
        narrow = times.from_objects(present, name)
    elif all(isinstance(x, Integral) and not isinstance(x, bool | np.timedelta64) for x in present):
        with suppress(OverflowError):
            narrow = np.array([*map(int, present)], np.int64)
    if narrow is None:
        return objects
    result = np.zeros(len(objects), narrow.dtype)
    result[~gaps] = narrow
    return result


def hashable(labels: Sequence[Array]) -> list[Hashable]:
    """A key for each row of these columns. Equal labels get equal keys, whatever their types."""

    def keys_of(column: Array) -> list[Any]:
        if column.dtype.kind not in "mM":
            return list(column.tolist())
        measure, size = times.unit_of(column.dtype)
        size = int(size * 10**18)  # attoseconds, which are the finest unit
        return [(measure, ticks * size) for ticks in column.astype(np.int64).tolist()]

    return keys_of(labels[0]) if len(labels) == 1 else [*zip(*map(keys_of, labels), strict=True)]


def text_of(labels: Sequence[Array], k: int) -> str:
    """Row k of these columns, for a message."""
    texts = [str(x[k]) if x.dtype != object else repr(x[k]) for x in labels]
    return texts[0] if len(texts) == 1 else f"({', '.join(texts)})"

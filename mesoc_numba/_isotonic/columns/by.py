"""Columns as `by`: a label for each entry, in one column or in several."""

from collections.abc import Callable, Hashable, Sequence
from numbers import Number
from typing import Any, NamedTuple

import numpy as np

from ..._inputs import times
from ..._inputs.adapters import objects
from ..._inputs.column import Array, Column, Table, Wrapped
from ..._inputs.reading import describe, is_nested, read
from ..._inputs.scalars import null_types

# The types of the single labels that need no reading, each with Python's own type for it.
_PLAIN: dict[type, Callable[[Any], Hashable]] = {
    **dict.fromkeys([str, np.str_], str),
    **dict.fromkeys([float, np.float64, np.float32, np.float16], float),
    **dict.fromkeys([int, bool, np.bool_, *(np.dtype(x).type for x in "bhilqBHILQ")], int),
}


class LabelColumn(NamedTuple):
    """One column of `by`."""

    source: Any  # what it was passed as, which may have an index that must line up
    title: Any  # its name in its table, if it has one
    column: Column  # of numbers, times or codes, with every missing entry marked


def read_columns(by: Any, name: str, width: int = 1) -> list[LabelColumn]:
    """A tuple of single labels is one column, unless `width` says that several are wanted."""
    if isinstance(by, tuple | list) and by and _are_columns(by, width):
        return [given for item in by for given in _fields(item, None, name)]
    return _fields(by, None, name)


def _are_columns(items: Sequence[Any], width: int) -> bool:
    """A list of lists or of tuples has a row in each."""
    if isinstance(items, tuple):
        return width > 1 or not all(map(_is_one_label, items))
    return all(not is_nested(type(item)) and not _is_one_label(item) for item in items)


def _is_one_label(item: Any) -> bool:
    if objects.is_single(type(item)):
        return True
    return not getattr(item, "ndim", hasattr(item, "__len__"))


def _fields(source: Any, title: Any, name: str) -> list[LabelColumn]:
    """Tables, structs, records and columns of tuples all have a column for each field."""
    if title is None and isinstance(own := getattr(source, "name", None), str | int):
        title = own
    value, unit = source, None
    while not is_nested(type(value)):
        if isinstance(value, np.ndarray | np.void):
            if fields := value.dtype.names:
                return [x for key in fields for x in _fields(value[key], key, name)]
            break
        if isinstance(value := describe(value, name), Table):
            columns = zip(value.columns(), value.names, strict=True)
            return [x for column, key in columns for x in _fields(column, key, name)]
        if not isinstance(value, Wrapped):
            break
        value, unit = value.inner, unit if value.unit is None else value.unit
    if (parts := _from_tuples(value, name)) is not None:
        return [LabelColumn(source, None, labels_of(part, name)) for part in parts]
    return [LabelColumn(source, title, labels_of(read(Wrapped(value, unit), name), name))]


def _from_tuples(rows: Any, name: str) -> list[Column] | None:
    """The columns, if it is a vector of tuples. A missing one is missing in every column."""
    is_objects = isinstance(rows, np.ndarray) and rows.dtype == object and rows.ndim == 1
    if not is_objects and not is_nested(type(rows)):
        return None
    nulls = null_types() | {float}
    first = next((row for row in rows if type(row) not in nulls), None)
    if not isinstance(first, tuple):
        return None
    blank = (None,) * len(first)
    whole = [blank if type(row) in nulls and not _is_number(row) else row for row in rows]
    are_even = first and all(isinstance(row, tuple) and len(row) == len(first) for row in whole)
    columns = zip(*whole, strict=True) if are_even else [rows]  # or else each is just a label
    return [objects.column(objects.as_objects(column), name) for column in columns]


def _is_number(entry: Any) -> bool:
    return isinstance(entry, float) and entry == entry


def labels_of(column: Column, name: str) -> Column:
    """Numbers and times stand for themselves, so that they match those of any other column."""
    if column.categories is not None and column.categories.dtype != object:
        column = column.decoded()
    values, gaps = column.values, column.gaps()
    if values.dtype.kind in "mM":
        values = times.evenly(values)
    elif values.dtype.kind not in "biuf" or values.dtype.itemsize > 8:
        try:
            codes, distinct = objects.factorised(values.reshape(-1).tolist())
        except TypeError as error:
            raise TypeError(
                f"{name} must hold numbers, strings, times or categories: {error}"
            ) from None
        values = codes.reshape(values.shape)
        column = column._replace(categories=objects.as_objects(distinct))
    return Column(values, gaps, *column[2:])


def keys_of(column: Column) -> Array:
    """int64 that are equal where the labels are."""
    if column.values.dtype.kind == "f":
        return np.asarray(column.values.astype(np.float64) + 0.0).view(np.int64)
    return column.values.astype(np.int64, copy=False)


def labels_at(column: Column, index: Any) -> Array:
    values: Array = column.values.reshape(-1)[index]
    return values if column.categories is None else column.categories[values]


def hashable(labels: Sequence[Array]) -> list[Hashable]:
    """A key for each row of these columns. Equal labels get equal keys, whatever their types."""

    def keys(column: Array) -> list[Any]:
        if column.dtype.kind not in "mM":
            return list(column.tolist())
        measure, size = times.tick_of(column.dtype)
        return [(measure, ticks * size) for ticks in column.astype(np.int64).tolist()]

    return keys(labels[0]) if len(labels) == 1 else [*zip(*map(keys, labels), strict=True)]


def key_of(label: Any, zoned: bool | None) -> Hashable:
    """The same for one string, number or time, which need not be read as a column for that.

    It is None for anything else, for what is missing, and for a time that would get a warning
    beside times that were `zoned` or not.
    """
    if (plain := _PLAIN.get(type(label))) is not None:
        return plain(label) if label == label else None
    if not isinstance(label, times.TYPES) or label != label:
        return None
    if zoned is not None and zoned != times.is_zoned(label):
        return None
    time = times.evenly(np.array(times.as_numpy(label)))
    measure, size = times.tick_of(time.dtype)
    return measure, time.view(np.int64).item() * size


def text_of(labels: Sequence[Array], k: int) -> str:
    """Row k of these columns, for a message."""
    texts = [str(x[k]) if x.dtype != object else repr(x[k]) for x in labels]
    return texts[0] if len(texts) == 1 else f"({', '.join(texts)})"


def types_of(labels: Array) -> dict[str, str]:
    """The names of their types, each with its family. Labels of two families are never equal."""
    if labels.dtype.kind in "mM":
        name = labels.dtype.type.__name__
        return {name: name} if labels.size else {}
    kinds = set(map(type, (labels if labels.dtype == object else labels[:1]).tolist()))
    families = {Number: "number", str: "str", bytes: "bytes"}.items()
    return {
        kind.__name__: next((x for base, x in families if issubclass(kind, base)), kind.__name__)
        for kind in kinds
    }

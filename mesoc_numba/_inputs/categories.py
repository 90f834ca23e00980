"""Columns that have a code for each entry, or whose library is quick to give them one."""

import sys
from typing import Any

import numpy as np

from . import foreign, labels
from .arrays import Array


def ordered_categories(value: Any) -> Any:
    """In their order, as the column's library holds them; None if it has no such categories."""
    if (held := foreign.in_arrow(value := labels.extension_array(value))) is not None:
        chunks = getattr(held, "chunks", [held])
        return chunks[0].dictionary if chunks and getattr(held.type, "ordered", False) else None
    dtype: Any = getattr(value, "dtype", None)
    is_ordered = getattr(dtype, "ordered", False) or foreign.is_instance(dtype, "polars", "Enum")
    return dtype.categories if is_ordered else None


def codes_of(column: Any) -> tuple[Array, Any] | None:
    """Each entry's code, or -1 if it is null; and what the codes stand for, which all differ.

    None if the column has no codes, and is not one of text.
    """
    if (held := foreign.in_arrow(column := labels.extension_array(column))) is not None:
        return _from_arrow(held)
    if foreign.is_instance(column, "polars", "Series"):
        return _from_polars(column)
    if foreign.is_pandas(column):
        array = getattr(column, "array", column)
        if hasattr(array, "codes"):
            return array.codes, array.categories
        if foreign.is_instance(column.dtype, "pandas", "StringDtype"):
            codes, texts = array.factorize()
            return codes, texts
    return None


def _from_arrow(column: Any) -> tuple[Array, Any] | None:
    arrow = sys.modules["pyarrow"]
    is_coded = arrow.types.is_dictionary(column.type)
    kind = column.type.value_type if is_coded else column.type
    if not is_coded and not str(kind).removeprefix("large_").startswith(("string", "binary")):
        return None
    coded = column if is_coded else column.dictionary_encode()
    return _from_dictionaries(getattr(coded, "chunks", [coded]), kind)


def _from_dictionaries(chunks: list[Any], kind: Any) -> tuple[Array, Any]:
    """Each chunk may have its own dictionary, and that may hold a null or repeat a value."""
    arrow = sys.modules["pyarrow"]
    dictionaries, indices, start = [arrow.array([], kind)], [np.empty(0, np.int64)], 0
    for chunk in chunks:
        if not chunk.dictionary.equals(dictionaries[-1]):
            start += len(dictionaries[-1])
            dictionaries.append(chunk.dictionary)
        own = np.asarray(chunk.indices.cast("int64").fill_null(-1 - start))
        indices.append(own + start)
    distinct = arrow.concat_arrays(dictionaries).dictionary_encode()
    codes = np.append(np.asarray(distinct.indices.fill_null(-1)), -1)
    return codes[np.concatenate(indices)], distinct.dictionary


def _from_polars(column: Any) -> tuple[Array, Any] | None:
    polars = sys.modules["polars"]
    if column.dtype == polars.String:
        column = column.cast(polars.Enum(column.unique().drop_nulls()))
    if column.dtype not in (polars.Categorical, polars.Enum):
        return None
    # The codes of a Categorical are shared with other columns, so most may stand for nothing here.
    distinct = column.unique().drop_nulls()
    used, own = (x.to_physical().cast(int).fill_null(-1).to_numpy() for x in (distinct, column))
    codes = np.full(used.max(initial=0) + 2, -1)
    codes[used] = np.arange(len(used))
    return codes[own], distinct.cast(str)

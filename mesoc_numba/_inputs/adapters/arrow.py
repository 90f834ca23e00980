"""Arrow's tables, arrays and scalars. Left to itself, it turns integers with a null into floats."""

import importlib
import sys
from contextlib import suppress
from typing import Any

import numpy as np

from ..column import Array, Chunks, Coded, Column, Form, Lists, Table, Wrapped
from ..foreign import is_subclass
from . import objects

_OF_PANDAS = "pandas.interval", "pandas.period"  # the extension types that pandas registers


def owns(kind: type) -> bool:
    return is_subclass(kind, "pyarrow", "Table", "RecordBatch", "Array", "ChunkedArray", "Scalar")


def describe(value: Any, name: str) -> Form:
    arrow = sys.modules["pyarrow"]
    if isinstance(value, arrow.Table | arrow.RecordBatch):
        if not value.num_columns:
            return Column(np.empty((value.num_rows, 0)))
        return Table(value.schema.names, lambda: value.columns)
    if isinstance(value, arrow.Scalar):
        return Wrapped(value.as_py() if value.is_valid else np.nan)

    kind, types = value.type, arrow.types
    if types.is_floating(kind) or types.is_date(kind) or types.is_duration(kind):
        return Column(np.asarray(value))
    if types.is_integer(kind) or types.is_boolean(kind):
        if not value.null_count:
            return Column(np.asarray(value))
        zero = False if types.is_boolean(kind) else 0
        return Column(np.asarray(value.fill_null(zero)), np.asarray(value.is_null()))
    if types.is_timestamp(kind):
        return Column(np.asarray(value), zoned=kind.tz is not None)
    if types.is_time(kind):
        ticks = value.cast(f"int{kind.bit_width}").cast("int64")
        return Wrapped(ticks.cast(arrow.duration(kind.unit)))
    if types.is_dictionary(kind):
        return _dictionary(value)
    if str(kind).removeprefix("large_").startswith(("string", "binary")):
        coded = _chunks(value.dictionary_encode())
        texts = coded[-1].dictionary.to_numpy(zero_copy_only=False)
        return Coded(_codes(coded), Column(texts))
    if isinstance(kind, arrow.BaseExtensionType):
        if kind.extension_name in _OF_PANDAS:
            return Wrapped(kind.to_pandas_dtype().__from_arrow__(value))
        return Wrapped(arrow.chunked_array([chunk.storage for chunk in _chunks(value)]))
    if types.is_struct(kind):
        return Table([field.name for field in kind], value.flatten)

    compute = importlib.import_module("pyarrow.compute")
    if types.is_run_end_encoded(kind):
        return Wrapped(compute.run_end_decode(value))
    if hasattr(kind, "value_field"):
        lengths = np.asarray(compute.list_value_length(value).fill_null(-1))
        return Lists(lengths, compute.list_flatten(value), getattr(kind, "list_size", 0))
    return objects.nullable(value.to_pylist())  # decimals, and bytes of one length


def _chunks(column: Any) -> list[Any]:
    """At least one. An empty chunk beside others is left out, as its dictionary says nothing."""
    chunks = getattr(column, "chunks", [column])
    return [*filter(len, chunks)] or chunks[:1] or [sys.modules["pyarrow"].nulls(0, column.type)]


def _codes(chunks: list[Any]) -> Array:
    indices = sys.modules["pyarrow"].chunked_array([chunk.indices for chunk in chunks])
    return np.asarray(indices.cast("int64").fill_null(-1))


def _dictionary(column: Any) -> Form:
    """Each chunk may have its own dictionary, and that may hold a null or repeat a value."""
    arrow, kind = sys.modules["pyarrow"], column.type
    if arrow.types.is_nested(kind.value_type):
        return Wrapped(arrow.chunked_array([x.dictionary.take(x.indices) for x in _chunks(column)]))
    if isinstance(column, arrow.ChunkedArray) and not kind.ordered:
        with suppress(arrow.ArrowException):
            column = column.unify_dictionaries()
    chunks = _chunks(column)
    if not all(chunk.dictionary.equals(chunks[0].dictionary) for chunk in chunks[1:]):
        return Chunks(chunks)
    codes, known = _codes(chunks), chunks[0].dictionary
    with suppress(arrow.ArrowNotImplementedError):  # as for pandas' types, which do not repeat
        if len((distinct := known.dictionary_encode()).dictionary) < len(known):
            codes, known = np.append(_codes([distinct]), -1)[codes], distinct.dictionary
    return Coded(codes, known, kind.ordered)

"""polars' frames and series. Left to itself, polars turns a column with a null into floats."""

import sys
from functools import partial
from typing import Any

import numpy as np

from ..column import Array, Coded, Column, Form, Lists, Table, Wrapped, if_exact
from ..foreign import is_subclass
from . import objects


def owns(kind: type) -> bool:
    return is_subclass(kind, "polars", "DataFrame", "Series", "Expr", "LazyFrame")


def describe(value: Any, name: str) -> Form:
    polars = sys.modules["polars"]
    if isinstance(value, polars.Expr):
        raise TypeError(
            f"{name} is a polars expression, which holds no values. Pass a frame's column, or make "
            "the call inside the expression with map_batches, over pl.struct for several columns"
        )
    if isinstance(value, polars.LazyFrame):
        raise TypeError(f"{name} is a polars LazyFrame, which holds no values; collect it first")
    if isinstance(value, polars.DataFrame):
        return Table(value.columns, value.get_columns, partial(_matrix, value))

    dtype = value.dtype
    if dtype.is_float():
        return Column(value.to_numpy())
    if _is_native_integer(dtype) or dtype == polars.Boolean:
        if not value.null_count():
            return Column(value.to_numpy())
        return Column(value.fill_null(strategy="zero").to_numpy(), value.is_null().to_numpy())
    if dtype == polars.Time:
        return Column(value.to_physical().cast(polars.Duration("ns")).to_numpy())
    if dtype.is_temporal():
        return Column(value.to_numpy(), zoned=getattr(dtype, "time_zone", None) is not None)
    if dtype == polars.String:
        texts = value.unique().drop_nulls()
        return Coded(_codes(value.cast(polars.Enum(texts))), Column(texts.to_numpy()))
    if isinstance(dtype, polars.Enum):
        return Coded(_codes(value), Column(dtype.categories.to_numpy()), ordered=True)
    if isinstance(dtype, polars.Categorical):
        return _categorical(value)
    if isinstance(dtype, polars.Struct):
        return Wrapped(value.struct.unnest())
    if isinstance(dtype, polars.List | polars.Array):
        return _lists(value, dtype.size if isinstance(dtype, polars.Array) else None)
    if isinstance(dtype, getattr(polars, "BaseExtension", ())):
        return Wrapped(value.to_arrow() if "pyarrow" in sys.modules else value.ext.storage())
    return objects.nullable(value.to_list())  # decimals, bytes, and integers of 128 bits


def _lists(column: Any, width: int | None) -> Lists:
    """Older polars has no length for an `Array`, and gives a null list the length 0."""
    lengths = column.list.len().cast(int).fill_null(0).to_numpy() if width is None else width
    lengths = np.where(column.is_null().to_numpy(), -1, lengths)
    entries = column.filter(sys.modules["polars"].Series(lengths > 0)).explode()
    return Lists(lengths, entries, width or 0)


def _is_native_integer(dtype: Any) -> bool:
    return bool(dtype.is_integer()) and not str(dtype).endswith("128")


def _codes(column: Any) -> Array:
    return np.asarray(column.to_physical().cast(int).fill_null(-1).to_numpy())


def _categorical(column: Any) -> Coded:
    """Its codes are shared with other columns, so most may stand for nothing here."""
    distinct = column.unique().drop_nulls()
    used = _codes(distinct)
    codes = np.full(used.max(initial=0) + 2, -1)
    codes[used] = np.arange(len(used))
    return Coded(codes[_codes(column)], Column(distinct.cast(str).to_numpy()))


def _matrix(frame: Any) -> Array | None:
    dtypes = frame.dtypes
    distinct = set(dtypes)
    if all(dtype.is_float() for dtype in distinct):
        return np.asarray(frame.to_numpy())
    are_numbers = all(dtype.is_float() or _is_native_integer(dtype) for dtype in distinct)
    if not are_numbers or "UInt64" in map(str, distinct) or any(frame.null_count().row(0)):
        return None
    return if_exact(frame.to_numpy(), [str(dtype) == "Int64" for dtype in dtypes])

"""pandas' frames, series, indexes and extension arrays."""

import sys
from functools import partial
from typing import Any

import numpy as np

from ..column import Array, Coded, Column, Form, Table, Wrapped, if_exact
from ..foreign import is_subclass
from . import objects


def owns(kind: type) -> bool:
    return is_subclass(kind, "pandas", "DataFrame", "Series", "Index") or is_subclass(
        kind, "pandas.api.extensions", "ExtensionArray"
    )


def describe(value: Any, name: str) -> Form:
    pandas = sys.modules["pandas"]
    if isinstance(value, pandas.DataFrame):
        return Table(value.columns, lambda: [x for _, x in value.items()], partial(_matrix, value))
    if isinstance(value, pandas.MultiIndex):
        return Table(value.names, lambda: [*map(value.get_level_values, range(value.nlevels))])
    if isinstance(dtype := value.dtype, np.dtype):
        return Wrapped(value.to_numpy())

    array = getattr(value, "array", value)
    if isinstance(dtype, pandas.ArrowDtype):
        return Wrapped(sys.modules["pyarrow"].array(array))
    if isinstance(dtype, pandas.CategoricalDtype):
        known = dtype.categories
        if known.dtype == object:  # a tuple is then one category, and not a row
            known = objects.column(known.to_numpy(), name)
        return Coded(array.codes, known, bool(dtype.ordered))
    if isinstance(dtype, pandas.StringDtype):
        codes, texts = array.factorize()
        return Coded(codes, Column(np.asarray(texts, object)))
    if isinstance(dtype, pandas.DatetimeTZDtype):
        return Column(array.asi8.view(f"M8[{array.unit}]"), zoned=True)
    if isinstance(dtype, pandas.PeriodDtype):
        return Wrapped(np.asarray(array.to_timestamp()))
    if hasattr(dtype, "units"):  # pint-pandas
        return Wrapped(array.quantity)
    if dtype.kind in "biuf" and hasattr(dtype, "numpy_dtype"):
        return Column(array.to_numpy(dtype.numpy_dtype, na_value=0), np.asarray(array.isna()))
    if dtype.kind == "f":
        return Column(array.to_numpy(np.float64, na_value=np.nan))
    return objects.nullable(array.astype(object))


def _matrix(frame: Any) -> Array | None:
    dtypes = frame.dtypes.tolist()
    distinct = set(dtypes)
    if not all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in distinct):
        return None
    matrix = frame.to_numpy(np.result_type(bool, *distinct))
    if len(distinct) == 1:
        return np.asarray(matrix)
    return if_exact(matrix, [dtype.kind in "iu" and dtype.itemsize == 8 for dtype in dtypes])

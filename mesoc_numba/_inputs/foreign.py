"""Other libraries' containers, where NumPy alone would misread them. None of them is imported."""

import sys
from typing import Any

import numpy as np


def is_instance(value: object, module: str, *names: str) -> bool:
    """`isinstance`, for classes of an optional package, without importing it."""
    loaded = sys.modules.get(module)
    return loaded is not None and isinstance(value, tuple(getattr(loaded, n, ()) for n in names))


def is_lazy(value: object) -> bool:
    return is_instance(value, "dask.array", "Array")


def is_pandas(value: object) -> bool:
    return is_instance(value, "pandas", "DataFrame", "Series", "Index") or is_instance(
        value, "pandas.api.extensions", "ExtensionArray"
    )


def is_table(value: object) -> bool:
    is_frame = any(is_instance(value, library, "DataFrame") for library in ("pandas", "polars"))
    return is_frame or is_instance(value, "pyarrow", "Table", "RecordBatch")


def columns_of(value: Any) -> list[Any]:
    """Those of a table. Anything else has none."""
    if is_instance(value, "pandas", "DataFrame"):
        return [column for _, column in value.items()]
    if is_instance(value, "polars", "DataFrame"):
        return list(value.get_columns())
    return list(value.columns) if is_table(value) else []


def in_arrow(value: Any) -> Any:
    """A column as Arrow's own, if Arrow holds it, perhaps for pandas. Otherwise None."""
    if is_pandas(value) and hasattr(getattr(value, "dtype", None), "pyarrow_dtype"):
        return sys.modules["pyarrow"].array(value)
    return value if is_instance(value, "pyarrow", "Array", "ChunkedArray") else None


def is_interval(entry: object) -> bool:
    return is_instance(entry, "pandas", "Interval")


def is_na(entry: object) -> bool:
    return "pandas" in sys.modules and entry is sys.modules["pandas"].NA


def is_null(entry: object) -> bool:
    return entry is None or entry is np.ma.masked or is_na(entry)


def is_quantity(value: Any) -> bool:
    """Whether it is a number times a unit, as in pint, astropy and unyt."""
    unit = unit_of(value)
    return unit is not None and not isinstance(unit, str)


def unit_of(value: Any) -> Any:
    """Its unit, or the name that a file or a labelled array gives for it; None if there is none."""
    if is_instance(value, "xarray", "DataArray", "Variable"):
        variable = getattr(value, "variable", value)
        held = None if variable.chunks else unit_of(variable.data)
        return value.attrs.get("units") if held is None else held
    if is_instance(value, "pandas", "DataFrame", "Series", "Index"):  # a label may be "units"
        return getattr(getattr(value, "array", None), "units", None) if value.ndim == 1 else None
    if isinstance(value, np.datetime64 | np.timedelta64) or not hasattr(value, "shape"):
        return getattr(value, "units", None) if hasattr(value, "magnitude") else None
    return getattr(value, "units", getattr(value, "unit", None))


def unwrap(value: Any, name: str) -> Any:
    """`value`, as something that `np.asanyarray` reads without loss."""
    if is_lazy(value):
        value = value.compute()  # its `__array__` would drop a mask
    if hasattr(value, "nnz"):
        raise TypeError(f"{name} is sparse ({type(value).__name__}); pass a dense array")
    library = type(value).__module__.partition(".")[0]
    if library == "pyarrow":
        return _from_arrow(value, name)
    if is_instance(value, "polars", "DataFrame", "Series"):
        _check_polars(value, name)
        if hasattr(value, "columns"):
            return value.with_columns(*map(_readable, value.get_columns()))
        return _readable(value)
    if is_pandas(value):
        return _from_pandas(value, name)
    if is_instance(value, "torch", "Tensor") and str(value.dtype) == "torch.bfloat16":
        return value.float()
    if is_instance(value, "pint", "Quantity") and np.ndim(value.magnitude) == 0:
        return value.magnitude  # NumPy would round it to an integer
    return value


def _from_pandas(value: Any, name: str) -> Any:
    dtypes = value.dtypes if value.ndim == 2 else [value.dtype]
    if len(units := {str(getattr(dtype, "units", None)) for dtype in dtypes}) > 1:
        raise ValueError(f"{name} has columns in different units, {sorted(units)}; convert them")
    if all(dtype.kind in "biuf" for dtype in dtypes):
        return value.to_numpy(dtype=np.float64, na_value=np.nan)
    return value.to_numpy(dtype=object)


def _from_arrow(value: Any, name: str) -> Any:
    arrow = sys.modules["pyarrow"]
    if isinstance(value, arrow.Table | arrow.RecordBatch) and value.num_columns:
        columns = zip(value.schema.names, value.columns, strict=True)
        return np.column_stack([_from_arrow(x, f"column {k!r} of {name}") for k, x in columns])
    if not isinstance(value, arrow.Array | arrow.ChunkedArray):
        return value
    if arrow.types.is_dictionary(value.type):  # in chunks, a null would become some other value
        value = value.cast(value.type.value_type)
    if arrow.types.is_temporal(value.type):
        raise TypeError(f"{name} must hold real numbers, not {value.type}")
    as_objects = arrow.types.is_boolean, arrow.types.is_decimal, arrow.types.is_null
    if value.null_count and any(is_kind(value.type) for is_kind in as_objects):
        value = value.cast(arrow.float64())
    return np.asarray(value)


def _readable(column: Any) -> Any:
    """With a null, polars would give small integers as float32, and truths as objects."""
    kind = str(column.dtype)
    is_exact = kind.startswith(("Int", "UInt", "Boolean", "Decimal", "Null"))
    return column.cast(float) if is_exact and (column.null_count() or "128" in kind) else column


def _check_polars(value: Any, name: str) -> None:
    """polars casts the columns of a frame or a struct to one type, dates too."""

    def check(dtype: Any, where: str) -> None:
        for field in getattr(dtype, "fields", ()):
            check(field.dtype, f"field {field.name!r} of {where}")
        if hasattr(dtype, "inner"):
            check(dtype.inner, where)
        if dtype.is_temporal() or str(dtype).startswith(("Categorical", "Enum")):
            raise TypeError(f"{where} must hold real numbers, not {dtype}")

    if hasattr(value, "columns"):
        for column, dtype in value.schema.items():
            check(dtype, f"column {column!r} of {name}")
    else:
        check(value.dtype, name)

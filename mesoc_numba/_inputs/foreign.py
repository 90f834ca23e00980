"""Recognise other libraries' objects. None of those libraries is imported."""

import sys
from collections.abc import Callable
from functools import lru_cache
from typing import TypeVar

T = TypeVar("T")


def once_per_type(function: Callable[[type], T]) -> Callable[[type], T]:
    """Remember what is found out about a type, which would otherwise slow every short call."""
    return lru_cache(256)(function)


def is_instance(value: object, module: str, *names: str) -> bool:
    """`isinstance`, for classes of an optional package."""
    return is_subclass(type(value), module, *names)


def is_subclass(kind: type, module: str, *names: str) -> bool:
    loaded = sys.modules.get(module)
    return loaded is not None and issubclass(kind, tuple([getattr(loaded, n, ()) for n in names]))


def is_lazy(value: object) -> bool:
    return is_instance(value, "dask.array", "Array")


def is_labelled(value: object) -> bool:
    return is_instance(value, "xarray", "DataArray", "Variable")


def is_interval(entry: object) -> bool:
    return is_instance(entry, "pandas", "Interval")


def is_table(value: object) -> bool:
    is_frame = is_instance(value, "pandas", "DataFrame") or is_instance(
        value, "polars", "DataFrame"
    )
    return is_frame or is_instance(value, "pyarrow", "Table", "RecordBatch")

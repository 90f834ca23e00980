"""Python's own objects. They get one of NumPy's types wherever that holds them exactly."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from itertools import compress
from numbers import Integral
from typing import Any

import numpy as np

from .. import times
from ..column import Array, Column, Wrapped, may_round, spread
from ..foreign import is_subclass, once_per_type
from ..scalars import is_real_type, null_types

_FLOATS = float, np.float32, np.float16
_INTEGERS = Integral, np.bool_


@once_per_type
def is_single(kind: type) -> bool:
    """Whether its objects are entries, and not containers that hold some."""
    if issubclass(kind, str | bytes | dict | np.generic | type(np.ma.masked)):
        return True
    is_array = hasattr(kind, "__array__") or hasattr(kind, "__array_interface__")
    is_sequence = hasattr(kind, "__len__") and hasattr(kind, "__getitem__")
    is_wrapped = is_subclass(kind, "pyarrow", "Scalar") or is_subclass(kind, "polars", "Expr")
    is_wrapped = is_wrapped or is_subclass(kind, "cvxpy", "Expression")
    return not (is_array or is_sequence or is_wrapped)


def nullable(entries: Collection[Any]) -> Wrapped:
    """A library's column as objects. A None there is a null, which is as good as a NaN."""
    return Wrapped(as_objects([np.nan if x is None else x for x in entries]))


def as_objects(entries: Collection[Any]) -> Array:
    """A vector of them, whatever they are."""
    return np.fromiter(entries, object, len(entries))


def column(
    objects: Array, name: str, entries: Sequence[Any] | None = None, kinds: set[type] | None = None
) -> Column:
    """Each object is one entry. The caller may have listed the entries and their types."""
    entries = objects.reshape(-1).tolist() if entries is None else entries
    kinds = set(map(type, entries)) if kinds is None else kinds
    if nulls := kinds & null_types():
        found = _without([type(x) in nulls for x in entries], entries, name)
        if type(None) in nulls or type(np.ma.masked) in nulls:
            found = found._replace(missing_as="None" if type(None) in nulls else "mask")
    elif all(map(is_real_type, kinds)):
        found = _numbers(entries, kinds, name)
    else:
        found = _labels(entries, name)
    return found if objects.ndim == 1 else found.rearranged(lambda x: x.reshape(objects.shape))


def _without(are_missing: list[bool], entries: Sequence[Any], name: str) -> Column:
    """The type of a column is decided by the entries that are present."""
    missing = np.array(are_missing, bool)
    present = column(as_objects([*compress(entries, (~missing).tolist())]), name)
    gaps = missing if present.missing is None else missing | spread(present.missing, missing)
    return present._replace(values=spread(present.values, missing), missing=gaps)


def _numbers(entries: Sequence[Any], kinds: set[type], name: str) -> Column:
    if all(issubclass(kind, _FLOATS) for kind in kinds):
        return Column(np.array(entries, np.float64))
    if all(issubclass(kind, bool | np.bool_) for kind in kinds):
        return Column(np.array(entries, bool))
    if all(issubclass(kind, _INTEGERS) for kind in kinds):
        integers = entries if kinds == {int} else [*map(int, entries)]
        with suppress(OverflowError):
            return Column(np.array(integers, np.int64))
        if min(integers) >= 0 and max(integers) < 2**64:
            return Column(np.array(integers, np.uint64))
        return Column(as_objects(integers))
    if any(are_nan := [x != x for x in entries]):
        return _without(are_nan, entries, name)
    if all(issubclass(kind, (*_FLOATS, *_INTEGERS)) for kind in kinds):
        with suppress(OverflowError):
            if not may_round(floats := np.array(entries, np.float64)):
                return Column(floats)
    # Python compares an integer with a float exactly, and NumPy does not.
    return Column(as_objects([x.item() if isinstance(x, np.generic) else x for x in entries]))


def _labels(entries: Sequence[Any], name: str) -> Column:
    """Text, times or anything else. Each distinct entry is looked at once."""
    try:
        codes, distinct = factorised(entries)
    except (TypeError, OverflowError):
        if all(map(times.is_time, entries)):  # NumPy could not compare their units
            times.check_range([*map(times.as_numpy, entries)], name)
        return Column(as_objects(entries))  # each argument refuses it in its own words
    kinds = set(map(type, distinct))
    if kinds == {str}:
        return Column(codes, None, as_objects(distinct))
    if zoned := any(map(times.is_zoned, distinct)):
        codes, distinct = factorised([*map(times.unambiguous, entries)])
    if any(are_nan := [bool(x != x) for x in distinct]):
        return _without(np.array(are_nan)[codes].tolist(), entries, name)
    if all(map(times.is_time, distinct)):
        return Column(times.from_objects(distinct, name)[codes], zoned=zoned)
    return Column(codes, None, as_objects(distinct))


def factorised(entries: Sequence[Any]) -> tuple[Array, list[Any]]:
    """A code for each entry, and what the codes stand for."""
    codes = {entry: code for code, entry in enumerate(dict.fromkeys(entries))}
    return np.fromiter(map(codes.__getitem__, entries), np.int64, len(entries)), [*codes]

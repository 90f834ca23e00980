"""Arrays and single labels as strict JSON, and back. `docs/curves.md` defines the format.

Reading raises a ValueError for anything else. It imports and runs nothing that the data name.
"""

import datetime
import importlib
import math
import re
import reprlib
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from numbers import Integral, Real
from typing import Any
from uuid import UUID

import numpy as np

from ..._inputs import times
from ..._inputs.adapters.objects import as_objects
from ..._inputs.column import Array
from ..._inputs.foreign import is_instance, is_interval
from ..._simd.limits import WHOLE

_DTYPES = re.compile(
    r"bool|u?int(8|16|32|64)|float(16|32|64)"
    r"|(datetime|timedelta)64\[([1-9]\d{0,8})?([YMWDhms]|[munpfa]s)\]|timedelta64"
)
_NOT_FINITE = "inf", "-inf", "nan"
_DEEPEST = 64  # objects within objects
_MOST_DIGITS = 4300  # of an integer, as in Python's own conversion from text

_repr = reprlib.Repr()
_repr.maxlevel = 2
brief = _repr.repr  # of anything, for a message

# The types that are stored as text: each one's class, its text, and the way back.
_AS_TEXT: dict[str, tuple[type, Callable[[Any], str], Callable[[str], Any]]] = {
    "bytes": (bytes, bytes.hex, bytes.fromhex),
    "decimal": (Decimal, str, Decimal),
    "longdouble": (np.longdouble, str, np.longdouble),
    "fraction": (Fraction, lambda x: f"{x.numerator}/{x.denominator}", lambda x: _fraction(x)),
    "uuid": (UUID, str, UUID),
    "datetime": (datetime.datetime, lambda x: x.isoformat(), datetime.datetime.fromisoformat),
    "date": (datetime.date, datetime.date.isoformat, datetime.date.fromisoformat),
    "time": (datetime.time, datetime.time.isoformat, datetime.time.fromisoformat),
}


def field(record: Any, key: str, *kinds: type) -> Any:
    """An entry of a dictionary, which must be of one of these types if any are given.

    Some stores drop a key whose value is null, or change the type of a number.
    """
    if not isinstance(record, dict):
        raise ValueError(f"{brief(record)} is no dictionary")
    if key not in record and type(None) not in kinds:
        raise ValueError(f"{key!r} is missing")
    value = as_integer(record.get(key)) if int in kinds else record.get(key)
    if kinds and type(value) not in kinds:
        names = " or ".join(kind.__name__ for kind in kinds)
        raise ValueError(f"{key!r} must be of type {names}, not {brief(value)}")
    return value


def as_integer(value: Any) -> Any:
    """An int, if it is any number that is whole and cannot have been rounded; or else itself."""
    if isinstance(value, Decimal):
        is_whole = value.is_finite() and value.adjusted() < _MOST_DIGITS and value == int(value)
    elif isinstance(value, float):
        is_whole = abs(value) < WHOLE and value.is_integer()
    else:
        is_whole = isinstance(value, Integral) and not isinstance(value, bool)
    return int(value) if is_whole else value


def write_array(array: Array) -> dict[str, Any]:
    """It raises a TypeError for an object that the format has no type for."""
    if array.dtype.kind in "mM":
        return {"type": str(array.dtype), "values": [*map(_integer, array.view(np.int64).tolist())]}
    values = array.tolist()
    if array.dtype.kind in "biuf" and array.itemsize <= 8:
        write: Any = {"b": bool, "f": _float}.get(array.dtype.kind, _integer)
        return {"type": array.dtype.name, "values": [*map(write, values)]}
    if all(type(value) is str for value in values):
        return {"type": "string", "values": values}
    return {"type": "object", "values": [*map(write_object, values)]}


def read_array(record: Any) -> Array:
    name, values = field(record, "type", str), field(record, "values", list)
    if name == "object":
        return as_objects([*map(read_object, values)])
    if name == "string":
        return as_objects([_expect(value, str) for value in values])
    if not _DTYPES.fullmatch(name):
        raise ValueError(f"the type {brief(name)} is unknown")
    dtype = np.dtype(name)
    if dtype.kind == "b":
        return np.array([_expect(value, bool) for value in values], bool)
    try:
        if dtype.kind == "f":
            with np.errstate(over="raise", under="ignore"):
                return np.array([*map(_read_float, values)], np.float64).astype(dtype)
        integers = [*map(_read_integer, values)]
        limits = np.iinfo(np.int64 if dtype.kind in "mM" else dtype)
        if not limits.min <= min(integers, default=0) <= max(integers, default=0) <= limits.max:
            raise OverflowError
        return np.asarray(np.array(integers, limits.dtype).view(dtype))
    except ArithmeticError:
        raise ValueError(f"a value is out of the range of {name}") from None


def write_object(entry: Any) -> Any:
    """A subclass is stored as its base class."""
    if entry is None or isinstance(entry, str):
        return None if entry is None else str.__str__(entry)
    name, value = _typed(entry)
    return {"type": name, "value": value}


def _typed(entry: Any) -> tuple[str, Any]:
    if isinstance(entry, np.generic) and _DTYPES.fullmatch(str(entry.dtype)):
        return str(entry.dtype), write_array(np.array([entry]))["values"][0]
    if isinstance(entry, bool):
        return "boolean", entry
    if isinstance(entry, int):
        return "integer", _integer(int(entry))
    if isinstance(entry, float):
        return "float", _float(float(entry))
    if isinstance(entry, tuple):
        return "tuple", [*map(write_object, entry)]
    if is_interval(entry):
        return "interval", [_write_end(entry.left), _write_end(entry.right), entry.closed]
    if is_instance(entry, "pandas", "Timestamp", "Timedelta"):
        return "pandas time", [write_object(times.as_numpy(entry)), times.is_zoned(entry)]
    if isinstance(entry, datetime.timedelta):
        return "timedelta", _integer(entry // datetime.timedelta(microseconds=1))
    for name, (kind, write, _) in _AS_TEXT.items():
        if isinstance(entry, kind):
            return name, write(entry)
    raise TypeError(f"JSON has no form for {entry!r}, which is of type {type(entry).__name__}")


def _write_end(end: Any) -> Any:
    return write_object(end.item() if isinstance(end, np.integer | np.floating) else end)


def read_object(record: Any) -> Any:
    try:
        return _read_nested(record, 0)
    except (ArithmeticError, TypeError, ValueError) as error:
        raise ValueError(f"{brief(record)} cannot be read: {error}") from None


def _read_nested(record: Any, depth: int) -> Any:
    if record is None or type(record) is str:
        return record
    if depth > _DEEPEST:
        raise ValueError(f"it is nested more than {_DEEPEST} deep")
    name, value = field(record, "type", str), field(record, "value")
    if _DTYPES.fullmatch(name):
        return read_array({"type": name, "values": [value]})[0]
    return _from_typed(name, value, lambda part: _read_nested(part, depth + 1))


def _from_typed(name: str, value: Any, read_part: Callable[[Any], Any]) -> Any:
    if name in _AS_TEXT:
        return _AS_TEXT[name][2](_expect(value, str))
    match name, value:
        case "boolean", bool():
            return value
        case "integer", _:
            return _read_integer(value)
        case "float", _:
            return _read_float(value)
        case "timedelta", _:
            return datetime.timedelta(microseconds=_read_integer(value))
        case "tuple", list():
            return tuple(map(read_part, value))
        case "interval", [left, right, str(closed)]:
            return _pandas().Interval(read_part(left), read_part(right), closed)
        case "pandas time", [time, bool(zoned)]:
            if isinstance(time := read_part(time), np.timedelta64):
                return _pandas().Timedelta(time)
            return _pandas().Timestamp(_expect(time, np.datetime64), tz="UTC" if zoned else None)
    raise ValueError("the type is unknown, or the value does not suit it")


def _pandas() -> Any:
    return importlib.import_module("pandas")


def _expect(value: Any, kind: type) -> Any:
    if type(value) is not kind:
        raise ValueError(f"{brief(value)} is not of type {kind.__name__}")
    return value


def _integer(number: int) -> int | str:
    """Many parsers of JSON read every number as a double, so long integers go as text."""
    return number if abs(number) < WHOLE else str(number)


def _read_integer(value: Any) -> int:
    is_digits = type(value) is str and re.fullmatch("-?[0-9]+", value)
    if type(value) is int or is_digits or type(as_integer(value)) is int:
        return int(value)
    raise ValueError(f"{brief(value)} is no integer")


def _float(number: float) -> float | str:
    return number if math.isfinite(number) else str(number)


def _read_float(value: Any) -> float:
    if type(value) is float or (type(value) is str and value in _NOT_FINITE):
        return float(value)
    is_decimal = isinstance(value, Decimal) and value.is_finite()
    if is_decimal or (isinstance(value, Real) and not isinstance(value, bool)):
        if math.isinf(number := float(value)) and is_decimal:
            raise OverflowError("it is too large for a float")
        return number
    raise ValueError(f"{brief(value)} is no number")


def _fraction(text: str) -> Fraction:
    numerator, denominator = map(_read_integer, text.split("/"))
    return Fraction(numerator, denominator)

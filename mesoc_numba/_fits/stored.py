"""Curves as a dictionary of strict JSON, and back. `docs/curves.md` defines the format.

Users keep these dictionaries, so every version of the format must stay readable.
"""

import reprlib
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np

from .._inputs import by as by_columns
from .._inputs.column import Array
from .._inputs.origins import Origin
from .fitted import Fitted, Knots, check_sound
from .stored_values import field, read_array, read_object, write_array, write_object

T = TypeVar("T")

FORMAT, VERSION = "mesoc-numba isotonic curves", 1
_NONE = type(None)


def to_dict(fitted: Fitted) -> dict[str, Any]:
    """Titles and names serve only for warnings, so any that JSON cannot hold are left out."""
    x, levels, offsets = fitted.knots
    names = []
    for axis, labels in fitted.names:
        with suppress(TypeError):
            names.append({"axis": axis} | write_array(labels))
    try:
        columns = [*map(_write_column, (x, *fitted.labels), fitted.origins)]
        categories = None if fitted.categories is None else write_array(fitted.categories)
    except TypeError as error:
        raise TypeError(f"{error}; use strings for such labels or categories, or pickle") from None
    return {
        "format": FORMAT,
        "version": VERSION,
        "batch": [*map(int, fitted.batch)],
        "axis": int(fitted.axis),
        "centered": fitted.centered,
        "offsets": offsets.tolist(),
        "knots": columns[0],
        "levels": write_array(levels),
        "labels": columns[1:],
        "categories": categories,
        "names": names,
    }


def _write_column(array: Array, origin: Origin) -> dict[str, Any]:
    title = None
    with suppress(TypeError):
        title = write_object(origin.title)
    return write_array(array) | {"title": title, "unit": origin.unit, "zoned": origin.zoned}


def from_dict(data: Any) -> Fitted:
    if not isinstance(data, dict):
        hint = "; parse JSON text with json.loads first" if isinstance(data, str | bytes) else ""
        raise ValueError(f"stored curves are a dict, not a {type(data).__name__}{hint}")
    if type(name := data.get("format")) is not str or name != FORMAT:
        raise ValueError(
            f"these are no stored curves: 'format' must be {FORMAT!r}, not {reprlib.repr(name)}"
        )
    if type(version := data.get("version")) is int and version > VERSION:
        raise ValueError(
            f"these curves were stored by a later mesoc-numba, in version {version} of the "
            "format; upgrade to open them"
        )
    try:
        fitted = _read(data)
        check_sound(fitted)
        _check_distinct(fitted.labels, "labels")
        _check_distinct(() if fitted.categories is None else (fitted.categories,), "categories")
    except ValueError as error:
        raise ValueError(f"the stored curves are damaged: {error}") from None
    return fitted


def _read(data: dict[str, Any]) -> Fitted:
    def part(key: str, read: Callable[[Any], T], *kinds: type) -> T:
        value = field(data, key, *kinds)
        try:
            return read(value)
        except ValueError as error:
            raise ValueError(f"in {key!r}, {error}") from None

    if field(data, "version", int) < 1:
        raise ValueError(f"there is no version {data['version']}")
    x, origin = part("knots", _read_column, dict)
    labels = part("labels", lambda columns: [*map(_read_column, columns)], list)
    return Fitted(
        knots=Knots(x, part("levels", read_array, dict), part("offsets", _read_integers, list)),
        batch=tuple(part("batch", _read_integers, list).tolist()),
        axis=field(data, "axis", int),
        labels=tuple(column for column, _ in labels),
        categories=part("categories", lambda x: x if x is None else read_array(x), dict, _NONE),
        origins=(origin, *(own for _, own in labels)),
        names=part("names", lambda names: tuple(map(_read_names, names)), list),
        centered=field(data, "centered", bool),
    )


def _read_integers(values: list[Any]) -> Array:
    return read_array({"type": "int64", "values": values})


def _read_column(record: Any) -> tuple[Array, Origin]:
    unit, zoned = field(record, "unit", str, _NONE), field(record, "zoned", bool, _NONE)
    return read_array(record), Origin(read_object(field(record, "title")), unit, zoned)


def _read_names(record: Any) -> tuple[int | None, Array]:
    return field(record, "axis", int, _NONE), read_array(record)


def _check_distinct(columns: tuple[Array, ...], name: str) -> None:
    try:
        is_distinct = not columns or len({*by_columns.hashable(columns)}) == len(columns[0])
    except TypeError as error:  # as for a signalling NaN among decimals
        raise ValueError(f"the {name} cannot be looked up: {error}") from None
    if not is_distinct:
        raise ValueError(f"two of the {name} are the same")
    if any(np.any(column != column) or None in column.tolist() for column in columns):
        raise ValueError(f"one of the {name} is missing")

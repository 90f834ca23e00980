"""Curves as a dictionary of strict JSON, and back. `docs/curves.md` defines the format.

Users keep these dictionaries, so every version of the format must stay readable.
"""

import math
import textwrap
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numpy as np

from ..._inputs.column import Array
from ..columns import by as by_columns
from ..columns.origins import Origin
from .fitted import Fitted, Knots, check_sound
from .stored_values import (
    as_integer,
    brief,
    field,
    read_array,
    read_object,
    write_array,
    write_object,
)

T = TypeVar("T")

FORMAT, VERSION = "mesoc-numba isotonic curves", 1
_NONE = type(None)
_LONGEST_MESSAGE = 300  # characters; a parser's error may quote all of its input
# Without curves, nothing in the data bounds the batch, and yet a call's result has its shape.
_LARGEST_EMPTY_BATCH = 1 << 20


def to_dict(fitted: Fitted) -> dict[str, Any]:
    """Titles and names only line up new columns, so any that JSON cannot hold are left out."""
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
            f"these are no stored curves: 'format' must be {FORMAT!r}, not {brief(name)}"
        )
    if type(version := as_integer(data.get("version"))) is int and version > VERSION:
        raise ValueError(
            f"these curves were stored by a later mesoc-numba, in version {brief(version)} of the "
            "format; upgrade to open them"
        )
    try:
        fitted = _read(data)
        check_sound(fitted)
        _check_batch(fitted)
        _check_distinct(fitted.labels, "labels")
        _check_distinct(() if fitted.categories is None else (fitted.categories,), "categories")
    except ValueError as error:
        cause = textwrap.shorten(str(error), _LONGEST_MESSAGE, placeholder=" ...")
        raise ValueError(f"the stored curves are damaged: {cause}") from None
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
    title = read_object(field(record, "title", str, dict, _NONE))
    return read_array(record), Origin(title, unit, zoned)


def _read_names(record: Any) -> tuple[int | None, Array]:
    return field(record, "axis", int, _NONE), read_array(record)


def _check_batch(fitted: Fitted) -> None:
    has_curves = len(fitted.knots.offsets) > 1
    if not has_curves and math.prod(filter(None, fitted.batch)) > _LARGEST_EMPTY_BATCH:
        raise ValueError(f"there are no curves, so the batch cannot have the shape {fitted.batch}")


def _check_distinct(columns: tuple[Array, ...], name: str) -> None:
    try:
        is_distinct = not columns or len({*by_columns.hashable(columns)}) == len(columns[0])
    except TypeError as error:  # as for a signalling NaN among decimals
        raise ValueError(f"the {name} cannot be looked up: {error}") from None
    if not is_distinct:
        raise ValueError(f"two of the {name} are the same")
    if any(np.any(column != column) or None in column.tolist() for column in columns):
        raise ValueError(f"one of the {name} is missing")

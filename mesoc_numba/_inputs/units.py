"""The units of quantities, as in pint, astropy and unyt. Only magnitudes are computed with."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from .foreign import is_instance, is_labelled


def unit_of(value: Any) -> Any:
    """Its unit, or the name that a file or a labelled array gives for it; None if there is none."""
    if is_labelled(value):
        variable = getattr(value, "variable", value)
        held = None if variable.chunks else unit_of(variable.data)
        return value.attrs.get("units") if held is None else held
    if is_instance(value, "pandas", "DataFrame", "Series", "Index"):  # a label may be "units"
        return getattr(getattr(value, "array", None), "units", None) if value.ndim == 1 else None
    if isinstance(value, np.generic) or not hasattr(value, "shape"):
        return getattr(value, "units", None) if hasattr(value, "magnitude") else None
    return getattr(value, "units", getattr(value, "unit", None))


def is_true_unit(unit: Any) -> bool:
    """Whether it is a quantity's, and not just an attribute, which may be spelt in any way."""
    return unit is not None and not isinstance(unit, str)


def is_quantity(value: Any) -> bool:
    return is_true_unit(unit_of(value))


def name_of(unit: Any) -> str:
    """It does not depend on how pint has been told to print."""
    return format(unit, "D") if is_instance(unit, "pint", "Unit") else str(unit)


def is_named(unit: Any, name: str) -> bool:
    """Stored curves may hold the name in any format that pint printed it in."""
    if name in (name_of(unit), str(unit)):
        return True
    with suppress(Exception):  # each library has its own errors for a name that it cannot parse
        return bool(type(unit)(name) == unit)
    return False


def common(units: Sequence[Any], name: str) -> Any:
    """The unit of the parts of one argument, which are put together as they are."""
    if not any(map(is_true_unit, units)):  # a missing attribute says nothing
        units = [unit for unit in units if unit is not None]
    if not units:
        return None
    first = units[0]
    others = {name_of(x): x for x in units if x is not first and name_of(x) != name_of(first)}
    if not all(is_true_unit(x) and is_named(x, name_of(first)) for x in others.values()):
        found = sorted({name_of(first), *others})
        raise ValueError(f"{name} holds values in different units, {found}; convert them to one")
    return first

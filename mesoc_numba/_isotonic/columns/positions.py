"""x as positions on a line, which a curve needs and a fit does not: they have distances too.

Positions are float64, 64-bit integers or times. An ordered category's is its number.
"""

from fractions import Fraction
from itertools import filterfalse
from typing import Any

import numpy as np

from ..._inputs import times
from ..._inputs.adapters import objects
from ..._inputs.column import Array, may_round
from ..._inputs.scalars import is_real
from ..._simd.limits import LARGEST
from .ordinals import check_ordered


def positions_of(entries: Array, name: str) -> Array:
    """For a vector with no gaps. Only numbers that none of the types can hold are rounded."""
    x = _unrounded(entries, name)
    if not _is_longer(x.dtype):
        return x
    if (_within_float64(x) != x).any():
        raise ValueError(f"{name} holds a number that is too large for float64")
    return x.astype(np.float64)


def _unrounded(entries: Array, name: str) -> Array:
    """Positions; or else long doubles, or numbers as Python objects."""
    if entries.dtype == object:  # these few may have a type in common, which all of x lacked
        entries = objects.column(entries, name).decoded().values
    if entries.dtype == object:
        for entry in filterfalse(is_real, entries):
            raise TypeError(f"{name} must hold numbers or else times, not {entry!r}")
        if not all(abs(x) < 2**64 and x == int(x) for x in entries) or max(abs(entries)) < 2**53:
            return entries
        return objects.column(
            objects.as_objects([*map(int, entries)]), name
        ).values  # long decimals
    check_ordered(entries.dtype, name)
    if entries.dtype.kind in "mM":
        return times.evenly(entries)
    if entries.dtype.kind in "biu":
        return entries.astype(np.uint64 if entries.dtype.str[1:] == "u8" else np.int64, copy=False)
    return entries if _is_longer(entries.dtype) else entries.astype(np.float64, copy=False)


def _is_longer(dtype: np.dtype) -> bool:
    return dtype.kind == "O" or dtype.itemsize > 8


def _within_float64(x: Array) -> Array:
    """Finite numbers, clipped so that they stay finite when they are rounded."""
    return np.where(abs(x) == np.inf, x, np.clip(x, -LARGEST, LARGEST))


def finer(ticks: Array) -> Array:
    """Times in microseconds, if that is finer and holds them, so that there are some in between."""
    measure, size = times.tick_of(ticks.dtype)
    wanted = np.dtype(f"{ticks.dtype.kind}8[us]")
    own_measure, microsecond = times.tick_of(wanted)
    has_unit = measure == own_measure and np.datetime_data(ticks.dtype)[0] != "generic"
    if not has_unit or size <= microsecond or size % microsecond:
        return ticks
    largest = int(np.abs(ticks.view(np.int64)).max(initial=0))
    return ticks.astype(wanted) if largest * size < 2**63 * microsecond else ticks


def distances(first: Array, second: Array) -> Array:
    """From 64-bit integers or times to later ones. The difference is exact until it is rounded."""
    found: Array = (second.view(np.uint64) - first.view(np.uint64)).astype(np.float64)
    return found


def moved(first: Array, distance: Array, limit: Array) -> Array:
    """The inverse of `distances`, to the nearest whole unit, and no further than the limit."""
    steps = np.rint(np.minimum(distance, np.nextafter(2.0**64, 0))).astype(np.uint64)
    start = first.view(np.uint64)
    found: Array = (start + np.minimum(steps, limit.view(np.uint64) - start)).view(first.dtype)
    return found


def for_the_kernel(knots: Array) -> Array:
    """Floats, if those hold the knots exactly and a new x has no other unit; or else integers."""
    if knots.dtype.kind in "mM":
        return knots.view(np.int64)
    is_long = knots.dtype.kind in "iu" and may_round(knots)
    return knots if is_long else knots.astype(np.float64, copy=False)


def in_unit_of_knots(
    knots: np.dtype, searched: np.dtype, entries: Array, name: str
) -> dict[str, Array]:
    """New entries in the knots' unit, as the kernel takes them: `x`, and perhaps its `parts`."""
    if entries.dtype == searched == np.float64:
        return {"x": entries}
    x = _unrounded(entries, name)
    (measure, size), (own_measure, own_size) = _unit_of(knots), _unit_of(x.dtype)
    if own_measure != measure:
        raise TypeError(f"{name} holds {own_measure}, but the curves were fitted on {measure}")
    if searched.kind == "f":
        x = _within_float64(x) if _is_longer(x.dtype) else x
        return {"x": x.astype(np.float64, copy=False)}
    if x.dtype.kind in "fO":
        wholes = np.floor(np.clip(x, -(2.0**65), 2.0**65))
        return _saturated(wholes, np.clip(x - wholes, 0.0, 1.0).astype(np.float64), searched)
    ticks, ratio = x.view(np.int64) if x.dtype.kind in "mM" else x, Fraction(own_size) / size
    if ratio == 1:
        return {"x": ticks} if ticks.dtype == searched else _saturated(ticks, 0.0, searched)
    largest = max(-int(ticks.min(initial=0)), int(ticks.max(initial=1)))
    may_overflow = max(largest * ratio.numerator, ratio.denominator) >= 2**63
    scaled = (ticks.astype(object) if may_overflow else ticks) * ratio.numerator
    parts = scaled % ratio.denominator / ratio.denominator
    return _saturated(scaled // ratio.denominator, parts.astype(np.float64), searched)


def _unit_of(dtype: np.dtype) -> tuple[str, Any]:
    return times.unit_of(dtype) if dtype.kind in "mM" else ("numbers", 1)


def _saturated(wholes: Array, parts: Any, dtype: np.dtype) -> dict[str, Array]:
    """What the type cannot hold lies beyond every knot, so an end of its range will do."""
    least, most = np.iinfo(dtype).min, np.iinfo(dtype).max
    below, above = wholes < least, wholes >= most
    x = np.where(below | above, 0, wholes).astype(dtype)
    x[below], x[above] = least, most
    return {"x": x, "parts": np.where(below, 0.0, parts)}

"""Dates, durations and times of day, as NumPy's own types, and the sizes of their units."""

import datetime
from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np

from . import foreign
from .column import Array
from .errors import warn

TYPES = datetime.date, datetime.time, datetime.timedelta, np.datetime64, np.timedelta64
_SECONDS = {"W": 604_800, "D": 86_400, "h": 3600, "m": 60, "s": 1, "generic": 1} | {
    prefix + "s": Fraction(1, 1000**power) for power, prefix in enumerate("munpfa", 1)
}
_MONTHS = {"Y": 12, "M": 1}
_MOST_DAYS = 2**63 // (86_400 * 10**6)  # that microseconds can count, as NumPy would try to


def is_time(entry: object) -> bool:
    return isinstance(entry, TYPES) or foreign.is_instance(entry, "pandas", "Period")


def is_zoned(entry: object) -> bool:
    return isinstance(entry, datetime.datetime | datetime.time) and entry.utcoffset() is not None


def unambiguous(entry: Any) -> Any:
    """When the clocks go back, Python takes the two times that read alike for equal."""
    is_second = isinstance(entry, datetime.datetime) and entry.fold and is_zoned(entry)
    return entry.astimezone(datetime.timezone.utc) if is_second else entry


def warn_if_mixed(zoned: set[bool], name: str) -> None:
    if len(zoned) > 1:
        warn(f"{name} holds times with a time zone and times with none, which are taken for UTC")


def from_objects(entries: list[Any], name: str) -> Array:
    """In the finest of their units. Those with a zone count in UTC, and a period is its start."""
    times = [*map(as_numpy, entries)]
    if len(set(map(type, times))) > 1:
        raise TypeError(f"{name} holds both dates and durations")
    warn_if_mixed(set(map(is_zoned, entries)), name)
    check_range(times, name)
    return np.array(times)


def as_numpy(entry: Any) -> Any:
    entry = getattr(entry, "start_time", entry)
    if hasattr(entry, "to_numpy"):  # pandas' own have nanoseconds
        return entry.to_numpy()
    if isinstance(entry, datetime.time):
        since = datetime.datetime.combine(datetime.date.min, entry, None) - datetime.datetime.min
        entry = since - (entry.utcoffset() or datetime.timedelta())
    if isinstance(entry, datetime.datetime) and entry.tzinfo:
        offset = entry.utcoffset() or datetime.timedelta()
        return np.datetime64(entry.replace(tzinfo=None)) - np.timedelta64(offset)
    if isinstance(entry, datetime.timedelta) and abs(entry.days) >= _MOST_DAYS:
        return np.timedelta64(entry.days * 86_400 + entry.seconds, "s")
    is_date = isinstance(entry, datetime.date | np.datetime64)
    return np.datetime64(entry) if is_date else np.timedelta64(entry)


def check_range(times: Sequence[Any], name: str) -> None:
    """NumPy compares times, or arrays of them, in the finer unit, where they may overflow."""
    if len(units := {time.dtype for time in times}) > 1:
        try:
            finest = np.result_type(*units)
        except (OverflowError, TypeError):
            listed = ", ".join(sorted(map(str, units)))
            raise ValueError(f"{name} has times that no one unit can hold: {listed}") from None
        for time in times:
            if time.dtype != finest and (lost := _first_lost(time, finest)) is not None:
                raise ValueError(f"{name} has {lost}, which its finest unit, {finest}, cannot hold")


def _first_lost(times: Any, dtype: Any) -> Any:
    """A time that this dtype cannot hold, or None. NumPy raises for some, and wraps others."""
    present = np.ravel(times)[~np.isnat(np.ravel(times))]
    try:
        lost = present[present.astype(dtype).astype(present.dtype) != present]
    except OverflowError:
        return present[np.abs(present.astype(np.int64)).argmax()] if present.size else None
    return lost[0] if lost.size else None


def evenly(times: Array) -> Array:
    """Dates in months or years become days, since those are all of one length."""
    if times.dtype.kind != "M" or np.datetime_data(times.dtype)[0] not in _MONTHS:
        return times.astype(times.dtype.newbyteorder("="), copy=False)
    if (lost := _first_lost(times, "M8[D]")) is not None:
        raise ValueError(f"the date {lost} is too far from 1970 to be counted in days")
    return times.astype("M8[D]")


def unit_of(dtype: np.dtype) -> tuple[str, Any]:
    """What times of an even unit measure, and the size of that unit, exactly."""
    unit, count = np.datetime_data(dtype)
    if unit in _MONTHS:
        return "durations in months", count * _MONTHS[unit]
    return "dates" if dtype.kind == "M" else "durations", count * _SECONDS[unit]


@lru_cache(64)
def tick_of(dtype: np.dtype) -> tuple[str, int]:
    """The same, with the size as a whole number: of attoseconds, which are the finest unit."""
    measure, size = unit_of(dtype)
    return measure, int(size * 10**18)

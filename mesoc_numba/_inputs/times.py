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
        return np.datetime64(entry.replace(tzinfo=None)) - np.timedelta64(entry.utcoffset() or 0)
    if isinstance(entry, datetime.timedelta) and abs(entry.days) >= _MOST_DAYS:
        return np.timedelta64(entry.days * 86_400 + entry.seconds, "s")
    is_date = isinstance(entry, datetime.date | np.datetime64)
    return np.datetime64(entry) if is_date else np.timedelta64(entry)


def check_range(times: Sequence[Any], name: str) -> None:
    """NumPy compares times, or arrays of them, in the finer unit, where they may overflow."""
    if len(units := {time.dtype for time in times}) > 1:
        finest = np.result_type(*units)
        for time in times:
            if time.dtype == finest:
                continue
            if (lost := (time.astype(finest).astype(time.dtype) != time) & (time == time)).any():
                first = np.ravel(time)[lost.argmax()]
                raise ValueError(
                    f"{name} has {first}, which its finest unit, {finest}, cannot hold"
                )


def evenly(times: Array) -> Array:
    """Dates in months or years become days, since those are all of one length."""
    in_months = times.dtype.kind == "M" and np.datetime_data(times.dtype)[0] in _MONTHS
    return times.astype("M8[D]" if in_months else times.dtype.newbyteorder("="), copy=False)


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

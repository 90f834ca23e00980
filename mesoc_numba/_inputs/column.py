"""The one form that every argument is read into, and the forms that adapters describe it in."""

from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .scalars import is_narrow

Array = NDArray[Any]

RAGGED = (
    "is ragged; its vectors must all have one length. To fit groups of different sizes, "
    "pass their values end to end to isotonic_regression, with offsets"
)


class Column(NamedTuple):
    """An argument of any shape, with nothing rounded and nothing dropped."""

    values: Array  # numbers, times or Python objects; or, if there are categories, their codes
    missing: Array | None = None  # where the value means nothing. A NaN or a NaT need not be marked
    categories: Array | None = None  # they all differ. Text is always held in this way
    ordered: bool = False  # whether the categories have an order, which the codes follow
    unit: Any = None  # that of a quantity, or the name that a file or a labelled array gives for it
    zoned: bool = False  # whether the times had a zone. They are then in UTC
    missing_as: Literal["null", "None", "mask"] = "null"  # only a null is a NaN without `skipna`

    def gaps(self) -> Array:
        """Where it is missing, NaN or NaT."""
        if self.values.dtype.kind not in "fmM" and not is_narrow(self.values.dtype):
            return np.zeros(self.values.shape, bool) if self.missing is None else self.missing
        gaps = np.isnan(self.values)
        return np.asarray(gaps if self.missing is None else gaps | self.missing)

    def decoded(self) -> "Column":
        """With each category in place of its code."""
        if self.categories is None:
            return self
        known = self.categories if self.categories.size else np.zeros(1)
        values = known.take(self.values.reshape(-1), mode="clip").reshape(self.values.shape)
        return self._replace(values=values, categories=None, ordered=False)

    def rearranged(self, move: Callable[[Array], Array]) -> "Column":
        """With its entries moved, as by a reshape or a broadcast."""
        missing = None if self.missing is None else move(self.missing)
        return Column(move(self.values), missing, *self[2:])


class Wrapped(NamedTuple):
    """A container of something that another adapter reads."""

    inner: Any
    unit: Any = None


class Coded(NamedTuple):
    """A code for each entry, or -1 for a null; and a column of the distinct values."""

    codes: Array
    categories: Any
    ordered: bool = False


class Lists(NamedTuple):
    """A column of lists."""

    lengths: Array  # -1 for a null list
    entries: Any  # a column of all their entries, end to end
    width: int  # the length that their type fixes, or 0


class Chunks(NamedTuple):
    """Columns that make one, end to end."""

    chunks: list[Any]


class Table(NamedTuple):
    """Columns side by side: a frame, or the fields of a struct."""

    names: Sequence[Any]
    columns: Callable[[], list[Any]]
    # All of it at once, which is far quicker; None unless it is numbers that one dtype holds.
    matrix: Callable[[], Array | None] = lambda: None


Form = Column | Wrapped | Coded | Lists | Chunks | Table


def spread(present: Array, missing: Array | None) -> Array:
    """The entries that are present, with a zero in the place of each that is missing."""
    if missing is None:
        return present
    whole = np.zeros((*missing.shape, *present.shape[1:]), present.dtype)
    whole[~missing] = present
    return whole


def may_round(numbers: Array) -> bool:
    """Whether any is so large that float64 does not hold every integer of its size."""
    return bool(numbers.size) and (
        float(np.fmax.reduce(numbers, None)) >= 2**53
        or float(np.fmin.reduce(numbers, None)) <= -(2**53)
    )


def if_exact(matrix: Array, are_long: Sequence[bool]) -> Array | None:
    """A table's matrix, unless its columns of 64-bit integers may have been rounded in it."""
    if matrix.dtype.kind == "f" and any(are_long) and may_round(matrix[:, np.array(are_long)]):
        return None
    return matrix

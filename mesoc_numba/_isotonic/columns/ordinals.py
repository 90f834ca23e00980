"""A column as x: an array that has the same order, exactly.

Converting to float64 would tie large integers and close times, so each keeps its own type.
What NumPy has no type for is replaced by its rank.
"""

from typing import Any

import numpy as np

from ..._inputs import times
from ..._inputs.arrays import masked
from ..._inputs.column import Array, Column, may_round
from ..._inputs.foreign import is_interval
from ..._inputs.reading import read
from ..._inputs.scalars import is_narrow, is_real
from ..._inputs.text import refuse_text

_RULE = "must hold numbers or times, intervals or ordered categories"
_FOR_WORDS = (
    ". Text and a polars Categorical have no order, so list the categories in their order, in an "
    "ordered Categorical or an Enum; or for polars' bins, pass the 'breakpoint' field that "
    "include_breaks=True gives"
)


def ordinal_array(value: Any, name: str, gaps: bool, axis: Any, ndim: int) -> Array:
    """Numbers or times, with NaN or NaT for what is missing. A mask needs `gaps`.

    The vectors lie along `axis` of the fullest input, which has at least `ndim` axes.
    """

    def unify(part: Column, name: str, across: int | None) -> Column:
        if across is None or axis in (across, across + max(ndim, part.values.ndim + 1)):
            return on_one_line(part, name, across)
        # No vector has entries of two parts, so each part may be ranked on its own.
        return Column(np.where(part.gaps(), np.nan, _ranks(ordinals_of(part, name, gaps))))

    return ordinals_of(read(value, name, unify), name, gaps)


def on_one_line(part: Column, name: str, axis: int | None) -> Column:
    """For parts of x that are compared with each other, or that one new x must suit."""
    if part.ordered:
        raise ValueError(
            f"{name} has ordered categories beside different categories or other values; give "
            "all of its columns and chunks the same categories"
        )
    return part.decoded()


def ordinals_of(column: Column, name: str, gaps: bool) -> Array:
    if column.missing_as == "mask" and not gaps:
        raise masked(name)
    values, missing = (column if column.ordered else column.decoded())[:2]
    if values.dtype == object:
        ranks = np.full(values.shape, np.nan)
        present = ~column.gaps()
        refuse_text(values, ~present, f"{name} {_RULE}", _FOR_WORDS)
        ranks[present] = _ranks_of_objects(values[present], name)
        return ranks
    check_ordered(values.dtype, name)
    if values.dtype.itemsize > 8:
        values = np.where(np.isnan(values), np.nan, _ranks(values))
    if missing is None or not missing.any():
        return values
    if values.dtype.kind in "mM":
        return np.where(missing, np.array("NaT", values.dtype), values)
    if values.dtype.kind in "biu":
        values = _ranks(values) if may_round(values) else values.astype(np.float64)
    return np.where(missing, np.nan, values)


def check_ordered(dtype: np.dtype, name: str) -> None:
    if dtype.kind not in "biufmM" and not is_narrow(dtype):
        raise _has_no_order(name, f"values of dtype {dtype}")


def _has_no_order(name: str, found: str) -> TypeError:
    return TypeError(f"{name} {_RULE}, not {found}")


def _ranks(array: Array) -> Array:
    return np.unique(array, return_inverse=True)[1].reshape(array.shape).astype(np.float64)


def _ranks_of_objects(entries: Array, name: str) -> Array:
    examples = {type(entry): entry for entry in entries[::-1]}.values()
    for entry in examples:
        if not (is_real(entry) or times.is_time(entry) or is_interval(entry)):
            raise _has_no_order(name, f"{type(entry).__name__} {entry!r}")
    try:
        if len(set(map(is_real, examples))) > 1:
            raise TypeError("it holds both numbers and times")
        return _ranks(entries)
    except TypeError as error:
        raise TypeError(f"{name} cannot be put in order: {error}") from error

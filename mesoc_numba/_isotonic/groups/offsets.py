"""Where a group lies. `offsets` is its row's own, and has code 0 if each row is one group."""

from typing import Any, NamedTuple

from ..._simd import at, inline, row_of, simd


class Cuts(NamedTuple):
    """All that a plan must know of the offsets."""

    groups: int
    longest: int  # a bound for all groups
    longest_short: int  # and for those that are not so long that threads should share them


@inline
def start_of(offsets: simd.Untyped, row: int, k: int) -> tuple[int, int]:
    """The row and the entry where group k starts: row k, or the k-th range of `row`."""
    return (row, simd.index_at(offsets, k)) if offsets.code else (k, 0)


@inline
def group_of(rows: Any, offsets: simd.Untyped, row: int, k: int) -> Any:
    """The entries of group k, within some Rows; None if they are."""
    row, entry = start_of(offsets, row, k)
    return at(row_of(rows, row), entry)


@inline
def untyped_group_of(rows: simd.Untyped | None, offsets: simd.Untyped, row: int, k: int) -> Any:
    """The same within untyped rows."""
    if rows is None:
        return rows
    row, entry = start_of(offsets, row, k)
    return simd.entries_from(rows, row, entry)


@inline
def length_of(offsets: simd.Untyped, n: int, k: int) -> int:
    return simd.index_at(offsets, k + 1) - simd.index_at(offsets, k) if offsets.code else n


@inline
def first_from(offsets: simd.Untyped, groups: int, entry: int) -> int:
    """The first group that starts at or after an entry."""
    low, high = 0, groups
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if simd.index_at(offsets, middle) < entry else (low, middle)
    return low

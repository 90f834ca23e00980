"""The definition of sorting. Heapsort needs no scratch, and no input makes it quadratic."""

from typing import Any

from .._simd import Pointer, Strided, helper, inline


@helper
def heapsort(items: Pointer, n: int, values: Strided | None) -> None:
    """Put the items in rising order: of values[item], or if there are no values, of themselves."""
    for root in range(n // 2 - 1, -1, -1):
        _sift_down(items, root, n, values)
    for last in range(n - 1, 0, -1):
        items[0], items[last] = items[last], items[0]
        _sift_down(items, 0, last, values)


@helper
def _sift_down(items: Pointer, i: int, n: int, values: Strided | None) -> None:
    """Move item i down the heap of n items, until neither of its children is greater."""
    item = items[i]
    while 2 * i + 1 < n:
        child = 2 * i + 1
        child += child + 1 < n and _is_less(items[child], items[child + 1], values)
        if not _is_less(item, items[child], values):
            break
        items[i], i = items[child], child
    items[i] = item


@inline
def _is_less(a: Any, b: Any, values: Strided | None) -> bool:
    return bool(a < b if values is None else values[a] < values[b])

"""Batcher's bitonic sorting network, on a tile: each lane sorts a row of its own.

A step compares two columns, and is one `min` and one `max`. Columns are taken eight at a time, and
go through three levels of the network while they are in registers.
"""

import numpy as np

from .._simd import WIDTH, Pointer, Vector, helper, inline, simd, span

Eight = tuple[Vector, Vector, Vector, Vector, Vector, Vector, Vector, Vector]


@helper
def sort_tile(tile: Pointer, n: int) -> None:
    """Sort n columns. The tile must have room up to the next power of two, and for at least 8."""
    padded = 8
    while padded < n:
        padded *= 2
    for j in span(n, padded):
        simd.store(tile, j * WIDTH, np.inf)
    for first in span(0, n, 8):
        _store_eight(tile, first, first + 4, 1, _sorted(_load_eight(tile, first, first + 4, 1)))

    size = 16
    while size <= padded:
        # Merge sorted halves. Compared with the other's mirror image, each becomes bitonic, and
        # none of the lower is above any of the upper. Half-cleaners then sort each of them.
        gap = size // 8
        for first in span(0, n - size // 2, size):
            for j in span(gap):
                low, high = first + j, first + size - 1 - j - 3 * gap
                _store_eight(tile, low, high, gap, _mirrored(_load_eight(tile, low, high, gap)))
        while gap > 1:
            gap = gap // 8 if gap > 8 else 1  # a half-cleaner that has nothing to do does no harm
            for first in span(0, n, 8 * gap):
                for low in span(first, first + gap):
                    high = low + 4 * gap
                    _store_eight(tile, low, high, gap, _cleaned(_load_eight(tile, low, high, gap)))
        size *= 2


@inline
def _in_order(a: Vector, b: Vector) -> tuple[Vector, Vector]:
    return simd.minimum(a, b), simd.maximum(b, a)


@inline
def _sorted(columns: Eight) -> Eight:
    """Batcher's odd-even network, which for eight is the shortest there is: 19 steps."""
    a, b, c, d, e, f, g, h = columns
    (a, b), (c, d), (e, f) = _in_order(a, b), _in_order(c, d), _in_order(e, f)
    (g, h) = _in_order(g, h)
    (a, c), (b, d), (e, g) = _in_order(a, c), _in_order(b, d), _in_order(e, g)
    (f, h) = _in_order(f, h)
    (b, c), (f, g) = _in_order(b, c), _in_order(f, g)
    (a, e), (b, f), (c, g) = _in_order(a, e), _in_order(b, f), _in_order(c, g)
    (d, h) = _in_order(d, h)
    (c, e), (d, f) = _in_order(c, e), _in_order(d, f)
    (b, c), (d, e), (f, g) = _in_order(b, c), _in_order(d, e), _in_order(f, g)
    return a, b, c, d, e, f, g, h


@inline
def _mirrored(columns: Eight) -> Eight:
    a, b, c, d, e, f, g, h = columns
    (a, h), (b, g), (c, f) = _in_order(a, h), _in_order(b, g), _in_order(c, f)
    (d, e) = _in_order(d, e)
    return _cleaned_four(a, b, c, d) + _cleaned_four(e, f, g, h)


@inline
def _cleaned(columns: Eight) -> Eight:
    a, b, c, d, e, f, g, h = columns
    (a, e), (b, f), (c, g) = _in_order(a, e), _in_order(b, f), _in_order(c, g)
    (d, h) = _in_order(d, h)
    return _cleaned_four(a, b, c, d) + _cleaned_four(e, f, g, h)


@inline
def _cleaned_four(a: Vector, b: Vector, c: Vector, d: Vector) -> simd.Columns:
    (a, c), (b, d) = _in_order(a, c), _in_order(b, d)
    return _in_order(a, b) + _in_order(c, d)


@inline
def _load_eight(tile: Pointer, low: int, high: int, gap: int) -> Eight:
    """Four columns `gap` apart from `low` on, and four from `high` on."""
    return _load_four(tile, low * WIDTH, gap * WIDTH) + _load_four(tile, high * WIDTH, gap * WIDTH)


@inline
def _store_eight(tile: Pointer, low: int, high: int, gap: int, columns: Eight) -> None:
    _store_four(tile, low * WIDTH, gap * WIDTH, columns[:4])
    _store_four(tile, high * WIDTH, gap * WIDTH, columns[4:])


@inline
def _load_four(tile: Pointer, i: int, step: int) -> simd.Columns:
    return (
        simd.load(tile, i),
        simd.load(tile, i + step),
        simd.load(tile, i + 2 * step),
        simd.load(tile, i + 3 * step),
    )


@inline
def _store_four(tile: Pointer, i: int, step: int, columns: simd.Columns) -> None:
    simd.store(tile, i, columns[0])
    simd.store(tile, i + step, columns[1])
    simd.store(tile, i + 2 * step, columns[2])
    simd.store(tile, i + 3 * step, columns[3])

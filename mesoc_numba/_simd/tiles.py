"""Turn up to WIDTH rows into a tile and back. In a tile, the vector at j * WIDTH is column j."""

from typing import NamedTuple

import numpy as np

from .jit import helper, inline
from .loops import span
from .memory import (
    AHEAD,
    Pointer,
    Rows,
    address,
    at,
    gather,
    load,
    load_columns,
    local,
    prefetch,
    store,
    store_columns,
)
from .vector import ALL, WIDTH

_ROWS_AHEAD = 32  # where the rows are adjacent, and so each column is a stream of its own
_COPIED = 64  # entries of each row, at a time
_COPIED_ROOM = _COPIED * WIDTH


class Ahead(NamedTuple):
    """A tile to prefetch while others are worked on: an address, and strides in bytes."""

    place: int
    column: int
    tile: int


@inline
def lead(rows: Rows, n: int) -> int:
    """How many rows of n entries the prefetches should run ahead."""
    return WIDTH + AHEAD // n if rows.step == 1 else _ROWS_AHEAD


@inline
def ahead_of(rows: Rows, first: int, n: int) -> Ahead:
    start = address(rows.data, first * rows.stride)
    size = address(rows.data, 1) - address(rows.data, 0)
    stride = size * rows.stride
    if rows.step != 1:
        return Ahead(start, size * rows.step, WIDTH * stride)
    # Rows that lie far apart are left to the prefetches of `read_tile` and `write_tile`.
    return Ahead(start, size * WIDTH if _is_dense(rows, n) else 0, WIDTH * stride)


@inline
def look_ahead(ahead: Ahead, j: int) -> None:
    """Prefetch as much as column j holds. The hardware cannot follow a walk by columns."""
    prefetch(ahead.place + j * ahead.column)


@inline
def tile_ahead(ahead: Ahead, k: int) -> Ahead:
    """The tile that lies k further on."""
    return Ahead(ahead.place + k * ahead.tile, ahead.column, ahead.tile)


@inline
def read_tile(rows: Rows, first: int, count: int, n: int, tile: Pointer, ahead: int) -> None:
    """Read n entries of `count` rows, and prefetch `ahead` rows on. Spare lanes repeat a row."""
    a = at(rows.data, first * rows.stride)
    if count >= WIDTH and rows.step == 1:
        for j in span(0, n, 4):
            _look_along(a, rows, n, ahead, j)
            c0, c1, c2, c3 = load_columns(at(a, j), rows.stride, n - j)
            store(tile, j * WIDTH, c0)
            store(tile, (j + 1) * WIDTH, c1)
            store(tile, (j + 2) * WIDTH, c2)
            store(tile, (j + 3) * WIDTH, c3)
    elif count >= WIDTH and rows.stride == 1:
        for j in span(n):
            prefetch(address(a, j * rows.step + ahead))
            store(tile, j * WIDTH, load(a, j * rows.step))
    else:
        for j in span(n):
            store(tile, j * WIDTH, gather(a, j * rows.step, rows.stride, count))


@inline
def write_tile(tile: Pointer, rows: Rows, first: int, lanes: int, n: int, ahead: int) -> None:
    """Write n entries of each row whose bit is set in `lanes`."""
    a = at(rows.data, first * rows.stride)
    if lanes == ALL and rows.step == 1:
        for j in span(0, n, 4):
            _look_along(a, rows, n, ahead, j)
            c = at(tile, j * WIDTH)
            columns = load(c, 0), load(c, WIDTH), load(c, 2 * WIDTH), load(c, 3 * WIDTH)
            store_columns(at(a, j), rows.stride, n - j, columns)
    elif lanes == ALL and rows.stride == 1:
        for j in span(n):
            prefetch(address(a, j * rows.step + ahead))
            store(a, j * rows.step, load(tile, j * WIDTH))
    else:
        for lane in span(WIDTH):
            if lanes >> lane & 1:
                for j in span(n):
                    a[lane * rows.stride + j * rows.step] = tile[j * WIDTH + lane]


@helper
def copy_rows(source: Rows, target: Rows, count: int, n: int) -> None:
    """Copy a tile at a time, which turns rows that lie by columns into whole ones, or back."""
    tile = local(_COPIED_ROOM, np.float64)
    for begin in span(0, n, _COPIED):
        length = _COPIED if begin + _COPIED < n else n - begin
        for first in span(0, count, WIDTH):
            rows = WIDTH if first + WIDTH < count else count - first
            read_tile(rows_from(source, 0, begin), first, rows, length, tile, 0)
            write_tile(tile, rows_from(target, 0, begin), first, ALL >> WIDTH - rows, length, 0)


@inline
def rows_from(rows: Rows, first: int, begin: int) -> Rows:
    """rows[first:, begin:]"""
    return Rows(at(rows.data, first * rows.stride + begin * rows.step), rows.stride, rows.step)


@inline
def _is_dense(rows: Rows, n: int) -> bool:
    """Whether the rows lie nearly end to end. Memory then comes fastest if fetched in order."""
    return 0 <= rows.stride <= n + 8


@inline
def _look_along(a: Pointer, rows: Rows, n: int, ahead: int, j: int) -> None:
    """Prefetch as much as four columns hold. Of rows that lie apart, take each half in turn."""
    if _is_dense(rows, n):
        first, spacing = WIDTH * j, 8
    else:
        first, spacing = (j & 4) * WIDTH // 8 * rows.stride + j, rows.stride
    first += ahead * rows.stride
    prefetch(address(a, first))
    prefetch(address(a, first + spacing))
    if WIDTH > 4:
        prefetch(address(a, first + 2 * spacing))
        prefetch(address(a, first + 3 * spacing))

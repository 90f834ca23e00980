"""Vectors of 2 * WIDTH float32 lanes. They exist in compiled code alone.

They take the arithmetic, comparisons and masks of `vector`. `load` and `store` move them through
a pointer to PAIRs. A pair is as large as a float64, so the same code walks a tile of either kind.
"""

import numpy as np

from . import memory_ir
from .jit import inline
from .loops import span
from .memory import Pointer, Rows, address, adjacent, at, load, prefetch, row_of, store, view_as
from .vector import WIDTH

LANES = 2 * WIDTH  # lanes
EVERY = (1 << LANES) - 1
PAIR = np.complex64


@inline
def read_float32_tile(
    rows: Rows, first: int, count: int, n: int, tile: Pointer, ahead: int
) -> None:
    """As `read_tile`. Spare lanes are zero."""
    a = adjacent(row_of(rows, first))
    if count >= LANES and rows.step == 1:
        for j in span(0, n, 4):
            _look_along(a, rows, ahead, j)
            c0, c1, c2, c3 = memory_ir.load_float32_columns(at(a, j), rows.stride, n - j)
            store(tile, j * WIDTH, c0)
            store(tile, (j + 1) * WIDTH, c1)
            store(tile, (j + 2) * WIDTH, c2)
            store(tile, (j + 3) * WIDTH, c3)
    elif count >= LANES and rows.stride == 1:
        for j in span(n):
            prefetch(address(a, j * rows.step + 2 * ahead))
            store(tile, j * WIDTH, load(view_as(at(a, j * rows.step), PAIR), 0))
    else:
        for j in span(n):
            store(tile, j * WIDTH, 0.0)
        for lane in span(count if count < LANES else LANES):
            for j in span(n):
                view_as(tile, a)[j * LANES + lane] = a[lane * rows.stride + j * rows.step]


@inline
def write_float32_tile(
    tile: Pointer, rows: Rows, first: int, lanes: int, n: int, ahead: int
) -> None:
    """As `write_tile`."""
    a = adjacent(row_of(rows, first))
    if lanes == EVERY and rows.step == 1:
        for j in span(0, n, 4):
            _look_along(a, rows, ahead, j)
            c = at(tile, j * WIDTH)
            columns = load(c, 0), load(c, WIDTH), load(c, 2 * WIDTH), load(c, 3 * WIDTH)
            memory_ir.store_float32_columns(at(a, j), rows.stride, n - j, columns)
    elif lanes == EVERY and rows.stride == 1:
        for j in span(n):
            prefetch(address(a, j * rows.step + 2 * ahead))
            store(view_as(at(a, j * rows.step), PAIR), 0, load(tile, j * WIDTH))
    else:
        for lane in span(LANES):
            if lanes >> lane & 1:
                for j in span(n):
                    a[lane * rows.stride + j * rows.step] = view_as(tile, a)[j * LANES + lane]


@inline
def _look_along(a: Pointer, rows: Rows, ahead: int, j: int) -> None:
    for line in span(0, 4 * LANES, 16):
        prefetch(address(a, 2 * ahead * rows.stride + j * LANES + line))

"""Turn up to WIDTH rows into a tile and back. In a tile, the vector at j * WIDTH is column j."""

import numpy as np

from .._runtime.compile import inline
from .._simd.memory import AHEAD, Memory, at, prefetch
from .._simd.vector import WIDTH, load, load_columns, store, store_columns


@inline
def read_tile(a: Memory, stride: int, rows: int, n: int, tile: Memory) -> None:
    """Read the first n entries of each row. Spare lanes repeat the first row."""
    if rows < WIDTH:
        for j in range(n):
            store(tile, j * WIDTH, np.float64(a[j]))
            for lane in range(1, rows):
                tile[j * WIDTH + lane] = a[lane * stride + j]
        return
    for j in range(0, n, 4):
        _look_ahead(a, stride, j)
        c0, c1, c2, c3 = load_columns(at(a, j), stride, n - j)
        store(tile, j * WIDTH, c0)
        store(tile, (j + 1) * WIDTH, c1)
        store(tile, (j + 2) * WIDTH, c2)
        store(tile, (j + 3) * WIDTH, c3)


@inline
def write_tile(tile: Memory, a: Memory, stride: int, n: int) -> None:
    """Write the first n entries of WIDTH rows."""
    for j in range(0, n, 4):
        _look_ahead(a, stride, j)
        c = at(tile, j * WIDTH)
        columns = load(c, 0), load(c, WIDTH), load(c, 2 * WIDTH), load(c, 3 * WIDTH)
        store_columns(at(a, j), stride, n - j, columns)


@inline
def _look_ahead(a: Memory, stride: int, j: int) -> None:
    """Prefetch as much as four columns hold. The hardware cannot follow a walk by columns."""
    for line in range(0, 4 * WIDTH, 8):
        prefetch(a, AHEAD + WIDTH * (stride + j) + line)

"""Each compiled vector operation does what its NumPy definition says."""

import inspect
import pickle
import re
from pathlib import Path
from typing import NamedTuple

import numba
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from mesoc_numba._simd import float32, loops, memory, records, tiles, vector
from mesoc_numba._simd.vector import ALL, WIDTH

from ..support import python

RESULTS = 28
ROOM = (RESULTS + 5) * WIDTH


class Pair(NamedTuple):
    first: float
    second: float


@numba.njit(error_model="numpy")
def every_operation(a, b, word, out):
    x, y = memory.load(a, 0), memory.load(b, 0)
    columns = memory.load_columns(memory.at(a, 0), 5, 1 + word % 4)
    sums = vector.segment_sums(y, word, vector.splat(3.0))
    rows = memory.Rows(memory.at(a, 0), 2, 1 + word % 3)
    words, total = memory.local(WIDTH, np.float64), 0
    memory.store(
        words,
        0,
        vector.count_in(
            vector.append_bit(
                vector.count_in(vector.union(0.0 * y * y, vector.binade(x)), y > 9.0), y > 0.0
            ),
            x < y,
        ),
    )
    for i in loops.span(word % 5, 11, 1 + word % 3):
        total = 3 * total + memory.view_as(words, np.int64)[i % WIDTH]
    memory.prefetch(word)
    rows = memory.Rows(memory.at(a, 0), 0, 1)
    pair = records.replaced(Pair(1.0, 2.0), "second", 1.0 * word)
    results = (
        vector.maximum(x, y) - vector.minimum(x, 0.5),
        vector.where((x < y) | ~(x == x), vector.absolute(x), 2.0 / y),
        vector.where((x <= y) & (y > 3.0) & vector.everywhere(word > 2), vector.like(x, 7.0), y),
        vector.where(vector.lanes_of(word), y, 0.5),
        vector.sqrt(y * y) + vector.binade(y),
        vector.where(vector.is_blank(x) | vector.is_odd(y / 3.0), 1.0, -x),
        vector.shift_in(x, y),
        vector.with_tags(y / 3.0, 1023, word, 2),
        vector.expand(y, word),
        vector.compress(y, word),
        vector.running_minimum(y),
        vector.add_product(vector.last_lane(y), 3.0, y),
        sums,
        vector.open_sum(sums, word),
        vector.splat(vector.add_lanes(y) + vector.lane_of(y, word % WIDTH)),
        vector.splat(vector.bits(x >= y) + 1000 * vector.count_set(word) + vector.first_set(word)),
        vector.splat(vector.bits_at(vector.where(y > 0.0, y, 64.0))),
        vector.splat(vector.multiply_add(0.1, b[0], -0.1 * b[0])),
        vector.splat(vector.to_int(b[1] / 3) + 100 * total),
        vector.splat(memory.address(a, word) - memory.address(a, 0) + memory.float_size(a)),
        vector.splat(records.given_or(records.if_absent(a, 5.0), pair.first - pair.second)),
        vector.splat(records.given_or(records.if_given(a, 5.0), 6.0)),
        vector.splat(records.given_or(records.if_given(records.if_integers(rows), 7.0), 8.0)),
        memory.load_within(a, 1, 2 + word % WIDTH),
        memory.load_within(memory.row_of(rows, 1), 1, 2 + word % WIDTH),
        memory.load(memory.adjacent(memory.row_of(memory.Rows(rows.data, 3, 1), 2)), 1),
        memory.gather(a, 1, 3, 1 + word % WIDTH),
        columns[1],
        columns[3],
    )
    for k in range(RESULTS):
        memory.store(out, k * WIDTH, results[k])
    spare = memory.at(out, RESULTS * WIDTH)
    memory.store_within(memory.row_of(memory.Rows(spare, 0, 2), 0), 0, 1 + word % WIDTH, y)
    memory.store_columns(memory.at(spare, 1), 5, 1 + word % 4, (y, x, -y, sums))
    memory.store_within(out, 0, 1 + word % WIDTH, y)
    memory.scatter(out, 1, WIDTH, 1 + word % WIDTH, y)


def outcomes():
    rng, out = np.random.default_rng(0), np.zeros((2, ALL + 1, ROOM))
    with np.errstate(all="ignore"):
        for k, word in np.ndindex(2, ALL + 1):
            a = rng.choice([0.0, -0.0, 1.5, -7.0, np.nan, np.inf], 5 * WIDTH).astype("df"[k])
            every_operation(a, 1.0 * rng.integers(-9, 40, WIDTH), word, out[k, word])
    return out


def test_compiled_operations_match_their_definitions():
    script = "import pickle; from tests.simd.test_vector import outcomes as f; "
    defined = python("-c", script + "print(pickle.dumps(f()).hex())", NUMBA_DISABLE_JIT="1")
    assert_array_equal(outcomes(), pickle.loads(bytes.fromhex(defined)))


@pytest.mark.parametrize("module", [loops, memory, records, vector], ids=lambda x: x.__name__)
def test_no_operation_is_left_out(module):
    operations = re.findall(r"^@compiled_as.*\ndef (\w+)", inspect.getsource(module), re.M)
    tested, prefix = Path(__file__).read_text("utf-8"), module.__name__.rpartition(".")[2]
    assert operations
    assert [name for name in operations if not re.search(rf"{prefix}\.{name}\b", tested)] == []


@numba.njit
def through_a_tile(v, stride, step, count, n, lanes, tile, out):
    tiles.read_tile(memory.Rows(memory.at(v, 0), stride, step), 0, count, n, memory.at(tile, 0), 0)
    rows = memory.Rows(memory.at(out, 0), stride, step)
    tiles.write_tile(memory.at(tile, 0), rows, 0, lanes, n, 0)


@numba.njit
def through_a_float32_tile(v, stride, step, count, n, lanes, tile, out):
    pairs, rows = (
        memory.view_as(memory.at(tile, 0), float32.PAIR),
        memory.Rows(memory.at(v, 0), stride, step),
    )
    float32.read_float32_tile(rows, 0, count, n, pairs, 0)
    float32.write_float32_tile(pairs, memory.Rows(memory.at(out, 0), stride, step), 0, lanes, n, 0)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("n", [1, 4, 7])
@pytest.mark.parametrize(
    ("copy", "dtype", "width"),
    [(through_a_tile, "f8", WIDTH), (through_a_float32_tile, "f4", 2 * WIDTH)],
)
def test_a_tile_is_the_transpose_of_its_rows(copy, dtype, width, n, order):
    v = np.arange(1, 1 + width * n, dtype=dtype).reshape(width, n).copy(order)
    for count, lanes in (width, 2**width - 1), (width, 0b0110), (3, 0b101):
        tile, out = np.zeros((n + 4, width), dtype), np.zeros_like(v)
        stride, step = np.array(v.strides) // v.itemsize
        copy(v.ravel("K"), stride, step, count, n, lanes, tile.ravel(), out.ravel("K"))
        assert_array_equal(tile[:n, :count], v[:count].T)
        assert_array_equal(out, v * (lanes >> np.arange(width) & 1)[:, None])

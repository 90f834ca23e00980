"""Each compiled vector operation does what its NumPy definition says."""

import pickle

import numba
import numpy as np
from numpy.testing import assert_array_equal

from mesoc_numba._simd import memory, vector
from mesoc_numba._simd.vector import ALL, WIDTH

from ..support import python

RESULTS = 18


@numba.njit(error_model="numpy")
def every_operation(a, b, word, out):
    x, y = memory.load(a, 0), memory.load(b, 0)
    columns = memory.load_columns(memory.at(a, 0), 5, 1 + word % 4)
    sums = vector.add_runs(y, word, vector.splat(3.0))
    results = (
        vector.maximum(x, y) - vector.minimum(x, 0.5),
        vector.where((x < y) | ~(x == x), vector.absolute(x), 2.0 / y),
        vector.sqrt(y * y) + vector.binade(y),
        vector.where(vector.is_blank(x), 1.0, -x),
        vector.shift_in(x, y),
        vector.expand(y, word),
        vector.compress(y, word),
        vector.running_minimum(y),
        vector.last_lane(y),
        sums,
        vector.open_run(sums, word),
        vector.splat(vector.add_lanes(y) + vector.lane_of(y, word % WIDTH)),
        vector.splat(vector.bits(x >= y) + 1000 * vector.count_set(word) + vector.first_set(word)),
        vector.splat(vector.bits_at(vector.where(y > 0.0, y, 64.0))),
        memory.load_within(a, 1, 2 + word % WIDTH),
        memory.gather(a, 1, 3, 1 + word % WIDTH),
        columns[1],
        columns[3],
    )
    for k in range(RESULTS):
        memory.store(out, k * WIDTH, results[k])
    memory.store_within(out, 0, 1 + word % WIDTH, y)
    memory.scatter(out, 1, WIDTH, 1 + word % WIDTH, y)


def outcomes():
    rng, out = np.random.default_rng(0), np.empty((2, ALL + 1, RESULTS * WIDTH))
    with np.errstate(all="ignore"):
        for k, word in np.ndindex(2, ALL + 1):
            a = rng.choice([0.0, -0.0, 1.5, -7.0, np.nan, np.inf], 5 * WIDTH).astype("df"[k])
            every_operation(a, 1.0 * rng.integers(-9, 40, WIDTH), word, out[k, word])
    return out


def test_compiled_operations_match_their_definitions():
    script = "import pickle; from tests.simd.test_vector import outcomes as f; "
    defined = python("-c", script + "print(pickle.dumps(f()).hex())", NUMBA_DISABLE_JIT="1")
    assert_array_equal(outcomes(), pickle.loads(bytes.fromhex(defined)))

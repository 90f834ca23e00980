"""Long rows against exact arithmetic, in the shapes that each stage of the pooling looks for."""

import tracemalloc
from functools import partial

import numba
import numpy as np
import pytest
import scipy.optimize

import mesoc_numba as mn
from mesoc_numba._projection.fast import largest_means, tile
from mesoc_numba._runtime.chunks import CHUNK, VERY_LONG

from ... import exact
from ...calls.test_layout import peak_bytes
from ...support import CONES, SIZES, assert_same_bits, bound, target, worst_error

SHAPES = {
    "labels": lambda t, z: 1.0 * (z > 4 * t - 2),
    "ties": lambda t, z: 0.1 * np.rint(8 - 7 * t + z / 2),
    "plateaus": lambda t, z: 0.7 * np.repeat(np.rint(z), 23)[: len(z)] - np.floor(4 * t),
    "walk": lambda t, z: z.cumsum(),
    "wave": lambda t, z: 2 - t + np.sin(20 * t),
    "chains": lambda t, z: 0.3 * (np.arange(len(t)) // 50 - np.arange(len(t)) % 50),
    "a full stack": lambda t, z: 1.5 * (np.arange(len(t)) % 11 == 0) - np.arange(len(t)),
    "outlier": lambda t, z: np.r_[-t[1:], len(t) / 8],
    "offset": lambda t, z: 1e9 + 1e-5 * (z - 3 * t),
    "last bits": lambda t, z: 0.7 + np.rint(z) * 2.0**-53,
    "magnitudes": lambda t, z: z * 10.0 ** np.roll(5 * z, 1),
    "huge, then tiny": lambda t, z: np.where(t < 0.01, 1e12, 1e-12) * (z + 1),
    "smooth, then rough": lambda t, z: -50 * t + z * (np.sin(40 * t) > 0),
}
CHANGES = [largest_means.LONGEST_WEIGHTED, largest_means.LONGEST, tile.SHORT_ROW, tile.LONGEST]


def rows(n):
    t, z = np.linspace(0, 1, n), np.random.default_rng(n).standard_normal(n)
    return np.array([shape(t, z) for shape in SHAPES.values()])


@pytest.mark.parametrize("p", [last + step for last in CHANGES for step in (0, 1)] + [1000])
@pytest.mark.parametrize("name", ["mesoc", "monotone*", "decreasing", "weighted"])
def test_on_both_sides_of_each_change_of_method(name, p):
    t = target(name, p)
    v = -rows(t.n) if name == "weighted" else rows(t.n)
    assert worst_error(t.project(v), v, t.exact) <= bound(v[:, :p])


@pytest.mark.parametrize("k", range(len(SHAPES)), ids=SHAPES)
def test_rows_of_several_chunks(k):
    v = rows(VERY_LONG + 77)[k]
    x = mn.project_monotone(v)
    assert worst_error(x, v, exact.monotone) <= bound(v)
    assert (np.diff(x) <= 0).all()
    assert_same_bits(mn.project_monotone(x), x)


@pytest.mark.parametrize(
    "n", [2500, 4096, CHUNK + 1, *(VERY_LONG + k for k in (-1, 0, 1, 33)), 9 * CHUNK + 5]
)
@pytest.mark.parametrize("weighted", [False, True])
def test_each_block_is_its_mean_and_could_not_be_split(weighted, n, rng):
    """These are the optimality conditions, in integers, where there is no rounding."""
    y = np.rint(rows(n) * 2.0**20 / np.abs(rows(n)).max(axis=1, keepdims=True))
    weights = rng.integers(1, 9, n) if weighted else np.ones(n, int)
    fits = mn.isotonic_regression(y, weights=weights if weighted else None, increasing=False)
    for row, fit in zip(y.astype(np.int64), fits, strict=True):
        assert (np.diff(fit) <= 0).all()
        starts = np.flatnonzero(np.r_[True, np.diff(fit) < 0])
        block = np.searchsorted(starts, np.arange(n), "right") - 1
        total, mass = (np.add.reduceat(x, starts)[block] for x in (row * weights, weights))
        assert np.abs(fit - total / mass).max() <= 1e-12 * 2**20
        assert np.cumsum(weights * (row * mass - total)).max() <= 0


@pytest.mark.parametrize("name", ["mesoc", "nonneg*", "weighted"])
def test_a_shared_row_has_the_bits_that_one_thread_gives_it(name):
    t, threads = target(name, 20 * CHUNK + 9), numba.get_num_threads()
    v = rows(t.n)
    numba.set_num_threads(1)
    try:
        want = t.project(v)
    finally:
        numba.set_num_threads(threads)
    assert_same_bits(np.array([t.project(row) for row in v]), want)


@pytest.mark.parametrize("p", [*SIZES, 2500, 9 * CHUNK])
@pytest.mark.parametrize("name", CONES)
def test_both_terms_of_a_decomposition_are_projections(name, p):
    """A dual term that cancels is projected again, which must not disturb the other."""
    cone = target(name, p).cone
    v = np.vstack([rows(cone.dim), -rows(cone.dim)])
    for batch in v, v[list(SHAPES).index("offset")]:
        x, y = cone.decompose(batch)
        assert np.array_equal(x, cone.project(batch))
        assert np.array_equal(y, cone.dual.project(-batch))


@pytest.mark.parametrize("options", ["", "weights", "skipna", "weights skipna", "x", "offsets"])
def test_one_long_vector_reserves_at_most_33_bytes_for_each_entry(options, rng):
    n = 1 << 22
    y, out = rng.standard_normal((2, n), np.float32)
    choices = {"weights": 1 + y * y, "skipna": True, "x": np.arange(n), "offsets": [0, 9, n]}
    fit = partial(mn.isotonic_regression, y, out=out, **{k: choices[k] for k in options.split()})
    assert peak_bytes(fit) <= 33 * n + (numba.config.NUMBA_NUM_THREADS << 20)


@pytest.mark.parametrize("scale", [1, 1e300])
@pytest.mark.parametrize("weighted", [False, True])
def test_a_shared_row_with_many_blocks_grows_its_stack_and_frees_it(weighted, scale, rng):
    n = 30 * CHUNK
    y = rng.standard_normal(n) + np.arange(n) * (np.arange(n) / n)
    weights = rng.uniform(1, 2, n) if weighted else None
    want = scipy.optimize.isotonic_regression(y, weights=weights).x
    fit = partial(mn.isotonic_regression, scale * y, weights=weights)
    np.testing.assert_allclose(fit() / scale, want, rtol=0, atol=1e-12 * n)
    tracemalloc.start()
    fit()
    left, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert left < n < peak / 32

"""Fits with x, offsets, gaps and broadcast weights, against exact arithmetic and scikit-learn."""

import tracemalloc
from fractions import Fraction
from itertools import groupby, pairwise

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.isotonic import IsotonicRegression

import mesoc_numba as mn
from mesoc_numba._isotonic.groups.ragged import MOST_GROUPS
from mesoc_numba._runtime.chunks import CHUNK

from .. import exact
from ..support import KINDS, assert_same_bits, draw

fit, nan = mn.isotonic_regression, np.nan


def exact_fit(y, x=None, weights=None, offsets=None, increasing=True, y_min=None, y_max=None):
    """One vector, with the gaps left out."""
    x = np.arange(len(y)) if x is None else x
    weights = np.ones(len(y)) if weights is None else weights
    result = np.full(len(y), nan)
    for begin, end in pairwise([0, len(y)] if offsets is None else offsets):
        kept = [i for i in range(begin, end) if y[i] == y[i] and x[i] == x[i] and weights[i]]
        points = [list(tied) for _, tied in groupby(sorted(kept, key=x.item), x.item)]
        masses = [sum(exact.rational(weights[point])) for point in points]
        totals = [
            sum(Fraction(float(y[i])) * Fraction(float(weights[i])) for i in p) for p in points
        ]
        means = [total / mass for total, mass in zip(totals, masses, strict=True)]
        for point, level in zip(points, exact.isotonic(means, masses, increasing), strict=True):
            result[point] = float(level)
    return np.clip(result, -np.inf if y_min is None else y_min, np.inf if y_max is None else y_max)


def assert_close(got, want, y, tolerance=1e-14):
    np.testing.assert_allclose(got, want, 0, tolerance * np.nanmax(np.abs(y), initial=1e-300))


@pytest.mark.parametrize(
    ("y", "options", "want"),
    [
        ([4, 1, 3, 6], {"x": [2, 1, 2, 5]}, [3.5, 1, 3.5, 6]),
        ([1, 2], {"x": [2**60, 2**60 + 1]}, [1, 2]),
        ([1, 2], {"x": [0.0, -0.0]}, [1.5, 1.5]),
        ([5, nan, 1, 7], {"skipna": True}, [3, nan, 3, 7]),
        ([5, 0, 1, 7], {"skipna": True, "weights": [1, 0, 1, 1]}, [3, nan, 3, 7]),
        ([5, nan, 1, 7], {"skipna": True, "weights": [1, nan, 1, 1]}, [3, nan, 3, 7]),
        ([5, 0, 1, 7], {"skipna": True, "x": [1, nan, 2, 3]}, [3, nan, 3, 7]),
        ([[nan, nan], [2, 0]], {"skipna": True}, [[nan, nan], [1, 1]]),
        ([2, 0, 9, 1, 5], {"offsets": [0, 2, 2, 5]}, [1, 1, 5, 5, 5]),
        ([3, 1], {"weights": [[1, 1], [1, 3]]}, [[2, 2], [1.5, 1.5]]),
        ([[3], [1]], {"weights": [[1, 1], [1, 3]], "axis": 0}, [[2, 1.5], [2, 1.5]]),
        ([[3, 1], [0, 1]], {"weights": [[2], [5]]}, [[2, 2], [0, 1]]),
        ([3, 1], {"weights": 2}, [2, 2]),
        ([1, 3], {"x": 7}, [2, 2]),
        ([1, 3], {"x": [[1, 2], [2, 1]]}, [[1, 3], [2, 2]]),
        ([], {"x": [], "offsets": [0], "skipna": True}, []),
        ([], {"offsets": [0, 0, 0]}, []),
        (np.empty((0, 2)), {"x": [1, 0], "offsets": [0, 2]}, np.empty((0, 2))),
        ([2, nan, 9, 1], {"offsets": [0, 2, 4], "check_finite": False}, [nan, nan, 5, 5]),
        ([2, 1], {"x": [[0, nan], [0, 1]], "check_finite": False}, [[nan, nan], [1.5, 1.5]]),
    ],
)
def test_known_fits(y, options, want):
    assert_same_bits(
        np.nan_to_num(fit(y, **options), nan=-9), np.nan_to_num(np.float64(want), nan=-9)
    )


@given(st.integers(0, 2**32), st.lists(st.booleans(), min_size=10, max_size=10))
def test_the_options_together(seed, choices):
    has_x, weighted, cut, skipna, increasing, bounded, columns, in_place, own_x, own_y = choices
    rng = np.random.default_rng(seed)
    rows, n = rng.integers(1, 6), rng.choice([1, 2, 7, 20, 45, 150])
    y = np.array([draw(rng, rng.choice(KINDS), n) for _ in range(rows if own_y else 1)])
    arrays, options = {}, {"increasing": increasing}
    if has_x:
        x = rng.integers(0, rng.choice([2, n, 99 * n]), (rows if own_x else 1, n)) * 0.5
        arrays["x"] = np.sort(x) if rng.random() < 0.3 else x
    if weighted:
        arrays["weights"] = rng.integers(1 - skipna, 4, (rng.choice([1, rows]), n)) * 0.3
    if cut:
        options["offsets"] = np.sort([0, *rng.integers(0, n + 1, rng.integers(0, 6)), n])
    if bounded:
        options["y_min"], options["y_max"] = np.sort(rng.choice(y.ravel(), 2))
    for array in (y, arrays.get("x", y)) if skipna else ():
        array[rng.random(array.shape) < rng.choice([0, 0.2, 0.9])] = nan

    full = dict(zip(["y", *arrays], np.broadcast_arrays(y, *arrays.values()), strict=True))
    want = np.array(
        [exact_fit(**{k: a[i] for k, a in full.items()}, **options) for i in range(len(full["y"]))]
    )
    turn = np.transpose if columns else np.asarray
    given_y = turn(y).copy()
    out = given_y if in_place and y.shape == want.shape else None
    turned = {name: turn(array).copy() for name, array in arrays.items()}
    got = turn(fit(given_y, skipna=skipna, axis=1 - columns, out=out, **turned, **options))
    assert_close(got, want, y)
    alone = fit(skipna=skipna, **{name: array[-1] for name, array in full.items()}, **options)
    assert np.array_equal(got[-1], alone, equal_nan=True)


@pytest.mark.parametrize("increasing", [True, False])
def test_against_scikit_learn(increasing, rng):
    x = rng.integers(0, 300, (9, 1000)) / 300
    y, weights = rng.random(x.shape) < x, rng.poisson(1, x.shape)
    got = fit(y, x=x, weights=weights, skipna=True, increasing=increasing, y_max=0.9)
    for row in range(len(x)):
        model = IsotonicRegression(increasing=increasing, y_max=0.9)
        want = model.fit(x[row], y[row], weights[row]).predict(x[row])
        assert_close(got[row], np.where(weights[row], want, nan), 1.0, 1e-13)


@pytest.mark.parametrize("dtype", ["f8", "f4", "i2", "u1", "?", "f2", ">f8"])
@pytest.mark.parametrize("weighted", [False, True])
def test_each_group_gets_the_bits_of_its_own_fit(dtype, weighted, rng):
    lengths = [*rng.integers(0, 40, 2 * MOST_GROUPS), *range(41, 330), 3000, 0, CHUNK + 5]
    lengths += [16] * 3000
    offsets = np.cumsum([0, *lengths], dtype=np.int32)
    y = 3 * rng.standard_normal(offsets[-1])
    for i, j in list(pairwise(offsets))[::3]:  # these are in order, but for their first entries
        y[i + 30 : j].sort()
    y = y.astype("i2" if dtype == "u1" else dtype).astype(dtype)
    weights = rng.uniform(1, 9, len(y)) if weighted else None
    got, y = fit(y, weights=weights, offsets=offsets), y.astype(float)
    alone = [fit(y[i:j], weights=weights[i:j] if weighted else None) for i, j in pairwise(offsets)]
    assert_same_bits(got, np.concatenate(alone, dtype="f4" if dtype in ("f4", "f2") else "f8"))


@pytest.mark.parametrize("names", [[], ["weights"], ["skipna"], ["x"], ["x", "weights", "skipna"]])
def test_huge_groups_are_shared_with_the_same_bits(names, rng):
    offsets = np.cumsum([0, 5, 140 * CHUNK + 3, *rng.integers(0, 9, 9000), 9 * CHUNK, 7])
    n, thirds = offsets[-1], np.arange(offsets[-1]) // 3
    y = rng.standard_normal(n) + np.linspace(0, 99, n)
    x = np.where((thirds > CHUNK) & (thirds < 2 * CHUNK), CHUNK, thirds)  # one point spans parts
    x[offsets[-3] :] = rng.permutation(x[offsets[-3] :])
    options = {"x": x, "weights": rng.uniform(1, 2, n), "skipna": True}
    options = {name: options[name] for name in names}
    if "skipna" in names:
        y[rng.random(n) < 0.2], y[7 * CHUNK : 9 * CHUNK] = nan, nan
    got = fit(y, offsets=offsets, **options)

    for i, j in [offsets[1:3], offsets[-3:-1], offsets[-2:]]:
        own = {name: a if a is True else a[i:j] for name, a in options.items()}
        kept = ~np.isnan(y[i:j])
        _, point = np.unique(own.get("x", np.arange(j - i))[kept], return_inverse=True)
        weights = own.get("weights", np.ones(j - i))[kept]
        masses = np.bincount(point, weights)
        want = fit(np.bincount(point, weights * y[i:j][kept]) / masses, weights=masses)[point]
        assert_close(got[i:j][kept], want, y, 1e-12)
        assert np.isnan(got[i:j][~kept]).all()
        among_many = fit(np.broadcast_to(y[i:j], (2 * numba.get_num_threads(), j - i)), **own)
        assert np.array_equal(got[i:j], among_many[-1], equal_nan=True)


@pytest.mark.parametrize("size", [1e-300, 1.0, 1.7e308])
@pytest.mark.parametrize("weight", [5e-324, 1e-300, 1.0, 8e307])
def test_ties_at_any_magnitude(size, weight, rng):
    y, x = size * rng.uniform(-1, 1, 60), rng.integers(0, 9, 60)
    weights = weight * rng.integers(1, 3, 60)
    assert_close(fit(y, x=x, weights=weights), exact_fit(y, x, weights), y)


@pytest.mark.parametrize("n", [9, 100, 3000])
def test_x_is_ordered_by_every_digit(n, rng):
    """The sort works on floats, which cannot tell these apart; NumPy's ranks can."""
    small, ends = rng.integers(0, n, (11, n)), rng.integers(0, 2, (11, n))
    for x in (
        small + ends * (2**63 - n) - (1 - ends) * (2**63 - 1),
        small.astype(np.uint64) + ends.astype(np.uint64) * np.uint64(2**64 - n),
        (2 * ends - 1) * np.where(small % 5, 2.0**1023 * (1 + small / n), np.inf),
        (2 * ends - 1) * (1 + 2.0**-52 * small),
    ):
        y, ranks = (
            rng.standard_normal(x.shape),
            [np.unique(row, return_inverse=True)[1] for row in x],
        )
        want = [IsotonicRegression().fit_transform(*pair) for pair in zip(ranks, y, strict=True)]
        np.testing.assert_allclose(mn.isotonic_regression(y, x=x), want, rtol=0, atol=1e-12)


def test_a_fit_is_exactly_monotone_in_x_and_is_its_own_fit(rng):
    x = rng.integers(0, 50, (40, 200))
    first = fit(rng.standard_normal(x.shape) + 0.1 * x, x=x)
    assert (np.diff(np.take_along_axis(first, x.argsort(), -1)) >= 0).all()
    assert_same_bits(fit(first, x=x), first)


@pytest.mark.parametrize("names", [["weights"], ["x"], ["skipna"], ["offsets", "x", "skipna"]])
def test_scratch_does_not_grow_with_the_batch(names, rng):
    shape = (4_000_000,) if "offsets" in names else (40_000, 100)
    y, out = rng.standard_normal(shape), np.empty(shape)
    options = {"x": rng.random(shape), "skipna": True, "offsets": np.arange(0, y.size + 1, 100)}
    options = {name: options.get(name, np.ones(shape)) for name in names}
    y = y[0] if names == ["weights"] else y
    fit(y, out=out, **options)
    tracemalloc.start()
    fit(y, out=out, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**20 * (1 + numba.get_num_threads())

"""Quantile fits, unimodal fits and chosen directions, against exact arithmetic and SciPy."""

from fractions import Fraction
from functools import partial
from itertools import pairwise, product

import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import mesoc_numba as mn
from mesoc_numba._runtime import threads

from ..support import assert_same_bits, python
from .test_curves import FINITE, LARGEST

fit, nan, inf = mn.isotonic_regression, np.nan, np.inf
METHODS = {
    "quantile": partial(fit, quantile=0.3),
    "falling quantile": partial(fit, quantile=0.8, increasing=False),
    "unimodal": mn.unimodal_regression,
    "auto": partial(fit, increasing="auto"),
    "auto quantile": partial(fit, increasing="auto", quantile=0.5),
}
each_method = pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)


def fractions(numbers):
    return np.array([Fraction(x) for x in np.asarray(numbers).tolist()], object)


def lowest_quantile_fit(y, x, weights, quantile):
    """The min-max formula, with the lowest quantile of each range of x. All is exact."""

    def lowest(first, last):
        inside = (first <= x) & (x <= last)
        needed = quantile * weights[inside].sum()
        return min(t for t in y[inside] if weights[inside & (y <= t)].sum() >= needed)

    table = {(a, b): lowest(a, b) for a in set(x) for b in set(x) if a <= b}
    return [max(min(table[a, b] for b in x if b >= t) for a in x if a <= t) for t in x]


@pytest.mark.parametrize("quantile", ["0.5", "0.1", "0.25", "0.3", "0.7", "0.9", "1e-30"])
def test_the_lowest_of_the_best_quantile_fits(rng, quantile):
    """Small integers make many ties, and decimal quantiles and weights must not break them."""
    for n, unit, sign in product([1, 2, 3, 6, 10, 10, 20], [None, 1, 10], [1, -1]):
        y, x = rng.integers(0, 6, n), rng.integers(0, rng.integers(1, 8), n)
        counts = np.ones(n, int) if unit is None else rng.integers(1, 4, n)
        weights = unit and counts / unit
        got = fit(y, x=x, weights=weights, quantile=float(quantile), increasing=sign > 0)
        assert got.tolist() == lowest_quantile_fit(y, sign * x, counts, Fraction(quantile))


@pytest.mark.parametrize("quantile", [1e-40, 0.2, 0.6, 1 - 1e-9])
def test_quantiles_with_weights_of_any_size(rng, quantile):
    for decades in [20, 300] * 10:
        y, x = rng.normal(size=9) * 10.0 ** rng.integers(-300, 300, 9), rng.integers(0, 6, 9)
        weights = 10.0 ** rng.uniform(-decades, decades, 9)
        want = lowest_quantile_fit(y, x, fractions(weights), Fraction(quantile))
        assert fit(y, x=x, weights=weights, quantile=quantile).tolist() == want
    for weight in 5e-324, LARGEST:
        want = fit(y, x=x, quantile=quantile)
        assert_array_equal(fit(y, x=x, weights=np.full(9, weight), quantile=quantile), want)


@pytest.mark.parametrize("quantile", [0.05, 0.5, 0.8])
@pytest.mark.parametrize("bounds", [(None, None), (0.5, 2.0)])
def test_quantiles_against_a_linear_program(rng, quantile, bounds):
    n, points = 300, 60
    x, w = rng.integers(0, points, n), rng.uniform(0.1, 3, n)
    y = x / 20 + rng.standard_cauchy(n)
    best = optimize.linprog(  # in the levels, and the parts of y above and below them
        np.r_[np.zeros(points), quantile * w, (1 - quantile) * w],
        A_ub=np.pad(-np.diff(np.eye(points), axis=0), [(0, 0), (0, 2 * n)]),
        b_ub=np.zeros(points - 1),
        A_eq=np.c_[np.eye(points)[x], np.eye(n), -np.eye(n)],
        b_eq=y,
        bounds=[bounds] * points + [(0, None)] * (2 * n),
    )
    got = fit(y, x=x, weights=w, quantile=quantile, y_min=bounds[0], y_max=bounds[1])
    assert_allclose(got, best.x[x], atol=1e-9)


def test_a_long_quantile_fit_that_is_one_block():
    y = np.arange(300_000.0)
    for quantile in 0.1, 0.5, 0.9:
        want = np.quantile(y, quantile, method="inverted_cdf")
        assert (fit(-y + y[-1], quantile=quantile) == want).all()
        assert (fit(y, x=0 * y, quantile=quantile) == want).all()
        assert_array_equal(fit(y, quantile=quantile), y)


def exact_pava(points):
    blocks = []
    for total, mass in points:
        count = 1
        while blocks and blocks[-1][0] / blocks[-1][1] > total / mass:
            total, mass, count = np.add(blocks.pop(), (total, mass, count), dtype=object)
        blocks.append((total, mass, count))
    return [total / mass for total, mass, count in blocks for _ in range(count)]


def best_of_every_peak(y, x, weights, low=-inf, high=inf):
    """`min` keeps the first of equal fits."""
    y, weights, x = fractions(y), fractions(weights), np.unique(x, return_inverse=True)[1]
    points = [((weights * y)[x == k].sum(), weights[x == k].sum()) for k in range(x.max() + 1)]
    splits = [exact_pava(points[:k]) + exact_pava(points[k:][::-1])[::-1] for k in range(len(y))]
    fits = [fractions([min(max(t, low), high) for t in levels])[x] for levels in splits]
    return min(fits, key=lambda t: (weights * (t - y) ** 2).sum()).astype(float)


@pytest.mark.parametrize("size", [2.0**-1000, 1.0, 2.0**1021])
def test_the_first_of_the_best_peaks(rng, size):
    for n, is_bounded in product([1, 2, 3, 4, 5, 7, 9, 12] * 6, [False, True]):
        y, w = size * rng.integers(-3, 4, n), rng.integers(1, 3, n)
        x = rng.integers(0, 2 * n, n)
        low, high = (-size, size) if is_bounded else (-inf, inf)
        got = mn.unimodal_regression(y, x=x, weights=w, y_min=low, y_max=high)
        assert_allclose(got / size, best_of_every_peak(y, x, w, low, high) / size, atol=1e-15)


@pytest.mark.parametrize("decades", [1, 20, 300])
def test_peaks_with_weights_of_any_size(rng, decades):
    for size, bound in product([1e-300, 1.0, 1e300] * 5, [inf, 0.7]):
        y, x = size * rng.normal(size=10), rng.integers(0, 20, 10)
        w, limit = 10.0 ** rng.uniform(-decades, decades, 10), bound * size
        got = mn.unimodal_regression(y, x=x, weights=w, y_min=-limit, y_max=limit)
        assert_allclose(got, best_of_every_peak(y, x, w, -limit, limit), atol=1e-14 * size, rtol=0)


@given(st.lists(st.tuples(FINITE, st.integers(0, 9), st.floats(1e-150, 1e150)), min_size=1))
def test_any_floats_give_exactly_one_peak(entries):
    y, x, weights = np.array(sorted(entries, key=lambda entry: entry[1])).T
    got = mn.unimodal_regression(y, x=x, weights=weights)
    peak = got.argmax()
    assert [*got] == [*sorted(got[:peak]), *sorted(got[peak:], reverse=True)]
    assert y.min() <= got.min() <= got.max() <= y.max()
    assert len({*zip(x, got, strict=True)}) == len({*x})


def test_nothing_large_hides_the_peak():
    peaked = mn.unimodal_regression
    small, want = [1, 3, 2, 6, 0], [1, 2.5, 2.5, 6, 0]
    assert peaked([-1e300, *small]).tolist() == [-1e300, *want]
    heavy = peaked([-1, -3, 0, *small], weights=[1e40] * 3 + [1] * 5)
    assert_allclose(heavy, [-2, -2, 0, *want])
    assert_allclose(peaked([8, 0, 0, 6, 6], y_max=4), [8 / 3] * 3 + [4, 4])  # not (4, 3, 3, 3, 3)
    assert peaked([LARGEST, -LARGEST, LARGEST]).tolist() == [LARGEST, 0, 0]
    in_order = np.array([-LARGEST, -0.0, 5e-324, 0.1, LARGEST, 1e-320, -0.3])
    assert_same_bits(peaked(in_order), in_order)


def test_a_long_unimodal_fit_joins_two_monotone_ones(rng):
    y = 1e6 - np.linspace(-2, 1, 200_000) ** 2 + rng.normal(size=200_000)
    got = mn.unimodal_regression(y)
    peak = got.argmax()
    assert_allclose(got, np.r_[fit(y[:peak]), fit(y[peak:], increasing=False)], rtol=1e-15)
    assert abs(peak - 133_333) < 30_000


@pytest.mark.parametrize("n", [2, 3, 5, 40, 300])
@pytest.mark.parametrize("quantile", [None, 0.4])
@pytest.mark.filterwarnings("ignore:An input array is constant")
def test_the_direction_is_the_sign_of_spearmans_correlation(rng, n, quantile):
    y, tied = rng.integers(-2, 3, (2, 60, n)) * rng.choice([-1.0, 1.0], (2, 60, n))
    for x, weights in product([None, tied], [None, rng.uniform(0.1, 9, n)]):
        options = {"x": x, "weights": weights, "quantile": quantile, "y_max": 0.5}
        pairs = zip(np.broadcast_to(np.arange(n) if x is None else x, y.shape), y, strict=True)
        falls = np.array([[stats.spearmanr(*pair)[0] < 0] for pair in pairs])
        want = np.where(falls, fit(y, increasing=False, **options), fit(y, **options))
        assert_array_equal(fit(y, increasing="auto", **options), want)


def test_the_direction_is_exact_where_the_sum_of_ranks_overflows():
    n = 3_200_000
    assert fit(-np.arange(n), increasing="auto")[-1] == 1 - n
    tent = np.r_[np.arange(50_000), np.arange(50_000)[::-1]]  # its correlation is 0
    assert_array_equal(fit(tent, increasing="auto"), fit(tent))
    tent[-1] = -1
    assert_array_equal(fit(tent, increasing="auto"), fit(tent, increasing=False))


@each_method
def test_groups_and_gaps_are_fits_of_what_is_left(rng, method):
    offsets = np.append(0, np.cumsum([0, 1, 2, 2, 2, 0, 40, 1500, *rng.integers(0, 30, 300), 0]))
    y, x, w = rng.normal(size=(3, 2, offsets[-1])).round(1)
    y[rng.random(y.shape) < 0.1] = x[rng.random(y.shape) < 0.1] = nan
    w = np.where(np.isnan(y), nan, abs(w))
    want = np.full(y.shape, nan)
    for row, (begin, end) in product(range(2), pairwise(offsets)):
        kept = row, begin + np.flatnonzero((~np.isnan(x + y) & (w > 0))[row, begin:end])
        want[kept] = method(y[kept], x=x[kept], weights=w[kept], y_min=-0.5)

    call = partial(method, skipna=True, y_min=-0.5)
    got = call(y, x=x, weights=w, offsets=offsets)
    assert_allclose(got, want, atol=1e-14)
    assert_array_equal(call(y.T, x=x.T, weights=w.T, offsets=offsets, axis=0), got.T)
    with threads.serial():
        assert_array_equal(call(y, x=x, weights=w, offsets=offsets.astype("i4")), got)
    shared = call(y[[0] * 5], x=x[0], weights=w[0], offsets=offsets)
    assert_array_equal(shared, got[[0] * 5])
    by, order = np.arange(len(offsets) - 1).repeat(np.diff(offsets)), rng.permutation(offsets[-1])
    shuffled = call(y[:, order], x=x[:, order], weights=w[:, order], by=by[order])
    assert_allclose(shuffled, want[:, order], atol=1e-14)


@each_method
def test_dtypes_layouts_and_out(rng, method):
    y, x = rng.integers(0, 99, (2, 700, 50))
    want = method(y.astype(float), x=x)
    for other in y, y.astype("u1"), y.astype(">f8"), np.asfortranarray(y), y[::-1].copy()[::-1]:
        assert_same_bits(method(other, x=x), want)
    for order in x + 2**62, x.astype("M8[s]"), x.astype("f4"):
        assert_same_bits(method(y, x=order), want)
    assert_same_bits(method(y.astype("f4"), x=x), want.astype("f4"))
    assert_same_bits(method(da.from_array(y, (300, 20)), x=x).compute(), want)
    assert_same_bits(method(da.from_array(y.T, (20, 300)), axis=0).compute().T, method(y))
    own = y.astype(float)
    assert method(own, x=x, out=own) is own
    assert_same_bits(own, want)
    with pytest.raises(ValueError, match="out overlaps weights"):
        method(y, weights=(own := 1.0 + y), out=own)
    for shape in (0,), (0, 3), (3, 0):
        assert method(np.empty(shape)).shape == shape
    assert not np.signbit(method([1, -1, 0, 1, -1])[method([1, -1, 0, 1, -1]) == 0]).any()


@each_method
def test_bad_input(method):
    y = np.array([[1, 3, 2.0], [1, inf, 2]])
    for call, fault in [
        (partial(method, y), "index 1 of y has inf at entry 1"),
        (partial(method, y, out=y), "index 1 of y has inf at entry 1"),
        (partial(method, y, skipna=True), "not infinities"),
        (partial(method, [1, nan], by=["a", "b"]), "entry 1, whose label is 'b'"),
        (partial(method, y[0], x=[0, nan, 1]), "x has nan at entry 1"),
        (partial(method, y[0], weights=[1, 0, 1]), "weights has 0"),
        (partial(method, y[0], weights=[1, nan, 1], skipna=True), "weights has nan"),
        (partial(method, y[0], weights=[1, -1, 1], check_finite=False), "weights has -1"),
        (partial(method, y[0], weights=[LARGEST, 5e-324, 1]), "weights"),
    ]:
        with pytest.raises(mn.BadVectorError, match=fault):
            call()
    assert y[0].tolist() == [1, 3, 2]
    want = np.array([method(y[0]), [nan] * 3])
    assert_array_equal(method(y, check_finite=False), want)
    assert_array_equal(method(y.ravel(), offsets=[0, 3, 6], check_finite=False), want.ravel())
    assert_array_equal(method(y[0], x=[[0, 1, 2], [0, nan, 2]], check_finite=False), want)


def test_bad_options():
    for quantile in 0, 1, -0.1, 50, nan, True:
        with pytest.raises(ValueError, match="quantile must"):
            fit([1, 2], quantile=quantile)
    for quantile in "median", [0.1, 0.9]:
        with pytest.raises(TypeError, match="quantile must be one real number"):
            fit([1, 2], quantile=quantile)


@pytest.mark.parametrize("name", ["torch", "jax"])
def test_the_frameworks_choose_no_direction(name):
    library = pytest.importorskip({"jax": "jax.numpy"}.get(name, name))
    module = pytest.importorskip(f"mesoc_numba.{name}")
    with pytest.raises(TypeError, match=r"not 'auto'; only mesoc_numba\.isotonic_regression"):
        module.isotonic_regression(library.ones(3), increasing="auto")


def test_a_small_stack():
    script = """
import threading, numpy as np, mesoc_numba as mn
y, x = np.random.default_rng(0).normal(size=(2, 30, 100))
def run():
    median = mn.isotonic_regression(y, x=x, quantile=0.5, increasing="auto")
    print(median.sum(), mn.unimodal_regression(y, x=x).sum())
run()
threading.stack_size(128 * 1024)
threading.Thread(target=run).start()
"""
    usual, small = python("-c", script, NUMBA_NUM_THREADS="1").splitlines()
    assert small == usual


def test_without_the_jit():
    script = """
import mesoc_numba as mn
print(*mn.isotonic_regression([0, 9, 1, 2], x=[4, 3, 2, 1], quantile=0.5, increasing="auto"))
print(*mn.unimodal_regression([7, 3, 1, 6] + [0] * 5000, offsets=[0, 1, 5, 5004])[:5])
"""
    found = python("-c", script, NUMBA_DISABLE_JIT="1").split()
    assert [*map(float, found)] == [0, 1, 1, 2, 7, 2, 2, 6, 0]


@pytest.mark.parametrize("offset", [1e4, -1e4, 1.7e9, 1e13])
def test_an_offset_moves_no_peak(offset, rng):
    y = np.r_[[[3.0, 0, 0, 1, 3]], rng.integers(0, 4, (2000, 5))]
    for bounds in {}, {"y_max": 2.0}:
        moved = {name: offset + bound for name, bound in bounds.items()}
        got = mn.unimodal_regression(offset + y, **moved) - offset
        assert np.allclose(got, mn.unimodal_regression(y, **bounds), atol=1e-15 * abs(offset))
    assert mn.unimodal_regression(offset + y[0]).argmax() == 0


def test_the_rounding_of_decimals_breaks_no_tie_between_peaks(rng):
    y = rng.integers(0, 4, (2000, 6))
    assert np.allclose(mn.unimodal_regression(1e4 + y / 10) - 1e4, mn.unimodal_regression(y) / 10)


@pytest.mark.parametrize("n", [10, 20, 100, 1000, 10_000])
def test_a_quantile_that_was_computed_as_a_complement(n):
    assert mn.isotonic_regression(np.arange(n, 0, -1), quantile=1 - (n - 1) / n)[0] == 1

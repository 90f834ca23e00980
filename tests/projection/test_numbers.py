"""Overflow, underflow, rounding and cancellation, on every path."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mesoc_numba as mn

from .. import exact
from ..support import (
    CONES,
    DTYPES,
    FITS,
    SIZES,
    assert_same_bits,
    bound,
    mixed,
    target,
    worst_error,
)

LARGEST = np.finfo(float).max


@pytest.mark.parametrize("repeat", [1, 40])
def test_sums_do_not_overflow(repeat):
    y = np.tile([1.2e308, 0.8e308], repeat)
    assert_allclose(mn.isotonic_regression(y), 1e308, rtol=1e-15)
    assert_allclose(mn.isotonic_regression(y, weights=np.full(len(y), 1e308)), 1e308, rtol=1e-15)


def test_a_mean_of_the_largest_floats_is_finite(rng):
    y = np.tile([LARGEST, LARGEST, np.nextafter(LARGEST, 0)], (200, 1))
    fit = mn.isotonic_regression(y, weights=rng.uniform(0.1, 1, y.shape) ** 9)
    assert_allclose(fit, LARGEST, rtol=1e-15)


@pytest.mark.parametrize("p", SIZES)
@pytest.mark.parametrize("name", CONES + FITS)
def test_rows_of_every_magnitude_in_one_batch(name, p):
    t = target(name, p)
    for dtype, exponents in [("f8", range(-300, 308, 19)), ("f4", range(-30, 38, 6))]:
        v = mixed(len(exponents), t.n)
        v *= 10.0 ** np.array(exponents)[:, None] / np.abs(v).max(axis=1, keepdims=True)
        v = v.astype(dtype)
        assert worst_error(t.project(v), v, t.exact) <= bound(v)


@pytest.mark.parametrize("p", SIZES)
def test_a_norm_that_overflows_in_a_result_that_does_not(p):
    v = np.r_[np.full(p, -1e306), np.full(4, 1.5e308)]
    assert worst_error(mn.project_mesoc(v, p), v, target("mesoc", p).exact) <= 1e-14


@pytest.mark.parametrize("q", [2, 40])
@pytest.mark.parametrize("p", SIZES)
def test_a_tiny_tail_beside_ordinary_entries(p, q):
    v = np.r_[-np.ones(p), np.full(q, 1e-200)]
    assert_array_equal(mn.project_mesoc(v, p), 0)
    assert_same_bits(mn.project_mesoc(np.abs(v), p), np.abs(v))


@pytest.mark.parametrize("tiny", [1e-300, 1e-310])
def test_tiny_entries_beside_huge_ones(tiny):
    cone = mn.MESOC(2, 1).dual
    assert cone.contains(cone.project([-1e300, 0, tiny]))
    assert mn.mesoc_case([1e300, 1e-300, 2e-300], 2) == 3


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("p", [6, 17, *SIZES, 3000])
def test_members_come_back_bit_for_bit(p, dtype, rng):
    info = np.finfo(dtype)
    wide = np.r_[info.max, np.geomspace(1, float(info.smallest_subnormal), p - 1)]
    zeros = np.resize([0.0, -0.0], p)
    members = [np.full(p, 0.7), np.sort(rng.integers(1, 4, p))[::-1] * 0.1, wide, zeros]
    v = np.array([*members, rng.standard_normal(p)] * 3, dtype)  # with neighbours that pool
    inside = np.arange(len(v)) % 5 < 4
    weights = rng.uniform(0.1, 3, p)
    for x in (
        mn.project_monotone(v),
        mn.project_monotone_nonneg(v),
        -mn.isotonic_regression(-v),
        mn.isotonic_regression(v, weights=weights, increasing=False),
    ):
        assert_same_bits(x[inside], v[inside])
    for q in (3, 30):
        vw = np.hstack([v, v[:, -1:] * rng.uniform(-0.1, 0.1, q).astype(dtype)])
        assert_same_bits(mn.project_mesoc(vw, p)[inside], vw[inside])


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("p", [1, 2, *SIZES, 1500])
@pytest.mark.parametrize("name", CONES)
def test_contains_accepts_projections_from_ties_and_boundaries(name, p, dtype):
    cone = target(name, p).cone
    v = mixed(200, cone.dim, dtype)
    x, y = cone.decompose(v)
    for points in (v, x, -x, y, -y, -y + 1e-12 * v, x * np.finfo(dtype).tiny):
        assert cone.contains(cone.project(points)).all()
        assert cone.dual.contains(cone.dual.project(points)).all()


@pytest.mark.parametrize("p", [*SIZES, 1500])
def test_results_are_exactly_monotone(p, rng):
    v = 0.7 + rng.integers(-3, 4, (500, p)) * 2.0**-53
    assert (np.diff(mn.project_monotone(v)) <= 0).all()
    assert (np.diff(mn.isotonic_regression(v, weights=rng.uniform(1, 2, p))) >= 0).all()


@pytest.mark.parametrize(("dtype", "rtol"), [("f4", 1e-6), ("f8", 1e-14)])
@pytest.mark.parametrize("shape", ["falling", "noisy", "outlier"])
def test_millions_of_entries_pool_to_their_mean(shape, dtype, rtol, rng):
    n = 3_000_000
    y = 1000.1 + np.linspace(1, 0, n)
    if shape == "noisy":
        y[1:-1] += rng.uniform(-1e-4, 1e-4, n - 2)
        y[0], y[-1] = 1100, 900
    if shape == "outlier":
        y = np.r_[1000.1 + np.linspace(0, 1e-5, n - 1), 0]
    y = y.astype(dtype)
    for weights in (None, np.full(n, 0.1)):
        fit = mn.isotonic_regression(y, weights=weights)
        assert fit.min() == fit.max() == pytest.approx(math.fsum(y) / n, rel=rtol, abs=0)


@pytest.mark.parametrize("value", [0.1, 0.7, 0.9999, 1 / 3])
def test_rounding_that_all_goes_one_way(value):
    tail = np.full(1000, value)
    assert worst_error(mn.project_mesoc(tail, 1), tail, target("mesoc", 1).exact) <= 1e-14
    ramp = tail + np.arange(1000) * 2.0**-51
    ramp[-1] = ramp[-3]
    assert worst_error(mn.project_monotone(ramp), ramp, exact.monotone) <= 1e-14


@pytest.mark.parametrize("repeat", [1, 30])
def test_bounds_apply_after_pooling(repeat):
    y = np.repeat([8, 1, 0], repeat)
    assert_allclose(mn.isotonic_regression(y, y_max=5), 3, rtol=1e-15)
    assert_array_equal(mn.isotonic_regression(y, y_min=4, y_max=4), 4)
    assert_array_equal(mn.isotonic_regression(-y, y_min=-5, y_max=-1), np.clip(-y, -5, -1))


@pytest.mark.parametrize("p", SIZES)
@pytest.mark.parametrize("exponents", [(-320, -310), (-300, 308), (300, 308), (-40, 40)])
@pytest.mark.parametrize("scale", [1e-300, 1, 1e300])
def test_weights_of_any_magnitude(scale, exponents, p, rng):
    for y in scale * rng.standard_normal((4, p)):
        weights = 10.0 ** rng.uniform(*exponents, p)
        truth = exact.isotonic(exact.rational(y), exact.rational(weights))
        fit = mn.isotonic_regression(y, weights=weights)
        assert exact.error(fit, truth, exact.rational(y)) <= 1e-14


@pytest.mark.parametrize("shape", ["saw", "ramps", "outlier"])
def test_hard_shapes(shape):
    i = np.arange(5000.0)
    v = {"saw": i % 7 - i / 100, "ramps": i // 50 - i % 50, "outlier": np.r_[-i[1:], 1e9]}[shape]
    assert worst_error(mn.project_monotone(v), v, exact.monotone) <= 1e-14

"""Centred curves, against the published results of R's `cir` and against exact arithmetic."""

from fractions import Fraction
from functools import partial
from itertools import groupby

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mesoc_numba as mn

from .test_methods import exact_pava

centred, nan, inf = partial(mn.isotonic_curves, centered=True), np.nan, np.inf
LARGEST = np.finfo(float).max


def test_the_vignette_of_cir():
    """Version 2.5.0, on the two arms of Benhamou et al. (2003), with rates shrunk towards 1/2."""
    doses, patients = np.arange(5, 12) / 100, np.array([2, 8, 11, 6, 3, 5, 4])
    rates = (np.array([0, 2, 6, 5, 1, 2, 3]) + 0.5) / (patients + 1)
    curve = centred(rates, x=doses, weights=patients)
    assert_allclose(curve.knots, [0.05, 0.06, 0.07, 0.08928571, 0.11], atol=1e-8)
    assert_allclose(curve.levels, [0.1666667, 0.2777778, 0.5416667, 0.5659014, 0.7], atol=1e-7)
    assert_allclose(curve(doses[3:6]), [0.5542328, 0.5705255, 0.6352627], atol=1e-7)
    assert curve.inverse(0.5) == pytest.approx(0.06842105, abs=1e-8)

    doses, rates = np.arange(7, 13) / 100, [0.5 / 4, 3.5 / 9, 5.5 / 14, 8.5 / 11, 3.5 / 5, 1]
    curve = centred(rates, x=doses, weights=[3, 8, 13, 10, 4, 1])
    assert_allclose(curve(doses), [0.125, 0.3888889, 0.3928571, 0.6721501, 0.855303, 1], atol=1e-7)
    assert curve.inverse(0.5) == pytest.approx(0.09383622, abs=1e-8)


@pytest.mark.parametrize("sign", [1, -1])
def test_binary_outcomes_in_exact_arithmetic(rng, sign):
    """Many neighbouring blocks have the same mean, and rounding must not part them."""
    x, counts = rng.integers(0, 12, (300, 40)), rng.integers(1, 3, (300, 40))
    y = rng.random(x.shape) < 0.2 + x / 30
    curves = centred(y, x=sign * x, weights=counts / 10, increasing=sign > 0)
    for curve, own, outcomes, w in zip(curves, x, y, counts, strict=True):
        doses = np.unique(own).tolist()
        masses = [int(w[own == dose].sum()) for dose in doses]
        totals = [Fraction(int((w * outcomes)[own == dose].sum())) for dose in doses]
        levels = exact_pava(zip(totals, masses, strict=True))
        plateaus = [[*ks] for _, ks in groupby(range(len(doses)), levels.__getitem__)]
        want = [np.average(np.take(doses, ks), weights=np.take(masses, ks)) for ks in plateaus]
        assert_allclose(sign * curve.knots[::sign], want, atol=1e-13)
        assert_allclose(curve.levels[::sign], [float(levels[ks[0]]) for ks in plateaus], atol=1e-15)


def test_every_option(rng):
    y, x, w = rng.normal(size=(3, 200, 4)).round(1)
    y[rng.random(y.shape) < 0.2], w, by = nan, abs(w), rng.integers(0, 3, 200)
    options = {"quantile": 0.4, "increasing": "auto", "y_max": 0.1, "skipna": True, "axis": 0}
    curves = centred(y.astype("f4"), x=x, weights=w, by=by, **options)
    fit = mn.isotonic_regression(y.astype("f4"), x=x, weights=w, by=by, **options)
    for k, label in np.ndindex(4, 3):
        curve, rows = curves[k][label], (by == label) & ~np.isnan(fit[:, k])
        assert_array_equal(np.sort(curve.levels), np.unique(fit[rows, k]), strict=True)
        plateaus = [rows & (fit[:, k] == level) for level in curve.levels]
        want = [np.average(x[own, k], weights=w[own, k]) for own in plateaus]
        assert_allclose(curve.knots, want, atol=1e-14)
    gaps = centred([nan, 2, 1], x=[0, 1, 2], offsets=[0, 0, 1, 3, 3], skipna=True)
    assert (gaps.offsets.tolist(), gaps.knots.tolist()) == ([0, 0, 0, 1, 1], [1.5])
    for empty in np.empty(0), np.empty((0, 3)), np.empty((3, 0)):
        assert centred(empty, x=empty).shape == empty.shape[:-1]
    with pytest.raises(TypeError, match="centered must be True or False"):
        mn.isotonic_curves([1], x=[1], centered="yes")


def test_only_rounding_joins_levels():
    assert len(centred([1, 1 + 2**-52], x=[0, 1]).knots) == 2
    assert centred([0, 0.5, 1e20], x=[0, 1, 2], y_max=1).levels.tolist() == [0, 0.5, 1]


def test_any_x():
    def knots(x, **options):
        return centred([2, 1, 5], x=x, **options).knots

    assert knots([0.5 * LARGEST, 0.75 * LARGEST, LARGEST])[0] == pytest.approx(0.625 * LARGEST)
    assert knots([0, 1e-323, 1], weights=[LARGEST] * 3).tolist() == [5e-324, 1]
    assert knots([-1e30, 1, 2], weights=[1e-300, 1e300, 1]).tolist() == [1, 2]
    assert knots([-inf, 1, inf]).tolist() == [1, inf]
    assert centred([2, 1], x=[-inf, inf]).knots.tolist() == [-inf]
    assert knots(2**60 + np.array([1, 5, 6])).tolist() == [2**60 + 3, 2**60 + 6]
    assert knots([-(2**63), 2**63 - 2**12, 2**63 - 1]).tolist() == [-(2**11), 2**63 - 1]
    assert_array_equal(knots(np.array([0, 1, 2], "M8[D]")), np.array([12, 48], "M8[h]"))
    sizes = pd.Categorical([*"SML"], [*"SML"], ordered=True)
    assert knots(sizes).tolist() == [0.5, 2]
    assert_allclose(centred([2, 1, 6], x=sizes)(sizes), [1.5, 3, 6])
    assert centred([2, 1, 6], x=sizes).inverse([1.5, 2, 3, 4]).tolist() == [*"SMML"]

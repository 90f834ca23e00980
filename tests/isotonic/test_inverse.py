"""The inverse of a curve, against a search of its lines in exact arithmetic."""

from fractions import Fraction
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import mesoc_numba as mn

from .test_curves import FINITE, LARGEST

curves_of, nan, inf = mn.isotonic_curves, np.nan, np.inf


def least_x(curve, level):
    """With the size of the knots around it."""
    points = [*zip(*(map(Fraction, x.tolist()) for x in (curve.knots, curve.levels)), strict=True)]
    if level == points[0][1]:
        return points[0][0], 0
    for (a, first), (b, second) in pairwise(points):
        if min(first, second) <= level <= max(first, second):
            return a + (b - a) * (Fraction(level) - first) / (second - first), max(abs(a), abs(b))
    return None, 0


@given(st.lists(st.tuples(FINITE, FINITE), min_size=1, max_size=7), st.lists(FINITE, max_size=3))
def test_any_floats(points, others):
    y, x = np.array(points).T
    curve = curves_of(y, x=x, increasing="auto", quantile=0.5)
    levels = np.concatenate([others, y, y / 2 + y[::-1] / 2])
    for level, got in zip(levels.tolist(), curve.inverse(levels).tolist(), strict=True):
        want, size = least_x(curve, level)
        rounding = min(4e-15 * np.abs(curve.levels).max(), 2e-8 * (abs(level) or 1))
        if got in curve.knots and 0 < abs(float(curve(got)) - level) <= rounding:
            continue  # it is on that knot's level but for rounding
        if want is None:
            assert np.isnan(got)
        else:
            allowed = 0 if level in curve.levels else size / 10**15 + Fraction(5e-324)
            assert abs(Fraction(got) - want) <= allowed


def test_plateaus_and_falling_curves():
    falling = curves_of([100, 60, 20, 0], x=[1, 2, 3, 4], increasing=False)
    assert (falling.inverse(50), type(falling.inverse(50))) == (2.25, np.float64)
    flat = curves_of([1, 1, 3, 3, 3, 5, 5], x=range(7))
    assert_array_equal(flat.inverse([0, 1, 2, 3, 4, 5, 6, inf]), [nan, 0, 1.5, 2, 4.5, 5, nan, nan])
    assert curves_of(np.float32([0, 1, 1]), x=range(3), y_max=0.7).inverse(0.7) == 1


def test_infinite_knots():
    wide = curves_of([1, 2, 4, 8], x=[-inf, 0, 1, inf])
    assert_array_equal(
        wide.inverse([1, 1.5, 2, 3, 4, 6, 8]), [-inf, nan, -LARGEST, 0.5, 1, nan, inf]
    )
    both = curves_of([0.7, 0.1], x=[-inf, inf], increasing=False)
    assert_array_equal(both.inverse([0.7, 0.5, both(0), 0.1]), [-inf, nan, -LARGEST, inf])


def test_times_and_long_integers():
    days = curves_of([0, 4, 4], x=np.array(["2020-01-01", "2020-01-02", "2020-01-09"], "M8[D]"))
    want = np.array(["2020-01-01T06", "2020-01-02", "NaT", "NaT"], "M8[us]")
    assert_array_equal(days.inverse([1, 4, 5, None], skipna=True), want, strict=True)
    assert days(days.inverse(0.3)) == pytest.approx(0.3, rel=1e-10)
    ticks = np.array([-(2**63) + 1, 2**62, 2**62 + 8, 2**63 - 1])
    for unit in "M8[ns]", "m8[D]", "m8[M]":
        found = curves_of([0, 1, 2, 3], x=ticks.view(unit)).inverse([0, 1, 1.25, 3])
        assert_array_equal(
            found, np.array([*ticks[:2], 2**62 + 2, ticks[3]]).view(unit), strict=True
        )
    assert curves_of([0, 1], x=[0, 2**62]).inverse(0.25) == 2.0**60


def test_categories():
    sizes = pd.Categorical(["S", "XL"], ["XS", "S", "M", "L", "XL"], ordered=True)
    curve = curves_of([0.1, 0.8], x=sizes)
    levels = [0, 0.1, 0.11, curve("M"), curve("L"), 0.7, 0.9]
    assert curve.inverse(levels).tolist() == [None, "S", "M", "M", "L", "XL", None]
    assert curve.inverse(0.8) == "XL"
    doses = curves_of([5, 1], x=pd.Categorical([1, 10], ordered=True), increasing=False)
    assert_array_equal(doses.inverse([5, 3, 0]), [1, 10, nan])


def test_batches_and_groups_are_taken_as_in_a_call(rng):
    x, by = np.tile(np.arange(20.0), 3), np.repeat(["c", "a", "b"], 20)
    y = rng.uniform(1, 2, (2, 60)).cumsum(-1) * np.repeat([1, -1, 1], 20)
    curves, new = curves_of(y, x=x, by=by, increasing="auto"), rng.uniform(0, 19, 30_000)
    labels = rng.choice(["a", "b", "c"], len(new))
    assert_allclose(curves.inverse(curves(new, by=labels), by=labels), [new, new], atol=1e-12)
    assert_array_equal(curves.inverse(y, by=by), [x, x])
    assert_array_equal(
        curves_of(y.T, x=x, by=by, increasing="auto", axis=0).inverse(y.T, by=by).T, [x, x]
    )
    assert curves[0].inverse(y[0, 3], by=curves.labels).tolist()[2] == 3
    assert curves.inverse(9, by="c").shape == (2,)
    assert curves.inverse([], by="c").shape == (2, 0)


def test_what_is_missing_is_named_or_gives_nan():
    curves = curves_of([0, 2, nan], x=[0, 4, 0], by=[*"aab"], skipna=True)
    for level, label, fault in [
        (1, "d", "by has 'd' at entry 1, which is no group"),
        (nan, "a", "levels is missing at entry 1"),
        (None, "a", "levels is missing at entry 1"),
        (1, "b", "the curve of group 'b' has no points"),
    ]:
        with pytest.raises(ValueError, match=fault):
            curves.inverse([1, level], by=["a", label])
        assert_array_equal(curves.inverse([1, level], by=["a", label], skipna=True), [2, nan])
    with pytest.raises(ValueError, match="fitted in groups"):
        curves.inverse(1)
    with pytest.raises(ValueError, match=r"levels of shape \(3,\) and by of shape \(2,\)"):
        curves.inverse([1, 1, 1], by=["a", "a"])
    with pytest.raises(TypeError, match="levels must hold real numbers"):
        curves.inverse("half", by="a")
    assert np.isnan(curves_of([], x=[], by=[]).inverse(0, by="a", skipna=True))


@pytest.mark.parametrize("dtype", ["f8", "f4"])
def test_a_level_that_differs_from_a_plateaus_by_rounding_is_on_it(dtype):
    y, x = np.array([0, 0.7, 0.1, 1], dtype), [1, 2, 10, 11]
    for sign in 1, -1:
        assert curves_of(sign * y, x=x, increasing=sign > 0).inverse(sign * 0.4) == 2
        assert curves_of(sign * y[:3], x=x[:3], increasing=sign > 0).inverse(sign * 0.4) == 2
    assert curves_of(np.array([-1, 0.3, -0.1, -0.2, 1], dtype), x=range(5)).inverse(0) == 1
    assert curves_of(y, x=x).inverse(0.4001) > 10


def test_round_levels_are_found_as_in_decimal_arithmetic(rng):
    """Tenths as integers have means that round alike whenever they are equal."""
    tenths, x = rng.integers(0, 11, (400, 7)), np.sort(rng.integers(0, 6, 7))
    for row, curve in zip(tenths, curves_of(tenths / 10, x=x), strict=True):
        exact = curves_of(420 * row, x=x)
        want = [least_x(exact, 420 * level)[0] for level in range(11)]
        assert_allclose(curve.inverse(np.arange(11) / 10), np.array(want, float), atol=1e-12)


def test_a_huge_level_blurs_no_others():
    curve = curves_of([-1, 1, 2, 2, 1e20], x=range(5))
    assert_array_equal(curve.inverse([0, 1.5, 2, 2.001, -1.001]), [0.5, 1.5, 2, 3, nan])


def test_a_category_reaches_a_level_that_it_misses_by_rounding():
    sizes = pd.Categorical(["a", "g"], [*"abcdefg"], ordered=True)
    assert curves_of([0.1, 0.7], x=sizes).inverse(np.arange(1, 8) / 10).tolist() == [*"abcdefg"]

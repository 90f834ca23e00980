"""A call on one x is answered in Python. It must give the kernel's bits, errors and warnings."""

import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import mesoc_numba as mn
from mesoc_numba._isotonic.curves.interpolation import Interpolator

from .samples import DAYS, ZONED, Y, samples
from .test_curves import ANY, FINITE, INTEGERS

curves_of = mn.isotonic_curves


def check(curve, new):
    for x, want in zip(new, curve(new), strict=True):
        assert (type(curve(x)), curve(x).tobytes()) == (type(want), want.tobytes())


@given(st.lists(st.tuples(FINITE, ANY), min_size=1, max_size=6), st.lists(ANY, min_size=2))
def test_any_floats(points, new):
    y, x = np.array(points).T
    check(curves_of(y, x=x, increasing="auto"), [*new, *x])


@given(st.lists(INTEGERS, min_size=1, max_size=5), st.lists(INTEGERS, min_size=2))
def test_any_integers(x, new):
    check(curves_of(np.sqrt(np.argsort(x).argsort()), x=x), [*new, *x])


@pytest.mark.parametrize("dtype", ["f8", "f4"])
def test_ordinary_numbers_and_times(rng, dtype):
    y, x = np.sort(rng.normal(size=(2, 30)))
    check(curves_of(-y.astype(dtype), x=x, increasing=False), rng.normal(size=2000))
    seconds = rng.integers(-(10**5), 10**6, 500).astype("M8[s]")
    for new in seconds, seconds.tolist(), pd.DatetimeIndex(seconds), np.array([0, 1], "M8[Y]"):
        check(curves_of(Y.astype(dtype), x=DAYS), new)


def test_every_kind_of_x_and_label():
    for name, (curves, x, by) in samples().items():
        if name.startswith(("x ", "centred")):
            check(curves, x)
        elif name.startswith("by ") and not name.startswith(("by table", "by tuples", "by text")):
            got = [curves(t, by=label) for t, label in zip(x, by, strict=True)]
            assert_array_equal(got, curves(x, by=by), err_msg=name)


def test_usual_requests_need_no_kernel(monkeypatch):
    one, named = curves_of([0, 4], x=[0, 2]), curves_of(Y, x=range(4), by=[*"abab"])
    pairs = curves_of(Y, x=range(4), by=([*"abab"], DAYS[[0] * 4]))
    monkeypatch.delattr(Interpolator, "_apply")
    for x in 1, True, np.float32(1), np.uint8(1), [1.0], np.array(1), np.ones((1, 1)):
        assert_array_equal(one(x), np.full(np.shape(x), 2.0), strict=True)
    for by in "b", np.str_("b"), ["b"], np.array(["b"]), np.array([["b"]], object):
        assert_array_equal(named(2, by=by), np.full(np.shape(by), 5.0), strict=True)
    assert pairs(2, by=("b", datetime.date(1970, 1, 1))) == 5


def test_what_is_unusual_is_still_reported():
    zoned, by_zone = curves_of(Y, x=ZONED), curves_of(Y, x=range(4), by=ZONED)
    with pytest.warns(UserWarning, match="x_new has no time zone"):
        zoned(datetime.datetime(1970, 1, 2))
    with pytest.warns(UserWarning, match="by has no time zone"):
        by_zone(0, by=datetime.datetime(1970, 1, 2))
    for x in pd.NaT, np.datetime64("NaT", "s"), np.nan:
        with pytest.raises(ValueError, match="x_new is missing"):
            zoned(x)
    for x in 1.0, np.timedelta64(1, "D"):
        with pytest.raises(TypeError, match="fitted on dates"):
            curves_of(Y, x=DAYS)(x)

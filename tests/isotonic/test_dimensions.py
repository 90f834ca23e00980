"""Fits and curves go by the names of xarray's dimensions."""

import pickle
from functools import partial
from itertools import permutations

import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import mesoc_numba as mn

CUBE = xr.DataArray([[1.0, 10], [3, 30], [2, 20]], {"time": [0, 1, 2]}, ["time", "x"])
FITS = [
    mn.isotonic_regression,
    partial(mn.isotonic_regression, quantile=0.5),
    partial(mn.isotonic_regression, by=[0, 0]),
    mn.unimodal_regression,
    partial(mn.isotonic_curves, x=[0, 1]),
]


@pytest.mark.parametrize("fit", FITS)
@pytest.mark.parametrize("name", ["x", "weights"])
def test_an_argument_along_another_dimension_names_the_axis(fit, name):
    for y in CUBE, CUBE.chunk():
        with pytest.raises(ValueError, match=f"{name} has dimensions .* Pass axis=0 for 'time'"):
            fit(y, **{name: 1 + CUBE.time})


def test_the_axis_that_is_advised_works():
    want = [[1, 10], [2.5, 25], [2.5, 25]]
    for weights in None, xr.ones_like(CUBE.time), CUBE[0].drop_vars("time"):
        assert_allclose(mn.isotonic_regression(CUBE, x=CUBE.time, weights=weights, axis=0), want)
    with pytest.raises(ValueError, match=r"by has dimensions .* Pass axis=0 for 'time'"):
        mn.isotonic_regression(CUBE, by=CUBE.time)


def test_one_level_for_each_curve():
    levels = xr.DataArray([2.0, 20], dims="x")
    for y, axis in (CUBE.T, -1), (CUBE, 0):
        fitted = mn.isotonic_curves(y, x=CUBE.time, axis=axis)
        stored = mn.IsotonicCurves.from_dict(fitted.to_dict()), pickle.loads(pickle.dumps(fitted))
        for curves in fitted, *stored:
            assert curves.inverse(levels).tolist() == pytest.approx([2 / 3, 2 / 3])
            assert curves(xr.DataArray([0, 1], dims="x")).tolist() == [1, 25]
            assert curves(xr.DataArray([0, 1], dims="time")).shape == (2, 2)


@pytest.mark.parametrize("axis", [0, 1, 2])
def test_new_x_may_have_its_dimensions_in_any_order(axis, rng):
    dims = ["a", "b"]
    dims.insert(axis, "time")
    y, new = (xr.DataArray(rng.random((3, 3, 3)).cumsum(axis), dims=dims) for _ in range(2))
    curves = mn.isotonic_curves(y, x=range(3), axis=axis)
    want = new.copy(data=curves(new.values))
    for order in permutations(dims):
        assert_array_equal(curves(new.transpose(*order)), want.transpose(*order))
        assert_array_equal(
            curves(new.transpose(*order).rename(time="grid")), want.transpose(*order)
        )
    one_each, values = (x.isel(time=0).transpose("b", "a") for x in (new, want))
    assert_array_equal(curves(one_each), values.values, strict=True)
    assert_array_equal(curves[..., 1](one_each[1]), values[1].values, strict=True)


def test_one_label_for_each_curve():
    y = xr.DataArray([[1.0, 2, 3, 4], [5, 6, 7, 8]], dims=["x", "time"])
    curves = mn.isotonic_curves(y, x=[0, 1, 0, 1], by=[*"aabb"])
    assert curves(1, by=xr.DataArray([*"ba"], dims="x")).tolist() == [4, 6]
    assert curves(xr.DataArray([0, 1], dims="x"), by="b").tolist() == [3, 8]

"""Columns, frames and labels, as people who work with tables pass them."""

import warnings
from decimal import Decimal

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

import mesoc_numba as mn

from .test_groups import assert_equal

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

fit, nan, inf = mn.isotonic_regression, np.nan, np.inf
DATA = {"x": [1, 2, 3], "y": [3, 1, 5]}
D = pd.DataFrame(DATA)


def columns_of(name):
    column = np.array(DATA[name])[:, None]
    frames = D[[name]], pl.DataFrame(DATA).select(name), pa.table(DATA).select([name])
    return *frames, column, column.tolist(), da.from_array(column, 2)


def test_beside_one_vector_a_column_is_that_vector():
    for x, y in zip(columns_of("x"), columns_of("y"), strict=True):
        for given in (D.y, x), (y, D.x):
            assert_equal(np.asarray(fit(given[0], x=given[1])), [2, 2, 5])
            assert fit(given[0], weights=given[1]) == pytest.approx(np.array([5, 5, 15]) / 3)
    assert_equal(fit([[3, 1], [4, 2]], weights=[[1], [9]]), [[2, 2], [3, 3]])  # a batch broadcasts


def test_one_column_as_y_is_warned_of():
    for y in columns_of("y"):
        with pytest.warns(UserWarning, match="y is one column.*axis=0") as caught:
            assert_equal(np.asarray(fit(y)), [[3], [1], [5]])
        assert [warning.filename for warning in caught] == [__file__]
        assert_equal(np.asarray(fit(y, axis=0)), [[2], [2], [5]])
        assert_equal(np.asarray(fit(y, axis=1)), [[3], [1], [5]])
    for function in mn.project_monotone, mn.soft_rank, mn.soft_sort:
        with pytest.warns(UserWarning, match="v is one column"):
            function(D[["y"]])


@pytest.mark.parametrize("width", [1, 2, 3])
def test_one_y_against_a_frame_of_x(width):
    x = pd.DataFrame({"a": [1, 2, 3], "b": [2, 1, 3], "c": [3, 2, 1]}).iloc[:, :width]
    want = np.transpose([[2, 2, 5], [3, 1, 5], [3, 3, 3]][:width])
    assert_equal(fit(D.y, x=x, axis=0), want)
    assert_equal(fit(da.from_array(D.y.to_numpy(), 2), x=x, axis=0).compute(), want)
    assert_equal(fit(D.y, weights=x, axis=0), fit(D.y, weights=x.to_numpy().T).T)


def test_labels_in_different_orders_are_warned_of():
    table = pd.DataFrame({"dose": [1, 2, 2, 2], "hit": [1, 0, 0, 0]})
    y, counts = table.groupby("dose").hit.mean(), table.dose.value_counts()
    cone = mn.MonotoneCone(2)
    calls = [
        lambda w: fit(y, weights=w),
        lambda w: fit(y, x=w.to_frame()),
        lambda w: fit(y.to_frame(), weights=w, axis=0),
        lambda w: fit(y.to_frame().T, weights=w),
        lambda w: cone.jvp(y, w),
        lambda w: mn.solvers.project_intersection(cone, y, w, 1),
        lambda w: mn.solvers.project_intersection(cone, pd.concat([y, y], axis=1), [1, 1], w),
    ]
    for call in calls:
        with pytest.warns(UserWarning, match="same labels in different orders") as caught:
            call(counts)
        assert [warning.filename for warning in caught] == [__file__]
        for quiet in counts.sort_index(), counts.set_axis([7, 8]):
            call(quiet)
    with pytest.warns(UserWarning, match="y and weights"):
        assert_equal(fit(y, weights=counts), [0.75, 0.75])


def test_infinite_x():
    x = np.array([-inf, -1, 1, inf])
    for given in x, x.astype("f4"), x.astype(object), x.astype("g"), np.array([x]):
        assert_equal(fit([[0, 1, 0, 1]], x=given), [[0, 0.5, 0.5, 1]])
    assert_equal(
        fit([[4, 1, 2, 9]] * 2, x=[inf, -inf, inf, nan], skipna=True), [[3, 1, 3, nan]] * 2
    )


def test_offsets_as_sql_engines_sum_them():
    decimals = [Decimal(0), Decimal("2.0"), Decimal(4)]
    for offsets in (
        [0.0, 2, 4],
        np.float32([0, 2, 4]),
        decimals,
        pa.array(decimals),
        pl.Series(decimals),
    ):
        assert_equal(fit([2, 0, 9, 1], offsets=offsets), [1, 1, 5, 5])
    for entry in 1.5, Decimal("2.00000000000000000001"), nan, inf, 1e30:
        with pytest.raises(TypeError, match="offsets must hold integers, but entry 1 is"):
            fit([2, 0, 9, 1], offsets=[0, entry, 4])


@pytest.mark.parametrize("offsets", [None, [0, 3]])
@pytest.mark.parametrize("rows", [1, 2])
def test_a_weight_may_be_missing_where_x_is(rows, offsets):
    for x in [1, nan, 2], np.array([1, None, 2], "M8[D]"):
        y, options = np.array([[3.0, 9, 1]] * rows), {"x": x, "offsets": offsets, "skipna": True}
        with pytest.raises(mn.BadVectorError, match="weights has nan at entry 2"):
            fit(y, weights=[1, nan, nan], **options)
        for out in None, y:
            assert_equal(fit(y, weights=[1, nan, 1], out=out, **options), [[2, nan, 2]] * rows)


def test_intervals_are_ordered_by_their_bounds():
    x = pd.IntervalIndex.from_tuples([(2, 10), (2, 3), (2, 10), (10, 11)])
    for given in x, pd.Series(x), x.array, list(x), pd.Categorical(x):
        assert_equal(fit([4, 1, 3, 6], x=given), [3.5, 1, 3.5, 6])
    gappy = pd.IntervalIndex.from_tuples([(1, 2), None, (0, 1)])
    assert_equal(fit([1, 9, 3], x=gappy, skipna=True), [2, nan, 2])


def test_bins_with_no_order_say_what_to_pass():
    with pytest.raises(TypeError, match=r"polars Categorical.*'breakpoint'"):
        fit([3, 1], x=pl.Series(["(0, 1]", "(1, 2]"], dtype=pl.Categorical))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # polars 2 prefers `bin_quantiles`
        bins = pl.Series([2.0, 1.0]).qcut(2, include_breaks=True)
    assert_equal(fit([1, 3], x=bins.struct.field("breakpoint")), [2, 2])


@pytest.mark.parametrize("missing", [None, nan, pd.NA])
def test_a_missing_list_is_a_row_of_nan(missing):
    rows = [missing, [3.0, 1.0], [0.0, 2.0]]
    for column in pd.Series(rows), rows:
        assert_equal(fit(column, skipna=True), [[nan, nan], [2, 2], [0, 2]])
        assert_equal(fit([1, 3], x=column, skipna=True), [[nan, nan], [2, 2], [1, 3]])
    with pytest.raises(mn.BadVectorError, match="index 0 of v has nan"):
        mn.project_monotone(pd.Series(rows))


def test_axis_means_the_same_beside_a_labelled_array():
    cone, v, dv = mn.MonotoneCone(3), np.array([1, 3, -2]), np.arange(9.0).reshape(3, 3)
    want = cone.jvp(v, dv, axis=0)
    assert want[0].tolist() == [1.5, 2.5, 3.5]
    for given in dv, xr.DataArray(dv), xr.DataArray(dv, dims=["a", "b"]):
        assert_equal(cone.jvp(xr.DataArray(v), given, axis=0), want)
    assert_equal(cone.jvp(xr.DataArray(v), xr.DataArray(dv).T, axis=0), want.T)
    for given in v, xr.DataArray(v):
        assert_equal(cone.jvp(xr.DataArray(dv), given, axis=0), cone.jvp(dv, v, axis=0))

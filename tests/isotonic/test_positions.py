"""The x of a curve as times, categories and quantities, in each library's form."""

import datetime

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import mesoc_numba as mn

from ..inputs.encodings import warns_if_one_has_a_zone

curves_of, nan = mn.isotonic_curves, np.nan
DAYS, NOON = np.array(["2020-01-01", "2020-01-05"], "M8[D]"), datetime.datetime(2020, 1, 2, 12)


def forms_of(times):
    column = pd.Series(times)
    zoned = column.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo")
    yield from (times, times.tolist(), list(times), times.astype(">M8[s]"), times.astype("M8[3h]"))
    yield from (column.dt.as_unit("ns"), list(column), column.dt.to_period("h"))
    yield from (zoned, list(zoned), [x.to_pydatetime() for x in zoned], pl.Series(zoned))
    yield from (pa.array(times), pl.Series(times), xr.DataArray(times), da.from_array(times))


def test_dates_in_every_form():
    for x in forms_of(DAYS):
        curve = curves_of([0, 8], x=x)
        assert curve(curve.knots).tolist() == [0, 8]
        with warns_if_one_has_a_zone(x, [NOON]):
            assert curve(NOON) == 3
        for new in forms_of(np.array([NOON], "M8[us]")):
            with warns_if_one_has_a_zone(x, new):
                assert curve(new).tolist() == [3]


def test_units_of_time():
    nanoseconds = curves_of([0, 4], x=DAYS[0] + np.array([0, 4], "m8[ns]"))
    assert nanoseconds(pd.Timestamp("2020-01-01 00:00:00.000000001")) == 1
    assert nanoseconds(np.array(["0001", "9999", "NaT"], "M8[Y]"), skipna=True)[:2].tolist() == [
        0,
        4,
    ]
    ages = curves_of([0, 1], x=np.array([-(10**9), 10**9], "M8[D]"))
    assert ages(np.datetime64(0, "as")) == 0.5
    months = curves_of([0, 60], x=np.array(["2020-01", "2020-03"], "M8[M]"))
    assert months(np.datetime64("2020-02")) == pytest.approx(31)
    waits = curves_of([0, 4], x=np.array([-2, 2], "m8[h]"))
    assert waits([datetime.timedelta(minutes=-30), pd.Timedelta("1h")]).tolist() == [1.5, 3]
    for new in 0, DAYS, np.timedelta64(1, "M"):
        with pytest.raises(TypeError, match="were fitted on durations"):
            waits(new)
    clock = [datetime.time(8), datetime.time(12)]
    for x in clock, pl.Series(clock), pa.array(clock, pa.time32("s")):
        for new in [datetime.time(9)], pa.array([datetime.time(9)]):
            assert curves_of([0, 4], x=x)(new).tolist() == [1]


def test_categories_as_x():
    sizes, x = ["small", "medium", "large"], ["large", "small"]
    ordered = pd.Categorical(x, sizes, ordered=True)
    for column in ordered, pl.Series(x, dtype=pl.Enum(sizes)), pa.array(ordered):
        curve = curves_of([4, 0], x=column)
        assert (curve.knots.tolist(), curve(column).tolist()) == (x[::-1], [4, 0])
        assert curve(sizes).tolist() == [0, 2, 4]
        assert curve(pd.Categorical(sizes, sizes[::-1], ordered=True)).tolist() == [0, 2, 4]
        assert_array_equal(curve(["huge", None, "large"], skipna=True), [nan, nan, 4])
        with pytest.raises(ValueError, match="'huge' at entry 0, which is no category"):
            curve("huge")
    bins = pd.cut([9, 1, 5], [0, 3, 6, 9])
    for column in bins, pd.IntervalIndex(bins):
        assert curves_of([4, 0, 1], x=column)(column[::-1]).tolist() == [1, 0, 4]
    assert curves_of([0, 9], x=[0, 9])(pd.Categorical([7, 3], ordered=True)).tolist() == [7, 3]


def test_quantities_must_keep_their_unit():
    units = pytest.importorskip("pint").UnitRegistry()
    curve = curves_of([0, 4], x=np.array([0.0, 2.0]) * units.m)
    assert curve(1.5 * units.m) == 3
    with pytest.raises(ValueError, match="x_new is in centimeter"):
        curve(np.ones(2) * units.cm)


def test_several_columns_of_times_of_day_keep_their_unit():
    ends, one = [datetime.time(0), datetime.time(4)], [datetime.time(1)]
    seconds, new = pa.array(ends, pa.time32("s")), pa.array(one, pa.time64("us"))
    assert mn.isotonic_curves([0, 4], x=[seconds] * 2)([new] * 2).tolist() == [[1], [1]]
    assert mn.isotonic_curves([0, 4], x=seconds.dictionary_encode())(new).tolist() == [1]
    for table in pl.DataFrame({"a": ends, "b": ends}), pa.table({"a": seconds, "b": ends}):
        assert mn.isotonic_curves([0, 4], x=table, axis=0)(one).tolist() == [[1, 1]]
    beside_numbers = pa.table({"a": seconds, "b": [2, 1]})
    assert mn.isotonic_regression([4, 0], x=beside_numbers, axis=0).tolist() == [[2, 4], [2, 0]]

"""What x, offsets, gaps and columns of lists may come as, and what is refused."""

import datetime
import zoneinfo
from decimal import Decimal

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

import mesoc_numba as mn

from ..support import assert_same_bits, mixed

fit, nan, inf = mn.isotonic_regression, np.nan, np.inf
BIG = [2**60 + 1, 2**60, 2**60 + 1, 2**60 + 2]
TIMES = np.array(BIG, "M8[ns]")
DAYS = [datetime.date(2020, 1, day) for day in (2, 1, 2, 5)]
RANKED = pd.Categorical([5, 9, 5, 1], [9, 5, 1], ordered=True)
# The clocks go back, and 1:15 comes after 1:45.
NIGHT = [
    datetime.datetime(
        2021, 11, 7, 1, minute, fold=fold, tzinfo=zoneinfo.ZoneInfo("America/Toronto")
    )
    for minute, fold in [(15, 1), (45, 0), (15, 1), (20, 1)]
]


def assert_equal(got, want):
    np.testing.assert_array_equal(got, np.array(want, float), strict=True)


ORDERS = {
    "list": BIG,
    "uint64": np.array(BIG, "u8") + np.uint64(2**63 - 2**60 - 1),
    "int8": np.array([2, -1, 2, 5], "i1"),
    "big-endian": np.array(BIG, ">i8"),
    "long double": 1 + np.finfo("g").eps * np.array([2, 1, 2, 5], "g"),
    "huge integers": [n + 2**80 for n in BIG],
    "integers and floats": [2**60 + 1, 2.0**60, 2**60 + 1, 2.0**61],
    "decimals": [Decimal(n) for n in BIG],
    "datetime64": TIMES,
    "timedelta64": np.array(BIG, "m8[ns]"),
    "mixed units": [np.timedelta64(*x) for x in [(1, "D"), (2, "h"), (24, "h"), (1, "W")]],
    "dates": DAYS,
    "pandas": pd.Series(BIG),
    "nullable": pd.Series(BIG, dtype="Int64"),
    "zoned": pd.DatetimeIndex(TIMES, tz="Asia/Tokyo"),
    "periods": pd.PeriodIndex(DAYS, freq="D"),
    "categories": pd.Categorical(list("mlmh"), list("lmh"), ordered=True),
    "categories in arrow": pa.array(RANKED),
    "categories in xarray": xr.DataArray(RANKED),
    "categories in polars": pl.Series(list("mlmh"), dtype=pl.Enum(list("lmh"))),
    "a change of clocks": NIGHT,
    "times of day": pd.Series([2, 1, 2, 5], dtype=pd.ArrowDtype(pa.time64("ns"))),
    "arrow": pa.chunked_array([BIG[:1], BIG[1:]]),
    "arrow times": pa.array(TIMES),
    "arrow dictionary": pa.array(BIG).dictionary_encode(),
    "polars": pl.Series(BIG),
    "polars dates": pl.Series(DAYS),
    "xarray": xr.DataArray(TIMES),
    "dask": da.from_array(TIMES, 2),
}


@pytest.mark.parametrize("x", ORDERS.values(), ids=ORDERS)
def test_x_is_compared_exactly(x):
    assert_equal(fit([4, 1, 3, 6], x=x), [3.5, 1, 3.5, 6])
    assert_equal(fit([[4, 1, 3, 6]] * 2, x=x), [[3.5, 1, 3.5, 6]] * 2)


def test_times_that_no_one_unit_can_hold():
    early, late = np.datetime64(1, "ns"), np.datetime64("2300-01-01")
    for x in [early, late], [np.array([early] * 2), np.array([late] * 2)]:
        with pytest.raises(ValueError, match="x has 2300-01-01, which its finest unit"):
            fit([1, 2], x=x)


@pytest.mark.parametrize("axis", [0, 1, 2])
@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 2, 1), (1, 1, 2), (3, 2, 1), (0, 1, 2)])
def test_a_shared_x_keeps_its_axes(shape, axis, rng):
    y, x = rng.random((2, 2)), rng.random(shape)
    for given in x, np.broadcast_to(x[:1], shape):
        whole = [a.copy() for a in np.broadcast_arrays(y, given)]
        assert_same_bits(fit(y, x=given, axis=axis), fit(whole[0], x=whole[1], axis=axis))


def test_frames_as_x_keep_each_column_exact():
    columns = {"a": BIG, "b": [2.0, 1.0, 2.0, 5.0]}
    for frame in pd.DataFrame(columns), pl.DataFrame(columns), pa.table(columns):
        assert_equal(fit([[4], [1], [3], [6]], x=frame, axis=0).T, [[3.5, 1, 3.5, 6]] * 2)


def gappy(values):
    mask = [x is None for x in values]
    return [
        values,
        np.ma.masked_array([x or 0 for x in values], mask),
        pd.Series(values, dtype="Int64"),
        pd.Series(values, dtype="int64[pyarrow]"),
        pa.array(values),
        pl.Series(values),
        pl.Series(values, dtype=getattr(pl, "Int128", pl.Int64)),
    ]


def test_every_kind_of_gap():
    for y in gappy([5, None, 1, 7]):
        assert_equal(fit(y, skipna=True), [3, nan, 3, 7])
    for y in pl.Series([1, None, 0, 0], dtype=pl.Int8), pl.Series([True, None, False, False]):
        assert_equal(fit(y, skipna=True), [1 / 3, nan, 1 / 3, 1 / 3])
    assert_equal(fit(pa.array([None, None]), check_finite=False), [nan, nan])
    order = [2**60, None, 2**60 + 1, 2**60 + 2]
    for x in *gappy(order), np.array(order, "M8[ns]"), pl.Series(order).cast(pl.Datetime("ns")):
        assert_equal(fit([5, 0, 1, 7], x=x, skipna=True), [3, nan, 3, 7])
        assert_equal(fit([[5, 0, 1, 7]] * 2, x=x, skipna=True), [[3, nan, 3, 7]] * 2)
        with pytest.raises(
            ValueError, match=r"^x has (masked entries|na. at entry 1|NaT at entry 1)"
        ):
            fit([5, 0, 1, 7], x=x)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"offsets": [0, 3, 2, 4]}, "offsets must never fall, but entry 2 is 2, after 3"),
        ({"offsets": [1, 4]}, "offsets must start at 0, but entry 0 is 1"),
        ({"offsets": [0, 3]}, "offsets must end at the length of y, 4, but entry 1 is 3"),
        ({"offsets": np.array([0, 5, 4], "u8")}, "offsets must never fall"),
        ({"offsets": []}, "offsets must be a vector"),
        ({"offsets": [[0, 4]]}, "offsets must be a vector"),
        ({"offsets": pa.array([0, None, 4])}, "offsets has a missing value at entry 1"),
        ({"x": [0, 1, nan, 2]}, "^x has nan at entry 2"),
        ({"x": [[0] * 4, [0, 1, nan, 2]]}, "index 1 of x has nan at entry 2"),
        ({"x": np.array([[0] * 4, [0, None, 1, 2]], "M8[s]")}, "index 1 of x has NaT at entry 1"),
        ({"x": [0, 1, nan, 2], "offsets": [0, 1, 1, 4]}, "x has nan at entry 2, in group 2"),
        ({"x": [1, 2, 3]}, r"x of shape \(3,\) does not broadcast against y of shape \(2, 4\)"),
        ({"weights": np.ones((3, 4))}, "weights of shape .* along axis 0 they have 3 and 2"),
        ({"weights": [1, 0, 1, 1], "x": [1] * 4}, "weights has 0.0 at entry 1"),
        ({"weights": [1, -1, 1, 1], "skipna": True}, "weights has -1.0 at entry 1"),
        ({"weights": [1, inf, 1, 1], "skipna": True}, "weights has inf at entry 1"),
        ({"weights": [1, 1, nan, 1], "skipna": True}, "^weights has nan at entry 2"),
        ({"weights": [0, 5e-324, 1e308, 1], "skipna": True}, "weights runs from 5e-324 to 1e"),
    ],
)
def test_what_is_refused_is_named_and_nothing_is_lost(options, message):
    y = mixed(2, 4)
    for out in None, y:
        with pytest.raises(ValueError, match=message):
            fit(y, out=out, **options)
    assert_same_bits(y, mixed(2, 4))


@pytest.mark.parametrize("options", [{"skipna": True}, {"x": np.arange(6)}, {"offsets": [0, 2, 6]}])
def test_an_infinity_in_y_is_never_a_gap(options):
    y = mixed(9, 6)
    y[7, 3] = -inf
    before = y.copy()
    for out in None, y:
        with pytest.raises(mn.BadVectorError, match="index 7 of y has -inf at entry 3"):
            fit(y, out=out, **options)
    assert_same_bits(y, before)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"offsets": [False, True]}, "offsets must hold integers"),
        ({"x": ["a", "b"]}, "x must hold numbers or times"),
        ({"x": [1j, 2j]}, "x must hold numbers or times"),
        ({"x": [1, DAYS[0]]}, "x cannot be put in order"),
        ({"skipna": "yes"}, "skipna must be True or False"),
    ],
)
def test_wrong_types(options, message):
    with pytest.raises(TypeError, match=message):
        fit([2, 1], **options)


def test_labelled_arrays_are_matched_by_name(rng):
    y, x, weights = rng.random((3, 4, 4)) + 1
    labelled = xr.DataArray(y, dims=["a", "t"]), xr.DataArray(x.T, dims=["t", "a"])
    assert_same_bits(fit(labelled[0], x=labelled[1]), fit(y, x=x))
    draws = xr.DataArray(weights.T, dims=["t", "draw"])
    assert_same_bits(fit(labelled[0][0], weights=draws, axis=0), fit(y[0], weights=weights).T)


def test_labels_that_leave_a_doubt_are_refused():
    y = xr.DataArray([3.0, 1.0], {"t": [0, 1]})
    draws = xr.DataArray(np.ones((2, 2)), dims=["draw", "t"])
    for options in {"weights": draws.T}, {"weights": draws, "axis": 0}:
        with pytest.raises(ValueError, match=r"weights has dimensions .* transpose it first"):
            fit(y, **options)
    for x in y[::-1], y.assign_coords(t=[1, 2]):
        with pytest.raises(ValueError, match="x has the labels of 't' in another order than y"):
            fit(y, x=x, weights=draws)


def test_dask_blocks_of_unknown_size_are_not_broadcast():
    v = da.from_array(np.array([[3.0, 1], [2, 1], [5, 4], [1, 1]]), 2)
    with pytest.raises(ValueError, match="weights has other chunks of unknown size"):
        fit(v[v[:, 0] != 2], weights=v[v[:, 0] != 5]).compute()


@pytest.mark.parametrize("axis", [-1, 1])
@pytest.mark.parametrize("lazy", ["y", "y x weights", "weights"])
@pytest.mark.parametrize("x_shape", [(6,), (6, 6), (5, 1, 6), (1, 6, 1)])
def test_dask_stays_lazy(x_shape, lazy, axis, rng):
    arrays = {
        "y": np.where(rng.random((6, 6)) < 0.2, nan, mixed(6, 6)),
        "x": rng.integers(0, 4, x_shape).astype("M8[D]"),
        "weights": rng.poisson(2, (5, 6, 6)),
    }
    given = arrays | {name: da.from_array(arrays[name], 4) for name in lazy.split()}
    got = fit(**given, skipna=True, axis=axis)
    assert isinstance(got, da.Array)
    assert_equal(got.compute(), fit(**arrays, skipna=True, axis=axis))


def test_dask_with_a_mask_with_offsets_and_with_an_error():
    y = da.ma.masked_equal(da.from_array(np.array([5, 0, 1, 9, 1]), 2), 0)
    assert_equal(fit(y, offsets=[0, 3, 5], skipna=True).compute(), [3, nan, 3, 5, 5])
    x = np.ones((6, 5))
    x[5, 2] = nan
    with pytest.raises(mn.BadVectorError, match="index 5 of x has nan at entry 2"):
        fit(da.ones((3, 6, 5), chunks=2), x=x).compute()
    with pytest.raises(ValueError, match="offsets must end"):
        fit(y, offsets=[0, 4])


def list_columns(rows):
    whole = pa.array([[9.0], *rows, [8.0, 7.0]], pa.list_(pa.float64()))
    sliced = whole.slice(1, len(rows))
    return [
        sliced,
        sliced.cast(pa.large_list(pa.float64())),
        pa.chunked_array([whole.slice(1, 1), whole.slice(2, len(rows) - 1)]),
        pl.Series(whole).slice(1, len(rows)),
        pl.concat([pl.Series(sliced[:1]), pl.Series(sliced[1:])], rechunk=False),
        pd.Series(sliced, dtype=pd.ArrowDtype(sliced.type)),
    ]


def test_a_column_of_lists_is_a_batch():
    v, cone = mixed(5, 4), mn.MESOC(2, 2)
    fixed = pa.FixedSizeListArray.from_arrays(np.append(v[0], v), 4).slice(1)
    for column in *list_columns(v.tolist()), fixed, pl.Series(fixed), pd.Series(list(v)):
        assert_same_bits(cone.project(column), cone.project(v))
        assert_same_bits(cone.jvp(column, column), cone.jvp(v, v))
        assert_same_bits(fit(v[::-1], x=column), fit(v[::-1], x=v))
    nested = pl.Series([v.tolist()] * 2, dtype=pl.List(pl.List(pl.Float32)))
    assert_same_bits(cone.project(nested), cone.project(np.float32([v, v])))


def test_null_lists_and_null_entries_are_gaps():
    rows = [[2.0, 0.0, 4.0], None, [3.0, None, 1.0]]
    fixed = pa.array(rows, pa.list_(pa.float64(), 3))
    for column in *list_columns(rows), fixed, pl.Series(fixed):
        assert_equal(fit(column, skipna=True), [[1, 1, 4], [nan] * 3, [2, nan, 2]])
        with pytest.raises(ValueError, match="index 1 of v has nan"):
            mn.project_monotone(column)


@pytest.mark.parametrize("rows", [0, 2])
def test_fixed_size_lists_keep_their_width_with_no_values(rows):
    column = pa.array([None] * rows, pa.list_(pa.float64(), 3))
    for held in column, pl.Series(column), pd.Series(column, dtype=pd.ArrowDtype(column.type)):
        assert_equal(fit(held, skipna=True), np.full((rows, 3), nan))


def test_lists_of_unequal_lengths_point_to_offsets():
    for column in list_columns([[1.0, 2.0], [], [3.0, 4.0, 5.0, 6.0]]):
        with pytest.raises(ValueError, match=r"y is ragged.* offsets \(row 0 has 2 .* row 1 has 0"):
            fit(column)

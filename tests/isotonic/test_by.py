"""`by`: labels in every form, against a fit of each label's entries on their own."""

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

fit, nan = mn.isotonic_regression, np.nan
Y, WANT = np.array([9.0, 4, 7, 1, 2, 5]), np.array([5.0, 3, 6, 5, 3, 6])
CODES = np.array([2, 0, 1, 2, 0, 1])
TEXTS = np.array(["a", "a\0b", "ü"], object)[CODES].tolist()
DATES = (np.datetime64("2020-01-01") + CODES).tolist()


def forms_of(values):
    """Labels that are all of one Python type, of which some may be None."""
    column, arrow = pd.Series(values, dtype=object), pa.array(values)
    halves = [arrow[:2], arrow[2:]]
    yield from (values, tuple(values), np.array(values, object), column, column.astype("category"))
    yield from (
        arrow,
        pa.chunked_array(halves),
        pl.Series(values),
        pd.arrays.ArrowExtensionArray(arrow),
    )
    yield pa.chunked_array([half.dictionary_encode() for half in halves])
    yield arrow.dictionary_encode(null_encoding="encode")
    yield np.ma.masked_array([values[0] if x is None else x for x in values], column.isna())
    if isinstance(values[0], str):
        yield from (pl.Series(values, dtype=pl.Categorical), arrow.cast(pa.large_string()))
        yield pl.Series(values, dtype=pl.Enum(["unused", *set(values) - {None}]))
        yield from (
            column.astype("string[pyarrow]"),
            pd.Index(column),
            xr.DataArray(column.to_numpy()),
        )
    elif isinstance(values[0], int):
        yield column.astype("Int64")
    elif isinstance(values[0], datetime.date):
        yield from (pd.to_datetime(column).dt.tz_localize("UTC"), np.array(values, "M8[ns]"))


KINDS = {
    "integers": (2**62 + CODES).tolist(),
    "floats": (CODES / 4).tolist(),
    "texts": [text.replace("\0", " ") for text in TEXTS],
    "dates": DATES,
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_form(kind):
    values = KINDS[kind]
    for by in forms_of(values):
        assert_array_equal(fit(Y, by=by), WANT, strict=True)
        curves = mn.isotonic_curves(Y, x=range(6), by=by)
        assert [curve(0) for curve in curves] == [3, 6, 5]  # in the order of the labels
        assert_array_equal(curves(0, by=curves.labels), [3, 6, 5])
        with warns_if_one_has_a_zone(by, values):
            assert curves[values[0]](0) == 5
        for other in forms_of(values[::-1]):
            with warns_if_one_has_a_zone(by, other):
                assert_array_equal(curves(range(6), by=other), WANT[::-1])


@pytest.mark.parametrize("kind", KINDS)
def test_a_missing_label(kind):
    values = [*KINDS[kind][:4], None, *KINDS[kind][5:]]
    for by in forms_of(values):
        with pytest.raises(ValueError, match="by is missing at entry 4"):
            fit(Y, by=by)
        assert_array_equal(fit(Y, by=by, skipna=True), [5, 4, 6, 5, nan, 6])
        assert len(mn.isotonic_curves(Y, x=range(6), by=by, skipna=True)) == 3


def test_labels_that_might_be_confused():
    unsigned, mixed = np.uint64(2**64 - 1) - CODES.astype("u8"), [1, "1", b"1"] * 2
    huge, zeros = [2**80 + code for code in CODES.tolist()], np.array([0.0, 1, 2, -0.0, 1, 2])
    for by in TEXTS, np.array(TEXTS), unsigned, mixed, huge, zeros, CODES.astype(">i2"):
        assert_array_equal(fit(Y, by=by), WANT)
        assert_array_equal(mn.isotonic_curves(Y, x=range(6), by=by)(0, by=by), WANT)
    assert_array_equal(fit([2, 0, 7], by=["nan", "nan", nan], skipna=True), [1, 1, nan])
    assert_array_equal(fit([2, 0], by=[None, pd.NaT], skipna=True), [nan, nan])
    assert_array_equal(fit([2, 0], by=pd.Categorical([None, None]), skipna=True), [nan, nan])
    assert_array_equal(fit(Y[:4], by=Y[:4] > 5), [8, 2.5, 8, 2.5])
    with pytest.raises(ValueError, match="no group"):
        mn.isotonic_curves([1], x=[0], by=np.array([2**64 - 1], "u8"))(0, by=np.array([-1]))


def test_several_columns():
    table = pd.DataFrame({"a": ["x", "x", "y"] * 2, "b": [1, 2, 1] * 2})
    rows = list(zip(table.a, table.b, strict=True))
    frames = table, pl.DataFrame(table), pa.table(table), pd.MultiIndex.from_frame(table)
    for by in (table.a, table.b), [table.a, table.b], rows, pd.Series(rows), *frames:
        assert_array_equal(fit(Y, by=by), WANT)
        curves = mn.isotonic_curves(Y, x=range(6), by=by)
        assert [x.tolist() for x in curves.labels] == [["x", "x", "y"], [1, 2, 1]]
        assert_array_equal(curves(0, by=by), WANT)
        assert (curves["x", 2](0), curves(0, by=("x", [2, 1])).tolist()) == (3, [3, 5])
    by = table.a, [1, 2, 1, 1, None, 1]
    assert_array_equal(fit(Y, by=by, skipna=True), [5, 4, 6, 5, nan, 6])


def test_axes_out_and_dask():
    batch, want = np.array([Y, 2 * Y], "f4").T, np.array([WANT, 2 * WANT], "f4").T
    assert_array_equal(fit(batch, by=TEXTS, axis=0), want, strict=True)
    lazy = fit(da.from_array(batch, (2, 1)), by=da.from_array(CODES, 2), axis=0)
    assert_array_equal(lazy.compute(), want, strict=True)
    assert fit(batch, by=CODES[:, None], axis=0, out=batch) is batch
    assert_array_equal(batch, want)
    assert fit([], by=[]).shape == (0,)
    with pytest.raises(TypeError, match="out must have"):
        fit(Y, by=CODES, out=np.empty(6, "f4"))
    with pytest.raises(ValueError, match="out overlaps weights"):
        fit(Y, by=CODES, weights=(weights := Y.copy()), out=weights)


def test_a_bad_entry_is_named_where_it_stands_and_nothing_is_lost():
    bad = np.where(np.arange(6) == 3, nan, Y)
    for name in "y", "x", "weights":
        given = {"y": Y.copy(), "x": np.arange(6.0)} | {name: bad.copy()}
        fault = f"{name} has nan at entry 3, whose label is 'ü'"
        with pytest.raises(mn.BadVectorError, match=fault):
            fit(**given, by=TEXTS, out=given["y"])
        assert_array_equal(given["y"], bad if name == "y" else Y)
        with pytest.raises(mn.BadVectorError, match=fault):
            mn.isotonic_curves(**given, by=TEXTS)
    assert_array_equal(fit(bad, by=TEXTS, check_finite=False), [nan, 3, 6] * 2)


@pytest.mark.parametrize(
    ("error", "fault", "options"),
    [
        (ValueError, "pass only one", {"by": CODES, "offsets": [0, 6]}),
        (ValueError, "by has 5 labels, but the vectors have 6", {"by": CODES[1:]}),
        (ValueError, "columns of one length", {"by": (CODES, CODES[:1])}),
        (ValueError, "by must be a vector", {"by": np.zeros((2, 6))}),
        (TypeError, "a table's column, not 'drug'", {"by": "drug"}),
        (TypeError, "by must hold", {"by": [{}] * 6}),
    ],
)
def test_bad_labels(error, fault, options):
    with pytest.raises(error, match=fault):
        fit(Y, **options)


def test_labels_must_line_up():
    table = pd.DataFrame({"y": Y, "by": CODES})
    with pytest.warns(UserWarning, match="y and by have the same labels in different orders"):
        fit(table.y, by=table.by[::-1])
    square = xr.DataArray(np.outer(Y, Y), dims=["row", "column"])
    with pytest.raises(ValueError, match="by has dimensions"):
        fit(square, by=xr.DataArray(CODES, dims="row"))


def test_categories_are_not_decoded(monkeypatch):
    by = pd.Series(["b", "a", "b", "a"], dtype="category")
    for method in "__iter__", "__array__":
        monkeypatch.setattr(pd.Categorical, method, None)
    assert mn.isotonic_regression([4, 1, 2, 3], by=by).tolist() == [3, 1, 3, 3]
    assert mn.isotonic_curves([4, 1, 2, 3], x=[0, 0, 1, 1], by=by)(1, by=by).tolist() == [3] * 4

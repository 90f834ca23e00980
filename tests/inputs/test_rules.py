"""Each rule about columns holds at every entry point, and its error or warning leads somewhere."""

import datetime as dt
import pickle
from decimal import Decimal
from functools import partial

import dask.array as da
import numpy as np
import pandas as pd
import pint
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import mesoc_numba as mn

from ..runtime.float_modes import flush_to_zero
from ..support import assert_same_bits

TABLES = [pd.DataFrame, pl.DataFrame, pa.table]
STAMPS = [1_700_000_000_000_000_000 + k for k in (2, 0, 1)]


@pytest.mark.parametrize("table", TABLES)
def test_a_table_of_one_column_beside_a_vector_is_that_vector(table):
    g, s, y = [*"aabb"], [0, 1, 0, 1], [0, 1, 10, 20]
    curves = mn.isotonic_curves(y, x=table({"s": s}), by=table({"g": g}))
    assert curves(table({"s": s}), by=pd.Series(g)).tolist() == y
    assert curves(s, by=table({"g": g})).tolist() == y
    assert curves(np.array(s)[:, None], by=g).tolist() == y
    assert curves(table({"s": [1, 0]}), by=["a", "b"]).tolist() == [1, 10]


def test_an_array_of_one_column_crosses_a_list_of_all_the_groups():
    curves = mn.isotonic_curves([0, 1, 10, 20], x=[0, 1, 0, 1], by=[*"aabb"])
    assert curves([[0], [1]], by=curves.labels).tolist() == [[0, 10], [1, 20]]


ANY_LENGTH = {
    "soft_rank": mn.soft_rank,
    "soft_sort": mn.soft_sort,
    "monotone": mn.project_monotone,
    "nonneg": mn.project_monotone_nonneg,
    "mesoc": partial(mn.project_mesoc, p=1),
    "prox": partial(mn.prox_sorted_l1, penalties=[1.0]),
    "permutahedron": partial(mn.project_permutahedron, vertex=[1.0]),
    "fit": mn.isotonic_regression,
    "gaps": partial(mn.isotonic_regression, skipna=True),
    "curves": partial(mn.isotonic_curves, x=[0.0]),
}


@pytest.mark.parametrize("name", ANY_LENGTH)
@pytest.mark.parametrize("hold", [np.array, pd.DataFrame, pl.DataFrame, da.from_array])
def test_one_column_gives_a_warning_each_time(name, hold):
    column = hold(np.array([[3.0], [1.0], [2.0]]))
    for _ in range(2):
        with pytest.warns(UserWarning, match="is one column.*axis=0") as caught:
            ANY_LENGTH[name](column)
        assert [warning.filename for warning in caught] == [__file__]
    ANY_LENGTH[name](column, axis=1)


NAIVE = pd.Series(pd.date_range("2024-01-01", periods=3))
ZONED = NAIVE.dt.tz_localize("UTC")


@pytest.mark.parametrize("hold", [pd.Series, pl.from_pandas, pa.array, list, pd.Categorical])
@pytest.mark.parametrize(("fitted", "given"), [(ZONED, NAIVE), (NAIVE, ZONED)])
def test_times_with_and_without_a_zone(hold, fitted, given):
    curve = pickle.loads(pickle.dumps(mn.isotonic_curves([1, 2, 3], x=hold(fitted))))
    grouped = mn.isotonic_curves([1, 2, 3], x=[0, 0, 0], by=hold(fitted))
    assert curve(hold(fitted)).tolist() == curve(curve.knots).tolist() == [1, 2, 3]
    assert grouped(0, by=grouped.labels).tolist() == [1, 2, 3]
    assert [grouped[label](0) for label in grouped.labels] == [1, 2, 3]
    with pytest.warns(UserWarning, match="x_new has (a|no) time zone"):
        assert curve(hold(given)).tolist() == [1, 2, 3]
    with pytest.warns(UserWarning, match="by has (a|no) time zone"):
        assert grouped(0, by=hold(given)).tolist() == [1, 2, 3]
    with pytest.warns(UserWarning, match="time zone"):
        assert grouped[given[1]](0) == 2
    with pytest.warns(UserWarning, match="time zone"):
        mn.isotonic_curves([1, 2, 3], x=[hold(fitted), hold(given)])


@pytest.mark.parametrize("fit_on", TABLES)
@pytest.mark.parametrize("apply_to", TABLES)
def test_columns_in_another_order(fit_on, apply_to):
    x = {"a": [0.0, 1.0], "b": [0.0, 10.0]}
    curves = pickle.loads(pickle.dumps(mn.isotonic_curves([0, 1], x=fit_on(x), axis=0)))
    assert curves(apply_to({"a": [0.5], "b": [1.0]})).tolist() == [[0.5, 0.1]]
    with pytest.warns(UserWarning, match=r"different orders, \(b, a\) and \(a, b\)"):
        assert curves(apply_to({"b": [1.0], "a": [0.5]})).tolist() == [[1, 0.05]]

    grouped = mn.isotonic_curves([1, 2], x=[0, 0], by=fit_on({"a": [0, 1], "b": [1, 0]}))
    with pytest.warns(UserWarning, match="same columns in different orders"):
        assert grouped([0], by=apply_to({"b": [1], "a": [0]})).tolist() == [2]


def test_coordinates_in_another_order():
    x = xr.DataArray([[0.0, 1.0], [0.0, 10.0]], {"model": ["a", "b"]}, ("model", "case"))
    curves = mn.isotonic_curves([0, 1], x=x)
    assert curves(x).tolist() == [[0, 1], [0, 1]]
    with pytest.warns(UserWarning, match="different orders"):
        curves(x[::-1])
    assert curves(x.T).tolist() == [[0, 0], [1, 1]]


def test_categories_in_a_list_or_a_table():
    dose = pd.Categorical([10, 20, 30], ordered=True)
    for x, axis in ([dose, dose], -1), (pd.DataFrame({"a": dose, "b": dose}), 0):
        assert mn.isotonic_curves([1, 2, 3], x=x, axis=axis)[1].knots.tolist() == [10, 20, 30]
    other = dose.reorder_categories([30, 20, 10])
    assert mn.isotonic_regression([1, 2, 3], x=[dose, other]).tolist() == [[1, 2, 3], [2, 2, 2]]
    with pytest.raises(ValueError, match="the same categories"):
        mn.isotonic_curves([1, 2, 3], x=[dose, other])


def test_a_curve_is_a_function_to_pandas_and_polars():
    curve, x = mn.isotonic_curves([0, 4], x=[0, 1]), pd.Series([0.25, 0.5])
    for result in x.apply(curve), x.map(curve), x.transform(curve), x.to_frame().apply(curve)[0]:
        assert result.tolist() == [1, 2]
    assert pl.Series(x).map_elements(curve, pl.Float64).to_list() == [1, 2]


@pytest.mark.parametrize(
    ("fitted", "asked", "names"),
    [(7, "7", "str.*int"), ("7", 7, "int.*str"), (dt.date(2024, 1, 1), "2024", "str.*datetime64")],
)
def test_a_label_of_another_type(fitted, asked, names):
    curves = mn.isotonic_curves([1], x=[0], by=[fitted])
    with pytest.raises(KeyError, match=names):
        curves[asked]
    for by in asked, [asked], pl.Series([asked]):
        with pytest.raises(ValueError, match=names):
            curves([0], by=by)
    with pytest.warns(UserWarning, match=names):
        assert np.isnan(curves(0, by=asked, skipna=True))


def test_a_unit_is_the_same_however_it_is_printed():
    units = pint.UnitRegistry()
    curve = mn.isotonic_curves([0, 4], x=[0, 1] * units.metre)
    units.formatter.default_format = "~P"
    assert curve([0.5] * units.metre).tolist() == [2]
    with pytest.raises(ValueError, match="x_new is in kilometer, but x was in meter"):
        curve([0.5] * units.km)


def test_errors_say_what_to_do():
    for call in (
        mn.soft_rank,
        lambda x: mn.isotonic_regression([1], x=x),
        lambda x: mn.isotonic_regression([1], by=[x]),
    ):
        with pytest.raises(TypeError, match="map_batches"):
            call(pl.col("a"))
    curves = mn.isotonic_curves([1, 2], x=[0, 0], by=["a", "b"])
    for index in slice(1), ["a", "b"], np.array([True, False]):
        with pytest.raises(KeyError, match=r"curves\[label\]"):
            curves[index]


def test_a_tensor_that_needs_a_gradient():
    v = pytest.importorskip("torch").ones(2, requires_grad=True)
    curve = mn.isotonic_curves([0, 1], x=[0, 1])
    for call in mn.soft_rank, curve, lambda x: mn.isotonic_regression([1, 2], weights=[x]):
        with pytest.raises(TypeError, match=r"mesoc_numba\.torch"):
            call(v)


@pytest.mark.parametrize("table", TABLES)
def test_time_stamps_are_ranked_exactly_beside_other_columns(table):
    mixed = table({"when": STAMPS, "score": [0.25, 0.5, -1.0]})
    assert mn.soft_rank(mixed, strength=1e-9, axis=0).T.tolist() == [[3, 1, 2], [2, 3, 1]]


def test_long_numbers_are_ranked_exactly():
    for v in (
        STAMPS,
        [2**80 + k for k in STAMPS],
        [-k - Decimal("0.5") for k in (2**60, 2**60 + 2, 2**60 + 1)],
    ):
        assert mn.soft_rank(v, strength=1e-9).tolist() == [3, 1, 2]
        assert mn.project_permutahedron(v, [0, 0.5, 1]).tolist() == [1, 0, 0.5]
    with_a_null = pa.array([STAMPS, [1, None, 2]])
    ranks = mn.soft_rank(with_a_null, strength=1e-9, check_finite=False)
    assert_array_equal(ranks, [[3, 1, 2], [np.nan] * 3])
    with pytest.warns(UserWarning, match="too close for float64"):
        mn.soft_rank([0.5, *STAMPS])


def test_subnormals_survive_a_thread_that_flushes_them():
    tiny = np.arange(4).view(np.float64)  # 0, 5e-324, and so on
    y, listed = np.array([1.0, 2, 3, 4]), tiny.tolist()

    def results():
        curve = mn.isotonic_curves(y, x=listed)
        grouped = mn.isotonic_curves(y, x=y, by=tiny)
        return [
            curve.knots,
            curve(tiny),
            mn.isotonic_curves(tiny, x=y).levels,
            mn.isotonic_regression(y[::-1], by=pd.Series(tiny)),
            mn.isotonic_regression(y, x=[Decimal(1), *listed[:3]]),
            grouped.labels,
            grouped(0.0, by=listed),
            np.array([grouped[label](0.0) for label in listed]),
            *[mn.isotonic_regression(-y, y_min=bound) for bound in listed],
            *[mn.soft_rank(tiny, strength=strength) for strength in listed[1:]],
        ]

    with flush_to_zero():
        flushed = results()
    assert_same_bits(flushed[0], tiny)
    for got, want in zip(flushed, results(), strict=True):
        assert_same_bits(got, want)

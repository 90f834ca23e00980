"""Other libraries' arrays give the right answer, or an error that names the argument and cause."""

import datetime

import dask.array as da
import netCDF4
import numpy as np
import pandas as pd
import pint
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_array_equal

import mesoc_numba as mn
from mesoc_numba.solvers import minimize_linear, project_intersection

from ..support import assert_same_bits, mixed

pytestmark = pytest.mark.filterwarnings("error")

CONE, V, ONES = mn.MonotoneNonnegCone(3), np.array([1.0, 3, 2]), np.ones(3)
UNITS = pint.UnitRegistry()
RETURNS = np.array([[0.03, 0.01], [-0.01, 0.02], [0.04, -0.03]])

# Every argument that takes an array, given one of three entries.
ARGUMENTS = [
    ("v", CONE.project),
    ("v", CONE.distance),
    ("y", mn.isotonic_regression),
    ("weights", lambda x: mn.isotonic_regression(V, weights=x)),
    ("weights", lambda x: mn.isotonic_regression(da.from_array(V), weights=x)),
    ("v", lambda x: CONE.jvp(x, V)),
    ("dv", lambda x: CONE.jvp(V, x)),
    ("v", lambda x: project_intersection(CONE, x, ONES, 1).x),
    ("a", lambda x: project_intersection(CONE, V, x, 1).x),
    ("b", lambda x: project_intersection(CONE, V, ONES, x).x),
    ("c", lambda x: minimize_linear(CONE, x, ONES, 1).x),
    ("probabilities", lambda x: mn.portfolio.optimize(RETURNS, 9, probabilities=x, scenario=0)),
]


class Wrapper:
    def __init__(self, array):
        self.array = array

    def __array__(self, dtype=None, copy=None):
        return self.array


def netcdf(values):
    dataset = netCDF4.Dataset(f"{id(values)}.nc", "w", diskless=True)
    dataset.createDimension("x", 3)
    variable = dataset.createVariable("y", "f8", ("x",))
    variable[:] = values
    return variable


GAP = np.ma.masked_array(V, [0, 1, 0])
DATES = [datetime.date(2020, 1, day) for day in (1, 3, 2)]
REFUSED = {
    "netCDF": (lambda: netcdf(GAP.copy()), "masked"),
    "wrapper": (lambda: Wrapper(GAP), "masked"),
    "masked Dask": (lambda: da.from_array(GAP, asarray=False), "masked"),
    "masked scalar": (lambda: [1.0, np.ma.masked, 2.0], "masked"),
    "Arrow dictionary": (lambda: pa.array([1.0, None, 2.0]).dictionary_encode(), "nan"),
    "Arrow chunks": (lambda: pa.chunked_array([[1, None], [2]]).dictionary_encode(), "nan"),
    "Arrow dates": (lambda: pa.array(DATES), "date"),
    "polars null": (lambda: pl.Series([1, None, 2]), "nan"),
    "polars dates": (lambda: pl.DataFrame({"a": [1.0], "day": DATES[:1], "c": [2.0]}), "Date"),
    "pint": (lambda: [V * UNITS.km, V * UNITS.m], "different units"),
    "pint scalars": (lambda: [1 * UNITS.km, 3 * UNITS.m, 2 * UNITS.m], "different units"),
    "durations": (lambda: np.array([np.timedelta64(1, k) for k in "DhD"], object), "timedelta"),
}


@pytest.mark.parametrize("kind", REFUSED)
def test_what_is_not_plain_numbers_is_refused_by_name(kind):
    make, cause = REFUSED[kind]
    value = make()
    for name, call in ARGUMENTS:
        with pytest.raises((TypeError, ValueError), match=rf"\b{name}\b.*{cause}"):
            np.asarray(call(value))


def test_masked_dask_returns():
    returns = da.ma.masked_greater(da.from_array(RETURNS), 0.035)
    with pytest.raises(ValueError, match="returns has masked entries"):
        mn.portfolio.optimize(returns, 2)


ACCEPTED = {
    "netCDF": netcdf,
    "wrapper": lambda v: Wrapper(np.ma.masked_array(v)),
    "Arrow": pa.array,
    "Arrow dictionary": lambda v: pa.chunked_array([v[:2], v[2:]]).dictionary_encode(),
    "polars": pl.Series,
    "xarray": xr.DataArray,
    "Zarr": zarr.array,
    "pint": lambda v: [x * UNITS.km for x in v],
    "broadcast": lambda v: np.broadcast_arrays(v, np.ones((1, 3)))[0][0],
}


@pytest.mark.parametrize("kind", ACCEPTED)
def test_ordinary_input_works_in_silence(kind):
    value = ACCEPTED[kind](V.copy())
    for _, call in ARGUMENTS[:-1]:
        assert_same_bits(np.asarray(call(value)), np.asarray(call(V)))


def test_tables_are_batches_of_rows():
    v = mixed(5, 3)
    columns = dict(zip("abc", v.T, strict=True))
    for table in (pl.DataFrame(columns), pa.table(columns), pd.DataFrame(columns)):
        assert_same_bits(CONE.project(table), CONE.project(v))


def test_broadcast_arrays():
    y, weights = np.broadcast_arrays(V, np.ones((4, 1)))
    assert_array_equal(mn.isotonic_regression(y, weights=weights), [[1, 2.5, 2.5]] * 4)


@pytest.mark.parametrize("name", ["bfloat16", "float16", "float32"])
def test_narrow_floats_give_float32(name):
    jnp = pytest.importorskip("jax.numpy", reason="JAX is not installed")
    dtype = getattr(jnp, name)
    for v in (jnp.array(V, dtype), V.astype(dtype)):
        assert_same_bits(CONE.project(v), np.float32([2, 2, 2]))
        assert_same_bits(mn.isotonic_regression(V, weights=v), np.array([1, 2.6, 2.6]))


@pytest.mark.parametrize("wrap", [xr.DataArray, np.array, da.asarray, "array", "bfloat16"])
def test_a_number_may_be_any_array_of_no_dimensions(wrap):
    if isinstance(wrap, str):
        wrap = getattr(pytest.importorskip("jax.numpy", reason="JAX is not installed"), wrap)
    assert_array_equal(mn.isotonic_regression(V, y_min=wrap(2), y_max=wrap(2.25)), [2, 2.25, 2.25])
    assert project_intersection(CONE, V, ONES, wrap(3.0), tol=wrap(1e-12)).x.tolist() == [1, 1, 1]


@pytest.mark.parametrize("axis", [0, -1])
def test_xarray_dimensions_are_matched_by_name(axis, rng):
    y, other = (xr.DataArray(rng.uniform(1, 9, (3, 3)), dims=["a", "b"]) for _ in range(2))
    for call in (
        lambda y, other: mn.isotonic_regression(y, weights=other, axis=axis),
        lambda y, other: CONE.jvp(y, other, axis=axis),
        lambda y, other: project_intersection(CONE, y, other, 1).x,
    ):
        assert_same_bits(call(y, other.T), call(y.values, other.values))


def test_xarray_labels_in_another_order_are_refused():
    y = xr.DataArray(V, {"x": [10, 20, 30]})
    with pytest.raises(ValueError, match="weights has the labels of 'x' in another order than y"):
        mn.isotonic_regression(y, weights=y[::-1])

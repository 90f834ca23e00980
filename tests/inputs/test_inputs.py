"""Bad input gets an error that names its cause, and nothing is lost."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from numpy.testing import assert_array_equal

import mesoc_numba as mn
from mesoc_numba._inputs import faults

from ..calls.test_layout import CALLS, read_only
from ..support import CONES, DTYPES, FITS, SIZES, assert_same_bits, mixed, target

BAD = [np.nan, np.inf, -np.inf]
V = np.ones((2, 4))


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize(
    ("p", "q"), [(1, 0), (1, 2), (7, 30), (SIZES[1], 9), (SIZES[2], 2), (1030, 1)]
)
@pytest.mark.parametrize("name", CONES + FITS)
def test_one_bad_entry_anywhere_spoils_its_row_alone(name, p, q, dtype):
    t = target(name, p, q)
    v = mixed(2 * t.n, t.n, dtype)
    want = t.project(v)
    want[::2] = np.nan
    for shift, bad in enumerate(BAD):
        spoiled = v.copy()
        spoiled[::2][np.arange(t.n), (np.arange(t.n) + shift) % t.n] = bad
        assert_array_equal(t.project(spoiled, check_finite=False), want)


@pytest.mark.parametrize("bad", BAD)
@pytest.mark.parametrize("p", SIZES)
def test_an_infinity_that_keeps_a_row_in_order(p, bad):
    for sign in (1, -1):
        for end in (0, -1):
            v = sign * np.arange(float(p))
            v[end] = bad
            assert np.isnan(mn.project_monotone(v, check_finite=False)).all()


@pytest.mark.parametrize("rows", [9, 40_000])
@pytest.mark.parametrize("p", SIZES)
@pytest.mark.parametrize("name", ["mesoc", "nonneg*", "weighted"])
def test_the_first_bad_vector_is_named_and_the_input_kept(name, p, rows, rng):
    t = target(name, p)
    v = rng.standard_normal((rows, t.n))
    t.project(v)
    v[rows - 3, 2], v[rows - 1, 0] = -np.inf, np.nan
    before = v.copy()
    for out in (None, v, v[::-1]):
        with pytest.raises(ValueError, match=f"index {rows - 3} of [vy] has -inf at entry 2"):
            t.project(v, out=out)
        assert_same_bits(v, before)


@pytest.mark.parametrize("call", sorted(CALLS.keys() - {"each"}))
def test_every_entry_point_names_the_index_in_the_batch(call, monkeypatch):
    monkeypatch.setattr(faults, "CHUNK", 20)
    v = np.ones((3, 7, 5))
    v[1, 6, 4] = v[2, 0, 0] = np.nan
    with pytest.raises(ValueError, match=r"index \(1, 4\) of [vy] has nan at entry 6"):
        CALLS[call](v, axis=1)
    with pytest.raises(ValueError, match=r"^[vy] has nan at entry 6"):
        CALLS[call](v[1, :, 4])


@pytest.mark.parametrize(
    ("v", "error", "message"),
    [
        (V * 1j, TypeError, "v must hold real numbers, not complex"),
        (["1", "2"], TypeError, "not text"),
        (np.array(["1", 2], object), TypeError, "not str '1'"),
        (pd.DataFrame({"a": [1], "b": ["2"]}), TypeError, "not str '2'"),
        ([1, None], TypeError, "not NoneType"),
        ({1, 2}, TypeError, "not set"),
        (np.zeros(2, "m8[s]"), TypeError, "timedelta64"),
        ([[1, 2], [3]], ValueError, "v is ragged"),
        (scipy.sparse.csr_array(V), TypeError, "v is sparse"),
        (np.ma.masked_array([1, 2], [0, 1]), ValueError, "v has masked entries"),
        ([np.ma.masked_array([1, 2], [0, 1])], ValueError, "v has masked entries"),
        (pd.Series([1, None], dtype="Int64"), ValueError, "nan at entry 1"),
        (pd.Series([1.0, pd.NA]), ValueError, "nan at entry 1"),
        ([1, 10**400], ValueError, "too large"),
        (3.0, ValueError, "not a single number"),
        (np.array(3.0), ValueError, "not a single number"),
    ],
)
def test_bad_vectors(v, error, message):
    with pytest.raises(error, match=message):
        mn.project_mesoc(v, 1)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"p": 0}, ValueError, "p must be at least 1, not 0"),
        ({"p": 5}, ValueError, "p must be at most the length of a vector, 4, not 5"),
        ({"p": 1.0}, TypeError, "p must be an integer, not 1.0"),
        ({"p": True}, TypeError, "p must be an integer"),
        ({"p": [1]}, TypeError, "p must be an integer"),
        ({"axis": 2}, ValueError, "axis, for v, must be from -2 to 1, not 2"),
        ({"axis": -1.0}, TypeError, "axis, for v, must be an integer"),
        ({"axis": None}, TypeError, "axis, for v, must be an integer"),
        ({"dual": "no"}, TypeError, "dual must be True or False"),
        ({"check_finite": None}, TypeError, "check_finite must be True or False"),
        ({"out": V.tolist()}, TypeError, "out must be a NumPy array, not list"),
        ({"out": V.astype("f4")}, TypeError, "dtype float64, not float32"),
        ({"out": np.ones((4, 2))}, ValueError, r"shape \(2, 4\), not \(4, 2\)"),
        ({"out": read_only(V)}, ValueError, "out is read-only"),
        ({"out": np.lib.stride_tricks.as_strided(V * 1, strides=(8, 8))}, ValueError, "overlap"),
    ],
)
def test_bad_options(options, error, message):
    mn.project_mesoc(V, 1)  # a good call that looks the same must not let a bad one through
    with pytest.raises(error, match=message):
        mn.project_mesoc(V, **{"p": 1} | options)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"y_min": 2, "y_max": 1}, ValueError, "y_min = 2 and y_max = 1"),
        ({"y_min": np.inf}, ValueError, "y_min = inf"),
        ({"y_max": 10**400}, ValueError, "y_max is too large"),
        ({"y_max": np.nan}, ValueError, "y_max must be a number"),
        ({"y_min": [0, 1]}, TypeError, "y_min must be one real number"),
        ({"increasing": "up"}, TypeError, "increasing must be True, False or 'auto'"),
        ({"weights": [1, 1]}, ValueError, r"weights of shape \(2,\) does not broadcast"),
        ({"weights": list("abcd")}, TypeError, "weights must hold real numbers"),
        ({"weights": V, "out": V}, ValueError, "out overlaps weights"),
        ({"weights": [5e-324, 1, 1, 1e308]}, ValueError, "weights runs from 5e-324 to 1e"),
    ],
)
def test_bad_isotonic_options(options, error, message):
    with pytest.raises(error, match=message):
        mn.isotonic_regression(V * 2, **options)


@pytest.mark.parametrize("check_finite", [True, False])
@pytest.mark.parametrize("bad", [0.0, -1.0, *BAD])
@pytest.mark.parametrize("p", SIZES)
def test_bad_weights_are_named_and_nothing_is_lost(p, bad, check_finite):
    y, weights = mixed(12, p), np.ones((12, p))
    y[9] = np.arange(p)  # this row needs no pooling, and so no weights
    weights[9, 3] = bad
    before = y.copy()
    for out in (None, y):
        with pytest.raises(ValueError, match=f"index 9 of weights has {bad} at entry 3"):
            mn.isotonic_regression(y, weights=weights, out=out, check_finite=check_finite)
        with pytest.raises(ValueError, match=f"^weights has {bad} at entry 3"):
            mn.isotonic_regression(y, weights=weights[9], out=out, check_finite=check_finite)
    assert_same_bits(y, before)


def test_the_error_has_the_argument_and_the_index_and_can_be_pickled():
    weights = np.ones((2, 3, 4))
    weights[1, 2, 0] = 0
    with pytest.raises(mn.BadVectorError) as caught:
        mn.isotonic_regression(np.ones((2, 3, 4)), weights=weights)
    for error in (caught.value, pickle.loads(pickle.dumps(caught.value))):
        assert (error.argument, error.index, str(error)) == ("weights", (1, 2), str(caught.value))
    assert "mesoc_numba.BadVectorError" in caught.exconly()

"""The `.pickle` files hold bytes that earlier code wrote. They must open in every release."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import mesoc_numba as mn
from mesoc_numba.solvers import Result, Status


def stored(key):
    return pickle.loads(Path(__file__).with_name("version_1.pickle").read_bytes())[key]


def test_cones():
    mesoc, nonneg = mn.MESOC(2, 1), mn.MonotoneNonnegCone(3)
    want = [mesoc, mesoc.dual, mn.MonotoneCone(3), nonneg, mn.ProductCone([mesoc, nonneg.dual])]
    assert stored("cones") == want
    for old, new in zip(stored("cones"), want, strict=True):
        assert_array_equal(old.project(np.arange(old.dim)), new.project(np.arange(new.dim)))


def test_results():
    one, batch = stored("one"), stored("batch")
    assert (type(one), type(batch), stored("statuses")) == (Result, Result, list(Status)[:4])
    assert (one.x.tolist(), one.iterations, one.residual) == ([0.5, 0.5, 0], 2, 0)
    assert one.status is Status.SOLVED
    assert_array_equal(batch.x, [[3, 3, 0], [np.nan] * 3])
    assert_array_equal(batch.status, np.int8([0, 1]), strict=True)
    assert_array_equal([batch.iterations, batch.residual], [[2, 0], [0, np.nan]])


def test_portfolio():
    best = stored("portfolio")
    assert (type(best), best.scenario, best.self_consistent) == (mn.portfolio.Portfolio, 2, True)
    assert np.allclose([*best.weights, best.objective], [0.6, 0.4, 0.04])


def test_curves():
    pytest.importorskip("numpy._core", reason="NumPy 1.26.0 cannot read the pickles of NumPy 2")
    curves = pickle.loads(Path(__file__).with_name("curves_1.pickle").read_bytes())
    assert_array_equal(curves["batch"]([1.5, 4]), np.float32([[1, 1], [4, 1]]), strict=True)
    assert curves["labelled"](np.datetime64(48, "h"), by=(["b", "a"], 7)).tolist() == [4, 2]
    assert curves["categories"]("middle") == 2

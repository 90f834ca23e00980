"""The one-vector kernels, called from a user's own compiled code."""

import numba
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from mesoc_numba import kernels

from .support import mixed, python, target, worst_error

P = 6


@numba.njit(parallel=True)
def project_all(v, weights):
    out, good = np.empty((8, *v.shape)), np.empty((8, len(v)), np.bool_)
    for half in numba.prange(2):
        work = kernels.workspace(v.shape[1])
        for i in range(half, len(v), 2):
            for k in range(2):
                good[k, i] = kernels.project_mesoc(v[i], P, out[k, i], work, k == 1)
                good[2 + k, i] = kernels.project_monotone(v[i], out[2 + k, i], work, k == 1)
                good[4 + k, i] = kernels.project_monotone_nonneg(v[i], out[4 + k, i], work, k == 1)
            good[6, i] = kernels.isotonic_regression(v[i], out[6, i], work, increasing=False)
            good[7, i] = kernels.isotonic_regression(v[i], out[7, i], work, weights)
    return out, good


def test_exact_inside_prange():
    v = mixed(25, P + 3) * np.resize([1, 1e300, 1e-300], (25, 1))
    v[-1, 4] = np.inf
    out, good = project_all(v, np.random.default_rng(P + 3).uniform(0.1, 9, P + 3))
    names = ["mesoc", "mesoc*", "monotone", "monotone*", "nonneg", "nonneg*"]
    for x, name in zip(out, [*names, "decreasing", "weighted"], strict=True):
        truth = target(name, P if "mesoc" in name else P + 3).exact
        assert worst_error(x[:-1], v[:-1], truth) <= 1e-14
    assert good[:, :-1].all()
    assert not good[:, -1].any()
    assert np.isnan(out[:, -1]).all()


def test_strides_dtypes_and_overlap():
    work, v = kernels.workspace(9), np.float32([6, 0, 1, 0, 3, 0, 4, 0])
    assert kernels.project_mesoc(v[::2], 2, v[1:5], work)
    assert_array_equal(v[1:5], np.float32([6, 3, 1.8, 2.4]))
    assert kernels.project_monotone(np.empty(0), np.empty(0), work)
    with pytest.raises(TypeError, match="out must be an array of float"):
        kernels.project_monotone(np.arange(2), np.arange(2), work)


@pytest.mark.parametrize(
    ("p", "length", "room", "message"),
    [(0, 4, 4, "p must be"), (5, 4, 4, "p must be"), (2, 3, 4, "as long"), (2, 4, 3, "workspace")],
)
def test_a_wrong_size_raises_and_leaves_no_plausible_result(p, length, room, message):
    v, out = np.ones(4), np.ones(length)
    with pytest.raises(ValueError, match=message):
        kernels.project_mesoc(v, p, out, kernels.workspace(room))
    assert np.isnan(out).all()


def test_work_of_another_dtype():
    with pytest.raises(ValueError, match="workspace"):
        kernels.project_monotone(np.ones(4), np.ones(4), np.empty(99, np.int64))


def test_a_wrong_size_in_place_keeps_the_input():
    v = np.ones(4)
    with pytest.raises(ValueError, match="as long"):
        kernels.isotonic_regression(v, v, kernels.workspace(4), np.ones(3))
    assert_array_equal(v, 1)


def test_the_loop_allocates_nothing():
    script = """
import numba, numpy as np
from numba.core.runtime import rtsys
from mesoc_numba import kernels

@numba.njit
def loop(v, times):
    work = kernels.workspace(len(v))
    for _ in range(times):
        kernels.project_mesoc(v, 2, v, work)

loop(np.ones(4), 1)
for times in (1, 1000):
    before = rtsys.get_allocation_stats().alloc
    loop(np.ones(4), times)
    print(rtsys.get_allocation_stats().alloc - before)
"""
    once, often = map(int, python("-c", script, NUMBA_NRT_STATS="1").split())
    assert once == often > 0

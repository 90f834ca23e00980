"""The projections against exact arithmetic, optimality conditions and other libraries."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.optimize
import sklearn.isotonic
from numpy.testing import assert_allclose, assert_array_equal

import mesoc_numba as mn

from .. import exact, support
from ..support import CONES, DTYPES, FITS, SIZES, bound, mixed, target, worst_error

KNOWN = [
    ([2, -7, 3, 4], [2, 0, 0, 0], 1),
    ([9, 7, 3, 4], [9, 7, 3, 4], 2),
    ([6, 1, 3, 4], [6, 3, 9 / 5, 12 / 5], 3),
    ([1, 2, 3, 4], [8 / 3, 8 / 3, 8 / 5, 32 / 15], 3),
]
SCALES = [("f8", 1), ("f8", 1e200), ("f8", 1e-200), ("f4", 1), ("f4", 1e25), ("f4", 1e-25)]


@pytest.mark.parametrize(("dtype", "scale"), SCALES)
@pytest.mark.parametrize(("v", "answer", "case"), KNOWN)
def test_known_answers(v, answer, case, dtype, scale):
    v = (np.array(v, float) * scale).astype(dtype)
    assert_allclose(mn.project_mesoc(v, 2), np.array(answer, float) * scale, rtol=bound(v))
    assert mn.mesoc_case(v, 2) == case


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("p", [1, 2, 8, *SIZES, 200])
@pytest.mark.parametrize("name", CONES + FITS)
def test_exact(name, p, dtype):
    t = target(name, p)
    v = mixed(16, t.n, dtype, seed=p)
    x = t.project(v)
    assert x.dtype == dtype
    assert worst_error(x, v, t.exact) <= bound(v)


@pytest.mark.parametrize("p", SIZES)
def test_all_three_cases_occur_and_are_the_theorems(p, rng):
    v = rng.standard_normal((90, p + 2))
    v[:, :p] += rng.uniform(-1, 4, (90, 1))
    v[:5, p:] = 0
    truth = [exact.mesoc(exact.rational(row), p)[1] for row in v]
    assert set(truth) == {1, 2, 3}
    assert_array_equal(mn.mesoc_case(v, p), truth)
    assert worst_error(mn.project_mesoc(v, p), v, target("mesoc", p).exact) <= 1e-14


def test_the_first_case_that_holds_wins_on_a_border():
    assert_array_equal(mn.mesoc_case([[1, -5, 3, 4], [9, 5, 3, 4], [9, 5, 0, 0]], 2), [1, 2, 1])
    assert mn.mesoc_case([3, 2], 2) == 1


@pytest.mark.parametrize("p", SIZES)
def test_complementarity(p, rng):
    v = rng.standard_normal((600, p + 4))
    v = v[mn.mesoc_case(v, p) == 3]
    primal, dual = mn.project_mesoc(v, p), mn.project_mesoc(-v, p, dual=True)
    (x, u), (y, s) = np.hsplit(primal, [p]), np.hsplit(dual, [p])
    norm_u, norm_s = np.linalg.norm(u, axis=1), np.linalg.norm(s, axis=1)
    assert len(v) > 40
    assert_allclose(x[:, -1], norm_u, atol=1e-13)
    assert_allclose(y.sum(axis=1), norm_s, atol=1e-13)
    assert_allclose((u * s).sum(axis=1), -norm_u * norm_s, atol=1e-13)
    y[:, -1] -= norm_s
    assert_allclose(((x - norm_u[:, None]) * y).sum(axis=1), 0, atol=1e-13)


@pytest.mark.parametrize("p", SIZES)
@pytest.mark.parametrize("name", CONES + FITS)
def test_idempotent_and_homogeneous(name, p):
    t = target(name, p)
    v = mixed(40, t.n)
    x, size = t.project(v), np.abs(v).max(axis=1, keepdims=True)
    assert_allclose(t.project(x) / size, x / size, rtol=0, atol=1e-14)
    assert_allclose(t.project(3.7 * v) / size, 3.7 * x / size, rtol=0, atol=4e-14)


@pytest.mark.parametrize("dual", [False, True])
@pytest.mark.parametrize("q", [1, 2, 40])
def test_p_1_is_the_self_dual_second_order_cone(q, dual, rng):
    v = rng.standard_normal((200, 1 + q)) * np.r_[2 * q**0.5, np.ones(q)]
    z, r = v[:, :1], np.linalg.norm(v[:, 1:], axis=1, keepdims=True)
    edge = (z + r) / 2 * np.hstack([np.ones_like(z), v[:, 1:] / r])
    formula = np.where(r <= z, v, np.where(r <= -z, 0, edge))
    assert_allclose(mn.project_mesoc(v, 1, dual=dual), formula, atol=1e-13)


@pytest.mark.parametrize("p", SIZES)
def test_q_0_is_the_monotone_nonnegative_cone(p):
    v = mixed(24, p)
    assert_array_equal(mn.project_mesoc(v, p), mn.project_monotone_nonneg(v))
    assert_array_equal(mn.project_mesoc(v, p), np.maximum(mn.project_monotone(v), 0))


@pytest.mark.parametrize("increasing", [True, False])
@pytest.mark.parametrize("weighting", ["none", "shared", "each"])
@pytest.mark.parametrize("n", [7, 30, 2500])
def test_scipy_and_scikit_learn(n, weighting, increasing, rng):
    y = rng.standard_normal((11, n)).cumsum(axis=1) / n**0.5
    each = rng.uniform(0.1, 5, y.shape)
    weights = {"none": None, "shared": each[0], "each": each}[weighting]
    each = np.broadcast_to(1.0 if weights is None else weights, y.shape)
    options, bounds = {"increasing": increasing}, {"y_min": -0.3, "y_max": 0.2}
    free = mn.isotonic_regression(y, weights=weights, **options)
    bounded = mn.isotonic_regression(y, weights=weights, **options, **bounds)
    for i, w in enumerate(each):
        theirs = scipy.optimize.isotonic_regression(y[i], weights=w, **options).x
        assert_allclose(free[i], theirs, atol=1e-12)
        theirs = sklearn.isotonic.isotonic_regression(y[i], sample_weight=w, **options, **bounds)
        assert_allclose(bounded[i], theirs, atol=1e-12)


@pytest.mark.parametrize("cone", support.small_cones(), ids=repr)
def test_clarabel(cone, rng):
    for v in rng.standard_normal((4, cone.dim)):
        x = cp.Variable(cone.dim)
        support.clarabel(cp.sum_squares(x - v), support.cvxpy_constraints(cone, x))
        assert_allclose(cone.project(v), x.value, atol=1e-4)

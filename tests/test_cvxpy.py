"""Clarabel's nearest point under the constraints must be the projection."""

import numpy as np
import pytest

import mesoc_numba as mn

from .support import clarabel, small_cones

cp = pytest.importorskip("cvxpy")
constraints = pytest.importorskip("mesoc_numba.cvxpy").constraints

EDGES = [mn.MESOC(1, 0), mn.ESOC(3, 0), mn.ESOC(1, 2), mn.MonotoneCone(1), mn.SecondOrderCone(1)]
EDGES += [mn.FreeCone(2), mn.NonnegCone(3), mn.ProductCone([mn.FreeCone(0), mn.MESOC(2, 1)] * 2)]


@pytest.mark.parametrize("batch", [(), (1,), (7,)])
@pytest.mark.parametrize("cone", small_cones() + EDGES + [x.dual for x in EDGES], ids=repr)
def test_the_constraints_are_the_cone(cone, batch, rng):
    v = rng.standard_normal((*batch, cone.dim))
    x = cp.Variable(v.shape)
    clarabel(cp.sum_squares(x - v), constraints(cone, x))
    np.testing.assert_allclose(x.value, cone.project(v, axis=v.ndim - 1), atol=1e-4)


def test_an_affine_expression_and_a_scalar():
    z = cp.Variable()
    clarabel(-z, constraints(mn.SecondOrderCone(3), z * np.array([0, 3, 4]) + [10, 0, 0]))
    assert z.value == pytest.approx(2)
    clarabel(z, constraints(mn.NonnegCone(1), z - 3))
    assert z.value == pytest.approx(3)


def test_equal_factors_share_their_constraints():
    cone = mn.ProductCone([mn.MESOC(3, 2), mn.FreeCone(2), mn.SecondOrderCone(3)] * 1000)
    assert len(constraints(cone, cp.Variable(cone.dim))) == 3
    assert constraints(mn.FreeCone(4), cp.Variable(4)) == []


@pytest.mark.parametrize(
    ("x", "error", "message"),
    [
        (np.zeros(3), TypeError, "CVXPY expression, not ndarray"),
        (cp.Variable(4), ValueError, r"shape \(4,\), but the cone needs \(3,\) or \(k, 3\)"),
        (cp.Variable((3, 1)), ValueError, r"shape \(3, 1\)"),
        (cp.abs(cp.Variable(3)), ValueError, "real and affine"),
        (cp.Variable(3, complex=True), ValueError, "real and affine"),
    ],
)
def test_bad_expressions(x, error, message):
    with pytest.raises(error, match=message):
        constraints(mn.MESOC(2, 1), x)


def test_a_bad_cone():
    with pytest.raises(TypeError, match="cone must be a cone"):
        constraints(cp.Variable(3), mn.MESOC(2, 1))

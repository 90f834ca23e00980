"""What `minimize` takes, and how it names what it cannot take."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.optimize
import scipy.sparse
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import mesoc_numba as mn
from mesoc_numba.solvers import ConeConstraint, LinearConstraint, Result, Status, minimize

CONE, V, NAN, INF = mn.MonotoneNonnegCone(3), np.array([3.0, 1, 2]), np.nan, np.inf
TOTAL = LinearConstraint([1, 1, 1], 1, 1)


@pytest.mark.parametrize(
    "cap",
    [
        LinearConstraint(None, ub=0.5),
        LinearConstraint(scipy.sparse.eye(3), ub=[0.5] * 3),
        ConeConstraint(mn.NonnegCone(1), [-1, 0, 0], 0.5),
        scipy.optimize.Bounds(0, 0.5),
        scipy.optimize.LinearConstraint(scipy.sparse.csr_array(np.eye(3)), ub=0.5),
    ],
)
@pytest.mark.parametrize("P", [1, np.eye(3, dtype=int), scipy.sparse.eye(3)])
def test_every_way_to_write_one_problem(P, cap):
    solution = pickle.loads(pickle.dumps(minimize(CONE, -V, P=P, constraints=(TOTAL, cap))))
    assert isinstance(solution, Result)
    assert solution.status is Status.SOLVED
    assert_allclose(solution.x, [0.5, 0.25, 0.25], atol=1e-8)
    assert_allclose([solution.cost, *solution.multipliers[0]], [-2.0625, -1.25], atol=1e-7)


def test_batch_axes_broadcast_and_multipliers_keep_their_order():
    sums, start = np.array([1.0, 3, 6])[:, None, None], minimize(CONE, -V, P=1, constraints=TOTAL)
    ball = ConeConstraint(mn.SecondOrderCone(4), np.eye(4, 3, -1), [[9, 0, 0, 0], [8, 0, 0, 0]])
    solution = minimize(CONE, -V, P=1, constraints=[LinearConstraint([1, 1, 1], sums, sums), ball])
    want = mn.solvers.project_intersection(CONE, V, [1, 1, 1], sums[..., 0]).x
    assert_allclose(solution.x, np.broadcast_to(want, (3, 2, 3)), atol=1e-7)
    assert [y.shape for y in solution.multipliers] == [(3, 2, 1), (3, 2, 4)]
    assert minimize(CONE, [-V, V], P=1, constraints=TOTAL, start=start).cost.shape == (2,)


def test_nothing_at_all():
    assert_allclose(minimize(CONE, -V, P=2).x, CONE.project(V / 2))
    assert minimize(CONE, np.empty((0, 3)), constraints=TOTAL).multipliers[0].shape == (0, 1)
    assert minimize(CONE, V, constraints=LinearConstraint(np.empty((0, 3)))).cost == 0
    assert minimize(mn.FreeCone(0), []).status == Status.SOLVED


def test_unchecked_bad_problems_are_skipped_in_silence():
    c, P, ub = np.tile(-V, (5, 1)), np.tile(np.eye(3), (5, 1, 1)), np.full((5, 1), INF)
    A = np.ones((5, 1, 3))
    c[0, 1], P[1, 0, 1], ub[2], A[3, 0, 2] = INF, NAN, NAN, INF
    solution = minimize(CONE, c, P=P, constraints=LinearConstraint(A, 0, ub), check_finite=False)
    assert_array_equal(solution.status, [Status.SKIPPED] * 4 + [Status.SOLVED])
    assert np.isnan(solution.x[:4]).all()
    assert np.isnan(solution.cost[:4]).all()
    assert_allclose(solution.x[4], CONE.project(V))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"c": [V, [0, NAN, 0]]}, "index 1 of c has nan at entry 1"),
        ({"c": [1, 2]}, "vectors of c have 2 entries"),
        ({"P": np.diag([1, INF, 1])}, "P has inf in row 1, column 1"),
        ({"P": -1}, "at least 0, not -1"),
        ({"P": V}, r"has shape \(3,\); for a diagonal matrix"),
        ({"P": np.triu(np.ones((3, 3)))}, r"P is not symmetric: entry \(0, 1\) is 1.0"),
        ({"P": [np.eye(3), np.diag([1, -1e-3, 1])]}, "index 1 of P is not positive semidefinite"),
        ({"P": 1 - np.eye(3)}, "P is not positive semidefinite: it has the eigenvalue -1"),
        ({"constraints": LinearConstraint([1, 1])}, r"constraints\[0\].A must have a column"),
        ({"constraints": LinearConstraint([1, NAN, 1])}, r"\[0\].A has nan in row 0, column 1"),
        ({"constraints": [TOTAL, LinearConstraint(V, NAN)]}, r"\[1\].lb has nan"),
        ({"constraints": LinearConstraint(V, [[0], [2]], 1)}, "index 1 .*lb must not be above"),
        ({"constraints": LinearConstraint(V, INF)}, "has lb = inf and ub = inf in row 0"),
        ({"constraints": LinearConstraint(V, [1, 2])}, r"lb has shape \(2,\).*\[..., None\]"),
        ({"constraints": ConeConstraint(CONE, V)}, "has 1 rows, but its cone has dim 3"),
        ({"constraints": ConeConstraint(CONE, None, INF)}, r"\[0\].b has inf"),
        ({"c": [V, V], "P": [np.eye(3)] * 3}, "batch shapes do not broadcast"),
        ({"tol": 0}, "tol must be positive"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        minimize(CONE, **{"c": V} | options)


def test_wrong_types_and_starts():
    with pytest.raises(TypeError, match=r"constraints\[0\] must be a LinearConstraint"):
        minimize(CONE, V, constraints=[(V, 0, 1)])
    with pytest.raises(TypeError, match="start must be a Solution"):
        minimize(CONE, V, start=V)
    with pytest.raises(ValueError, match="start has multipliers for 0 constraints"):
        minimize(CONE, V, constraints=TOTAL, start=minimize(CONE, V))


def test_a_matrix_that_is_semidefinite_but_for_rounding_is_taken(rng):
    root = rng.standard_normal((50, 6, 2)).astype("f4")
    box = LinearConstraint(None, -1, 1)
    solution = minimize(mn.FreeCone(6), np.ones(6), P=root @ root.swapaxes(1, 2), constraints=box)
    assert not solution.status.any()


def test_a_large_problem_is_refused_before_it_is_made_dense():
    cone, identity = mn.FreeCone(10**6), scipy.sparse.eye(10**6)
    for options in {"P": identity}, {"constraints": LinearConstraint(None, 0, 1)}:
        with pytest.raises(ValueError, match=r"up to 512 unknowns.*Clarabel"):
            minimize(cone, np.zeros(10**6), **options)


def test_labels_that_do_not_line_up_are_noticed():
    c, P = pd.Series(-V, [*"abc"]), pd.DataFrame(np.eye(3), [*"cba"], [*"cba"])
    with pytest.warns(UserWarning, match="c and P have the same labels in different orders"):
        minimize(CONE, c, P=P)
    c, ub = (
        xr.DataArray(np.ones((2, 2, 3)), dims=[*"ijx"]),
        xr.DataArray(np.ones((2, 2, 1)), dims=[*"jir"]),
    )
    with pytest.raises(ValueError, match="ub has dimensions"):
        minimize(CONE, c, constraints=LinearConstraint(V, ub=ub))

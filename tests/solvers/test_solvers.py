import warnings

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mesoc_numba as mn
from mesoc_numba.solvers import SolverWarning, Status, minimize_linear, project_intersection

from ..support import assert_same_bits, clarabel, cvxpy_constraints, small_cones

each_cone = pytest.mark.parametrize("cone", small_cones(), ids=repr)
each_method = pytest.mark.parametrize("method", ["newton", "dykstra"])
STATUS = {"optimal": Status.SOLVED, "infeasible": Status.INFEASIBLE, "unbounded": Status.UNBOUNDED}


def quietly(solver, *arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SolverWarning)
        return solver(*arguments, **options)


def reference(cone, objective, a, b):
    x = cp.Variable(cone.dim)
    problem = clarabel(objective(x), [*cvxpy_constraints(cone, x), a @ x == b])
    if problem.status == "unbounded" and clarabel(0, problem.constraints).status == "infeasible":
        return Status.INFEASIBLE, None  # Clarabel may report either, when both hold
    return STATUS[problem.status.removesuffix("_inaccurate")], x.value


@each_cone
@each_method
def test_intersection_against_clarabel(cone, method, rng):
    v, a = rng.standard_normal((2, 12, cone.dim))
    b = rng.choice([-1.0, 0, 0.1, 3], 12)
    result = quietly(project_intersection, cone, v, a, b, method=method, max_iter=10**6)
    for i in range(len(v)):
        status, x = reference(cone, lambda x, i=i: cp.sum_squares(x - v[i]), a[i], b[i])
        assert result.status[i] == status
        if status == Status.SOLVED:
            assert_allclose(result.x[i], x, rtol=1e-4, atol=1e-4)
            assert cone.contains(result.x[i])
            assert result.residual[i] == pytest.approx(abs(a[i] @ result.x[i] - b[i]), abs=1e-13)


@each_cone
def test_linear_against_clarabel(cone, rng):
    c, a = rng.standard_normal((2, 24, cone.dim))
    a[::2] = cone.dual.project(a[::2] + 1)
    a[~a.any(axis=1)] = 1
    c[:12] = cone.dual.project(c[:12]) + rng.standard_normal((12, 1)) * a[:12]  # bounded
    b = rng.choice([-1.0, 0.1, 3], 24)
    result = quietly(minimize_linear, cone, c, a, b)
    assert (result.status == Status.SOLVED).sum() > 5
    for i in range(len(c)):
        status, x = reference(cone, lambda x, i=i: c[i] @ x, a[i], b[i])
        assert result.status[i] == status
        if status == Status.SOLVED:
            assert c[i] @ result.x[i] == pytest.approx(c[i] @ x, rel=1e-6, abs=1e-6)
            assert cone.contains(result.x[i])
            assert a[i] @ result.x[i] == pytest.approx(b[i], rel=1e-10)


def test_newton_takes_a_handful_of_projections(rng):
    v, a = rng.standard_normal((2, 2000, 16))
    result = quietly(project_intersection, mn.MESOC(8, 8), v, a, 1)
    assert Status.MAX_ITER not in result.status
    assert np.median(result.iterations) <= 7


@pytest.mark.parametrize("x_scale", [1e-150, 1e-9, 1e9, 1e150])
@pytest.mark.parametrize("a_scale", [1e-150, 1e150])
def test_scale_does_not_matter(a_scale, x_scale, rng):
    cone, v = mn.MESOC(4, 3), rng.standard_normal((30, 7))
    a = np.r_[np.ones(4), rng.standard_normal(3) / 3]
    for solver, v_scale in [(project_intersection, x_scale), (minimize_linear, 1e250)]:
        scaled = solver(cone, v_scale * v, a_scale * a, a_scale * x_scale)
        assert_allclose(scaled.x / x_scale, solver(cone, v, a, 1).x, atol=1e-7)


@each_method
@pytest.mark.parametrize("b", [1e-8, 1e-20, 1e-200])
def test_a_level_far_smaller_than_the_point_is_still_met(b, method, rng):
    v = rng.standard_normal((50, 7))
    a = [1, 1, 1, 1, 0, 0, 0]
    result = quietly(project_intersection, mn.MESOC(4, 3), v, a, b, method=method)
    solved = result.status == Status.SOLVED
    assert solved.all() if method == "newton" else solved.any()
    assert_allclose(result.x[solved, :4].sum(axis=1), b, rtol=1e-10)


def test_entries_of_very_different_sizes(rng):
    cone = mn.MESOC(4, 3)
    v, a = rng.standard_normal((2, 300, 7)) * 10.0 ** rng.uniform(-6, 6, (2, 300, 7))
    feasible = cone.project(rng.standard_normal((20, 300, 7)) + np.r_[3, 2, 1, 1, 0, 0, 0])
    b = (a * feasible[0]).sum(axis=1)
    x = project_intersection(cone, v, a, b).x
    norm = lambda y: np.linalg.norm(y, axis=-1)  # noqa: E731
    assert cone.contains(x).all()
    assert (np.abs((a * x).sum(axis=1) - b) <= 1e-11 * norm(a) * norm(x)).all()
    # x is the projection if v - x makes no acute angle with a direction into the set.
    stretch = b / (a * feasible).sum(axis=-1)
    into = feasible * stretch[..., None] - x
    angle = ((v - x) * into).sum(axis=-1) / ((norm(v) + norm(x)) * (norm(into) + norm(x)))
    assert angle[stretch > 0].max() <= 1e-8


def test_costs_of_very_different_sizes(rng):
    # Over the ordered simplex, the vertices are the k leading entries at 1/k.
    c = np.abs(rng.standard_normal((300, 6))) * 10.0 ** rng.uniform(-4, 4, (300, 6))
    result = minimize_linear(mn.MonotoneNonnegCone(6), c, np.ones(6), 1)
    best = (c.cumsum(axis=1) / np.arange(1, 7)).min(axis=1)
    assert_allclose((c * result.x).sum(axis=1), best, rtol=1e-7)


@each_method
@pytest.mark.parametrize("sign", [1, -1])
def test_a_hyperplane_that_only_touches_the_cone(sign, method, rng):
    v, ray = rng.standard_normal((40, 4)), np.array([5, 5, -3, -4]) / 75**0.5
    result = project_intersection(
        mn.MESOC(2, 2), v, sign * np.array([2, 3, 3, 4]), 0, method=method
    )
    assert_allclose(result.x, np.maximum(v @ ray, 0)[:, None] * ray, atol=1e-9)


@pytest.mark.parametrize("delta", [1e-4, 1e-6, 1e-8, 1e-10, 1e-12])
@pytest.mark.parametrize("cone", [mn.MESOC(1, 2), mn.MESOC(1, 2).dual], ids=repr)
def test_a_nearly_tangent_hyperplane_costs_only_its_conditioning(cone, delta, rng):
    # The set is far away, and the point nearest to anything here is its vertex.
    v, slope = rng.standard_normal((30, 3)) * [1, 1, 0], 1 + delta
    x = project_intersection(cone, v, [1, -slope, 0], -1).x
    assert_allclose(x * (slope - 1), np.tile([1, 1, 0], (30, 1)), rtol=1e-14 / delta)


@each_cone
def test_faces(cone, rng):
    # With x in K and a in K* orthogonal, x - t a projects onto x, in K and so in its face.
    x, a = cone.decompose(rng.standard_normal((200, cone.dim)))
    x, a = x[a.any(axis=1)], a[a.any(axis=1)]
    assert_allclose(project_intersection(cone, x + 3 * a, a, 0).x, x, atol=1e-7)


def test_degenerate_linear_problems():
    cone, a = mn.MESOC(2, 2), np.array([1.0, 1, 0, 0])
    for c, b, value in [(0 * a, 2, 0), (3 * a, 2, 6), (-a, 0, 0), ([1, 1, 3, 4], 2, -3)]:
        result = minimize_linear(cone, c, a, b)
        assert (np.dot(c, result.x), a @ result.x) == pytest.approx((value, b), abs=1e-9)
    assert quietly(minimize_linear, cone, [-1, 0, 0, 0], [0, 0, 1, 0], 0).status is Status.UNBOUNDED


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("cone", [mn.MESOC(1, 2), mn.MESOC(1, 2).dual], ids=repr)
def test_an_objective_that_falls_along_a_parabola_is_unbounded(cone, sign):
    costs, a = [[0, 0, -1], [1, 0, -1]], sign * np.array([1, -1, 0])
    result = quietly(minimize_linear, cone, costs, a, sign)
    assert_array_equal(result.status, [Status.UNBOUNDED, Status.SOLVED])
    assert_allclose(result.x[1], [1, 0, 1], atol=1e-7)


@each_cone
def test_a_cost_that_is_level_along_a_ray_is_not_unbounded(cone, rng):
    v, a = rng.standard_normal((2, 2, 20_000, cone.dim))
    v[0], a[0] = v[0].round(), a[0].round() + np.eye(cone.dim)[0] / 2
    v[1], a[1] = np.array([v[1], a[1]]) * 10.0 ** rng.uniform(-6, 6, v.shape)
    c = cone.dual.project(v) + 2 * a  # bounded below by 2 b
    assert Status.UNBOUNDED not in quietly(minimize_linear, cone, c, a, 1, max_iter=1).status


@pytest.mark.parametrize("slope", [1e-3, 1e-9])
def test_a_gentle_fall_is_unbounded(slope):
    for cone in (mn.MESOC(1, 2), mn.MESOC(1, 2).dual):
        result = quietly(minimize_linear, cone, [1 - slope, 1, 0], [0, 0, 1], 1)
        assert result.status is Status.UNBOUNDED


def test_an_infimum_that_is_not_attained_is_not_solved():
    with pytest.warns(SolverWarning, match="MAX_ITER"):
        assert minimize_linear(mn.MESOC(1, 2), [1, -1, 0], [0, 0, 1], 1).status is Status.MAX_ITER


def test_failures_warn_once_and_leave_the_others_alone():
    cone, c = mn.MESOC(1, 2), np.array([[0.0, 3, 4], [0, 3, 4], [-1, 0, 0], [1, 0, 0]])
    a, b = np.array([[1.0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 1, 0]]), np.array([5.0, -5, 1, 1])
    with pytest.warns(SolverWarning, match=r"2 of 4 .*1 INFEASIBLE, 1 UNBOUNDED.*index 1") as seen:
        result = minimize_linear(cone, c, a, b)
    assert [warning.filename for warning in seen] == [__file__]
    assert_array_equal(result.status, [0, Status.INFEASIBLE, Status.UNBOUNDED, 0])
    assert np.isnan(result.x[1:3]).all()
    assert_same_bits(result.x[::3], minimize_linear(cone, c[::3], a[::3], b[::3]).x)


def test_iteration_limit():
    with pytest.warns(SolverWarning, match="1 MAX_ITER"):
        result = project_intersection(mn.MESOC(1, 2), [0, 3, 4], [2, 1, 0], 1, max_iter=1)
    assert (result.status, result.iterations) == (Status.MAX_ITER, 1)


@pytest.mark.parametrize("solver", [project_intersection, minimize_linear])
def test_a_solution_beyond_float64_is_not_solved(solver):
    assert quietly(solver, mn.MESOC(1, 1), [1, 1], [1e-300, 0], 1e300).status is Status.MAX_ITER


def test_shapes_and_dtypes(rng):
    cone, v, a = mn.MESOC(2, 1), rng.standard_normal((4, 5, 3)), np.array([1, 1, 0])
    b = rng.uniform(1, 2, 5)
    result = project_intersection(cone, v, a, b)
    assert result.status.shape == result.iterations.shape == result.residual.shape == (4, 5)
    assert_same_bits(result.x[2, 3], project_intersection(cone, v[2, 3], a, b[3]).x)
    single = project_intersection(cone, v.astype("f4"), a, b).x
    assert single.dtype == np.float32
    assert_allclose(single, result.x, atol=1e-6)
    assert minimize_linear(cone, np.empty((0, 3)), a, 1).x.shape == (0, 3)


@pytest.mark.parametrize("solver", [project_intersection, minimize_linear])
@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"a": [0, 0]}, ValueError, "^a is zero"),
        ({"a": [[1, 0], [0, 0]]}, ValueError, "index 1 of a is zero"),
        ({"a": [1, np.nan]}, ValueError, "a has nan at entry 1"),
        ({"a": [1, 2, 3]}, ValueError, "vectors of a have 3 entries"),
        ({"b": [1, np.inf]}, ValueError, "index 1 of b has inf"),
        ({"b": [1, 2, 3]}, ValueError, "do not broadcast"),
        ({"b": "1"}, TypeError, "b must hold real numbers"),
        ({"tol": 0}, ValueError, "tol must be positive"),
        ({"max_iter": 0}, ValueError, "max_iter must be from 1"),
    ],
)
def test_bad_arguments(solver, change, error, message):
    with pytest.raises(error, match=message):
        solver(mn.MESOC(1, 1), np.ones((2, 2)), **{"a": [1, 0], "b": 1} | change)


def test_bad_method_and_cone():
    with pytest.raises(ValueError, match="method must be 'newton' or 'dykstra', not 'admm'"):
        project_intersection(mn.MESOC(1, 0), [1], [1], 1, method="admm")
    with pytest.raises(TypeError, match="cone must be a cone"):
        minimize_linear(mn.MESOC, [1], [1], 1)

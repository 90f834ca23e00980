"""`minimize` gives the planted answer, and no status that is false."""

import itertools
import tracemalloc

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose, assert_array_equal

import mesoc_numba as mn
from mesoc_numba.solvers import ConeConstraint, LinearConstraint, SolverWarning, Status, minimize

from ..support import assert_same_bits
from .programs import CONES, COSTS, KINDS, planted, rescaled, with_margins, with_slopes
from .test_solvers import quietly

SOLVED, INFEASIBLE, UNBOUNDED, MAX_ITER, SKIPPED = Status


def batches(cone, rng, count=8):
    """For each cost and kind: some problems, and whether their solutions are unique.

    A cone three times over has more unknowns than rows, which is the other form of the method.
    """
    for cost, kind in itertools.product(COSTS, KINDS):
        times, rows = (3, 4) if rng.random() < 0.4 else (1, rng.choice([2, 5, 9]))
        own = mn.FreeCone(6 * times) if cone == mn.FreeCone(6) else mn.ProductCone([cone] * times)
        inner = CONES[rng.integers(len(CONES))]
        yield planted(own, inner, rows, cost, kind, count, rng), cost in ("number", "definite")


@pytest.mark.parametrize("cone", CONES, ids=repr)
def test_planted_solutions_and_their_multipliers(cone, rng):
    for program, is_unique in batches(cone, rng):
        solution = program.solve()
        (y, z), x = solution.multipliers, solution.x
        assert_array_equal(solution.status, SOLVED)
        assert program.error(x, is_unique).max() < 1e-5
        assert_allclose(solution.cost, program.cost(program.x), rtol=1e-6, atol=1e-5)
        assert program.cone.contains(x).all()
        assert program.inner.dual.contains(z).all()
        assert program.nonstationarity(solution).max() < 1e-4
        rows = (program.A @ x[..., None])[..., 0]
        assert_allclose(rows[y > 0], program.lb[y > 0], atol=1e-6)
        assert_allclose(rows[y < 0], program.ub[y < 0], atol=1e-6)


@pytest.mark.parametrize("powers", [(6, 3, 9), (20, 10, 30), (100, 40, 100)])
@pytest.mark.parametrize("cone", [*CONES[::4], mn.NonnegCone(5)], ids=repr)
def test_other_units_give_the_same_answer_or_none(cone, powers, rng):
    for program, is_unique in batches(cone, rng):
        other, units = rescaled(program, *powers, rng)
        solution = other.solve()
        assert set(solution.status) <= ({SOLVED} if powers[0] == 6 else {SOLVED, MAX_ITER})
        x = np.where(solution.status[:, None] == SOLVED, solution.x * units, program.x)
        assert program.error(x, is_unique).max() < 1e-5


@pytest.mark.parametrize(
    ("spoil", "status"), [(with_margins, INFEASIBLE), (with_slopes, UNBOUNDED)]
)
@pytest.mark.parametrize("cone", CONES[::3], ids=repr)
def test_a_mixed_batch_on_both_sides_of_the_edge(cone, spoil, status, rng):
    margins, found = np.array([1, 1e-2, 1e-4, 1e-5, -1e-6, -1e-4, -1e-2, -1]), []
    want = np.where(margins > 0, status, SOLVED)
    for program, _ in batches(cone, rng):
        solution = spoil(program, margins, rng).solve()
        assert ((solution.status == want) | (solution.status == MAX_ITER)).all()
        assert_array_equal(np.isnan(solution.x).all(axis=1), solution.status == status)
        found.append(solution.status == want)
    assert np.mean(found) > 0.93


@pytest.mark.parametrize("far", [1e6, 1e20, 1e30, 1e300])
def test_a_huge_limit_may_stand_for_infinity(far, rng):
    program = planted(mn.FreeCone(6), mn.MESOC(3, 2), 12, "linear", "plain", 30, rng)
    solution = program._replace(lb=program.lb.clip(-far), ub=program.ub.clip(None, far)).solve()
    assert_array_equal(solution.status, SOLVED)
    assert program.error(solution.x, False).max() < 1e-5


def test_a_ray_without_a_feasible_point_is_infeasible():
    impossible = LinearConstraint([[0, 1], [0, 1]], lb=[1, -np.inf], ub=[np.inf, 0.999])
    with pytest.warns(SolverWarning, match="1 INFEASIBLE"):
        assert minimize(mn.FreeCone(2), [-1, 0], constraints=impossible).status == INFEASIBLE


@pytest.mark.parametrize("huge", [1e6, 1e9, 1e12])
def test_a_large_unknown_hides_nothing_about_the_others(huge):
    rows = LinearConstraint([[1, 0, 0], [0, 1, 1]], [huge, 1], [huge, 1])
    solution = minimize(mn.NonnegCone(3), [0, -1, -3], P=np.eye(3), constraints=rows)
    assert_allclose(solution.x, [huge, 0, 1], rtol=1e-7, atol=1e-7)
    rows = LinearConstraint([[1, 0, 0], [0, 1, 1]], [huge, -np.inf], [huge, -1e-3])
    solution = quietly(minimize, mn.NonnegCone(3), [0, -1, -3], P=1, constraints=rows)
    assert solution.status in (INFEASIBLE, MAX_ITER)


@pytest.mark.parametrize("small", [1e-4, 1e-6, 1e-8, 1e-10])
def test_a_distant_solution_is_neither_infeasible_nor_unbounded(small):
    wedge = LinearConstraint([[1, -1], [1, -1 - small]], [1, -np.inf], [np.inf, 0])
    narrow = quietly(minimize, mn.FreeCone(2), [0, 1], constraints=wedge)
    flat = quietly(minimize, mn.FreeCone(2), [0, -1], P=[[1, -1], [-1, 1 + small]])
    for solution in narrow, flat:
        assert solution.status == MAX_ITER or solution.x[1] == pytest.approx(1 / small, rel=1e-3)


def test_neither_a_tiny_curvature_nor_an_underflow_makes_a_certificate():
    curved = quietly(minimize, mn.MonotoneCone(2), [0, 1], P=np.diag([1, 1e-20]))
    tiny = quietly(
        minimize, mn.SecondOrderCone(3), [1e-170, 0, 0], constraints=LinearConstraint([0, 1, 0], 1)
    )
    assert {curved.status, tiny.status} <= {SOLVED, MAX_ITER}


def test_the_cost_is_that_of_x_wherever_the_steps_run_out():
    c, row = np.array([-1.0, 2]), LinearConstraint([[1, 1], [0, 1]], [3, 1])
    for most in range(1, 40):
        solution = quietly(minimize, mn.FreeCone(2), c, constraints=row, max_iter=most)
        assert_allclose(solution.cost, solution.x @ c)
    assert solution.status == UNBOUNDED


def test_a_float32_answer_is_solved_only_if_it_survives(rng):
    program = planted(mn.MESOC(4, 3), mn.NonnegCone(2), 3, "definite", "plain", 40, rng)
    solution = program._replace(c=program.c.astype("f4")).solve()
    assert solution.x.dtype == np.float32
    assert not solution.status.any()
    assert_allclose(solution.x, program.x, atol=1e-4)
    limits = np.array([[1e60, 1e60], [1e-60, 1e-60], [1e10, 1]])
    rows = LinearConstraint([[1e-10, 0], [1, -1]], limits * [1e-10, 1], limits * [1e-10, 1])
    with pytest.warns(SolverWarning, match="3 MAX_ITER.*pass c as float64"):
        minimize(mn.FreeCone(2), np.zeros(2, "f4"), P=1, constraints=rows)
    rows = [ConeConstraint(mn.NonnegCone(1), [1, -1], -1), LinearConstraint([0, 1], 1e8)]
    with pytest.warns(SolverWarning, match="pass c as float64"):
        minimize(mn.FreeCone(2), np.zeros(2, "f4"), P=1, constraints=rows)


def test_linear_programs_agree_with_highs(rng):
    A, c = rng.standard_normal((60, 14, 8)).round(), rng.standard_normal((60, 8)).round()
    ub = rng.standard_normal((60, 14)).round() + 1.5
    solution = quietly(minimize, mn.NonnegCone(8), c, constraints=LinearConstraint(A, ub=ub))
    for k, status in enumerate(solution.status):
        theirs = scipy.optimize.linprog(c[k], A[k], ub[k], options={"presolve": False})
        assert status == {0: SOLVED, 2: INFEASIBLE, 3: UNBOUNDED}[theirs.status]
        assert status != SOLVED or solution.cost[k] == pytest.approx(theirs.fun, abs=1e-6)
    assert {SOLVED, INFEASIBLE} <= set(solution.status)


@pytest.mark.parametrize("cone", [mn.MESOC(15_000, 5000), mn.ESOC(3000, 9).dual], ids=repr)
def test_a_long_vector_cut_by_a_few_rows(cone, rng):
    A, y = rng.standard_normal((5, cone.dim)), rng.standard_normal((3, 5))
    x, mu = cone.decompose(rng.standard_normal((3, cone.dim)) + np.linspace(4, 0, cone.dim))
    rows = LinearConstraint(A, x @ A.T, x @ A.T)
    assert_allclose(minimize(cone, mu + y @ A - x, P=1, constraints=rows).x, x, atol=1e-6)


@pytest.mark.parametrize("times", [1, 4])
@pytest.mark.parametrize("cost", ["number", "definite"])
def test_a_warm_start_takes_at_most_half_the_steps(cost, times, rng):
    cone = mn.ProductCone([mn.MESOC(4, 3)] * times)
    program = planted(cone, mn.SecondOrderCone(3), 4, cost, "plain", 200, rng)
    nearby = program._replace(c=program.c + 1e-3 * rng.standard_normal(program.c.shape))
    start, cold = program.solve(), nearby.solve()
    start.x[7] = np.nan
    warm = nearby.solve(start=start)
    assert_allclose(warm.x, cold.x, atol=1e-5)
    assert warm.iterations.mean() <= 0.5 * cold.iterations.mean()
    assert_same_bits(warm.x[7], cold.x[7])


@pytest.mark.parametrize("cost", COSTS)
@pytest.mark.parametrize("times", [1, 4])
def test_a_problems_bits_do_not_depend_on_the_batch(cost, times, rng):
    program = planted(mn.ProductCone([CONES[7]] * times), CONES[2], 4, cost, "sparse", 19, rng)
    program = with_slopes(
        with_margins(program, rng.normal(-1, 1, 19), rng), rng.normal(-1, 1, 19), rng
    )
    together = program.solve()
    for k in range(19):
        own = {name: x[k] for name, x in program._asdict().items() if np.ndim(x)}
        alone = program._replace(**own).solve()
        assert (alone.status, alone.iterations) == (together.status[k], together.iterations[k])
        assert_same_bits(alone.x, together.x[k])
        assert_same_bits(alone.multipliers[0], together.multipliers[0][k])


def test_too_few_steps_leave_x_in_its_cone(rng):
    program = planted(mn.MESOC(4, 3).dual, mn.NonnegCone(2), 5, "linear", "plain", 30, rng)
    solution = program.solve(max_iter=2)
    assert (solution.status == MAX_ITER).sum() > 20
    assert solution.iterations.max() == 2
    assert program.cone.contains(solution.x).all()


def test_memory_does_not_grow_with_the_batch(rng):
    def beyond_the_results(count):
        P, c = np.broadcast_to(np.eye(20), (count, 20, 20)), np.zeros((count, 20))
        tracemalloc.start()
        minimize(mn.FreeCone(20), c, P=P, constraints=ConeConstraint(mn.NonnegCone(1), np.ones(20)))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak - count * 8 * 25

    beyond_the_results(1)
    assert beyond_the_results(60_000) < 1.2 * beyond_the_results(6000)

"""SOLVED is judged by the fitted values, against solutions that are known exactly."""

import warnings

import numpy as np
import pytest
from numpy.linalg import norm
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline

import mesoc_numba as mn
from mesoc_numba._solvers.least_squares import design as factorisation
from mesoc_numba.solvers import SolverWarning, Status, least_squares

from .planted import FAMILIES, errors, exact_fit, fractions, plant, solve

EPS, CONDITIONS = 2.0**-52, [1, 1e2, 1e4, 1e6, 1e8, 1e10]
PRIMAL = [mn.MonotoneNonnegCone(5), mn.MonotoneCone(5), mn.MESOC(4, 1), mn.ESOC(4, 1)]
POLYHEDRAL = [
    *PRIMAL,
    *(cone.dual for cone in PRIMAL),
    mn.ProductCone([mn.MonotoneCone(2), mn.MonotoneCone(1), mn.MESOC(2, 1).dual]),
    mn.ProductCone([mn.MonotoneCone(1).dual, mn.ESOC(2, 0), *[mn.MonotoneCone(1)] * 2]),
]
ROUND = [
    mn.MESOC(3, 2),
    mn.MESOC(2, 3).dual,
    mn.ESOC(2, 3),
    mn.ESOC(3, 2).dual,
    mn.ProductCone([mn.MESOC(1, 2), mn.MonotoneCone(1), mn.MESOC(1, 2)]),
]


def each_way(cone, design, y):
    """With one factorisation; with one for each series; and with a row left out of a shared one."""
    yield least_squares(cone, design, y)
    yield least_squares(cone, design[np.newaxis], y)
    longer = np.r_[design, 1e-3 * design[:1]], np.c_[y, np.full(len(y), np.nan)]
    yield least_squares(cone, *longer, skipna=True)


def statuses_if_never_wrong(cones, family, condition, rng):
    """Rounding the design may move the fit by its condition number times the misfit."""
    statuses = []
    for cone in cones:
        design = FAMILIES[family](rng, cone.dim, condition)
        y, fitted = plant(rng, cone, design, 6)
        misfit = norm(y - fitted, axis=1) / np.maximum(norm(y, axis=1), 1e-300)
        for result in each_way(cone, design, y):
            error, rounding = errors(design, y, result.x, fitted)
            is_right = error <= 1e-9 + 16 * (rounding + EPS * condition * misfit)
            solved = result.status == Status.SOLVED
            assert is_right[solved].all(), cone
            assert (result.residual[solved] <= 1e-9).all()
            assert cone.contains(result.x).all()
            statuses += [*result.status]
    return np.array(statuses)


@pytest.mark.parametrize("condition", CONDITIONS)
@pytest.mark.parametrize("family", FAMILIES)
def test_polyhedral_cones_are_always_solved(family, condition, rng):
    assert not statuses_if_never_wrong(POLYHEDRAL, family, condition, rng).any()


@pytest.mark.parametrize("condition", CONDITIONS)
@pytest.mark.parametrize("family", FAMILIES)
def test_round_cones_are_never_solved_falsely(family, condition, rng):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SolverWarning)
        statuses = statuses_if_never_wrong(ROUND, family, condition, rng)
    assert (statuses != Status.SOLVED).mean() <= (0.3 if condition > 1e6 else 0)


@pytest.mark.parametrize("rank", [1, 2, 4])
@pytest.mark.parametrize("scaled", ["nothing", "columns", "rows"])
def test_polyhedral_cones_are_solved_at_any_rank(rank, scaled, rng):
    """Small integers and powers of two keep the rank exact in floating point."""
    for cone in POLYHEDRAL:
        m, n = rng.integers(3, 9), cone.dim
        design = 1.0 * rng.integers(-4, 5, (m, rank)) @ rng.integers(-4, 5, (rank, n))
        if scaled == "columns":
            design *= 2.0 ** rng.integers(-16, 17, n)
        if scaled == "rows":
            design[rng.integers(m)] *= 2.0**27
        y = cone.project(rng.standard_normal((3, n))) @ design.T + rng.standard_normal((3, m))
        fitted = np.array([exact_fit(cone, design, row) for row in y])
        for result in each_way(cone, design, y):
            error, rounding = errors(design, y, result.x, fitted)
            assert not result.status.any()
            assert (error <= 1e-9 + 16 * np.minimum(rounding, 1e-7)).all(), cone


@pytest.mark.parametrize("heavy", [1e4, 1e8])
def test_a_heavy_row_costs_the_light_ones_no_digits(heavy, rng):
    """The tolerance alone would allow any x with the right sum."""
    cone, light = mn.ESOC(5, 0), rng.random((12, 5))
    design = np.insert(light, 7, heavy, axis=0)
    y = np.insert(rng.normal(rng.dirichlet([0.3] * 5, 4) @ light.T, 0.05), 7, heavy, axis=1)
    fitted = np.array([exact_fit(cone, design, row) for row in y])
    roots = np.where(np.arange(13) == 7, heavy, 1)
    by_weight = least_squares(cone, design / roots[:, None], y / roots, weights=[roots**2])
    for result in *each_way(cone, design, y), by_weight:
        assert_allclose(result.x @ design.T, fitted, rtol=1e-12)


PENALTY = np.vstack([np.eye(4), 3e4 * np.diff(np.eye(4), 2, 0)])


@pytest.mark.parametrize(
    ("cone", "design", "y", "x0", "want"),
    [
        (None, np.diag([1e5, 1, 1]), [1e5, 0.6, 0.3], None, [1, 0.6, 0.3]),
        (None, [[1, 0], [0, 1], [1e5, 1e5]], [0.9, 0.1, 1e5], None, [0.9, 0.1]),
        (None, [[1, 0], [0, 1], [1e8, 1e8]], [0.9, 0.1, 1e8], None, [0.9, 0.1]),
        (mn.ESOC(2, 0), [[1, 1e9], [1, 2e9], [1, 3e9]], [6, 7, 8], None, [5, 1e-9]),
        (mn.ESOC(2, 0), np.diag([1e-200, 1e200]), [2, 3], None, [2e200, 3e-200]),
        (None, np.diag([3e4, 1, 1]), [9e4, 2, 1], [3, 0, 0], [3, 2, 1]),
        (None, np.diag([1e10, 1, 1]), [3e10, 2, 1], [3, 0, 0], [3, 2, 1]),
        (None, PENALTY, [4, 2, 1, 0, 0, 0], None, np.array([3, 2, 1, 0]) * 17 / 14),
    ],
)
def test_one_large_row_or_column_hides_nothing(cone, design, y, x0, want):
    for given in design, [design]:
        result = least_squares(cone or mn.MonotoneNonnegCone(len(want)), given, y, x0=x0)
        assert result.status == Status.SOLVED
        assert result.iterations <= 5
        assert_allclose(result.x.ravel(), want, rtol=1e-7)


def test_a_spline_beside_a_unix_time(rng):
    """The coefficients fall steeply, so the solution is that without the cone."""
    knots = np.pad(np.linspace(0, 1, 4), 3, "edge")
    basis = BSpline.design_matrix(np.linspace(0, 1, 40), knots, 3).toarray()
    seconds = rng.uniform(0, 3600, 40)
    design = np.c_[basis, 1.7e9 + seconds]
    y = basis @ np.arange(6.0, 0, -1) + 1e-3 * seconds + rng.normal(0, 0.01, 40)
    a = fractions(design)
    fitted = (a @ solve(a.T @ a, a.T @ fractions(y))).astype(float)[:, 0]
    result = least_squares(mn.ProductCone([mn.MonotoneCone(6), mn.MonotoneCone(1)]), design, y)
    assert result.status is Status.SOLVED
    assert norm(design @ result.x - fitted) <= 1e-9 * norm(y)


@pytest.mark.parametrize("rows", [40, 1000])
def test_dummy_variables_beside_an_intercept(rows, rng):
    """The rank is short by one, and rounding must not pass for the missing direction."""
    groups, y = np.arange(rows) % 4, rng.standard_normal((5, rows))
    design = np.c_[np.ones(rows), np.eye(4)[groups]]
    means = y.reshape(5, -1, 4).mean(axis=1)
    for result in each_way(mn.ProductCone([mn.MonotoneCone(1)] * 5), design, y):
        assert_allclose(result.x @ design.T, means[:, groups], atol=1e-13)


def test_a_stiff_model_does_not_vouch_for_its_rounding():
    """A large column in a round tail, which an intercept can cancel."""
    rng, cone = np.random.default_rng(1), mn.MESOC(4, 3)
    for _ in range(12):
        design = rng.standard_normal((14, 7))
        design[:, 0], design[:, 4] = 1, design[:, 4] + 1e10
        y, fitted = plant(rng, cone, design, 6)
        noisy = y.repeat(20, axis=0) * (1 + EPS * rng.standard_normal((120, 14)))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SolverWarning)
            result = least_squares(cone, design, noisy)
        error = norm(result.x @ design.T - fitted.repeat(20, axis=0), axis=1)
        assert (error <= 1e-4 * norm(noisy, axis=1))[result.status == Status.SOLVED].all()


def test_a_least_cost_that_no_x_attains_ends_early():
    """(t - u0, u1) nears (0, 1) only as t and u0 grow without end."""
    with pytest.warns(SolverWarning):
        result = least_squares(mn.MESOC(1, 2), [[1, -1, 0], [0, 0, 1]], [-1, 1])
    assert (result.status, result.iterations < 200) == (Status.MAX_ITER, True)
    assert_allclose([result.x[0] - result.x[1], result.x[2]], [0, 1], atol=1e-3)


def test_a_tall_design_is_factorised_in_parts(rng, monkeypatch):
    monkeypatch.setattr(factorisation, "_QUICK_QR", 100)
    design = np.vstack([FAMILIES["heavy rows"](rng, 5, 1e4) for _ in range(5)])
    y, fitted = plant(rng, PRIMAL[0], design, 6)
    assert errors(design, y, least_squares(PRIMAL[0], design, y).x, fitted)[0].max() < 1e-9


FREE, UNIX = mn.FreeCone, 1.7e9
TIMES = np.c_[np.ones(3), UNIX + np.arange(0, 180, 60)]


def vandermonde(m):
    return np.vander(UNIX + np.arange(m), 3), np.linspace(-1, 1, m) ** 2


@pytest.mark.parametrize(
    ("cone", "design", "y", "advice"),
    [
        (mn.ProductCone([FREE(1), mn.NonnegCone(1)]), TIMES, np.float32([1, 2, 3]), "as float64"),
        *[(FREE(3), *vandermonde(m), "centre") for m in (300, 1800)],
        (mn.NonnegCone(3), vandermonde(900)[0] * [1, -1, 1], vandermonde(900)[1], "centre"),
        (mn.SecondOrderCone(3), vandermonde(900)[0][:, ::-1], vandermonde(900)[1], "centre"),
        (FREE(2), [[1, 0], [0, 1], [1e17, -1e17]], [1, 2, 0], "centre"),
        (
            mn.ESOC(2, 2),
            [[2, 0, -2, -2e8], [2, 0, -3, -2e8], [0, -2, -2, 1e8]],
            [0, -1, -4],
            "scale",
        ),
        (mn.NonnegCone(2), np.diag([1e-305, 1]), [1, 1], "rescale"),
        (FREE(2), np.diag([1e-310, 1e300]), [1, 1], "rescale"),
    ],
)
def test_what_rounding_spoils_is_not_solved_and_gets_advice(cone, design, y, advice):
    for given in design, [design]:
        with pytest.warns(SolverWarning, match=f"1 MAX_ITER.*{advice}"):
            result = least_squares(cone, given, y)
        assert result.status == Status.MAX_ITER
        assert result.x.dtype == (np.float32 if advice == "as float64" else np.float64)


def test_the_advice_works():
    cone, y = mn.ProductCone([FREE(1), mn.NonnegCone(1)]), np.float32([1, 2, 3])
    for design, series in (TIMES, y.astype(float)), (TIMES - [0, UNIX], y):
        assert_allclose(design @ least_squares(cone, design, series).x, y, atol=1e-6)


def test_a_huge_column_in_a_tail_hides_no_pull():
    """Each size, and each of the two QRs, leaves other rounding in that column's pull."""
    for size in np.geomspace(1e15, 1e30, 31):
        design = [[1, size, -3], [-1, size, 3]]
        for given in design, [design]:
            result = least_squares(mn.SecondOrderCone(3), given, [-2, 2])
            assert_allclose(result.x.ravel(), [1, 0, 1], atol=1e-9)


@pytest.mark.filterwarnings("ignore::mesoc_numba.solvers.SolverWarning")
@pytest.mark.parametrize("size", [1e8, 1e12, 1e17, 1e30])
def test_a_fit_that_needs_no_huge_column_is_exact_or_not_solved(size, rng):
    solved = []
    for cone in [*POLYHEDRAL, *ROUND] * 10:
        design, huge = 1.0 * rng.integers(-3, 4, (rng.integers(2, 8), cone.dim)), rng.integers(5)
        x = 1.0 * rng.integers(-2, 3, (500, cone.dim))
        design[:, huge], x[:, huge] = size * design[:, huge], 0
        y = x[cone.contains(x, rtol=0)][:3] @ design.T
        result = least_squares(cone, design, y)
        solved += [*(is_solved := result.status == Status.SOLVED)]
        assert len(y) == 0 or (errors(design, y, result.x, y)[0][is_solved] < 1e-8).all()
    assert np.mean(solved) > 0.8


@pytest.mark.parametrize("m", [5, 60, 3000])
def test_designs_that_are_singular_but_for_the_rounding_of_their_entries_are_solved(m, rng):
    celsius, seconds = 1.0 * rng.integers(-5, 30, m), np.arange(float(m))
    one, shares, knots = np.ones(m), rng.dirichlet([1] * 4, m), np.pad([0, 0.5, 1], 3, "edge")
    basis = BSpline.design_matrix(np.linspace(0, 1, m), knots, 3).toarray()
    factors, y = rng.standard_normal((m, 2)), np.sin(celsius) + rng.standard_normal((4, m))
    for design, independent in [
        (np.c_[one, celsius, celsius * 9 / 5 + 32], np.c_[one, celsius]),
        (np.c_[one, UNIX + seconds, seconds], np.c_[one, seconds]),
        (np.c_[one, shares], shares),
        (np.c_[one, basis], basis),
        (factors @ rng.standard_normal((2, 6)), factors),
    ]:
        fitted = independent @ np.linalg.lstsq(independent, y.T, rcond=None)[0]
        for result in each_way(FREE(design.shape[1]), design, y):
            assert_allclose(design @ result.x.T, fitted, atol=1e-6)


def test_null_vectors_that_the_cone_rules_out_do_no_harm(rng):
    """A sum of decays is as ill-conditioned as a design can be."""
    design = np.exp(-np.outer(np.linspace(0, 1, 100), np.geomspace(0.1, 100, 60)))
    y = rng.random((3, 60)) @ design.T + [[0], [1e-6], [1]] * rng.standard_normal((3, 100))
    for result in each_way(mn.NonnegCone(60), design, y):
        assert not result.status.any()

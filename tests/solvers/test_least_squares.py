import tracemalloc

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.linalg import toeplitz
from scipy.optimize import lsq_linear, nnls

import mesoc_numba as mn
from mesoc_numba._calls import route
from mesoc_numba._inputs import faults
from mesoc_numba.solvers import SolverWarning, Status, least_squares

from ..support import assert_same_bits, clarabel, cvxpy_constraints, python, small_cones

DESIGNS = {
    "tall": lambda rng, n: rng.standard_normal((3 * n, n)),
    "wide": lambda rng, n: rng.standard_normal((n // 2, n)),
    "one row": lambda rng, n: rng.standard_normal((1, n)),
    "low rank": lambda rng, n: rng.standard_normal((2 * n, 3)) @ rng.standard_normal((3, n)),
    "a zero column": lambda rng, n: rng.standard_normal((2 * n, n)) * (np.arange(n) != n // 3),
    "equal columns": lambda rng, n: rng.standard_normal((2 * n, n))[:, np.arange(n) // 2],
    "units": lambda rng, n: (
        rng.standard_normal((2 * n, n)) * rng.permutation(np.logspace(-2, 2, n))
    ),
    "polynomials": lambda rng, n: np.vander(np.linspace(0, 1, 3 * n), n),
    "blur": lambda rng, n: toeplitz(np.exp(-0.5 * (np.arange(n) / 2.5) ** 2)),
    "stiff": lambda rng, n: np.vstack([np.eye(n), 30 * np.diff(np.eye(n), 2, 0)]),
}
each_design = pytest.mark.parametrize("kind", DESIGNS)


def observations(rng, cone, design, count):
    """Noise; and points of the cone seen through the design, with some noise or with none."""
    seen = cone.project(1 + rng.standard_normal((count, cone.dim)).cumsum(axis=1)) @ design.T
    noise = rng.standard_normal(seen.shape) * np.abs(seen).mean()
    return np.concatenate([noise, seen + 0.1 * noise, seen])


def assert_optimal(cone, design, y, result, tol=1e-9):
    """An error of tol |y| in the fitted values allows this much in the optimality conditions."""
    assert not result.status.any()
    assert (result.residual <= tol).all()
    assert cone.contains(result.x).all()
    size, gradient = norm(design, 2), (result.x @ design.T - y) @ design
    slack = tol * size * norm(y, axis=1) + 1e-14 * size**2 * norm(result.x, axis=1)
    assert (cone.dual.distance(gradient) <= slack).all()
    reach = norm(result.x, axis=1) + norm(gradient, axis=1) / size**2
    assert (np.abs((result.x * gradient).sum(axis=1)) <= 2 * slack * reach).all()


def assert_no_dearer(design, y, x, other):
    ours, theirs = (norm(z @ design.T - y, axis=1) ** 2 for z in (x, other))
    assert (ours <= theirs + 1e-8 * norm(y, axis=1) ** 2).all()


def by_nnls(a, b):
    """The best x >= 0 by `nnls`, or by SciPy's BVLS where `nnls` goes wrong.

    On a wide design, and with some BLAS kernels, SciPy 1.17's `nnls` can return an x that is not
    optimal. It then often reports a residual that its x does not have.
    """
    x, reported = nnls(a, b, maxiter=10_000)
    if len(a) < len(x) or abs(norm(a @ x - b) - reported) > 1e-9 * norm(b):
        other = lsq_linear(a, b, (0, np.inf), method="bvls", tol=1e-14).x
        x = other if norm(a @ other - b) < norm(a @ x - b) - 1e-13 * norm(b) else x
    return x


def by_clarabel(cone, design, y):
    x, target = cp.Variable(cone.dim), cp.Parameter(len(design))
    problem, solutions = None, []
    for target.value in y:
        if problem is None:
            problem = clarabel(cp.norm(design @ x - target), cvxpy_constraints(cone, x))
        problem.solve(cp.CLARABEL)
        solutions.append(x.value)
    return cone.project(solutions)


@each_design
@pytest.mark.parametrize("n", [7, 22])
def test_against_nnls(kind, n, rng):
    cone, design = mn.MonotoneNonnegCone(n), DESIGNS[kind](rng, n)
    y, rays = observations(rng, cone, design, 15), np.triu(np.ones((n, n)))
    result = least_squares(cone, design, y)
    assert_optimal(cone, design, y, result)
    steps = np.array([by_nnls(design @ rays, row) for row in y])
    assert_no_dearer(design, y, result.x, steps @ rays.T)


@each_design
@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_against_clarabel(kind, rng):
    cone, design = mn.MESOC(7, 5), DESIGNS[kind](rng, 12)
    y = observations(rng, cone, design, 3)
    result = least_squares(cone, design, y)
    assert_optimal(cone, design, y, result)
    assert_no_dearer(design, y, result.x, by_clarabel(cone, design, y))


@pytest.mark.parametrize("cone", small_cones(), ids=repr)
@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_every_cone(cone, rng):
    for kind in "tall", "wide", "units":
        design = DESIGNS[kind](rng, cone.dim)
        y = observations(rng, cone, design, 12)
        result = least_squares(cone, design, y)
        assert_optimal(cone, design, y, result)
        assert_no_dearer(design, y[::9], result.x[::9], by_clarabel(cone, design, y[::9]))


@pytest.mark.parametrize("kind", ["polynomials", "blur"])
def test_exact_data_on_a_nearly_singular_design(kind, rng):
    # The multipliers are then all zero, and the gradient soon sinks into its own rounding error.
    cone, design = mn.ESOC(20, 20), DESIGNS[kind](rng, 40)
    y = observations(rng, cone, design, 60)[120:]
    assert_optimal(cone, design, y, least_squares(cone, design, y))


@pytest.mark.parametrize("cone", [mn.MonotoneCone(150), mn.MESOC(5, 40).dual], ids=repr)
def test_cones_whose_rows_are_projected_whole(cone, rng):
    v = rng.standard_normal((21, cone.dim))
    result = least_squares(cone, np.eye(cone.dim), v)
    assert_allclose(result.x, cone.project(v), atol=1e-7)


@pytest.mark.parametrize("design_scale", [1e-120, 1e120])
@pytest.mark.parametrize("y_scale", [1e-120, 1.0, 1e120])
@pytest.mark.parametrize("kind", ["tall", "blur"])
def test_scale_does_not_matter(kind, design_scale, y_scale, rng):
    cone, design = mn.MESOC(6, 4), DESIGNS[kind](rng, 10)
    y = observations(rng, cone, design, 5)
    scaled = least_squares(cone, design_scale * design, y_scale * y)
    x = scaled.x * design_scale / y_scale
    assert_optimal(cone, design, y, type(scaled)(x, scaled.status, 0, scaled.residual))
    assert_no_dearer(design, y, x, least_squares(cone, design, y).x)


@pytest.mark.parametrize(("design", "y"), [(1e-200, 1e200), (1e200, 1e-200)])
def test_a_solution_beyond_float64_is_not_solved(design, y):
    with pytest.warns(SolverWarning, match="1 MAX_ITER"):
        least_squares(mn.MonotoneCone(1), [[design]], [y])


def test_degenerate_problems():
    cone = mn.MESOC(2, 1)
    for design, y in [
        (np.eye(3), np.zeros(3)),
        (np.zeros((2, 3)), np.ones(2)),
        (np.zeros((0, 3)), np.zeros(0)),
        (np.eye(4, 3), [0, 0, 0, 1]),
    ]:
        for x0 in None, [3, 2, 1]:
            result = least_squares(cone, design, y, x0=x0)
            assert result.status is Status.SOLVED
            assert_allclose(design @ result.x, 0, atol=1e-12)
    assert least_squares(mn.MonotoneCone(1).dual, [[[1], [2]]], [1, 2], x0=[1]).x == 0  # no rays
    assert least_squares(cone, np.eye(3), np.empty((0, 2, 3))).x.shape == (0, 2, 3)
    assert least_squares(mn.MonotoneCone(0), np.ones((2, 0)), [[1, 2]]).x.shape == (1, 0)


@pytest.mark.parametrize("kind", ["tall", "stiff", "low rank"])
def test_warm_starts(kind, rng):
    cone, design = mn.MESOC(6, 4), DESIGNS[kind](rng, 10)
    y = observations(rng, cone, design, 20)
    cold = least_squares(cone, design, y)
    again = least_squares(cone, design, y, x0=cold.x)
    assert again.iterations.max() == 0
    assert_allclose(again.x, cold.x, rtol=0, atol=1e-13 * np.abs(cold.x).max())

    moved = y * (1 + 1e-6 * rng.standard_normal(y.shape))
    warm = least_squares(cone, design, moved, x0=cold.x)
    assert_optimal(cone, design, moved, warm)
    assert warm.iterations.mean() < cold.iterations.mean()
    for x0 in 1e300 * rng.standard_normal(10), 1e12 * cold.x[::-1], -cold.x:
        poor = least_squares(cone, design, y, x0=x0)
        assert_optimal(cone, design, y, poor)
        assert_no_dearer(design, y, poor.x, cold.x)


@pytest.mark.parametrize("max_iter", [1, 3])
def test_the_iteration_limit_warns_once_and_leaves_x_in_the_cone(max_iter, rng):
    cone, design = mn.MESOC(8, 4), DESIGNS["blur"](rng, 12)
    y = np.r_[np.zeros((1, 12)), rng.standard_normal((30, 12))]
    with pytest.warns(SolverWarning, match=r"of 31 vectors .* MAX_ITER") as seen:
        result = least_squares(cone, design, y, max_iter=max_iter)
    assert [warning.filename for warning in seen] == [__file__]
    unsolved = result.status == Status.MAX_ITER
    assert_array_equal(unsolved, result.residual > 1e-9)
    assert_array_equal(result.iterations[unsolved], max_iter)
    assert cone.contains(result.x).all()


def test_the_tolerance_is_met_and_a_loose_one_is_cheaper(rng):
    cone, design = mn.MESOC(6, 4), DESIGNS["tall"](rng, 10)
    y, effort = observations(rng, cone, design, 20), []
    for tol in 1e-3, 1e-8, 1e-13:
        result = least_squares(cone, design, y, tol=tol)
        assert_optimal(cone, design, y, result, tol)
        effort.append(result.iterations.sum())
    assert effort[0] < effort[1] < effort[2]


@pytest.mark.parametrize("kind", ["tall", "wide"])
def test_a_rows_bits_depend_on_that_row_alone(kind, rng):
    cone, design = mn.MESOC(5, 4), DESIGNS[kind](rng, 9)
    y = observations(rng, cone, design, 200)
    result = least_squares(cone, design, y)
    assert_same_bits(least_squares(cone, design, y[::-7]).x, result.x[::-7])
    assert_same_bits(least_squares(cone, design, y[301]).x, result.x[301])
    cube = least_squares(cone, np.asfortranarray(design), np.asfortranarray(y.reshape(20, 30, -1)))
    assert_same_bits(cube.x.reshape(600, 9), result.x)
    assert_same_bits(cube.iterations.ravel(), result.iterations)


def test_dtypes_and_tables(rng):
    cone, design, y = mn.MESOC(2, 1), rng.integers(-5, 6, (70, 3)), rng.integers(-9, 9, (4, 70))
    want = least_squares(cone, 1.0 * design, 1.0 * y).x
    assert_same_bits(least_squares(cone, design.tolist(), y).x, want)
    assert_same_bits(least_squares(cone, pd.DataFrame(design), pd.DataFrame(y)).x, want)
    assert_same_bits(least_squares(cone, design, y.astype("f4")).x, want.astype("f4"))
    with pytest.warns(UserWarning, match="order"):
        least_squares(cone, pd.DataFrame(design), pd.Series(y[0])[::-1])
    with pytest.warns(UserWarning, match="design and weights .* order"):
        least_squares(cone, pd.DataFrame(design), y, weights=pd.Series(np.ones(70))[::-1])
    xr = pytest.importorskip("xarray")
    labelled = xr.DataArray(np.eye(3), dims=["time", "term"])
    with pytest.raises(ValueError, match="design"):
        least_squares(cone, labelled, xr.DataArray(np.eye(3), dims=["time", "pixel"]))


@pytest.mark.parametrize("kind", ["one design", "gaps", "weights", "transposed designs"])
def test_memory_does_not_grow_with_the_batch_and_the_design_is_not_kept(kind, rng):
    cone, spare = mn.MonotoneNonnegCone(4), []
    for count in 20_000, 20_000, 100_000:
        y, design, options = rng.standard_normal((count, 12)), DESIGNS["tall"](rng, 4), {}
        if kind == "gaps":
            y[::2], y[::3, 5], options["skipna"] = np.nan, np.nan, True
        elif kind == "weights":
            options["weights"] = 1 + rng.random(y.shape)
        elif kind == "transposed designs":
            design = rng.standard_normal((count, 4, 12)).swapaxes(1, 2)
        y, plans = y.astype("f4"), len(route._plans)
        tracemalloc.start()
        result = least_squares(cone, design, y, **options)
        held, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        spare.append(peak - held)
        assert len(route._plans) <= plans or design.ndim > 2
        assert held >= result.x.nbytes
    assert spare[2] < spare[1] + 400_000


def one_by_one(cone, design, y, weights):
    """The fitted values of each series, from `nnls` on the rows that it has."""
    rays, fits = np.triu(np.ones((cone.dim,) * 2)), []
    for a, b, w in zip(*np.broadcast_arrays(design, y[..., None], weights[..., None]), strict=True):
        kept = np.isfinite(a + b).all(axis=1) & (w[:, 0] > 0)
        a, b = (np.sqrt(w[kept]) * x[kept] for x in (a, b))
        fits.append((a, b[:, 0], a @ rays @ by_nnls(a @ rays, b[:, 0])))
    return fits


@pytest.mark.parametrize("kind", ["tall", "wide", "equal columns", "units", "stiff"])
@pytest.mark.parametrize("weighting", ["none", "shared", "each", "extreme"])
@pytest.mark.parametrize("own_designs", [False, True])
@pytest.mark.parametrize("n", [7, 16, 33])
def test_weights_gaps_and_designs_against_nnls(kind, weighting, own_designs, n, rng):
    cone, design = mn.MonotoneNonnegCone(n), DESIGNS[kind](rng, n)
    y = observations(rng, cone, design, 8)
    y[:, 1:][rng.random(y[:, 1:].shape) < np.linspace(-0.2, 0.9, len(y))[:, None]] = np.nan
    weights = {
        "none": np.ones(len(design)),
        "shared": rng.uniform(0.1, 9, len(design)) * (np.arange(len(design)) != 1),
        "each": np.where(np.isnan(y), np.nan, rng.uniform(0.1, 9, y.shape)),
        "extreme": 1e100 * 10.0 ** rng.integers(-5, 5, y.shape),
    }[weighting]
    if own_designs:
        design = design * rng.uniform(0.5, 2, (len(y), len(design), 1))
        design[::2, 2, -1] = np.nan
    result = least_squares(cone, design, y, weights=weights, skipna=True)
    assert not result.status.any()
    assert cone.contains(result.x).all()
    for x, (a, b, fit) in zip(result.x, one_by_one(cone, design, y, weights), strict=True):
        assert norm(a @ x - fit) <= 1e-9 * norm(b)


@pytest.mark.parametrize("cone", small_cones(), ids=repr)
def test_whole_weights_repeat_rows_on_every_cone(cone, rng):
    design, counts = DESIGNS["tall"](rng, cone.dim), rng.integers(0, 4, (6, 3 * cone.dim))
    y = observations(rng, cone, design, 2)
    result = least_squares(cone, design, y, weights=counts, skipna=True)
    for x, row, times in zip(result.x, y, counts, strict=True):
        a, b = design.repeat(times, axis=0), row.repeat(times)
        assert norm(a @ (x - least_squares(cone, a, b).x)) <= 2e-9 * norm(b)


def test_the_elementary_cones_with_a_heavy_column(rng):
    """With a diagonal design that is constant on the round factor, the fit is a projection."""
    cone = mn.ProductCone([mn.FreeCone(2), mn.ZeroCone(2), mn.NonnegCone(3), mn.SecondOrderCone(3)])
    sizes, v = np.array([1e6, 1, 1e6, 1, 1, 1e6, 1, 9, 9, 9]), rng.standard_normal((20, 10))
    for each in cone, cone.dual:
        assert_allclose(
            least_squares(each, np.diag(sizes), sizes * v).x, each.project(v), atol=1e-7
        )


def test_a_weighted_projection_is_an_isotonic_fit(rng):
    y, weights = rng.standard_normal((40, 9)), 10.0 ** rng.uniform(-6, 6, (40, 9))
    x = least_squares(mn.MonotoneCone(9), np.eye(9), y, weights=weights).x
    assert_allclose(x, mn.isotonic_regression(y, weights=weights, increasing=False), atol=1e-9)


def test_series_without_data_or_with_bad_data_are_skipped_in_silence():
    cone, design, nan = mn.MonotoneCone(2), np.array([[1.0, 0], [0, 1], [1, 1]]), np.nan
    good, spoilt = [1, 3, 7], np.array([design, np.full((3, 2), np.inf)])
    for arguments in [
        {"y": [good, [nan] * 3], "skipna": True},
        {"y": [good, [None] * 3], "skipna": True, "x0": [[nan, 0], [nan, nan]]},
        {"y": np.ma.masked_less([good, [0] * 3], 1), "skipna": True},
        {"y": good, "weights": [[1, 1, 1], [0, 0, 0]], "skipna": True},
        {"y": [good, [1, nan, 7]], "check_finite": False},
        {"y": [good, [1, np.inf, 7]], "check_finite": False, "skipna": True},
        {"y": good, "x0": [[0, 0], [np.inf, 0]], "check_finite": False},
        {"y": good, "design": spoilt, "check_finite": False},
    ]:
        result = least_squares(cone, **{"design": design} | arguments)
        assert result.status.tolist() == [Status.SOLVED, Status.SKIPPED]
        assert_allclose(result.x, [[3, 3], [nan, nan]], rtol=1e-8)
        assert (result.iterations[1], np.isnan(result.residual[1])) == (0, True)
    assert least_squares(cone, design, [nan] * 3, skipna=True).status is Status.SKIPPED
    assert least_squares(cone, design[:0], [], skipna=True).status is Status.SKIPPED
    with pytest.warns(SolverWarning, match=r"1 of 2 vectors .*\(1 MAX_ITER\).* index 1"):
        least_squares(
            mn.ESOC(3, 0), np.diag([99, 1, 1]), [[nan] * 3, good], skipna=True, max_iter=1
        )


def test_shapes_broadcast_and_a_column_is_a_vector(rng):
    cone, designs = mn.MESOC(2, 1), rng.standard_normal((4, 1, 6, 3))
    y, weights = rng.standard_normal((5, 6)), 1 + rng.random((2, 1, 1, 6))
    result = least_squares(cone, designs, y, weights=weights)
    assert (result.x.shape, result.status.shape) == ((2, 4, 5, 3), (2, 4, 5))
    one = least_squares(cone, designs[3, 0], y[2], weights=weights[1, 0, 0])
    assert_allclose(result.x[1, 3, 2], one.x, atol=1e-8)
    for column in y[2, :, None], pd.DataFrame(y[2]):
        given = least_squares(cone, designs[3, 0], column, weights=weights[1, 0].T)
        assert_same_bits(given.x, one.x)
    assert least_squares(cone, designs, y[2, :, None]).x.shape == (4, 1, 3)
    assert least_squares(cone, np.ones((1, 3)), np.ones((1, 1))).x.shape == (1, 3)


def test_designs_in_any_layout_give_the_same_bits(rng, monkeypatch):
    monkeypatch.setattr(faults, "CHUNK", 100)
    cone, wider = mn.MESOC(2, 1), rng.integers(-9, 9, (3, 20, 6, 4)).astype(float)
    designs, y = wider[..., :3], rng.standard_normal((20, 6))
    want = least_squares(cone, designs.copy(), y).x
    for same in designs, np.asfortranarray(designs), designs.astype("f4"):
        assert_same_bits(least_squares(cone, same, y).x, want)
    designs[2, 17, 4, 1] = np.nan
    with pytest.raises(mn.BadVectorError, match=r"\(2, 17\) of design has nan in row 4"):
        least_squares(cone, designs, y)


def test_a_series_with_gaps_depends_on_no_other(rng):
    cone, design = mn.MESOC(5, 1), DESIGNS["tall"](rng, 6)
    y = observations(rng, cone, design, 200)
    y[rng.random(y.shape) < 0.1] = np.nan
    x, whole = least_squares(cone, design, y, skipna=True).x, ~np.isnan(y).any(axis=1)
    assert_same_bits(least_squares(cone, design, y[::-7], skipna=True).x, x[::-7])
    assert_same_bits(least_squares(cone, design, y[whole]).x, x[whole])


def test_named_dimensions_line_up(rng):
    xr = pytest.importorskip("xarray")
    cone, y = mn.MESOC(2, 1), xr.DataArray(rng.standard_normal((5, 5)), dims=["pixel", "time"])
    weights = 1 + abs(y)
    designs = xr.DataArray(rng.standard_normal((5, 5, 3)), dims=["pixel", "time", "term"])
    want = least_squares(cone, designs.values, y.values, weights=weights.values).x
    assert_same_bits(least_squares(cone, designs, y, weights=weights.T).x, want)
    with pytest.raises(ValueError, match="design has dimensions"):
        least_squares(cone, designs.transpose("time", "pixel", "term"), y)


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"design": [[1, 0], [np.nan, 1]]}, ValueError, "design has nan in row 1, column 0"),
        ({"design": [[1, -np.inf], [0, 1]]}, ValueError, "design has -inf in row 0, column 1"),
        ({"design": [1, 2]}, ValueError, r"design must be one matrix.*shape \(2,\)"),
        ({"design": np.ones((2, 3))}, ValueError, "each of the cone's 2 entries"),
        ({"design": np.ones((3, 2, 2))}, ValueError, "do not broadcast"),
        (
            {"design": [np.eye(2), [[1, 0], [0, np.nan]]]},
            ValueError,
            "1 of design has nan in row 1",
        ),
        ({"design": [[1, np.inf], [0, 1]], "skipna": True}, ValueError, "design has inf in row 0"),
        ({"y": [1, np.inf], "skipna": True}, ValueError, "y has inf at entry 1"),
        ({"y": np.ma.masked_equal([1, 2], 2)}, ValueError, "y has masked entries"),
        ({"weights": [1, 0]}, ValueError, "weights has 0.0 at entry 1.*skipna=True"),
        ({"weights": [[1, 1], [-1, 1]], "check_finite": False}, ValueError, "1 of weights has -1"),
        ({"weights": [1, np.inf], "skipna": True}, ValueError, "weights has inf at entry 1"),
        ({"weights": [1, np.nan], "skipna": True}, ValueError, "a weight may be missing only"),
        ({"weights": [1e308, 1e-320]}, ValueError, "weights runs from"),
        ({"weights": [1, 2, 3]}, ValueError, "weights of shape"),
        ({"y": np.empty((0, 2)), "weights": [1, -1]}, ValueError, "weights has -1"),
        ({"skipna": "yes"}, TypeError, "skipna must be True or False"),
        ({"design": np.ones((3, 2))}, ValueError, "y have 2 entries, but design has 3 rows"),
        ({"design": np.eye(2) * 1j}, TypeError, "design must hold real numbers"),
        ({"design": sparse.eye_array(2)}, TypeError, "design is sparse"),
        ({"y": [[1, 2], [np.inf, 0]]}, ValueError, "index 1 of y has inf at entry 0"),
        ({"y": [1, np.nan]}, ValueError, "y has nan at entry 1.*skipna=True.*check_finite=False"),
        ({"y": 1.0}, ValueError, "y must"),
        ({"x0": [np.nan, 0]}, ValueError, "x0 has nan at entry 0"),
        ({"x0": [1, 2, 3]}, ValueError, "vectors of x0 have 3 entries"),
        ({"x0": np.ones((3, 2))}, ValueError, "do not broadcast"),
        ({"tol": -1}, ValueError, "tol must be positive"),
        ({"max_iter": 0}, ValueError, "max_iter must be from 1"),
        ({"cone": mn.MESOC}, TypeError, "cone must be a cone"),
        ({"cone": mn.MonotoneCone(1025)}, ValueError, "up to 1,024 unknowns.*Clarabel"),
    ],
)
def test_bad_arguments(change, error, message):
    with pytest.raises(error, match=message):
        least_squares(**{"cone": mn.MESOC(1, 1), "design": np.eye(2), "y": np.eye(2)} | change)


def test_without_the_jit():
    """NumPy then checks every access. Each method runs, with each way to a factorisation."""
    script = """
import numpy as np, mesoc_numba as mn
rng = np.random.default_rng(0)
for cone in mn.MESOC(7, 1).dual, mn.ProductCone([mn.ESOC(2, 3), mn.MonotoneCone(3)]):
    q, v = np.linalg.qr(rng.normal(size=(70, 8)))[0], rng.normal(size=(3, 8))
    design, y = np.r_[q, q[:9]], np.c_[v @ q.T, np.full((3, 9), np.nan)]
    for arguments in (q, y[:, :70]), (design, y), (design[None], y):
        x = mn.solvers.least_squares(cone, *arguments, skipna=True).x
        print(np.abs(x - cone.project(v)).max())
"""
    errors = python("-W", "error", "-c", script, NUMBA_DISABLE_JIT="1").split()
    assert [float(error) < 1e-8 for error in errors] == [True] * 6

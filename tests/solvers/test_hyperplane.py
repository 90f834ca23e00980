"""`project_intersection` against exact arithmetic, where x is far smaller than v."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mesoc_numba as mn
from mesoc_numba.solvers import Status, project_intersection

from .. import exact
from ..support import assert_same_bits, small_cones
from . import rational
from .test_solvers import quietly

each_cone = pytest.mark.parametrize("cone", small_cones(), ids=repr)


@pytest.mark.parametrize("huge", [1e8, 1e30, 1e300])
def test_known_answers(huge):
    for v, x in [
        ([0.5, 0.1, -huge], [0.7, 0.3, 0]),
        ([0.3, -huge, 0.5], [1, 0, 0]),
        ([-5, -5.5, -huge], [0.75, 0.25, 0]),
        ([huge, 0.1, 0.2], [1, 0, 0]),
        ([0, huge, 0], [0.5, 0.5, 0]),
        ([0.3, -huge, huge], [1.6 / 3, 0.7 / 3, 0.7 / 3]),
        ([-huge, -huge, -huge], [1 / 3] * 3),
        ([1e15 + 0.25, 1e15, -huge], [0.625, 0.375, 0]),
    ]:
        result = project_intersection(mn.MonotoneNonnegCone(3), v, [1, 1, 1], 1)
        assert result.status is Status.SOLVED
        assert_allclose(result.x, x, rtol=0, atol=1e-12)


def test_dykstra_and_a_level_of_zero_beside_a_barred_entry():
    cone, v = mn.MonotoneNonnegCone(3), [0.5, 0.1, -1e30]
    assert_allclose(project_intersection(cone, v, [1, 1, 1], 1, method="dykstra").x, [0.7, 0.3, 0])
    assert_allclose(project_intersection(cone, v, [1, -2, 0], 0).x, [0.44, 0.22, 0])


@pytest.mark.parametrize("method", ["newton", "dykstra"])
@each_cone
def test_solved_means_on_the_hyperplane(cone, method, rng):
    shape = (600, cone.dim)
    v, a = rng.standard_normal((2, *shape))
    v *= 10.0 ** rng.uniform(0, 30, shape)
    a[::2] *= 10.0 ** rng.uniform(-15, 15, shape)[::2]
    b = rng.choice([-1.0, 0, 1], len(v))
    result = quietly(project_intersection, cone, v, a, b, method=method, max_iter=2000)
    solved = result.status == Status.SOLVED
    x, a, b = result.x[solved], a[solved], b[solved]
    assert len(x) >= (300 if method == "newton" else 30)
    assert cone.contains(x).all()
    rounding = np.linalg.norm(a, axis=1) * np.linalg.norm(x, axis=1)
    assert (np.abs((a * x).sum(axis=1) - b) <= 2e-12 * rounding).all()
    assert method == "dykstra" or (result.status == Status.MAX_ITER).mean() <= 0.01


@each_cone
def test_against_exact_arithmetic(cone, rng):
    v, a = rng.standard_normal((2, 6, cone.dim))
    v[1:4] -= (rng.random((3, cone.dim)) < 0.3) * rng.uniform(1e30, 2e30, (3, cone.dim))
    v[4:] *= 10.0 ** rng.uniform(0, 30, (2, cone.dim))
    inside = cone.project(a)
    a = inside + 0.1 * a
    result = quietly(project_intersection, cone, v, a, 1)
    assert (result.status == np.where(inside.any(axis=1), Status.SOLVED, Status.INFEASIBLE)).all()
    assert inside.any()
    for i in np.flatnonzero(result.status == Status.SOLVED):
        want = rational.intersection(cone, exact.rational(v[i]), exact.rational(a[i]), 1)
        assert exact.error(result.x[i], want, want) <= 1e-9


def test_a_level_too_small_for_float64_is_not_solved():
    result = quietly(project_intersection, mn.MonotoneNonnegCone(2), [1e300, 0], [1e300, 0], 1e-300)
    assert result.status is Status.MAX_ITER


@pytest.mark.parametrize("p", [5, 140, 600])
def test_a_problems_bits_do_not_depend_on_the_batch(p, rng):
    cone, (v, a) = mn.MESOC(p, 3), rng.standard_normal((2, 19, p + 3))
    v[::5] *= 1e20
    a[:, 0] = np.abs(a[:, 0])  # so that no set is empty
    alone = [project_intersection(cone, *pair, 1).x for pair in zip(v, a, strict=True)]
    batch = project_intersection(cone, v, a, 1)
    assert (batch.status == Status.SOLVED).all()
    assert_same_bits(batch.x, np.array(alone))


@pytest.mark.parametrize(
    "cone",
    [
        mn.MESOC(700, 5),
        mn.MonotoneCone(5000).dual,
        mn.ESOC(30, 4),
        mn.ProductCone([mn.ESOC(9, 2).dual, *[mn.MESOC(40, 2)] * 3, mn.MonotoneNonnegCone(2)]),
    ],
    ids=repr,
)
@pytest.mark.parametrize("method", ["newton", "dykstra"])
def test_a_planted_multiplier_on_a_cone_that_no_tile_takes(cone, method, rng):
    v, a = rng.standard_normal((2, 37, cone.dim)) + np.linspace(3, 1, cone.dim) * [[[1]], [[0]]]
    want = cone.project(v - rng.standard_normal((37, 1)) * a)
    v[5] *= 1e200  # which is left to the definition
    b = (a * want).sum(axis=1)
    result = quietly(project_intersection, cone, v, a, b, method=method)
    keep = (np.arange(37) != 5) & (result.status == Status.SOLVED)
    assert keep.sum() >= (36 if method == "newton" else 18)
    assert_allclose(result.x[keep], want[keep], atol=1e-8)
    alone = quietly(project_intersection, cone, v[9], a[9], b[9], method=method)
    assert_same_bits(alone.x, result.x[9])

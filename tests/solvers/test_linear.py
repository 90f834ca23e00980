"""`minimize_linear` against exact arithmetic and Clarabel, where entries differ hugely."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mesoc_numba as mn
from mesoc_numba.solvers import Status, minimize_linear

from .. import exact
from ..support import small_cones
from . import rational
from .test_solvers import quietly, reference

K = mn.MonotoneNonnegCone
PLAIN = [K(5), mn.MonotoneCone(4), mn.MESOC(3, 1), mn.MESOC(1, 1)]
POLYHEDRAL = [*PLAIN, *(cone.dual for cone in PLAIN), mn.ProductCone([K(2), K(2), PLAIN[2].dual])]


@pytest.mark.parametrize(
    ("c", "a", "x"),
    [
        ([1, 2, 1e14], [1, 1, 1], [1, 0, 0]),
        ([2e-20, 1e-20, 1e300], [1, 1, 1], [0.5, 0.5, 0]),
        ([1, 1e30, -1e30], [1, 1, 1], [1 / 3] * 3),
        ([2e-5, 9e4, 3e4], [4e-5, 7e4, 4e4], [25000, 0, 0]),
        ([0, 0] + [1] * 188, [1] * 190, [1] + [0] * 189),
    ],
)
def test_known_answers(c, a, x):
    result = minimize_linear(K(len(c)), c, a, 1)
    assert (result.status, result.iterations) == (Status.SOLVED, 1)
    assert_allclose(result.x, x, rtol=1e-15, atol=0)


@pytest.mark.parametrize("orders", [0, 8, 30])
@pytest.mark.parametrize("cone", POLYHEDRAL, ids=repr)
def test_against_exact_arithmetic(cone, orders, rng):
    shape = (400, cone.dim)
    c, a = rng.standard_normal((2, *shape)) * 10.0 ** rng.uniform(0, orders, (2, *shape))
    c[::2], a[::3] = np.abs(c[::2]), np.abs(a[::3])
    b = rng.choice([-1.0, 0, 1e-9, 3], len(c))
    result, borderline = quietly(minimize_linear, cone, c, a, b), 0
    for i, x in enumerate(result.x):
        cost, normal = exact.rational(c[i]), exact.rational(a[i])
        status, least = rational.linear(cone, cost, normal, *exact.rational([b[i]]))
        if result.status[i] != status:  # then moving the entries in their last digits must decide
            nudges = 1 + 1e-12 * rng.choice([-1, 1], (200, 2, cone.dim))
            near = (map(exact.rational, (c[i] * s, a[i] * t)) for s, t in nudges)
            assert any(rational.linear(cone, *pair, b[i])[0] == result.status[i] for pair in near)
            borderline += 1
        elif status == Status.SOLVED:
            assert cone.contains(x, rtol=0)
            assert (
                abs(rational.dot(cost, exact.rational(x)) - least) <= 1e-14 * np.abs(c[i] * x).sum()
            )
            assert abs(a[i] @ x - b[i]) <= 1e-15 * np.abs(a[i] * x).sum()
    assert borderline <= (orders > 12) * len(c) // 20


@pytest.mark.parametrize("cone", [mn.MESOC(3, 3), mn.MESOC(3, 3).dual, mn.MESOC(1, 2)], ids=repr)
def test_round_cones_are_solved_to_their_optimality_conditions(cone, rng):
    # x is optimal if it is feasible, and c - (c.x / b) a is in the dual cone.
    c, a = rng.standard_normal((2, 3000, cone.dim)) * 10.0 ** rng.uniform(
        0, 30, (2, 3000, cone.dim)
    )
    c[::2] = cone.dual.project(np.abs(c[::2]))
    c[::2, 0] *= 2
    result = quietly(minimize_linear, cone, c, a, 1)
    solved = np.flatnonzero(result.status == Status.SOLVED)
    assert len(solved) > 300
    assert Status.MAX_ITER not in result.status[1::2]  # the other costs are on the boundary
    assert cone.contains(result.x[solved], rtol=1e-15).all()
    for i in solved[:300]:
        cost, normal, x = map(exact.rational, (c[i], a[i], result.x[i]))
        terms = np.abs(a[i] * result.x[i]).sum()
        assert abs(rational.dot(normal, x) - 1) <= 1e-14 * terms
        mu = float(rational.dot(cost, x))
        size = np.abs(c[i]).max() + np.abs(c[i] * result.x[i]).sum() * terms * np.abs(a[i]).max()
        assert cone.dual.distance(c[i] - mu * a[i]) <= 1e-12 * size


@pytest.mark.parametrize("cone", small_cones(), ids=repr)
def test_a_barred_factor_leaves_the_answer_that_clarabel_finds_without_it(cone, rng):
    c, a = rng.standard_normal((2, 10, cone.dim))
    c[:7] = cone.dual.project(c[:7]) + 0.1 * cone.dual.project(a[:7] ** 2) + a[:7]
    barred = np.hstack([c, np.full((10, 2), 1e30)]), np.hstack([a, np.ones((10, 2))])
    result = quietly(minimize_linear, mn.ProductCone([cone, K(2)]), *barred, 1)
    for i in range(len(c)):
        status, x = reference(cone, lambda x, i=i: c[i] @ x, a[i], 1)
        if status != Status.INFEASIBLE:
            assert result.status[i] == status
        if status == Status.SOLVED:
            assert barred[0][i] @ result.x[i] == pytest.approx(c[i] @ x, rel=1e-6, abs=1e-6)


def test_plainly_unbounded_problems(rng):
    c = np.sort(rng.standard_normal((500, 30)))  # it falls along (1, 0, ..., 0, -1)
    result = quietly(minimize_linear, mn.MonotoneCone(30), c, np.ones(30), 1)
    assert_array_equal(result.status, Status.UNBOUNDED)
    result = quietly(
        minimize_linear, mn.MonotoneCone(3), [[1e20, 0, 1], [1e20, 1, 0]], [1, 0, 0], 1
    )
    assert_array_equal(result.status, Status.UNBOUNDED)

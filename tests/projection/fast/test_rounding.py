"""Rows on which plain sums, or a comparison of pooled means, would go wrong."""

import numpy as np
import pytest

import mesoc_numba as mn
from mesoc_numba.solvers import Status, project_intersection

from ... import exact
from ...support import worst_error


@pytest.mark.parametrize("increasing", [True, False])
@pytest.mark.parametrize("offset", [0, 1.7e9])
@pytest.mark.parametrize("n", [130, 300])
def test_a_heavy_weight_near_a_swapped_pair_pools_nothing_more(n, offset, increasing):
    places = [(i, i + gap) for i in range(18, 50) for gap in range(-17, 19) if gap not in (0, 1)]
    y, weights = np.tile(offset + np.arange(n), (len(places), 1)) * 1.0, np.ones((len(places), n))
    want = y.copy()
    for row, (pair, heavy) in enumerate(places):
        y[row, pair : pair + 2] += 1, -1
        want[row, pair : pair + 2], weights[row, heavy] = offset + pair + 0.5, 1e16
    sign = 1 if increasing else -1
    fit = mn.isotonic_regression(sign * y, weights=weights, increasing=increasing)
    np.testing.assert_allclose(sign * fit, want, rtol=1e-15)


@pytest.mark.parametrize("heavy", [1e3, 1e15, 1e16])
@pytest.mark.parametrize("n", [40, 64, 100, 128, 129, 512, 1000])
def test_many_light_entries_after_a_heavy_one(n, heavy):
    y, weights = np.linspace(1.1, 1.05, n), np.ones(n)
    y[0], weights[0] = 1, heavy
    want = exact.monotone(exact.rational(y), exact.rational(weights))
    for step in 1, -1:
        options = {"weights": weights[::step], "increasing": step < 0}
        single = np.empty(n)
        mn.kernels.isotonic_regression(y[::step], single, mn.kernels.workspace(n), **options)
        fits = [mn.isotonic_regression(y[::step], x=x, **options) for x in (None, np.zeros(n))]
        for fit in single, *fits:
            assert exact.error(fit[::step], want, exact.rational(y)) <= 1e-14


def rounding_down(n):
    """Entries just above 1, each of which loses nearly half a unit when it is added to the rest."""
    z, total = np.ones(n), 1.0
    for i in range(1, n):
        z[i] += (np.spacing(total + 1) / 2 - 2.0**-52) * (np.spacing(total + 1) > 2.0**-51)
        total += z[i]
    return z


@pytest.mark.parametrize("n", [128, 171, 208, 224, 225, 256, 300, 512, 1000])
def test_a_long_chain_of_additions_that_all_round_one_way(n):
    rising = rounding_down(n)
    rough = rising - 2.0**-52 * (np.arange(n) == n // 2)  # so that it does not look monotone
    absorbed = np.r_[rising[:0:-1], 1 + 1e-9]  # a backward sweep adds these up
    v = np.array([rising, rough, absorbed, -rising[::-1], -rough[::-1]])
    assert worst_error(mn.project_monotone(v), v, exact.monotone) <= 1e-14


@pytest.mark.parametrize("n", [100, 1000, 16384, 100_000])
@pytest.mark.parametrize("step", [6e-6, 6e-5, 5e-4, 1e-3])
def test_a_small_dual_projection_is_in_the_dual_cone(step, n, rng):
    i, cone = np.arange(n), mn.MonotoneCone(n).dual
    v = np.r_[1.66, rng.uniform(1, 2, 19)][:, None] + step * (i < n / 2) - 1e-18 * i
    v[:, 0] += 1e-9
    assert cone.contains(cone.project(np.vstack([v, -v]))).all()


def test_so_is_a_small_point_of_an_intersection(rng):
    cone, a = mn.MonotoneCone(500).dual, np.eye(500)[0]
    v = rng.uniform(1, 2, (40, 1)) - 1e-15 * np.arange(500)
    result = project_intersection(cone, v, a, 3e-4)
    assert (result.status == Status.SOLVED).all()
    assert cone.contains(result.x).all()

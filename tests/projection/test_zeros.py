"""A result has a negative zero only if the input has one."""

import numpy as np
import pytest

import mesoc_numba as mn

from ..support import CONES, DTYPES, FITS, SIZES, assert_same_bits, target


def small_integers(rng, n, dtype=np.float64):
    """Many of their blocks and entries come out at exactly zero."""
    v = rng.integers(-1, 2, (40, n))
    v[0], v[1], v[2] = 0, np.sort(v[1]), np.sort(v[2])[::-1]
    return v.astype(dtype)


def assert_no_negative_zero(*results):
    for x in results:
        assert not np.signbit(x[x == 0]).any()
    assert any((x == 0).any() for x in results)


@pytest.mark.parametrize("dtype", DTYPES)
@pytest.mark.parametrize("p", SIZES)
@pytest.mark.parametrize("name", CONES + FITS)
def test_projections(rng, name, p, dtype):
    n, project, *_ = target(name, p)
    v = small_integers(rng, n, dtype)
    huge = v * (np.finfo(dtype).max / 1024)  # these rows go to the definition
    assert_no_negative_zero(project(v), project(v[3]), project(huge))


@pytest.mark.parametrize("increasing", [True, False])
@pytest.mark.parametrize("n", [3, *SIZES, 5000])
def test_fits(rng, n, increasing):
    y, x = small_integers(rng, n), rng.integers(0, n, n).astype(float)
    for options in (
        {},
        {"y_min": 0},
        {"y_max": 0},
        {"x": x},
        {"x": np.arange(float(n))},
        {"offsets": [0, 1, n]},
        {"by": x % 2},
        {"skipna": True},
    ):
        assert_no_negative_zero(mn.isotonic_regression(y, increasing=increasing, **options))
    assert_no_negative_zero(mn.isotonic_curves(y, x=x, increasing=increasing)(x + 0.5))


@pytest.mark.parametrize("p", SIZES)
@pytest.mark.parametrize("name", CONES)
def test_decompositions_and_derivatives(rng, name, p):
    cone = target(name, p).cone
    v, dv = small_integers(rng, cone.dim), small_integers(rng, cone.dim)[::-1].copy()
    assert_no_negative_zero(*cone.decompose(v), cone.jvp(v, dv), cone.distance(v))


@pytest.mark.parametrize("cone", [mn.MESOC(5, 3), mn.MESOC(5, 3).dual], ids=repr)
def test_a_cone_cut_by_a_hyperplane(rng, cone):
    a = np.array([1.0, 0, -1, 1, 0, 1, 0, -1])
    assert_no_negative_zero(mn.solvers.project_intersection(cone, small_integers(rng, 8), a, 0.0).x)


@pytest.mark.parametrize("n", SIZES)
def test_sorted_jobs(rng, n):
    v = small_integers(rng, n)
    prox = mn.prox_sorted_l1(v, np.linspace(1, 0, n))
    assert_no_negative_zero(prox, mn.soft_sort(v), mn.project_permutahedron(v, v[::-1]))


@pytest.mark.parametrize("n", SIZES)
def test_a_vector_in_order_keeps_its_own_negative_zeros(n):
    y = np.array([-1.0, -0.0, 0.0, -0.0, *range(n - 4)])
    assert_same_bits(mn.isotonic_regression(y), y)
    assert_same_bits(mn.project_monotone(y[::-1].copy()), y[::-1])

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mesoc_numba as mn

from ..support import CONES, SIZES, small_cones, target


@pytest.mark.parametrize("scale", [1e-300, 1e-12, 1, 1e12, 1e300])
@pytest.mark.parametrize("p", [1, *SIZES])
@pytest.mark.parametrize("name", CONES)
def test_finite_differences(name, p, scale, rng):
    cone = target(name, p).cone
    v, dv = rng.standard_normal((2, 60, cone.dim))
    v[:, :p] += rng.uniform(-4, 4, (60, 1))
    v, h = scale * v, scale * 1e-7
    slope = (cone.project(v + h * dv) - cone.project(v - h * dv)) / (2 * h)
    assert_allclose(cone.jvp(v, dv), slope, atol=1e-6)


@pytest.mark.parametrize("cone", small_cones(), ids=repr)
def test_jacobian_is_symmetric_and_between_zero_and_one_at_kinks_too(cone, rng):
    v = np.vstack([rng.standard_normal((50, cone.dim)), rng.integers(-1, 2, (200, cone.dim))])
    jacobians = cone.jvp(v[:, None], np.eye(cone.dim))
    assert_allclose(jacobians, jacobians.transpose(0, 2, 1), atol=1e-15)
    assert np.abs(np.linalg.eigvalsh(jacobians) - 0.5).max() <= 0.5 + 1e-14
    assert_allclose(cone.jvp(v, v), cone.project(v), atol=1e-14)  # Euler: P is homogeneous


def test_at_a_kink_it_is_the_limit_from_the_documented_side():
    cone, identity = mn.MESOC(3, 1), np.eye(4)
    for v in map(np.array, itertools.product([-1.0, 0, 1, 2], repeat=4)):
        apart_and_lower = v - 1e-9 * np.array([10, 11, 12, 0])
        apart_and_lower[3] *= 1 - 1e-7
        assert_allclose(cone.jvp(v, identity), cone.jvp(apart_and_lower, identity), atol=1e-6)


def test_zero_tail():
    cone, dv = mn.MESOC(2, 2), [1, 2, 3, 4]
    assert_array_equal(cone.jvp([2, 1, 0, 0], dv), [1, 2, 3, 4])
    assert_array_equal(cone.jvp([2, -1, 0, 0], dv), [1, 0, 0, 0])
    assert_array_equal(cone.jvp([2, 0, 0, 0], dv), [1, 0, 0, 0])


def test_blocks_come_from_pooling_and_not_from_a_tolerance():
    cone, close = mn.MonotoneCone(2), np.nextafter(1, 2)
    assert_array_equal(cone.jvp([[close, 1], [1, close]], [1, 0]), [[1, 0], [0.5, 0.5]])


def test_huge_directions_and_mixed_dtypes():
    cone = mn.MonotoneCone(2)
    assert_allclose(cone.jvp(np.float32([0, 1]), [1.2e308, 0.8e308]), [1e308, 1e308], rtol=1e-15)
    assert cone.jvp(np.float32([0, 1]), np.float32([1, 0])).dtype == np.float32


def test_a_bad_direction():
    cone, dv = mn.MonotoneNonnegCone(2), [[1, 1], [1, np.inf]]
    with pytest.raises(ValueError, match="index 1 of dv has inf at entry 1"):
        cone.jvp([1, -1], dv)
    assert_array_equal(cone.jvp([1, -1], dv, check_finite=False), [[1, 0], [np.nan, np.nan]])


def test_out_may_be_either_input(rng):
    cone = mn.MESOC(3, 2).dual
    for k in (0, 1):
        pair = rng.standard_normal((2, 20, 5))
        want = cone.jvp(*pair)
        assert_array_equal(cone.jvp(*pair, out=pair[k]), want)

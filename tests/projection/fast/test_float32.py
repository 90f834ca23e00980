"""The shortest float32 rows are projected in float32, where the promised accuracy is nearest."""

import numpy as np
import pytest

import mesoc_numba as mn
from mesoc_numba._projection.fast.float32 import LONGEST
from mesoc_numba._projection.fast.tile import SHORT_TAIL
from mesoc_numba._simd.float32 import LANES

from ...support import CONES, assert_same_bits, mixed, target, worst_error


@pytest.mark.filterwarnings("ignore:. is one column")
@pytest.mark.parametrize("q", [0, 1, SHORT_TAIL])
@pytest.mark.parametrize("p", [1, 7, LONGEST - 1, LONGEST])
def test_rounding_at_its_worst(p, q, rng):
    """Every entry is near the largest, and all pool. The float64 kernels are the judge."""
    levels = rng.uniform(1, 2, (50_000, 1))
    v = np.float32(levels + np.arange(p + q) * rng.integers(1, 17, levels.shape) * 2.0**-23)
    error = np.abs(mn.project_mesoc(v, p) - mn.project_mesoc(np.float64(v), p))
    assert (error / levels).max() <= 15 * 2.0**-24


@pytest.mark.parametrize("name", [*CONES, "increasing"])
def test_every_magnitude(name):
    t = target(name, LONGEST)
    exponents = np.arange(-120, 127)[:, None]
    v = mixed(len(exponents), t.n)
    v = np.float32(v * 2.0**exponents / np.abs(v).max(axis=1, keepdims=True))
    assert worst_error(t.project(v), v, t.exact) <= 1e-6


@pytest.mark.parametrize(("p", "q"), [(1, 2), (4, 0), (8, 8), (LONGEST, SHORT_TAIL)])
def test_the_bits_depend_on_the_row_alone(p, q):
    cone, v = mn.MESOC(p, q), mixed(9 * LANES + 3, p + q, np.float32)
    v[::11] *= np.float32(2.0**-110)
    alone = np.array([cone.project(row) for row in v])
    for rows in range(1, len(v) + 1):
        assert_same_bits(cone.project(v[-rows:]), alone[-rows:])
    assert_same_bits(cone.project(v.T.copy(), axis=0).T, alone)
    assert_same_bits(cone.decompose(v)[0], alone)
    block = np.empty_like(v)
    assert mn.kernels.project_mesoc(v, p, block, mn.kernels.workspace(p + q))
    assert_same_bits(block, alone)


def test_bounds_that_float32_cannot_hold():
    y = np.float32([[1, 3, 2]] * LANES)
    assert_same_bits(
        mn.isotonic_regression(y, y_min=-1e300, y_max=1e300)[0], np.float32([1, 2.5, 2.5])
    )
    assert_same_bits(
        mn.isotonic_regression(y, y_min=1.1, y_max=2.2)[0], np.float32([1.1, 2.2, 2.2])
    )

"""Gathering by label, against NumPy's stable sort."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from mesoc_numba import isotonic_regression as fit


@pytest.mark.parametrize("groups", [1, 40, 3000])
def test_it_gives_the_bits_of_offsets(rng, groups):
    n = 20_000
    by, (y, x) = rng.integers(groups, size=n) << 40, rng.normal(size=(2, 2, n)).round(2)
    order, offsets = by.argsort(kind="stable"), np.append(0, np.bincount(by >> 40).cumsum())
    for given in {}, {"x": x, "weights": np.exp(x[0])}:
        together = {name: array[..., order] for name, array in given.items()}
        want = fit(y[:, order], offsets=offsets, increasing=False, **together)
        assert_array_equal(fit(y, by=by, increasing=False, **given)[:, order], want)

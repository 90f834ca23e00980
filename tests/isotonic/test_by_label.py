"""Gathering by label, against NumPy's stable sort."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import mesoc_numba as mn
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


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_a_large_batch_whose_rows_are_scattered(dtype, rng):
    """Its innermost batch axis is so short that every array is staged, the places too."""
    y, labels = rng.standard_normal((300, 70, 5)).astype(dtype), np.arange(70) % 3
    fit = mn.isotonic_regression(y, by=labels, axis=1)
    for k in range(3):
        want = mn.isotonic_regression(y[:, k::3], axis=1)
        np.testing.assert_allclose(fit[:, k::3], want, rtol=0, atol=1e-6)

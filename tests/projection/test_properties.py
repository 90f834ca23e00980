"""Draw dtype, layout, shape, scale and ties together, and compare with exact arithmetic.

With `-s --hypothesis-profile=long`, this file checks over a million vectors.
"""

from collections import Counter

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import mesoc_numba as mn

from .. import exact
from ..calls.test_layout import LAYOUTS
from ..support import CONES, FITS, KINDS, bound, draw, target, worst_error


def test_any_input_is_within_the_accuracy_bound():
    worst, vectors = Counter(), Counter()

    @given(
        name=st.sampled_from(CONES + FITS),
        dtype=st.sampled_from(["float64", "float32"]),
        layout=st.sampled_from(sorted(LAYOUTS)),
        p=st.integers(1, 20) | st.integers(1, 70) | st.integers(1, 300),
        q=st.integers(0, 9) | st.integers(0, 30),
        kinds=st.lists(st.sampled_from(KINDS), min_size=1, max_size=3),
        rows=st.sampled_from(range(1, 36)),
        magnitude=st.just(0.5) | st.floats(0, 1),
        in_place=st.booleans(),
        seed=st.integers(0, 2**32),
    )
    def check(name, dtype, layout, p, q, kinds, rows, magnitude, in_place, seed):
        t, rng = target(name, p, q), np.random.default_rng(seed)
        rows = min(rows, 1 + 1000 // p)
        v = np.array([draw(rng, kinds[i % len(kinds)], t.n) for i in range(rows)])
        low, high = (-300, 307) if dtype == "float64" else (-30, 37)
        v /= np.maximum(np.abs(v).max(axis=1, keepdims=True), 1e-9)
        v = (v * 10.0 ** (low + magnitude * (high - low))).astype(dtype)
        laid_out = LAYOUTS[layout](v)
        x = t.project(laid_out, out=laid_out if in_place and laid_out.flags.writeable else None)

        error = worst_error(x, v, t.exact)
        assert error <= bound(v)
        if t.cone:
            assert t.cone.contains(x).all()
        if not name.endswith("*") and name != "esoc":
            ordered = x[:, :p] if name not in ("increasing", "weighted") else -x
            assert (ordered[:, :-1] >= ordered[:, 1:]).all()
        worst[dtype], vectors[dtype] = max(worst[dtype], error), vectors[dtype] + rows

    check()
    print(f"\nvectors: {dict(vectors)}; worst error: {dict(worst)}")


def spread_weights(rng, kind, n):
    """Over up to 40 orders of magnitude. Equal ones make every addition round the same way."""
    weights = np.full(n, rng.choice([1.0, 1.1, rng.uniform(0.1, 1)]))
    if kind == "any":
        return 10.0 ** rng.uniform(-20, 20, n)
    if kind == "heavy ends":
        weights[rng.choice([0, -1], 2)] *= 10.0 ** rng.choice([3, 8, 16, 16, 40])
    elif kind == "a few heavy":
        weights[rng.integers(0, n, 1 + n // 30)] *= 10.0 ** rng.choice([3, 16, 40], 1 + n // 30)
    return weights


def nearly_in_order(rng, kind, n):
    if kind == "swaps":
        y = np.arange(float(n))
        for i in rng.integers(0, n, 1 + n // 40):
            y[[i - (i > 0), i]] = y[[i, i - (i > 0)]]
        return y
    if kind == "outlying ends":
        y = np.linspace(1.05, rng.choice([1.05, 1.1]), n)
        y[rng.choice([0, -1], 2)] = 1.0, 1.2
        return y
    return draw(rng, kind, n)


def test_weights_of_any_spread_at_any_length():
    @given(
        n=st.integers(1, 140) | st.integers(100, 1000) | st.sampled_from([2047, 2100]),
        kind=st.sampled_from(["swaps", "outlying ends"]) | st.sampled_from(KINDS),
        spread=st.sampled_from(["any", "heavy ends", "a few heavy", "equal"]),
        offset=st.sampled_from([0, 0, 1.7e9, -1e15]),
        increasing=st.booleans(),
        seed=st.integers(0, 2**32),
    )
    def check(n, kind, spread, offset, increasing, seed):
        rng, sign = np.random.default_rng(seed), 1 if increasing else -1
        y, weights = sign * (offset + nearly_in_order(rng, kind, n)), spread_weights(rng, spread, n)
        want = exact.isotonic(exact.rational(y), exact.rational(weights), increasing)
        single = np.empty(n)
        mn.kernels.isotonic_regression(y, single, mn.kernels.workspace(n), weights, increasing)
        for x in single, mn.isotonic_regression(y, weights=weights, increasing=increasing):
            assert exact.error(x, want, exact.rational(y)) <= bound(y)
            assert (sign * np.diff(x) >= 0).all()

    check()

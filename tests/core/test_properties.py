"""Draw dtype, layout, shape, scale and ties together, and compare with exact arithmetic.

`pytest tests/test_properties.py -s --hypothesis-profile=long` checks over a million vectors.
"""

from collections import Counter

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from ..calls.test_layout import LAYOUTS
from ..support import CONES, FITS, KINDS, bound, draw, target, worst_error


def test_any_input_is_within_the_accuracy_bound():
    worst, vectors = Counter(), Counter()

    @given(
        name=st.sampled_from(CONES + FITS),
        dtype=st.sampled_from(["float64", "float32"]),
        layout=st.sampled_from(sorted(LAYOUTS)),
        p=st.integers(1, 20) | st.integers(1, 70),
        q=st.integers(0, 9) | st.integers(0, 30),
        kinds=st.lists(st.sampled_from(KINDS), min_size=1, max_size=3),
        rows=st.sampled_from(range(1, 36)),
        magnitude=st.just(0.5) | st.floats(0, 1),
        in_place=st.booleans(),
        seed=st.integers(0, 2**32),
    )
    def check(name, dtype, layout, p, q, kinds, rows, magnitude, in_place, seed):
        t, rng = target(name, p, q), np.random.default_rng(seed)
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
        if not name.endswith("*"):
            ordered = x[:, :p] if name not in ("increasing", "weighted") else -x
            assert (ordered[:, :-1] >= ordered[:, 1:]).all()
        worst[dtype], vectors[dtype] = max(worst[dtype], error), vectors[dtype] + rows

    check()
    print(f"\nvectors: {dict(vectors)}; worst error: {dict(worst)}")

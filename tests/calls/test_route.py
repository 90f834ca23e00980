"""The cache of plans."""

import gc
import weakref
from concurrent.futures import ThreadPoolExecutor
from unittest.mock import Mock

import numba.core.event
import numpy as np
import pytest

import mesoc_numba as mn
from mesoc_numba._calls import route
from mesoc_numba._projection.operations import pooled

from ..support import DTYPES, SIZES, assert_same_bits, mixed
from .test_layout import CALLS, LAYOUTS

pytestmark = pytest.mark.usefixtures("no_plans")


@pytest.mark.parametrize("call", CALLS)
def test_a_call_is_planned_once_and_no_array_is_kept(call):
    v = mixed(5, 7)
    arrays = [weakref.ref(v), weakref.ref(CALLS[call](v))]
    plans = dict(route._plans)
    del v
    CALLS[call](mixed(5, 7, seed=1))
    gc.collect()
    assert len(plans) == 1
    assert route._plans == plans
    assert [array() for array in arrays] == [None, None]


def test_the_cache_is_bounded_and_safe_under_threads(monkeypatch):
    monkeypatch.setattr(route, "MOST_PLANS", 5)
    v = mixed(40, 7)
    want = mn.project_mesoc(v, 4)

    def project(k):
        rows = v[: k % 40].copy()
        assert_same_bits(mn.project_mesoc(rows, 4, out=rows if k % 3 else None), want[: k % 40])
        return len(route._plans)

    with ThreadPoolExecutor(4) as pool:
        assert max(pool.map(project, range(1200))) <= 5 + 4


@pytest.mark.parametrize("p", SIZES)
def test_a_new_layout_compiles_no_new_kernel(p):
    v = mixed(9, p + 2)
    mn.project_mesoc(v, p)
    with numba.core.event.install_recorder("numba:compile") as compiles:
        for layout in LAYOUTS.values():
            mn.project_mesoc(layout(v), p)
    modules = {event.data["dispatcher"].py_func.__qualname__ for _, event in compiles.buffer}
    assert not [name for name in modules if name.startswith("_projection")]


def test_options_that_compare_equal_are_told_apart():
    y = np.array([2.0, 1.0])
    for low, want in [(None, 1.5), (2, 2), (2.5, 2.5), (True, 1.5)]:
        assert mn.isotonic_regression(y, y_min=low).tolist() == [want, want]


@pytest.mark.parametrize("dtype", DTYPES)
def test_vectors_of_many_lengths_share_a_few_plans(dtype, monkeypatch, rng):
    lengths = rng.permutation([*range(300), *range(2040, 2060)])
    calls = [
        mn.isotonic_regression,
        lambda v: mn.isotonic_regression(v, weights=1 + v * v),
        lambda v: mn.project_monotone_nonneg(v[..., ::-1], dual=True),
        lambda v: mn.project_monotone(x := v.copy(), out=x),
    ]
    vectors = [rng.standard_normal(n).astype(dtype) for n in lengths]
    for call in calls:
        want = [call(v[None])[0] for v in vectors]
        monkeypatch.setattr(route, "_new_plan", planner := Mock(wraps=route._new_plan))
        for v, x in zip(vectors, want, strict=True):
            assert_same_bits(call(v), x)
        assert planner.call_count <= (
            len(lengths) if call is calls[2] else 20
        )  # long reversed ones are staged


def test_a_product_is_read_once_for_all_batch_sizes(monkeypatch):
    cone = mn.ProductCone([mn.MESOC(2, 1), mn.MonotoneCone(2)] * 50)
    v = mixed(3, cone.dim)
    want = cone.project(v)
    monkeypatch.setattr(pooled, "read_cone", Mock(side_effect=AssertionError))
    assert_same_bits(cone.project(v[:2]), want[:2])

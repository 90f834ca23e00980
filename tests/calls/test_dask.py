import dask.array as da
import numpy as np
import pytest
from distributed import Client, LocalCluster

import mesoc_numba as mn

from ..support import assert_same_bits, mixed, python
from .test_layout import CALLS, CONE


@pytest.mark.parametrize("dtype", ["f8", "f4", "i4"])
@pytest.mark.parametrize("call", sorted(CALLS.keys() - {"jvp"}))
def test_lazy_results_equal_eager_ones(call, dtype):
    v = (9 * mixed(30, 7)).astype(dtype).reshape(5, 6, 7)
    for axis, chunks in [(-1, (2, 4, 7)), (-1, (2, 4, 3)), (1, (2, 3, 4))]:
        moved = np.moveaxis(v, -1, axis)
        lazy = CALLS[call](da.from_array(moved, chunks), axis=axis)
        want = CALLS[call](moved, axis=axis)
        assert isinstance(lazy, da.Array)
        assert (lazy.dtype, lazy.shape) == (want.dtype, want.shape)
        assert_same_bits(lazy.compute(), want)


def test_one_vector_and_the_plain_functions():
    v = mixed(1, 7)[0]
    for call in (
        mn.project_monotone,
        mn.project_monotone_nonneg,
        *map(CALLS.get, ["weighted", "distance"]),
    ):
        assert_same_bits(np.asarray(call(da.from_array(v, 3)).compute()), np.asarray(call(v)))


def test_nothing_is_computed_until_asked_and_graphs_do_not_collide():
    def explode(block):
        raise AssertionError("computed")

    v = da.ones((8, 7), chunks=(4, 7)).map_blocks(explode, meta=np.empty((0, 0)))
    results = [mn.project_mesoc(v, p, dual=dual) for p in (2, 3) for dual in (False, True)]
    results += [mn.isotonic_regression(v, weights=np.arange(k, k + 7)) for k in (1, 2)]
    assert len({x.name for x in results}) == len(results)


def test_rechunking_keeps_blocks_small():
    lazy = mn.project_monotone(da.ones((100_000, 1000), chunks=(100_000, 10)))
    assert lazy.chunksize[1] == 1000
    assert np.prod(lazy.chunksize) <= 2 * 100_000 * 10


def test_unknown_numbers_of_rows():
    v = mixed(12, 7)
    lazy = da.from_array(v, (5, 7))
    assert_same_bits(CONE.project(lazy[lazy[:, 0] > 0]).compute(), CONE.project(v[v[:, 0] > 0]))


def test_bad_arguments_are_refused_at_once():
    v = da.ones((8, 7), chunks=4)
    with pytest.raises(TypeError, match="out cannot be used with a Dask array"):
        CONE.project(v, out=np.empty((8, 7)))
    with pytest.raises(ValueError, match="p must be at most"):
        mn.project_mesoc(v, 8)
    with pytest.raises(TypeError, match="complex"):
        mn.project_monotone(v * 1j)
    with pytest.raises(ValueError, match=r"weights of shape .* does not broadcast"):
        mn.isotonic_regression(v, weights=np.ones((2, 7)))


def pool_started():
    import numba

    try:
        return bool(numba.threading_layer())
    except ValueError:
        return False


@pytest.mark.filterwarnings("ignore:Sending large graph")
def test_on_a_cluster_of_processes(rng):
    v = rng.standard_normal((7, 3, 60_000))
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        LocalCluster(n_workers=2, threads_per_worker=2, **options) as cluster,
        Client(cluster) as client,
    ):
        lazy = da.from_array(v, (7, 2, 25_000))
        assert_same_bits(CONE.project(lazy, axis=0).compute(), CONE.project(v, axis=0))
        assert not any(client.run(pool_started).values())

        weights = np.ones_like(v)
        v[5, 2, 51_234], weights[1, 2, 30_000] = np.nan, 0
        with pytest.raises(ValueError, match=r"index \(2, 51234\) of v has nan at entry 5"):
            CONE.project(da.from_array(v, (3, 2, 25_000)), axis=0).compute()
        with pytest.raises(ValueError, match=r"index \(2, 30000\) of weights has 0.0 at entry 1"):
            mn.isotonic_regression(lazy, weights=weights, axis=0, check_finite=False).compute()


@pytest.mark.parametrize("shape", [(7,), (12, 7)])
def test_a_lazy_fit_keeps_the_weights_that_it_was_given(shape, rng):
    y, weights = mixed(12, 7), rng.uniform(1, 9, shape)
    want = mn.isotonic_regression(y, weights=weights)
    lazy = mn.isotonic_regression(da.from_array(y, (5, 7)), weights=weights)
    weights[...] = 1
    assert_same_bits(lazy.compute(), want)


def test_y_and_weights_with_a_common_unknown_number_of_rows(rng):
    y, weights = mixed(12, 7), rng.uniform(1, 9, (12, 7))
    kept = y[:, 0] > 0
    lazy_y, lazy_weights = (da.from_array(x, (5, 7))[da.from_array(kept, 5)] for x in (y, weights))
    got = mn.isotonic_regression(lazy_y, weights=lazy_weights).compute()
    assert_same_bits(got, mn.isotonic_regression(y[kept], weights=weights[kept]))


@pytest.mark.skipif(not hasattr(da, "array_expr_enabled"), reason="this Dask has none")
def test_query_planning():
    script = """
import dask.array as da, numpy as np, warnings, mesoc_numba as mn
warnings.simplefilter("error")
v, cone = np.random.default_rng(0).uniform(1, 2, (12, 7)), mn.MESOC(4, 3)
for chunks in (5, 7), (5, 3):
    for call in cone.project, cone.distance, lambda y: mn.isotonic_regression(y, weights=y):
        assert (call(da.from_array(v, chunks)).compute() == call(v)).all()
print(da.array_expr_enabled())
"""
    assert python("-c", script, DASK_ARRAY__QUERY_PLANNING="True").strip() == "True"

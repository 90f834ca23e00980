"""The kernels for one vector or a block, called from a user's own compiled code."""

import re
import sys

import numba
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import mesoc_numba as mn
from mesoc_numba import kernels
from mesoc_numba._njit import arrays, frozen
from mesoc_numba._projection.fast import runs, short_vector, single_vector, table
from mesoc_numba._projection.operations.projection import PROJECTION
from mesoc_numba._projection.spec import Spec
from mesoc_numba._runtime import compile, jobs, lazy
from mesoc_numba._runtime.chunks import VERY_LONG
from mesoc_numba._runtime.operation import FLOAT64
from mesoc_numba._simd import simd
from mesoc_numba._simd.memory import Rows
from mesoc_numba._simd.target import WIDTH

from .support import CONES, SIZES, assert_same_bits, bound, mixed, python, target, worst_error

NAMES = (*CONES[:6], "decreasing", "weighted")


@numba.njit
def project(kind, v, p, weights, out, work):
    """Onto NAMES[kind]."""
    if kind < 2:
        return kernels.project_mesoc(v, p, out, work, kind == 1)
    if kind < 4:
        return kernels.project_monotone(v, out, work, kind == 3)
    if kind < 6:
        return kernels.project_monotone_nonneg(v, out, work, kind == 5)
    if kind == 6:
        return kernels.isotonic_regression(v, out, work, increasing=False)
    return kernels.isotonic_regression(v, out, work, weights)


@numba.njit(parallel=True)
def project_each(v, p, weights):
    """Each item of v, which is a vector or a block, onto all of NAMES."""
    out, good = np.empty((len(NAMES), *v.shape), v.dtype), np.empty((len(NAMES), len(v)), np.bool_)
    for half in numba.prange(2):
        work = kernels.workspace(v.shape[-1])
        for i in range(half, len(v), 2):
            for kind in range(len(NAMES)):
                good[kind, i] = project(kind, v[i], p, weights, out[kind, i], work)
    return out, good


def targets(p, n):
    weights = np.random.default_rng(n).uniform(0.1, 9, n)
    return weights, [target(name, p if "mesoc" in name else n, n - p) for name in NAMES]


@pytest.mark.parametrize(
    ("p", "n"),
    [
        *((p, n) for n in (1, 3, 5, 6) for p in {1, n - n // 3}),
        *(
            (p, p + 3)
            for p in (
                8,
                short_vector.LONGEST,
                short_vector.LONGEST + 1,
                single_vector.LONGEST - 3,
                single_vector.LONGEST,
                single_vector.LONGEST + 1,
                150,
            )
        ),
        (2, 70),
    ],
)
def test_one_vector_is_exact_inside_prange(p, n):
    v = mixed(41, n) * np.resize([1, 1, 1e300, 1e-300, 1e-160], (41, 1))
    v[-1, -1], v[3, p:], v[8, p:] = np.inf, 0, v[8, p:] * 1e130
    weights, sets = targets(p, n)
    out, good = project_each(v, p, weights)
    for x, onto in zip(out, sets, strict=True):
        assert worst_error(x[:-1], v[:-1], onto.exact) <= bound(v)
        assert onto.cone is None or onto.cone.contains(x[:-1]).all()
    assert (np.diff(out[2, :-1]) <= 0).all()
    assert_same_bits(project_each(out[2, :-1], p, weights)[0][2], out[2, :-1])
    assert good[:, :-1].all()
    assert not good[:, -1].any()
    assert np.isnan(out[:, -1]).all()


@pytest.mark.parametrize("p", SIZES)
@pytest.mark.parametrize("q", [3, 40])
def test_a_block_gets_the_bits_of_a_batch_inside_prange(p, q):
    v = mixed(3 * 19, p + q).reshape(3, 19, -1)
    v[0, 5] *= 1e300
    v[2, 7, 1] = np.nan
    weights, sets = targets(p, p + q)
    out, good = project_each(v, p, weights)
    for x, onto in zip(out, sets, strict=True):
        assert_array_equal(x, onto.project(v, check_finite=False))
    assert good.tolist() == [[True, True, False]] * len(NAMES)


@pytest.mark.parametrize("n", [7, 150])
def test_a_block_in_any_layout(n):
    v, work = mixed(70, n, np.float32), kernels.workspace(n)
    weights, wide = np.abs(v) + np.float32(1), np.zeros((140, 2 * n), np.float32)
    expected = mn.isotonic_regression(v, weights=weights)
    wide[::2, ::2] = v
    for y, out in [
        (wide[::2, ::2], wide[::2, 1::2]),
        (wide[::2, ::2], np.empty_like(v)[::-1, ::-1]),
        (wide[::2, ::2], wide[::2, ::2]),
    ]:
        assert kernels.isotonic_regression(y, out, work, weights)
        assert_array_equal(out, expected)

    whole, out = (9 * v).astype(np.int32), np.empty((70, n), order="F")
    assert kernels.project_monotone(whole, out, work)
    assert_array_equal(out, mn.project_monotone(whole))
    assert kernels.project_monotone(whole[:0], out.T.copy().T[:0], work)


@pytest.mark.parametrize(("p", "q"), [(8, 2), (150, 3), (5, 70), (1500, 0)])
def test_a_block_with_a_problem_in_each_column(p, q):
    v = mixed(37, p + q)
    columns, out = v.T.copy(), np.empty((p + q, 37))
    assert kernels.project_mesoc(columns.T, p, out.T, kernels.workspace(p + q))
    assert_array_equal(out.T, mn.project_mesoc(v, p))


def test_a_block_that_out_would_destroy():
    v = np.arange(12.0).reshape(4, 3)
    with pytest.raises(ValueError, match="out must be v itself"):
        kernels.project_monotone(v[:-1], v[1:], kernels.workspace(3))
    assert_array_equal(v.ravel(), np.arange(12))
    assert kernels.project_monotone(v[:1], v[0][None], kernels.workspace(3))  # the same one row
    assert_array_equal(v[0], 1)


@pytest.mark.parametrize(
    ("shape", "result"), [((2, 3), (3, 3)), ((2, 3), (3,)), ((2, 3, 1), (2, 3, 1))]
)
def test_any_other_shape_is_named(shape, result):
    out = np.ones(result)
    with pytest.raises(ValueError, match=re.escape(f"v has shape {shape} and out {result}")):
        kernels.project_mesoc(np.ones(shape), 2, out, kernels.workspace(3))
    assert np.isnan(out).all()


def test_strides_dtypes_and_overlap():
    work, v = kernels.workspace(9), np.float32([6, 0, 1, 0, 3, 0, 4, 0])
    assert kernels.project_mesoc(v[::2], 2, v[1:5], work)
    assert_array_equal(v[1:5], np.float32([6, 3, 1.8, 2.4]))
    assert kernels.project_monotone(np.empty(0), np.empty(0), work)
    with pytest.raises(TypeError, match="out must be an array of float"):
        kernels.project_monotone(np.arange(2), np.arange(2), work)


@pytest.mark.parametrize(
    ("p", "length", "room", "message"),
    [(0, 4, 4, "p must be"), (5, 4, 4, "p must be"), (2, 3, 4, "as long"), (2, 4, 3, "workspace")],
)
def test_a_wrong_size_raises_and_leaves_no_plausible_result(p, length, room, message):
    v, out = np.ones(4), np.ones(length)
    with pytest.raises(ValueError, match=message):
        kernels.project_mesoc(v, p, out, kernels.workspace(room))
    assert np.isnan(out).all()


@pytest.mark.parametrize("n", [2**56 + 1, 2**60, 2**61, 2**63 - 1, np.uint64(2**63)])
def test_a_workspace_whose_size_would_overflow(n):
    with pytest.raises(ValueError, match=r"too large|at least 0"):
        kernels.workspace(n)


@pytest.mark.parametrize("shape", [(5,), (40,), (300,), (19, 5)])
@pytest.mark.parametrize("increasing", [True, False])
def test_bounds(shape, increasing):
    y, out, work = mixed(1, np.prod(shape)).reshape(shape), np.empty(shape), kernels.workspace(300)
    for bounds in (-0.1, 0.2), (None, 0.0), (0.5, 0.5):
        assert kernels.isotonic_regression(y, out, work, None, increasing, *bounds)
        want = np.clip(mn.isotonic_regression(y, increasing=increasing), *bounds)
        np.testing.assert_allclose(out, want, rtol=0, atol=1e-15)
    for bounds in (1.0, 0.0), (np.nan, 1.0), (np.inf, np.inf):
        with pytest.raises(ValueError, match="y_min and y_max"):
            kernels.isotonic_regression(y, out, work, None, increasing, *bounds)


@pytest.mark.parametrize("shape", [(7,), (200,), (19, 7)])
def test_soft_ranks_and_the_soft_sort(shape, rng):
    v, out, work = rng.standard_normal(shape), np.empty(shape), kernels.workspace(200)
    for function, batch in (kernels.soft_rank, mn.soft_rank), (kernels.soft_sort, mn.soft_sort):
        assert function(v, out, work, 0.25)
        np.testing.assert_allclose(out, batch(v, strength=0.25), rtol=1e-14, atol=1e-14)
        with pytest.raises(ValueError, match="strength must be positive"):
            function(v, out, work, 0.0)
    order = rng.permuted(np.broadcast_to(np.arange(shape[-1]), shape), axis=-1)
    for result in out, out.astype(np.float32):
        assert kernels.soft_rank(1_700_000_000_000_000_000 + order, result, work, 1e-3)
        assert_array_equal(result, order + 1)


def test_tuples_and_unpacked_arguments():
    @numba.njit
    def prox(v, work):
        out = np.empty((3, 3))
        kernels.prox_sorted_l1(v, (3, 2, 1.5), out[0], work)
        kernels.prox_sorted_l1(v, (3.0, 2.0, 1.5) if len(v) else None, out[1], work)
        kernels.prox_sorted_l1(*(v, (3, 2, 1.5), out[2], work))
        return out

    assert prox(np.array([-5, 1, 4.5]), kernels.workspace(3)).tolist() == [[-2.25, 0, 2.25]] * 3


def test_an_error_can_be_caught_in_compiled_code():
    @numba.njit
    def fails(v, p):
        try:
            kernels.project_mesoc(v, p, v, kernels.workspace(len(v)))
        except Exception:
            return True
        return False

    assert [fails(np.ones(3), p) for p in (2, 4)] == [False, True]


def test_a_direction_cannot_be_chosen_in_compiled_code():
    with pytest.raises(numba.TypingError, match='not text like "auto"'):
        kernels.isotonic_regression(np.ones(2), np.ones(2), kernels.workspace(2), None, "auto")


def test_a_read_only_out_and_complex_input():
    v, work = np.ones(3), kernels.workspace(3)
    for given, out in (v, np.broadcast_to(v, 3)), (1j * v, v.copy()):
        with pytest.raises(TypeError, match="can be written, and the inputs real"):
            kernels.project_monotone(given, out, work)
    assert_array_equal(v, 1)


def test_work_of_another_dtype():
    with pytest.raises(ValueError, match="workspace"):
        kernels.project_monotone(np.ones(4), np.ones(4), np.empty(99, np.int64))


def test_a_wrong_size_in_place_keeps_the_input():
    v = np.ones(4)
    with pytest.raises(ValueError, match="as long"):
        kernels.isotonic_regression(v, v, kernels.workspace(4), np.ones(3))
    assert_array_equal(v, 1)


SOLVER = """
import numba, numpy as np
from numba.core.runtime import rtsys
from mesoc_numba import kernels

@numba.njit(cache=True)
def loop(v, times):
    work = kernels.workspace(v.shape[1])
    for _ in range(times):
        kernels.project_mesoc(v[0], 2, v[0], work)
        kernels.project_monotone(v[1], v[1], work)
        kernels.project_mesoc(v[2:], 2, v[2:], work)

v = np.resize([1.0, 3.0], (9, 50))
loop(v, 1)
for times in (1, 1000):
    before = rtsys.get_allocation_stats().alloc
    loop(v, times)
    print(rtsys.get_allocation_stats().alloc - before)
print(len(loop.stats.cache_hits), v[1, 0], v[0, 0] - v[8, 0])
"""


def test_a_solver_allocates_nothing_and_can_be_cached(tmp_path):
    (tmp_path / "solver.py").write_text(SOLVER)
    for hits in 0, 1:
        output = python(tmp_path / "solver.py", NUMBA_NRT_STATS="1")
        once, often, *others = map(float, output.split())
        assert once == often > 0
        assert others == pytest.approx([hits, 2, 0])


def test_the_words_that_users_caches_hold_stay_in_place():
    v, out, table = np.empty(1), np.empty(1), np.empty(1, np.int64)
    spec = Spec(n=3, p=2, sign=-1.0, out_sign=1.0, floor=0.0, ceiling=9.0, dual=True)
    checked = frozen.Checked(
        table=table, variant=4, is_one_vector=False, spec=spec[:7], v=Rows(v, 5, 6),
        out=Rows(out, 7, 8), weights=None,
    )  # fmt: skip
    jobs.flatten(checked, fields := [])
    words = np.frombuffer(jobs.pack(fields), np.int64)
    assert words[5:9].view(float).tolist() == [-1, 1, 0, 9]
    assert [*words[:5], *words[9:]] == [
        *(table.ctypes.data, 4, 0, 3, 2, 1),
        *(v.ctypes.data, 5, 6, out.ctypes.data, 7, 8),
    ]


def test_the_words_of_a_call_stay_in_place():
    v, table = np.empty((5, 6), np.float32)[:, ::2], np.empty(1, np.int64)
    given = frozen.ArrayWords(address=1, code=4, ndim=2, rows=5, n=3, stride=24, step=8)
    options = frozen.Options(p=2.0, dual=True, increasing=False, y_min=3.0, y_max=4.0, strength=5.0)
    call = frozen.Call(
        table=table, function=frozen.SOFT_RANK, cone=table, v=given, other=arrays.NO_ARRAY,
        out=numba.njit(lambda a: arrays.output_words(a))(v), work=9, options=options,
    )  # fmt: skip
    jobs.flatten(call, fields := [])
    assert fields[1:2] + fields[3:] == [
        *(34, 1, 4, 2, 5, 3, 24, 8, 0, 0, -1, 0, 0, 0, 0),
        *(v.ctypes.data, 4, 2, 5, 3, 24, 8, 9, 2, True, False, 3, 4, 5),
    ]
    assert frozen.ENTRY == 6
    assert [*map(simd.code_of, simd.DTYPES)] == [8, 4, 24, 20, 18, 17, 40, 36, 34, 33]
    cone = mn.ProductCone([mn.ZeroCone(2), mn.ESOC(3, 1)])
    assert cone._table.tolist() == [2, 3, 6, *(0, 2, 1, 1, 0, 1, 1), *(2, 1, 4, 3, 1, 0, 0)]


def test_the_words_of_a_sorted_job_stay_in_place():
    a = np.empty(1)
    job = frozen.CheckedSorted(
        table=a, which=1, is_one_vector=False, n=2,
        v=Rows(a, 3, 4), w=Rows(a, 5, 6), out=Rows(a, 7, 8),
    )  # fmt: skip
    jobs.flatten(job, fields := [])
    at = a.ctypes.data
    words = np.frombuffer(jobs.pack(fields), np.int64).tolist()
    assert words == [at, 1, 0, 2, at, 3, 4, at, 5, 6, at, 7, 8]


@pytest.mark.parametrize(
    ("n", "four_lanes", "eight_lanes"),
    [
        (0, 72, 144),
        (3, 186, 258),
        (300, 10_064, 10_136),
        (2047, 20_546, 20_618),
        (2048, 120_984, 121_128),
        (10**6, 8_100_504, 8_100_648),
    ],
)
def test_the_size_of_a_workspace_stays_as_users_caches_hold_it(n, four_lanes, eight_lanes):
    assert frozen.work_size(n) == (four_lanes if WIDTH == 4 else eight_lanes)


@pytest.mark.parametrize("n", [3, 40, 128, 200, 300, 600])
@pytest.mark.parametrize("is_old", [True, False])
def test_no_call_writes_beyond_its_workspace(n, is_old):
    size = frozen.work_size(n) if is_old else len(kernels.workspace(n))
    guarded, v = np.full(size + 100_000, -7.0), mixed(70, n)
    out, work, cone = np.empty_like(v), guarded[:size], mn.MESOC(n - 1, 1)
    for given in v, np.asfortranarray(v):
        assert kernels.project(cone, given, out, work)
        assert_same_bits(out, cone.project(v))
        assert kernels.jvp(cone, given, v[0], out, work)
        assert_same_bits(out, cone.jvp(v, v[0]))
        assert kernels.soft_rank(given, out, work)
        assert_same_bits(out, mn.soft_rank(v))
        assert kernels.soft_rank(given[0], out[0], work)
    assert (guarded[size:] == -7).all()


@pytest.mark.parametrize("n", [1, 300, 2048, VERY_LONG, 10**6])
def test_a_workspace_holds_what_any_kernel_may_use(n):
    assert len(kernels.workspace(n)) >= 2 * max(n, min(16 * n, 4096)) + runs.row_work(n)


def test_a_failure_to_compile_is_raised_and_can_be_retried(monkeypatch, no_plans):
    def address_of(variant):
        if faults:
            raise faults.pop()
        return compile.address_of(variant)

    faults = [MemoryError("no room to compile")]
    slots = lazy.slots(table.variants_for(PROJECTION, v=FLOAT64, out=FLOAT64))
    monkeypatch.setattr(lazy, "address_of", address_of)
    monkeypatch.setattr(table, "slots_for", lambda *_, **__: slots)
    with pytest.raises(MemoryError, match="no room"):
        mn.project_monotone([1e300, 3e300])
    assert_array_equal(mn.project_monotone([1e300, 3e300]), 2e300)


def test_a_failure_to_compile_reaches_a_compiled_caller_with_its_cause():
    script = """
import numpy as np, pytest, mesoc_numba as mn
from mesoc_numba._runtime import lazy

v, work, usual = np.array([1e300, 3e300]), mn.kernels.workspace(2), lazy.address_of
lazy.address_of = lambda variant: 1 / 0
with pytest.raises(lazy.CompileError, match="ZeroDivisionError"):
    mn.kernels.project_monotone(v, v, work)
lazy.address_of = usual
print(mn.kernels.project_monotone(v, v, work), *v)
"""
    assert python("-c", script).split() == ["True", "2e+300", "2e+300"]


def test_overlap_is_judged_entry_by_entry(rng):
    """Every pair of views of one table, against NumPy's exact test."""
    table, work, outcomes = np.ones((12, 12)), kernels.workspace(3), set()

    def view():
        (i, j), (down, across) = rng.integers(0, 6, 2), rng.choice([1, 2, 3, -1, -2], 2)
        grid = table if rng.random() < 0.5 else table.T
        return grid[:: np.sign(down), :: np.sign(across)][i :: abs(down), j :: abs(across)][:2, :3]

    for k in range(3000):
        out, weights = view(), view()[0] if k % 2 else view()
        try:
            accepted = kernels.isotonic_regression(np.ones((2, 3)), out, work, weights)
        except ValueError:
            accepted = False
        assert accepted != np.shares_memory(out, weights)
        outcomes.add(accepted)
    assert outcomes == {True, False}


INTERRUPTED = """
import ctypes, signal, sys, numba, numpy as np, mesoc_numba as mn

interrupt = ctypes.CDLL(None)["raise"]
interrupt.argtypes, SIGINT = [ctypes.c_int], int(signal.SIGINT)
signal.signal(SIGINT, signal.default_int_handler)

@numba.njit(parallel=sys.argv[1] == "prange")
def loop(v, out, interrupted):
    if interrupted:
        interrupt(SIGINT)
    for k in numba.prange(len(v)):
        mn.kernels.project_monotone(v[k], out[k], mn.kernels.workspace(v.shape[1]))

v, out = np.resize([1.0, 3.0], (4, 200)), np.zeros((4, 200))
loop(v[:0], out, False)
try:
    loop(v, out, True)
    (lambda: None)()
except KeyboardInterrupt:
    print("interrupted", np.unique(out))
loop(2 * v, out, False)
print(np.unique(out))
"""


@pytest.mark.skipif(sys.platform == "win32", reason="sends the signal the Unix way")
@pytest.mark.parametrize("loop", ["range", "prange"])
def test_ctrl_c_before_a_kernel_is_loaded_reaches_the_caller(loop):
    assert python("-c", INTERRUPTED, loop).split() == ["interrupted", "[2.]", "[4.]"]


def test_a_kernel_loads_in_a_thread_that_outlives_the_main_one():
    script = """
import threading, mesoc_numba as mn
def late():
    threading.main_thread().join()
    print(mn.project_monotone([1e300, 3e300]))
threading.Thread(target=late).start()
"""
    assert python("-c", script).split() == ["[2.e+300", "2.e+300]"]


def test_a_kernel_loads_for_a_caller_that_holds_numbas_compiler():
    script = """
import mesoc_numba as mn
from numba.core.compiler_lock import global_compiler_lock
with global_compiler_lock:
    print(mn.project_monotone([1e300, 3e300]))
"""
    assert python("-c", script).split() == ["[2.e+300", "2.e+300]"]

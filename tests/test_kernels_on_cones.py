"""`kernels.project` and `kernels.jvp`, which take any cone into a user's compiled code."""

import gc

import numba
import numpy as np
import pytest
from numba.core.errors import TypingError
from numpy.testing import assert_allclose, assert_array_equal

import mesoc_numba as mn
from mesoc_numba import kernels
from mesoc_numba._njit.hints import IN_KERNELS

from .support import assert_same_bits, mixed, python, small_cones

LARGE = mn.ProductCone(
    [mn.ZeroCone(40), mn.NonnegCone(70), *[mn.SecondOrderCone(3)] * 21, mn.MESOC(150, 30).dual]
)
CONES = [*small_cones(), mn.MESOC(20, 3), mn.NonnegCone(1), mn.FreeCone(9), LARGE]


@numba.njit(parallel=True)
def each(cone, v, dv):
    """Each item of v is a vector or a block."""
    x, dx, good = np.empty_like(v), np.empty_like(v), np.empty((2, len(v)), np.bool_)
    for k in numba.prange(len(v)):
        work = kernels.workspace(cone.dim)
        good[0, k] = kernels.project(cone, v[k], x[k], work)
        good[1, k] = kernels.jvp(cone, v[k], dv[k], dx[k], work)
    return x, dx, good


@pytest.mark.parametrize("cone", CONES, ids=repr)
def test_vectors_and_blocks_agree_with_the_batch(cone, rng):
    v, dv = rng.standard_normal((2, 38, cone.dim))
    v *= np.resize([1, 1, 1e300, 1e-300], (38, 1))
    v[-1, -1], size = np.inf, np.abs(v).max(axis=1, keepdims=True)
    want = cone.project(v, check_finite=False), cone.jvp(v, dv, check_finite=False)
    x, dx, good = each(cone, v, dv)
    assert_allclose([x / size, dx], [want[0] / size, want[1]], rtol=0, atol=1e-13)
    assert good.tolist() == [[True] * 37 + [False]] * 2
    x, dx, good = each(cone, v.reshape(2, 19, -1), dv.reshape(2, 19, -1))
    assert_array_equal([x.reshape(v.shape), dx.reshape(v.shape)], want)
    assert good.tolist() == [[True, False]] * 2
    assert len(each.signatures) == 2


FACTORS = [
    mn.ZeroCone(2),
    mn.NonnegCone(12),
    *[mn.SecondOrderCone(3)] * 4,
    mn.MESOC(6, 3).dual,
    mn.MonotoneCone(40),
    mn.MESOC(300, 2).dual,
    mn.FreeCone(1),
]


def test_the_factors_of_one_vector_are_projected_as_if_alone(rng):
    cone = mn.ProductCone(FACTORS)
    work = kernels.workspace(cone.dim)
    for _ in range(50):
        parts = [rng.standard_normal(factor.dim) for factor in FACTORS]
        if rng.random() < 0.5:  # almost in the polar cone, so that a dual result cancels
            parts = [1e-13 * v - f.dual.project(v) for f, v in zip(FACTORS, parts, strict=True)]
        parts = [v * rng.choice([1, 1, 0, 1e300, 1e-300, 2.0**200, 2.0**-200]) for v in parts]
        whole = np.concatenate(parts)
        out = np.empty_like(whole)
        assert kernels.project(cone, whole, out, work)
        assert kernels.project(cone, whole, whole, work)
        for factor, v in zip(FACTORS, parts, strict=True):
            want, size = factor.project(v), np.abs(v).max()
            assert kernels.project(factor, v, v, work)
            assert_allclose(v, want, rtol=0, atol=1e-13 * size)
        assert_same_bits(out, np.concatenate(parts))
        assert_same_bits(whole, out)


@pytest.mark.parametrize("bad", [np.nan, -np.inf])
@pytest.mark.parametrize("in_place", [False, True])
def test_one_bad_factor_makes_the_whole_vector_nan(bad, in_place, rng):
    cone = mn.ProductCone(FACTORS)
    for end in np.cumsum([factor.dim for factor in FACTORS]):
        v = rng.standard_normal(cone.dim)
        v[end - 1] = bad
        out = v if in_place else np.ones_like(v)
        assert not kernels.project(cone, v, out, kernels.workspace(cone.dim))
        assert np.isnan(out).all()


@pytest.mark.parametrize("cone", [small_cones()[-1], mn.ESOC(3, 2), LARGE], ids=repr)
def test_any_layout_and_dtype(cone):
    v, work = mixed(37, cone.dim), kernels.workspace(cone.dim)
    columns = np.asfortranarray(v)
    assert kernels.project(cone, columns, columns, work)
    assert_array_equal(columns, cone.project(v))
    single = v.astype(np.float32)
    assert kernels.project(cone, single, single, work)
    assert_allclose(single, cone.project(v.astype(np.float32)), atol=1e-6 * np.abs(v).max())
    whole, out = np.int16(v[0] * 9), np.empty(2 * cone.dim)[::-2]
    assert kernels.project(cone, whole, out, work)
    assert_allclose(out, cone.project(whole), atol=1e-12)


@pytest.mark.parametrize("cone", [mn.MESOC(3, 2), small_cones()[-1]], ids=repr)
def test_one_point_or_one_direction_for_a_whole_block(cone, rng):
    v, dv = rng.standard_normal((2, 21, cone.dim))
    work, out, own = kernels.workspace(cone.dim), np.empty_like(v), dv.copy()
    assert kernels.jvp(cone, v[0], own, own, work)
    assert_array_equal(own, cone.jvp(v[0], dv))
    assert kernels.jvp(cone, v, dv[0], out, work)
    assert_array_equal(out, cone.jvp(v, dv[0]))
    with pytest.raises(ValueError, match="overlap none of the inputs"):
        kernels.jvp(cone, own[0], own, own, work)


def test_a_vector_of_the_wrong_length_raises_and_leaves_no_plausible_result():
    work, out = kernels.workspace(9), np.ones(4)
    with pytest.raises(ValueError, match=r"shape \(4,\).* as long as the cone's dim, 5"):
        kernels.project(mn.MESOC(3, 2), np.ones(4), out, work)
    assert np.isnan(out).all()
    with pytest.raises(ValueError, match=r"and dv \(3,\)"):
        kernels.jvp(mn.MESOC(2, 2), np.ones(4), np.ones(3), out, work)
    with pytest.raises(TypingError, match="cone must be a cone such as MESOC"):
        kernels.project(4, out, out, work)
    assert kernels.project(mn.FreeCone(0), out[:0], out[:0], work)


def test_compiled_code_keeps_a_cone_alive():
    cones = numba.typed.List([mn.ProductCone([mn.NonnegCone(1), mn.MESOC(1, k)]) for k in (1, 2)])
    for k in range(200):  # which pushes their tables out of every cache
        numba.typeof(mn.FreeCone(k))
    gc.collect()
    assert numba.njit(lambda cones: cones[0].dim + 10 * cones[1].dim)(cones) == 43


SOLVER = """
import sys, numba, numpy as np, mesoc_numba as mn
from numba.core.runtime import rtsys

FIXED = mn.ProductCone([mn.NonnegCone(1), mn.MonotoneCone(2)])

@numba.njit(cache=True)
def loop(cone, v, work, times):
    for _ in range(times):
        mn.kernels.project(cone, v[0], v[0], work)
        mn.kernels.jvp(cone, v[0], v[1], v[1], work)
        mn.kernels.project(FIXED, v[2:], v[2:], work)

def allocations(cone, times):
    v, before = np.tile([-1.0, 1, 3], (3, 1)), rtsys.get_allocation_stats().alloc
    loop(cone, v, np.empty(999), times)
    return rtsys.get_allocation_stats().alloc - before, *v[0], *v[2]

loop(FIXED, np.ones((3, 3)), np.empty(999), 1)
print(*allocations(mn.FreeCone(3), 1), *allocations(FIXED, 100), len(loop.stats.cache_hits))
"""


def test_a_solver_is_cached_for_all_cones_and_allocates_nothing(tmp_path):
    (tmp_path / "solver.py").write_text(SOLVER)
    for hits in 0, 1:
        found = [*map(float, python(tmp_path / "solver.py", NUMBA_NRT_STATS="1").split())]
        assert found == [found[0], -1, 1, 3, 0, 2, 2, found[0], 0, 2, 2, 0, 2, 2, hits]


def test_a_solvers_loop_counts_no_references():
    @numba.njit
    def loop(cone, v, work):
        for k in range(len(v)):
            kernels.project(cone, v[k], v[k], work)

    loop(mn.MESOC(2, 1), v := np.ones((2, 3)), kernels.workspace(3))
    code = loop.inspect_llvm(loop.signatures[0]).partition("define")[2].partition("\n}")[0]
    entry, _, rest = code.partition("\n\n")
    assert_same_bits(v, np.ones((2, 3)))
    assert "mesoc_numba_blocks_1" in entry + rest
    assert "@NRT_incref" not in rest


@pytest.mark.parametrize(
    ("function", "advice"),
    [
        (lambda cone, v: mn.project_mesoc(v, 2, dual=True), r"kernels.project_mesoc\(v, p, out"),
        (lambda cone, v: mn.project_esoc(v, 2), r"kernels.project\(cone, v, out, work\)"),
        (lambda cone, v: cone.jvp(v, v), r"kernels.jvp\(cone, v, dv, out, work\)"),
        (lambda cone, v: mn.mesoc_case(v, 2), "mesoc_numba.kernels has what it can call: project"),
        (lambda cone, v: mn.solvers.least_squares(cone, v, v), "`least_squares`.* from Python"),
        (lambda cone, v: mn.solvers.minimize_linear(cone, v, v, 1), "from Python"),
        (lambda cone, v: mn.portfolio.optimize(v, 1), "from Python"),
        (lambda cone, v: mn.MESOC(2, 2), "make the cone in Python"),
        (lambda cone, v: cone.dual, "make the cone in Python"),
    ],
)
def test_the_python_interface_sends_compiled_callers_to_kernels(function, advice):
    with pytest.raises(TypingError, match=advice):
        numba.njit(function)(mn.MESOC(2, 2), np.ones(4))
    assert {*IN_KERNELS, "workspace"} == {*kernels.__all__}


def test_a_curve_sends_compiled_callers_to_interp():
    with pytest.raises(TypingError, match=r"np\.interp\(x, knots, levels\)"):
        numba.njit(lambda curve: curve(1.0))(mn.isotonic_curves([1, 2], x=[0, 1]))


@pytest.mark.parametrize("cone", CONES, ids=str)
def test_float32_gets_the_same_bits_in_any_layout(cone):
    v, dv = (mixed(40, cone.dim, np.float32, seed) for seed in (0, 1))
    work, unaligned = kernels.workspace(cone.dim), np.zeros(v.nbytes + 1, "u1")[1:].view("f4")
    for out in np.empty_like(v), np.empty_like(v, order="F"), unaligned.reshape(v.shape):
        assert kernels.project(cone, np.asfortranarray(v), out, work)
        assert_same_bits(out.copy(), cone.project(v))
        assert kernels.jvp(cone, np.asfortranarray(v), dv, out, work)
        assert_same_bits(out.copy(), cone.jvp(v, dv))

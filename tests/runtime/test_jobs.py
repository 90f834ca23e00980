"""What crosses into a kernel, and the state of the thread that runs it."""

import struct

import numba
import numpy as np
import pytest

import mesoc_numba as mn
from mesoc_numba._calls import route
from mesoc_numba._runtime import entry, float_state, jobs, launch, walk
from mesoc_numba._runtime.operation import FLOAT64, Operation

from ..calls.test_layout import CALLS
from ..support import SIZES, assert_same_bits, mixed, python
from .float_modes import flush_to_zero


def test_every_field_is_one_word_of_64_bits():
    array = np.empty(1, np.float32)
    job = (2**40 + 1, (-3, None, 0.5), True, array)
    want = struct.pack("=qqdqq", 2**40 + 1, -3, 0.5, 1, array.ctypes.data)
    jobs.flatten(job, fields := [])
    assert jobs.pack(fields) == want
    assert jobs.type_of(job)[0] == jobs.type_of(job)[1][0] == numba.int64


@pytest.mark.parametrize("call", CALLS)
def test_where_the_default_integer_has_32_bits(call, monkeypatch):
    """As it has on Windows before NumPy 2."""

    def narrowed(make):
        def narrow(shape, dtype=None, **options):
            dtype = np.int32 if dtype is int else dtype
            made = make(shape, dtype, **options)
            by_default = dtype is None and made.dtype == int and not isinstance(shape, np.ndarray)
            return made.astype(np.int32) if by_default else made

        return narrow

    v = mixed(9, 7).astype(">f8")
    want, pack, tables = CALLS[call](v), jobs.pack, set()

    def spy(fields):
        tables.update(x.dtype for x in fields if isinstance(x, np.ndarray) and x.size)
        return pack(fields)

    route.forget_plans()
    monkeypatch.setattr(launch, "pack", spy)
    for name in ("array", "empty", "zeros"):
        monkeypatch.setattr(np, name, narrowed(getattr(np, name)))
    assert_same_bits(CALLS[call](v), want)
    assert tables == {np.dtype(np.int64)}


@pytest.mark.parametrize(("words", "arrays"), [(walk.MOST_WORDS, 1), (0, entry.MOST_ARRAYS - 1)])
def test_a_job_too_large_for_the_stack_is_refused(words, arrays):
    form = launch.Form(FLOAT64, (8,), 1, 8, FLOAT64, False, False)
    operation = Operation(None, lambda *rows: (*range(words), *rows), (), (), cost=1)
    with pytest.raises(ValueError, match="too large a job"):
        launch.Launch(operation, (1,), [form] * arrays)


knows_the_modes = pytest.mark.skipif(not float_state.UNUSUAL_MODES, reason="an unknown CPU")


@knows_the_modes
@pytest.mark.parametrize("p", SIZES)
def test_flush_to_zero_changes_no_result_and_stays_set(p, rng):
    scales = np.array([[1], [1e308], [1e-305]])
    y, weights = rng.uniform(-1, 1, (3, 1, p)) * scales, rng.uniform(0.1, 1, (3, 3, p)) * scales
    y = y.transpose(1, 0, 2).copy()
    work = mn.kernels.workspace(p)

    def results():
        single = np.empty_like(y)
        for i in np.ndindex(3, 3):
            assert mn.kernels.isotonic_regression(y[i], single[i], work, weights[i])
        return np.array(
            [mn.isotonic_regression(y, weights=weights), mn.project_monotone(y), single]
        )

    want = results()
    with flush_to_zero():
        got = results()
    assert np.isfinite(want).all()
    assert_same_bits(got, want)


CONSTANTS = """
import contextlib, hashlib, importlib, pkgutil, re, struct, sys, types
import numpy as np
from tests.runtime.float_modes import flush_to_zero

def bits(x):
    if isinstance(x, types.CodeType):
        return bits(x.co_consts)
    if isinstance(x, tuple):
        return b"".join(map(bits, x))
    if isinstance(x, np.ndarray) and x.dtype.kind == "f":
        return x.tobytes()
    return struct.pack("d", x) if isinstance(x, float) else b""

manager = flush_to_zero() if sys.argv[1] == "flushing" else contextlib.nullcontext()
with manager:
    for name in [name for name in sys.modules if name.startswith("mesoc_numba")]:
        module = sys.modules[name]
        if path := getattr(module, "__file__", None):
            code = compile(open(path, encoding="utf-8").read(), path, "exec")
            fresh = {"__name__": name, "__package__": module.__package__}
            if re.search("[.]_(projection|sorting|isotonic|solvers)|limits|magnitude", name):
                exec(code, fresh)
            floats = [x for x in fresh.values() if not isinstance(x, np.ndarray) or x.size > 1]
            print(name, hashlib.sha256(bits((code, *floats))).hexdigest())
"""


@knows_the_modes
def test_no_constant_depends_on_the_mode_in_which_it_is_read():
    usual, flushing = (python("-c", CONSTANTS, x).splitlines() for x in ("usual", "flushing"))
    assert len(usual) > 100
    assert usual == flushing


@knows_the_modes
def test_a_kernel_that_is_compiled_while_flushing_keeps_its_subnormal_constants(tmp_path):
    script = """
from tests.runtime.float_modes import flush_to_zero
from mesoc_numba._frameworks import operators
import numpy as np
with flush_to_zero():
    arguments = np.array([0.0, 1]), np.zeros(2), np.ones(2), True, True
    print(operators.apply(operators.PROX.average, arguments, None, False))
"""
    assert python("-c", script, NUMBA_CACHE_DIR=str(tmp_path)).strip() == "[1. 1.]"


@pytest.fixture(scope="module")
def ufunc():
    @numba.guvectorize("void(f8[:], f8[:], i8, f8[:])", "(n),(n),()->(n)")
    def each(v, w, which, out):
        work = mn.kernels.workspace(len(v))
        if which == 0:
            mn.kernels.project_mesoc(v, len(v) - 2, out, work)
        elif which == 1:
            mn.kernels.isotonic_regression(v, out, work, w)
        else:
            mn.kernels.prox_sorted_l1(v, w, out, work)

    return each


@pytest.mark.parametrize("n", [3, 11, 200])
@pytest.mark.parametrize("scale", [1, 0, 1e300, 1e-300])
def test_no_status_flag_reaches_a_ufunc(n, scale, ufunc):
    v, w = scale * mixed(9, n), np.linspace(2, 1, n)
    want = mn.project_mesoc(v, n - 2), mn.isotonic_regression(v, weights=w), mn.prox_sorted_l1(v, w)
    from_python = np.frompyfunc(lambda k: mn.project_mesoc(v[k], n - 2)[0], 1, 1)
    with np.errstate(all="raise"):
        got, firsts = [ufunc(v, w, which) for which in range(3)], from_python(np.arange(9))
    np.testing.assert_allclose(got, want, rtol=0, atol=1e-12 * scale)
    assert firsts.tolist() == want[0][:, 0].tolist()

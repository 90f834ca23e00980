"""What compiling depends on: the caller's flags, and Numba's internals."""

import gc
from unittest.mock import Mock

import numba
import pytest

from mesoc_numba._runtime import compile, cpython, entry, probe
from mesoc_numba._runtime.walk import WALK

from ..support import python


@pytest.mark.slow
def test_a_callers_flags_reach_neither_the_kernels_nor_the_cache(tmp_path):
    script = """
import numba, numpy as np, pytest, mesoc_numba as mn

@numba.njit(fastmath=True, error_model="python", boundscheck=True)
def reckless(v, out):
    return mn.kernels.project_mesoc(v, 2, out, mn.kernels.workspace(len(v)))

for n in 4, 100:
    v, out = np.resize([6, np.nan, 3, 4], n), np.empty(n)
    assert not reckless(v, out) and np.isnan(out).all()
    with pytest.raises(ValueError, match="nan at entry 1"):
        mn.project_mesoc([v], 2)
code = reckless.inspect_llvm(reckless.signatures[0])
print(code.count(" fadd "), code.count(" fast "))
"""
    additions, loose = map(int, python("-c", script, NUMBA_CACHE_DIR=str(tmp_path)).split())
    assert additions > loose == 0


def wrong_result(job, start, stop, work):
    return job.flags


def test_a_wrong_result_gives_a_clear_error(monkeypatch):
    monkeypatch.setattr(probe, "_probe", wrong_result)
    message = f"does not work with Numba {numba.__version__}"
    with pytest.raises(RuntimeError, match=message), compile.compiler_lock.held():
        probe.check.__wrapped__()


def test_another_layout_of_objects_gives_a_clear_error(monkeypatch):
    monkeypatch.setattr(cpython, "DATA_OFFSET", 24)
    with pytest.raises(RuntimeError, match="not laid out as they are in 64-bit CPython"):
        entry._method.__wrapped__()


@pytest.mark.parametrize("was_enabled", [True, False])
def test_the_garbage_collector_is_left_as_it_was(was_enabled, monkeypatch):
    monkeypatch.setattr(compile.codegen, "generate", Mock(side_effect=KeyboardInterrupt))
    try:
        (gc.enable if was_enabled else gc.disable)()
        with pytest.raises(KeyboardInterrupt), compile.compiler_lock.held():
            compile._compile(WALK)
        assert gc.isenabled() == was_enabled
    finally:
        gc.enable()


@pytest.mark.parametrize("error", [UserWarning, MemoryError, RecursionError, PermissionError])
def test_numba_is_not_blamed_for_other_errors(error, monkeypatch):
    monkeypatch.setattr(probe, "generate", Mock(side_effect=error("its own words")))
    with pytest.raises(error, match=r"^its own words$"):
        probe.check.__wrapped__()


CHANGES = {
    "a newer version": "numba.version_info = numba.version_info._replace(short=(99, 0))",
    "a renamed class": "del numba.core.codegen.JITCodeLibrary",
    "another lock": """
from numba.core.compiler_lock import global_compiler_lock as lock
lock._lock = types.SimpleNamespace(acquire=lock._lock.acquire, release=lock._lock.release)
type(lock).is_locked = lambda self: True
""",
}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.slow
def test_the_next_numba(change, tmp_path):
    """The quick way to compile is kept as long as it works, and otherwise there is a fallback."""
    script = f"""
import types, numba
{CHANGES[change]}
import mesoc_numba as mn
print(*mn.project_monotone([[1e300, 3e300], [1, 3]]).ravel(), bool(mn._simd.jit._linking()))
"""
    *result, is_quick = python("-c", script, NUMBA_CACHE_DIR=str(tmp_path)).split()
    assert [*map(float, result)] == [2e300, 2e300, 2, 2]
    assert is_quick == str(change != "a renamed class")

"""Threads, forks, caches and compilation targets, each in a fresh process."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import mesoc_numba as mn
from mesoc_numba._simd.target import AVX512, FEATURES

from ..support import python

PROJECT = """
import numpy as np, mesoc_numba as mn
print(mn.__file__, mn.project_mesoc([1.0, 2, 3, 4], 2)[0])
"""


@pytest.fixture(params=["workqueue", "omp", "tbb"])
def layer(request):
    """The environment that selects a threading layer."""
    # The `tbb` wheel puts its library in the environment's lib folder, where no loader looks.
    libraries = {"LD_LIBRARY_PATH": str(Path(sys.prefix, "lib"))} if request.param == "tbb" else {}
    probe = [sys.executable, "-c", f"import numba.np.ufunc.{request.param}pool"]
    if (
        request.param != "workqueue"
        and subprocess.run(probe, env=os.environ | libraries, capture_output=True).returncode
    ):
        pytest.skip(f"Numba's {request.param} layer is not available")
    return {"NUMBA_THREADING_LAYER": request.param, "NUMBA_NUM_THREADS": "3", **libraries}


def test_threads_and_workers(layer):
    used = python(
        "-m", "tests.runtime.scenarios", "threads", "workers", "thread_counts", "gil", **layer
    )
    assert used.strip() == layer["NUMBA_THREADING_LAYER"]


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_first_import_in_a_child_whose_parent_used_threads(layer):
    used = python("-m", "tests.runtime.scenarios", "import_after_fork", **layer)
    assert used.strip() == layer["NUMBA_THREADING_LAYER"]


def test_import_compiles_nothing_starts_no_threads_and_loads_no_extras():
    script = """
import sys, numba.core.event
with numba.core.event.install_recorder("numba:compile") as compiles:
    import mesoc_numba
try:
    layer = numba.threading_layer()
except ValueError:
    layer = None
extras = {"dask", "distributed", "torch", "pandas", "xarray", "matplotlib", "sklearn", "cvxpy"}
print(len(compiles.buffer), layer, extras & set(sys.modules))
"""
    assert python("-c", script).split() == ["0", "None", "set()"]


AVX2 = ",".join(
    f for f in FEATURES.split(",") if f.startswith("+") and not ("512" in f or "avx10" in f)
)
TARGETS = {
    "generic": {"NUMBA_CPU_NAME": "generic"},
    "avx2": {"NUMBA_CPU_NAME": "x86-64-v3", "NUMBA_CPU_FEATURES": AVX2},
}


@pytest.mark.parametrize("cpu", TARGETS)
def test_other_cpus(cpu):
    if cpu == "avx2" and not AVX512:
        pytest.skip("only an AVX-512 machine has a narrower x86 target to try")
    chosen = "(test_every_length and not weights) or (no_access and float64) or (bits and mesoc)"
    report = python(
        "-m", "pytest", "-q", "tests/core/pava/test_edges.py", "-k", chosen, **TARGETS[cpu]
    )
    assert " passed" in report


def test_without_the_jit():
    """Uncompiled, NumPy also checks the bounds of every access to scratch memory."""
    tests = [
        "test_projections",
        "core/test_numbers",
        "test_solvers",
        "test_portfolio",
        "test_cones",
    ]
    chosen = (
        "known_answers or hard_shapes or (test_exact and (137-float64 or 45-float64 or 5-float32))"
        " or (every_magnitude and mesoc) or degenerate or labels or (its_blocks and 1-float64)"
    )
    files = [f"tests/{name}.py" for name in tests]
    assert " passed" in python("-m", "pytest", "-q", *files, "-k", chosen, NUMBA_DISABLE_JIT="1")


@pytest.fixture
def copy(tmp_path):
    """The package with no cache, where a process started in `tmp_path` imports it."""
    source, ignore = Path(mn.__file__).parent, shutil.ignore_patterns("__pycache__")
    return shutil.copytree(source, tmp_path / "mesoc_numba", ignore=ignore)


def first_entry(copy, **environment):
    output = python("-c", PROJECT, cwd=copy.parent, **{"NUMBA_CACHE_DIR": None} | environment)
    assert output.startswith(str(copy))
    return float(output.split()[-1])


def test_no_cache_directory_can_be_written(copy, tmp_path):
    # A file where the directory should be stops even root.
    blocker = copy / "_runtime" / "__pycache__"
    blocker.touch()
    nowhere = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocker / "x"))
    assert first_entry(copy, **nowhere) == pytest.approx(8 / 3)
    assert not list(tmp_path.rglob("*.nb?"))


def test_the_cache_is_used_survives_damage_and_never_goes_stale(copy):
    assert first_entry(copy) == pytest.approx(8 / 3)
    files = {file: file.stat().st_mtime_ns for file in copy.rglob("*.nbc")}
    assert files
    assert first_entry(copy) == pytest.approx(8 / 3)
    assert files == {file: file.stat().st_mtime_ns for file in copy.rglob("*.nbc")}

    callee = copy / "_core" / "mesoc_tail.py"  # not the file of any cached function
    original = callee.read_text()
    callee.write_text(original.replace("return w * w +", "return 4 * w * w +"))
    assert first_entry(copy) == pytest.approx(13 / 3)

    callee.write_text(original)
    for file in files:
        file.write_bytes(file.read_bytes()[:100])
    assert first_entry(copy) == pytest.approx(8 / 3)

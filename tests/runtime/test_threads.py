"""Threads and forks, each in a fresh process."""

import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from mesoc_numba._runtime.memo import memoized
from mesoc_numba._runtime.threads import serial

from ..support import python
from .long_calls import digests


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


def test_64_threads_give_the_bits_of_one(layer):
    team, *found = python(
        "-m", "tests.runtime.long_calls", **layer | {"NUMBA_NUM_THREADS": "64"}
    ).split()
    with serial():
        assert (team, found) == ("64", digests())


def test_ctrl_c_ends_a_long_call(layer):
    python("-m", "tests.runtime.interrupted", **layer)


def test_import_compiles_nothing_starts_no_threads_and_loads_no_extras():
    script = """
import sys, numba.core.event
with numba.core.event.install_recorder("numba:compile") as compiles:
    import mesoc_numba
try:
    layer = numba.threading_layer()
except ValueError:
    layer = None
extras = {"dask", "distributed", "torch", "jax", "pandas", "xarray", "matplotlib", "sklearn"}
print(len(compiles.buffer), layer, extras & set(sys.modules))
"""
    assert python("-c", script).split() == ["0", "None", "set()"]


@pytest.mark.parametrize("scenario", ["serial_call", "parallel_call"])
def test_a_call_leaves_the_process_as_it_was(scenario, layer):
    python("-m", "tests.runtime.scenarios", scenario, **layer)


def test_racing_first_calls():
    python("-m", "tests.runtime.scenarios", "racing_first_calls", "small_stack")


def test_racing_threads_get_one_result():
    start = threading.Barrier(4)

    @memoized
    def make(size, *, dtype):
        start.wait()
        return np.empty(size, dtype)

    with ThreadPoolExecutor(4) as pool:
        results = [*pool.map(lambda _: make(3, dtype=int), range(4))]
    assert {*map(id, results)} == {id(make(3, dtype=int))}


@pytest.mark.parametrize(
    "choice",
    [
        {"NUMBA_THREADING_LAYER": "workqueue"},
        {"NUMBA_THREADING_LAYER_PRIORITY": "workqueue omp tbb"},
    ],
    ids=["layer", "priority"],
)
def test_openmp_is_not_loaded_for_another_layer(choice):
    used = python("-m", "tests.runtime.scenarios", "no_openmp", NUMBA_NUM_THREADS="2", **choice)
    assert used.strip() == "workqueue"

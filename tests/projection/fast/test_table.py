"""Every line of the table of accelerators agrees with the definition, and can be switched off."""

import os
import subprocess
import sys
from unittest.mock import Mock

import numpy as np
import pytest

from asv_benchmarks.benchmarks.accelerators import JOBS, worker
from mesoc_numba._projection.fast import table
from mesoc_numba._projection.fast.job import FIRST_ACCELERATOR
from mesoc_numba._projection.operations.projection import PROJECTION
from mesoc_numba._runtime import launch
from mesoc_numba._runtime.accelerators import NAMES
from mesoc_numba._runtime.phases import run_rows

from ...support import ROOT, assert_all_pass, python
from .shortcuts import FUNCTIONS


def result_of(name):
    return JOBS[name](30_000)()


@pytest.fixture(scope="module")
def definition():
    with worker("all") as process:
        yield lambda name: process.submit(result_of, name).result()


def shortcuts_that_run(names, **environment):
    module = "tests.projection.fast.shortcuts"
    return python("-m", module, *names, NUMBA_DISABLE_JIT="1", **environment).split()


@pytest.fixture(scope="module")
def traced():
    """Compiled code shows no trace of a shortcut, but the same source does when the JIT is off."""
    return shortcuts_that_run(FUNCTIONS)


@pytest.mark.parametrize("name", NAMES)
def test_each_runs_and_agrees_with_the_definition(name, definition, traced, monkeypatch, no_plans):
    monkeypatch.setattr(launch, "address_of", launched := Mock(wraps=launch.address_of))
    got, want = result_of(name), definition(name)
    tolerance = 2e-6 if got.dtype == np.float32 else 2e-12
    if name == "admm":  # it stops at the solver's tolerance
        tolerance = 1e-8
    np.testing.assert_allclose(got, want, rtol=0, atol=tolerance * np.abs(want).max())

    kernels = {call.args[0].kernel for call in launched.call_args_list}
    if name == "phases":  # it needs threads, and so the JIT
        assert run_rows in kernels
    elif name in FUNCTIONS:
        assert name in traced
    else:
        slots = [FIRST_ACCELERATOR + k for k, line in enumerate(table.TABLE) if line.name == name]
        assert kernels & {table.kernel_in(slot, PROJECTION) for slot in slots}


def test_a_shortcut_that_is_switched_off_does_not_run():
    names = [*FUNCTIONS]
    assert shortcuts_that_run(names, MESOC_NUMBA_WITHOUT=",".join(names)) == []


def test_the_benchmark_and_the_manual_have_every_line():
    manual = (ROOT / "docs" / "algorithms.md").read_text("utf-8")
    assert tuple(JOBS) == NAMES
    assert [name for name in NAMES if f"### `{name}`" not in manual] == []


@pytest.mark.parametrize(
    ("without", "want"),
    [
        ("", "largest_means sweeps runs sieve"),
        ("largest_means,sieve", "sweeps sweeps runs runs"),
        ("sweeps, largest_means", "definition runs runs sieve"),
        ("runs", "largest_means sweeps definition definition"),
        ("all", "definition definition definition definition"),
    ],
)
def test_rows_fall_to_the_next_line(without, want):
    script = """
from mesoc_numba._projection.fast.table import *
for p in 8, 100, 1000, 100_000:
    slot = slot_for(p, IN_A_BATCH | LEVELS_SUFFICE | UNWEIGHTED)
    print("definition" if slot == DEFINITION else TABLE[slot - FIRST_ACCELERATOR].name, end=" ")
"""
    assert python("-c", script, MESOC_NUMBA_WITHOUT=without).strip() == want


def test_an_unknown_name_is_an_error():
    environment = os.environ | {"MESOC_NUMBA_WITHOUT": "sweeps,seive"}
    command = [sys.executable, "-c", "import mesoc_numba"]
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert "ValueError: MESOC_NUMBA_WITHOUT names seive, but the accelerators are" in done.stderr


def test_the_names_of_version_0_4_are_still_taken():
    script = "from mesoc_numba._runtime.accelerators import is_on; print(is_on('phases'))"
    assert python("-c", script, MESOC_NUMBA_WITHOUT="shared_row,shared_groups").strip() == "False"


def test_the_switch_is_part_of_the_stores_key():
    script = "from mesoc_numba._runtime import store; print(store.FOLDER)"
    names = [python("-c", script, MESOC_NUMBA_WITHOUT=x) for x in ("", "runs", "runs")]
    assert names[0] != names[1] == names[2]


@pytest.mark.slow
def test_the_public_interface_is_right_on_the_definition_alone():
    names = "projections", "cones", "numbers", "derivative"
    files = ["tests/solvers/test_solvers.py", *(f"tests/projection/test_{x}.py" for x in names)]
    chosen = "not float32 and not f4 and not millions"
    assert_all_pass(files, chosen, MESOC_NUMBA_WITHOUT="all")

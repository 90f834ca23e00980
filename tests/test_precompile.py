"""The list of kernels, and the function and the command that walk it.

Besides these tests, `conftest.py` fails any test that loads a kernel which the list lacks.
"""

import importlib
import os
import re
import signal
import subprocess
import sys
from concurrent.futures.process import BrokenProcessPool
from itertools import product
from unittest.mock import Mock

import numpy as np
import pytest

import mesoc_numba as mn
from mesoc_numba._precompile import command
from mesoc_numba._precompile.catalogue import CATALOGUE, variants_for
from mesoc_numba._precompile.command import main
from mesoc_numba._runtime import entry, launch, lazy, store
from mesoc_numba._simd.target import LEVEL, X86

from .support import ROOT, python

CHEAP = "solvers.minimize_linear"
DTYPES = ["f8", ">f8", "f4", "f2", "i8", "u8", ">i4", "u1", "?"]


def grouped(function, v, w, **options):
    n = v.shape[-1]
    for offsets in None, np.array([0, 1, n], np.int32):
        function(v, offsets=offsets, **options)
        function(v, offsets=offsets, weights=w, skipna=True, **options)


def cone_of(v):
    return mn.ProductCone([mn.MESOC(1, 1), mn.MonotoneCone(v.shape[-1] - 2)])


CALLS = {
    "project_mesoc": lambda v, w: mn.project_mesoc(v, v.shape[-1] - 1),
    "project_esoc": lambda v, w: mn.project_esoc(v, 2, dual=True),
    "project_monotone": lambda v, w: mn.project_monotone(v, out=v if v.dtype == "f4" else None),
    "project_monotone_nonneg": lambda v, w: mn.project_monotone_nonneg(v),
    "mesoc_case": lambda v, w: mn.mesoc_case(v, v.shape[-1] - 1),
    "isotonic_regression": lambda v, w: [
        grouped(mn.isotonic_regression, v, w, x=x, quantile=quantile)
        for x, quantile in product((None, w), (None, 0.5))
    ],
    "unimodal_regression": lambda v, w: [
        grouped(mn.unimodal_regression, v, w, x=x) for x in (None, w)
    ],
    "prox_sorted_l1": mn.prox_sorted_l1,
    "project_permutahedron": mn.project_permutahedron,
    "soft_rank": lambda v, w: mn.soft_rank(v),
    "soft_sort": lambda v, w: mn.soft_sort(v),
    "ProductCone.project": lambda v, w: cone_of(v).project(v),
    "ProductCone.decompose": lambda v, w: cone_of(v).decompose(v),
    "ProductCone.contains": lambda v, w: cone_of(v).contains(v),
    "ProductCone.distance": lambda v, w: cone_of(v).distance(v),
    "ProductCone.jvp": lambda v, w: cone_of(v).jvp(v, w),
}


@pytest.mark.parametrize("name", CALLS)
def test_a_function_plans_only_kernels_that_are_listed_for_it(name, monkeypatch, no_plans):
    """The calls are planned but not run, so nothing is compiled."""
    planned, jobs, flatten = [], [], launch.flatten
    monkeypatch.setattr(launch, "flatten", lambda job, into: jobs.append(job) or flatten(job, into))
    monkeypatch.setattr(launch, "address_of", lambda variant: planned.append(variant) or 0)
    monkeypatch.setattr(launch.Launch, "_bind", lambda *_: lambda *arrays: 0)
    shapes = [(3,), (20, 9), (40, 50), (9, 200), (1, 70_000)]
    for shape, first, second, order in product(shapes, DTYPES, ["f8", "f4", "i2"], "CF"):
        CALLS[name](np.ones(shape, first, order), np.ones(shape, second, order))
    needed = {x.key for x in planned} | {x.key for job in jobs for x in lazy.variants_behind(job)}
    listed = {variant.key for variant in variants_for([name])}
    assert len(needed) > 5
    assert [key for key in needed if key not in listed] == []
    assert entry.ENTER.key in listed


def test_every_public_name_can_be_precompiled():
    pytest.importorskip("jax", reason="JAX is not installed")
    modules = ["kernels", "solvers", "portfolio", "jax", "sklearn"]
    members = {x: importlib.import_module(f"mesoc_numba.{x}").__all__ for x in modules}
    names = [*mn.__all__, *(f"{module}.{x}" for module in modules for x in members[module])]
    assert {name.partition(".")[0] for name in CATALOGUE} - {*names} == {
        "cvxpy",
        "jax",
        "sklearn",
        "torch",
    }
    variants = variants_for([*names, "torch", "least_squares", "mesoc_numba.soft_rank"])
    assert len({*map(store.file_name, variants)}) == len(variants) == len(variants_for([]))


def test_a_wrong_name_gets_the_valid_ones(capsys):
    with pytest.raises(ValueError, match=r"'project_meso'; the valid names are .*project_mesoc"):
        mn.precompile("soft_rank", "project_meso")
    with pytest.raises(TypeError, match="must be a string"):
        mn.precompile(mn.soft_rank)
    with pytest.raises(SystemExit, match="2"):
        main(["compile", "nothing"])
    assert "solvers.least_squares" in capsys.readouterr().err


AFTERWARDS = """
import logging, sys, numpy as np, mesoc_numba as mn
mn.precompile(*sys.argv[1:]) if sys.argv[1:] else None
logging.basicConfig(stream=sys.stdout, level=logging.INFO)
for dtype, rows in ("f8", 1), ("f2", 50_000), (">i2", 3):
    costs = np.ones((2, rows), dtype).T
    result = mn.solvers.minimize_linear(mn.MonotoneNonnegCone(2), costs, [1, 0], 1)
    assert (result.x == [1, 0]).all()
"""


def test_nothing_is_compiled_after_precompile():
    assert python("-c", AFTERWARDS, CHEAP) == ""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="it sends a signal")
def test_the_command_can_be_interrupted_and_resumed_and_is_portable(tmp_path):
    arguments = ["-m", "mesoc_numba", "compile", "--portable", "--into", tmp_path / "store", CHEAP]
    cache = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    options = {"env": os.environ | cache, "cwd": ROOT, "text": True, "stdout": -1, "stderr": -1}
    with subprocess.Popen([sys.executable, *arguments], **options) as first:
        assert re.match(r"\[1/\d+\] \w+\.\w+, ", first.stdout.readline())
        first.send_signal(signal.SIGINT)
        assert first.communicate(timeout=60)[1].startswith("Interrupted")
        assert first.returncode == 130

    totals = re.findall(r"(\d+) kernels for (\S+) .* (\d+) were added", python(*arguments, **cache))
    assert [level for _, level, _ in totals] == (["x86-64-v3", "x86-64-v4"] if X86 else [LEVEL])
    assert 0 < int(totals[0][2]) < int(totals[0][0])
    assert not (tmp_path / "cache").exists()
    if LEVEL != "x86-64":
        assert python("-c", AFTERWARDS, NUMBA_CACHE_DIR=str(tmp_path / "store")) == ""


@pytest.mark.slow
def test_every_listed_kernel_compiles_and_needs_nothing_of_numba():
    python("-m", "mesoc_numba", "compile", timeout=3000)
    for variant in variants_for([]):
        symbols = store.read(store.file_name(variant)).symbols
        allowed = r"Py\w+|madvise|mem(set|cpy|move)|sqrt|log2|frexp|ldexp|fma"
        assert variant.parallel or all(re.fullmatch(allowed, x) for x in symbols), variant.name


@pytest.mark.parametrize(
    ("cores", "options", "want"), [(64, [], 8), (3, [], 3), (3, ["--jobs=5"], 5)]
)
def test_how_many_workers_the_command_starts(cores, options, want, monkeypatch, tmp_path, capsys):
    monkeypatch.setattr(command.threads, "most", lambda: cores)
    monkeypatch.setattr(command, "ProcessPoolExecutor", pool := Mock(side_effect=BrokenProcessPool))
    assert command.main(["compile", "--into", str(tmp_path), *options, "project_mesoc"]) == 1
    assert pool.call_args.args[0] == want
    assert "A worker was killed" in capsys.readouterr().err

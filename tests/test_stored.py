"""What users stored with a release still works: their Numba caches, and exported PyTorch programs.

The releases are taken from the repository's history, and write the files afresh.
"""

import importlib
import io
import re
import subprocess
import zipfile

import pytest

from mesoc_numba._njit.frozen import NAMED_BY_CACHES, NAMED_BY_OLD_CACHES

from .support import ROOT, python

RELEASES = ["16b593c", "47ea2d4", "e8b57f2", "510e6ac"]
WITH_STATISTICS = {"NUMBA_CACHE_DIR": None, "NUMBA_NRT_STATS": "1"}

SOLVER = """
import sys, numba, numpy as np, mesoc_numba as mn

@numba.njit(cache=True)
def solve(v, weights, work):
    out, own = np.empty_like(v), mn.kernels.workspace(v.shape[-1])
    mn.kernels.project_mesoc(v, v.shape[-1] - 2, out, own, True)
    mn.kernels.project_monotone_nonneg(out, out, own)
    mn.kernels.project_monotone(out, out, work)
    mn.kernels.isotonic_regression(v - out, out, work, weights)
    return out

work = np.empty(10**6)  # so that nothing but the cache imports `kernels`
for n in 5, 50, 3000, 70_000:
    v = np.sin(np.arange(2.0 * n) ** 2).reshape(2, n)
    for given in [v[0], 1e300 * v[0]] + [v] * (sys.argv[1] == "blocks"):
        print(solve(given, 2 + v[1], work).std(dtype="g"))
try:
    solve(v if sys.argv[1] == "blocks" else v[0], v[1, 1:].copy(), work)
except ValueError:
    print(len(solve.stats.cache_misses))
"""

SORTING = """
import numba, numpy as np
from mesoc_numba import kernels
from numba.core.runtime import rtsys

@numba.njit(cache=True)
def solve(v, w, work, steps):
    for _ in range(steps):
        kernels.prox_sorted_l1(v, w, v, work)
        kernels.project_permutahedron(v[0], w, v[0], work)

def allocations(steps):
    given = np.ones((2, 200)), np.ones(200), kernels.workspace(200)
    before = rtsys.get_allocation_stats().alloc
    solve(*given, steps)
    return rtsys.get_allocation_stats().alloc - before

allocations(1)
v = np.sin(np.arange(400.0) ** 2).reshape(2, 200)
solve(v, np.linspace(0.1, 0, 200), kernels.workspace(200), 1)
print(*v.ravel(), allocations(50) - allocations(0), len(solve.stats.cache_misses))
"""

ON_CONES = """
import numba, numpy as np, mesoc_numba as mn
from mesoc_numba import kernels

GLOBAL = mn.ProductCone([mn.MESOC(2, 1), mn.NonnegCone(3)])

@numba.njit(cache=True)
def solve(cone, v, work):
    out = np.empty_like(v)
    kernels.project(cone, v, out, work)
    kernels.jvp(cone, v - out, v, out, work)
    kernels.project(GLOBAL, out[..., :6], out[..., :6], work)
    kernels.soft_rank(out, out, work, 3.0)
    kernels.soft_sort(v + out, out, work)
    return out * cone.dim

for cone in GLOBAL, mn.MESOC(8, 2).dual, mn.ESOC(30, 4), mn.MESOC(100, 8), mn.MESOC(400, 3):
    v, work = np.sin(np.arange(40.0 * cone.dim) ** 2).reshape(40, -1), kernels.workspace(cone.dim)
    print(solve(cone, v, work).std(), solve(cone, v[1], work).std())
print(len(solve.stats.cache_misses))
"""

EXPORTED = """
import os, sys, torch, mesoc_numba as mn
from mesoc_numba.torch import isotonic_regression, project

class Model(torch.nn.Module):
    def forward(self, v):
        if sys.argv[1] != "47ea2d4":
            prox = mn.torch.prox_sorted_l1(v, torch.linspace(0.2, 0, 5))
            vertex = mn.torch.project_permutahedron(v, v.flip(0))
            return prox + vertex + mn.torch.soft_rank(v, strength=2.0) + mn.torch.soft_sort(v)
        cone = mn.ProductCone([mn.MESOC(2, 1), mn.MonotoneCone(2).dual])
        return isotonic_regression(project(cone, v), weights=1 + v * v) + isotonic_regression(v)

v = torch.arange(10.0).sin().reshape(2, 5)
if not os.path.exists("model.pt2"):
    torch.export.save(torch.export.export(Model(), (v,)), "model.pt2")
x = torch.export.load("model.pt2").module()(v.requires_grad_())
x.square().sum().backward()
print(*x.ravel().tolist(), *v.grad.ravel().tolist())
"""


def unpack(release, folder):
    command = ["git", "archive", "--format=zip", release, "mesoc_numba"]
    try:
        archive = subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("the repository's history is not at hand")
    zipfile.ZipFile(io.BytesIO(archive)).extractall(folder)
    return folder


def run(script, package, folder, *arguments, **environment):
    if not (path := folder / "program.py").exists():
        path.write_text(script)
    output = python(path, *arguments, cwd=folder, PYTHONPATH=str(package), **environment)
    return [float(word) for word in output.split()]


@pytest.mark.slow
@pytest.mark.parametrize("release", RELEASES)
def test_a_users_cache_is_loaded_and_gives_the_same(release, tmp_path):
    shapes = "vectors" if release == RELEASES[0] else "blocks"
    packages = unpack(release, tmp_path / "release"), ROOT
    before, after = (run(SOLVER, x, tmp_path, shapes, NUMBA_CACHE_DIR=None) for x in packages)
    assert after[:-1] == pytest.approx(before[:-1], rel=1e-9)
    assert before[-1] > after[-1] == 0


@pytest.mark.slow
def test_a_function_that_sorts_is_cached_and_allocates_nothing(tmp_path):
    first, second = (run(SORTING, ROOT, tmp_path, **WITH_STATISTICS) for _ in "12")
    assert [first[-2:], second[-2:]] == [[0, 1], [0, 0]]
    assert_modules_are_on_record(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("release", "script"),
    [("e8b57f2", SORTING), ("510e6ac", SORTING), ("510e6ac", ON_CONES)],
    ids=["e8b57f2 sorts", "510e6ac sorts", "510e6ac takes cones"],
)
def test_a_users_cache_of_later_functions_is_loaded_and_gives_the_same(release, script, tmp_path):
    packages = unpack(release, tmp_path / "release"), ROOT
    before, after = (run(script, x, tmp_path, **WITH_STATISTICS) for x in packages)
    assert after[:-1] == pytest.approx(before[:-1], rel=1e-12, abs=1e-12)
    assert before[-1] > after[-1] == 0


@pytest.mark.slow
@pytest.mark.parametrize("script", [SOLVER, ON_CONES], ids=["arrays", "cones"])
def test_todays_caches_name_only_the_modules_on_record(script, tmp_path):
    run(script, ROOT, tmp_path, "blocks", NUMBA_CACHE_DIR=None)
    assert_modules_are_on_record(tmp_path)


def test_each_module_on_record_can_be_imported():
    names = [f"mesoc_numba.{name}" for name in (*NAMED_BY_CACHES, *NAMED_BY_OLD_CACHES)]
    assert [importlib.import_module(name).__name__ for name in names] == names


def assert_modules_are_on_record(folder):
    stored = b"".join(path.read_bytes() for path in folder.rglob("*.nbc"))
    named = {name.decode() for name in re.findall(rb"mesoc_numba\.(_[a-z0-9_.]+)", stored)}
    assert named == set(NAMED_BY_CACHES)


@pytest.mark.slow
@pytest.mark.parametrize("release", RELEASES[1:])
def test_an_exported_program_is_loaded_and_gives_the_same(release, tmp_path):
    pytest.importorskip("torch", reason="PyTorch is not installed")
    packages = unpack(release, tmp_path / "release"), ROOT
    before, after = (run(EXPORTED, x, tmp_path, release) for x in packages)
    assert len(before) == 20
    assert after == pytest.approx(before, abs=1e-5)

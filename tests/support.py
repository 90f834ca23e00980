"""What several test modules share: sets with their exact projections, inputs, and subprocesses."""

import os
import re
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

import mesoc_numba as mn
from mesoc_numba._projection.fast import largest_means, tile

from . import exact

ROOT = Path(__file__).parent.parent
DTYPES = [np.float64, np.float32]
SIZES = [5, largest_means.LONGEST + 13, tile.LONGEST + 9]  # a p for each method
CONES = ["mesoc", "mesoc*", "monotone", "monotone*", "nonneg", "nonneg*", "esoc", "esoc*"]
FITS = ["increasing", "decreasing", "weighted"]
KINDS = ["gaussian", "ties", "near-sorted", "sorted", "reversed", "walk", "offset", "heavy"]


class Target(NamedTuple):
    n: int
    project: Callable
    exact: Callable
    cone: mn.Cone | None = None


def target(name, p, q=3):
    """One of CONES or FITS. Only the MESOC and the ESOC have a tail."""
    if name in FITS:
        weights = np.random.default_rng(p).uniform(0.1, 9, p) if name == "weighted" else None
        options = {"weights": weights, "increasing": name != "decreasing"}
        rational = options | {"weights": None if weights is None else exact.rational(weights)}
        fit = _along_last(partial(mn.isotonic_regression, **options), p)
        return Target(p, fit, partial(exact.isotonic, **rational))
    cone, project, truth = {
        "mesoc": (mn.MESOC(p, q), partial(mn.project_mesoc, p=p), lambda v: exact.mesoc(v, p)[0]),
        "esoc": (mn.ESOC(p, q), partial(mn.project_esoc, p=p), partial(exact.esoc, p=p)),
        "monotone": (mn.MonotoneCone(p), mn.project_monotone, exact.monotone),
        "nonneg": (mn.MonotoneNonnegCone(p), mn.project_monotone_nonneg, exact.monotone_nonneg),
    }[name.rstrip("*")]
    project = _along_last(project, cone.dim)
    if name.endswith("*"):
        return Target(cone.dim, partial(project, dual=True), partial(exact.dual, truth), cone.dual)
    return Target(cone.dim, project, truth, cone)


def _along_last(function, n):
    """Vectors of one entry give a warning, unless their axis is confirmed."""

    def confirmed(v, **options):
        return function(v, **{"axis": np.ndim(v) - 1} | options)

    return confirmed if n == 1 else function


def draw(rng, kind, n):
    z = rng.standard_normal(n)
    match kind:
        case "ties":
            return rng.integers(-2, 3, n) * 0.7
        case "near-sorted":
            return z + 0.3 * np.arange(n, 0, -1)
        case "sorted":
            return np.sort(z + rng.integers(-3, 9))[::-1]
        case "reversed":
            return np.sort(z + rng.integers(-3, 9))
        case "walk":
            return z.cumsum()
        case "offset":
            return rng.choice([-0.7, 0.7]) + z * 10.0 ** -rng.integers(3, 17)
        case "heavy":
            return rng.standard_cauchy(n)
    return z


def mixed(rows, n, dtype=np.float64, seed=0):
    """A batch in which neighbouring rows are of different kinds."""
    rng = np.random.default_rng(seed)
    return np.array([draw(rng, KINDS[(i + seed) % len(KINDS)], n) for i in range(rows)], dtype)


def bound(v):
    """The documented accuracy, as a share of the largest entry."""
    return 1e-6 if v.dtype.itemsize < 8 else 1e-14 if v.shape[-1] <= 1000 else 1e-12


def worst_error(got, v, truth):
    rows = zip(np.atleast_2d(got), map(exact.rational, np.atleast_2d(v)), strict=True)
    return max(exact.error(x, truth(row), row) for x, row in rows)


def assert_same_bits(a, b):
    assert (a.dtype, a.shape) == (b.dtype, b.shape)
    assert a.tobytes() == b.tobytes()


def python(*arguments, timeout=600, cwd=ROOT, **environment):
    """Run Python in a new process, and return what it printed. None unsets a variable."""
    env = {key: value for key, value in (os.environ | environment).items() if value is not None}
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(
        command, cwd=cwd, env=env, capture_output=True, text=True, timeout=timeout
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def assert_all_pass(files, chosen="", **environment):
    """Run some tests in a new process. None may fail or be skipped.

    Lest a renamed test drop out in silence, each file and each word that `chosen` asks for must
    have a test that passed.
    """
    output = python("-m", "pytest", "-qrp", "-m", "", *files, "-k", chosen, **environment)
    assert re.fullmatch(r"\d+ passed(, \d+ deselected)? in .*", output.splitlines()[-1]), output
    passed = " ".join(re.findall(r"^PASSED (.*)", output, re.M))
    words = set(re.findall(r"[\w-]+", re.sub(r"not \S+", "", chosen))) - {"and", "or"}
    assert [word for word in (*files, *words) if word not in passed] == []


def cvxpy_constraints(cone, x):
    """The cone's definition, for an independent solver."""
    import cvxpy as cp

    if isinstance(cone, mn.ProductCone):
        edges = np.cumsum([0, *(part.dim for part in cone.cones)])
        parts = zip(cone.cones, edges[:-1], edges[1:], strict=True)
        return [c for part, i, j in parts for c in cvxpy_constraints(part, x[i:j])]
    match cone:
        case mn.FreeCone():
            return []
        case mn.ZeroCone():
            return [x == 0]
        case mn.NonnegCone():
            return [x >= 0]
        case mn.SecondOrderCone():
            return [x[0] >= cp.norm(x[1:])]
    is_dual = not hasattr(cone, "p")
    primal = cone.dual if is_dual else cone
    p = primal.p
    r = cp.norm(x[p:]) if cone.dim > p else 0
    if isinstance(primal, mn.ESOC):
        return [x[:p] >= 0, cp.sum(x[:p]) >= r] if is_dual else [x[:p] >= r]
    free = isinstance(primal, mn.MonotoneCone)
    if is_dual:
        total = cp.sum(x[:p])
        return [*(cp.sum(x[:j]) >= 0 for j in range(1, p)), total == 0 if free else total >= r]
    return [x[j - 1] >= x[j] for j in range(1, p)] + ([] if free else [x[p - 1] >= r])


def clarabel(objective, constraints):
    """Minimise, and return the solved problem."""
    import cvxpy as cp

    if sys.platform == "win32":
        pytest.importorskip("clarabel", reason="Clarabel does not load under Wine")
    problem = cp.Problem(cp.Minimize(objective), constraints)
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
    return problem


def small_cones():
    plain = [mn.MESOC(3, 2), mn.MESOC(1, 3), mn.MonotoneCone(4), mn.MonotoneNonnegCone(4)]
    product = mn.ProductCone([plain[0], plain[0], plain[2].dual, mn.MESOC(2, 1).dual])
    extended = mn.ProductCone([mn.ESOC(2, 1).dual, mn.MESOC(2, 1), mn.ESOC(2, 0), mn.ESOC(2, 1)])
    conic = mn.ProductCone(
        [mn.ZeroCone(1), mn.FreeCone(1), mn.NonnegCone(2), mn.SecondOrderCone(3)]
    )
    plain.append(mn.ESOC(3, 2))
    return [*plain, *(cone.dual for cone in plain), product, extended, conic]

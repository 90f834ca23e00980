"""The public names and signatures. Programs depend on these: add to them, and change none."""

import importlib.metadata
import inspect
import sys

import pytest

import mesoc_numba as mn

from .support import python

OPTIONS = "axis=-1, out=None, check_finite=True"
BOUNDS = "increasing=True, y_min=None, y_max=None"
GROUPS = "weights=None, by=None, offsets=None, skipna=False"
LOSS = "increasing=True, quantile=None"
SIGNATURES = {
    "project_mesoc": f"(v, p, *, dual=False, {OPTIONS})",
    "project_monotone": f"(v, *, dual=False, {OPTIONS})",
    "project_monotone_nonneg": f"(v, *, dual=False, {OPTIONS})",
    "isotonic_regression": f"(y, *, x=None, {GROUPS}, {LOSS}, y_min=None, y_max=None, {OPTIONS})",
    "unimodal_regression": f"(y, *, x=None, {GROUPS}, y_min=None, y_max=None, {OPTIONS})",
    "isotonic_curves": (
        f"(y, *, x, {GROUPS}, {LOSS}, centered=False, y_min=None, y_max=None, axis=-1)"
    ),
    "IsotonicCurves": None,
    "precompile": "(*names)",
    "mesoc_case": "(v, p, *, axis=-1)",
    "project_esoc": f"(v, p, *, dual=False, {OPTIONS})",
    "prox_sorted_l1": f"(v, penalties, *, {OPTIONS})",
    "project_permutahedron": f"(v, vertex, *, {OPTIONS})",
    "soft_rank": f"(v, *, strength=1.0, {OPTIONS})",
    "soft_sort": f"(v, *, strength=1.0, {OPTIONS})",
    "ESOC": "(p, q)",
    "FreeCone": "(n)",
    "ZeroCone": "(n)",
    "NonnegCone": "(n)",
    "SecondOrderCone": "(n)",
    "MESOC": "(p, q)",
    "MonotoneCone": "(p)",
    "MonotoneNonnegCone": "(p)",
    "ProductCone": "(cones)",
    "BadVectorError": "(argument, index, fault)",
    "Cone": None,
    "Cone.dim": None,
    "Cone.dual": None,
    "Cone.project": f"(self, v, *, {OPTIONS})",
    "Cone.decompose": "(self, v, *, axis=-1, check_finite=True)",
    "Cone.contains": "(self, v, *, rtol=None, axis=-1)",
    "Cone.distance": "(self, v, *, axis=-1, check_finite=True)",
    "Cone.jvp": f"(self, v, dv, *, {OPTIONS})",
    "kernels.workspace": "(n)",
    "kernels.project_mesoc": "(v, p, out, work, dual=False)",
    "kernels.project_monotone": "(v, out, work, dual=False)",
    "kernels.project_monotone_nonneg": "(v, out, work, dual=False)",
    "kernels.isotonic_regression": f"(y, out, work, weights=None, {BOUNDS})",
    "kernels.project": "(cone, v, out, work)",
    "kernels.jvp": "(cone, v, dv, out, work)",
    "kernels.soft_rank": "(v, out, work, strength=1.0)",
    "kernels.soft_sort": "(v, out, work, strength=1.0)",
    "kernels.prox_sorted_l1": "(v, penalties, out, work)",
    "kernels.project_permutahedron": "(v, vertex, out, work)",
    "solvers.project_intersection": (
        "(cone, v, a, b, *, method='newton', tol=1e-12, max_iter=10000)"
    ),
    "solvers.minimize_linear": "(cone, c, a, b, *, tol=1e-12, max_iter=2000)",
    "solvers.least_squares": (
        "(cone, design, y, *, weights=None, skipna=False, check_finite=True, x0=None, tol=1e-09, "
        "max_iter=10000)"
    ),
    "solvers.minimize": (
        "(cone, c, *, P=None, constraints=(), start=None, tol=1e-08, max_iter=500, "
        "check_finite=True)"
    ),
    "solvers.LinearConstraint": "(A, lb=-inf, ub=inf)",
    "solvers.ConeConstraint": "(cone, A, b=0.0)",
    "solvers.Solution": "(x, status, iterations, residual, cost, multipliers)",
    "solvers.Result": "(x, status, iterations, residual)",
    "solvers.Status": None,
    "solvers.SolverWarning": None,
    "portfolio.optimize": "(returns, risk_aversion, *, probabilities=None, scenario=None)",
    "portfolio.Portfolio": "(weights, objective, scenario, self_consistent)",
}


def public_objects():
    found = {f"Cone.{name}": item for name, item in vars(mn.Cone).items() if name[0] != "_"}
    for name in mn.__all__:
        item = getattr(mn, name)
        if inspect.ismodule(item):
            found |= {f"{name}.{inner}": getattr(item, inner) for inner in item.__all__}
        else:
            found[name] = item
    return found


def signature(item):
    parameters = inspect.signature(getattr(item, "py_func", item)).parameters.values()
    return str(inspect.Signature([p.replace(annotation=p.empty) for p in parameters]))


def test_names_and_signatures():
    found = public_objects()
    assert found.keys() == SIGNATURES.keys()
    assert {
        name: text and signature(found[name]) for name, text in SIGNATURES.items()
    } == SIGNATURES
    statuses = {status.name: status.value for status in mn.solvers.Status}
    assert statuses == {"SOLVED": 0, "INFEASIBLE": 1, "UNBOUNDED": 2, "MAX_ITER": 3, "SKIPPED": 4}


@pytest.mark.parametrize(
    ("name", "array", "axis"), [("torch", "tensor", "dim"), ("jax", "v", "axis")]
)
def test_framework_signatures(name, array, axis):
    pytest.importorskip(name, reason=f"{name} is not installed")
    module = importlib.import_module(f"mesoc_numba.{name}")
    assert {item: signature(getattr(module, item)) for item in module.__all__} == {
        "project": f"(cone, {array}, *, {axis}=-1)",
        "isotonic_regression": f"(y, *, weights=None, {BOUNDS}, {axis}=-1)",
        "prox_sorted_l1": f"(v, penalties, *, {axis}=-1)",
        "project_permutahedron": f"(v, vertex, *, {axis}=-1)",
        "soft_rank": f"(v, *, strength=1.0, {axis}=-1)",
        "soft_sort": f"(v, *, strength=1.0, {axis}=-1)",
    }


@pytest.mark.parametrize("name", ["torch", "jax", "sklearn", "cvxpy"])
def test_a_missing_extra_is_named(name, monkeypatch):
    monkeypatch.setitem(sys.modules, name, None)
    monkeypatch.delitem(sys.modules, f"{name}.base", raising=False)
    monkeypatch.delitem(sys.modules, f"mesoc_numba.{name}", raising=False)
    with pytest.raises(ImportError, match=rf"mesoc-numba\[{name}\]|install {name}"):
        importlib.import_module(f"mesoc_numba.{name}")


def test_no_framework_is_imported():
    script = (
        "import sys, mesoc_numba; print({'torch', 'jax', 'sklearn', 'cvxpy'} & set(sys.modules))"
    )
    assert python("-c", script).strip() == "set()"


def test_metadata():
    assert mn.__version__ == importlib.metadata.version("mesoc-numba")
    required = [r for r in importlib.metadata.requires("mesoc-numba") if "extra" not in r]
    assert [r.partition(">")[0] for r in required] == ["numba", "numpy"]

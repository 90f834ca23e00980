"""Imports point down the layers, and within a layer they form no cycle."""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name

from .support import ROOT

# A module belongs to the longest of these that its name starts with.
LAYERS = [
    "",
    "_precompile",
    "_frameworks",
    "_njit",
    "_fits",
    "_calls",
    "_inputs",
    "_core.least_squares",
    "_core.solvers",
    "_core.curves",
    "_core.groups",
    "_core.operations",
    "_core.sorting",
    "_core.pooling",
    "_core.plain",
    "_core",
    "_runtime",
    "_simd",
]
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path
    for path in (ROOT / "mesoc_numba").rglob("*.py")
}


def depth(module):
    inner = module.removeprefix("mesoc_numba.")
    return LAYERS.index(max((layer for layer in LAYERS if inner.startswith(layer)), key=len))


def imports(module):
    """The modules of the package that this one imports."""
    names = set()
    for node in ast.walk(ast.parse(MODULES[module].read_text("utf-8"))):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            names |= {source, *(f"{source}.{alias.name}" for alias in node.names)}
    return names & MODULES.keys()


def test_imports_point_down():
    steps = {(module, name) for module in MODULES for name in imports(module)}
    assert [step for step in steps if depth(step[1]) < depth(step[0])] == []
    assert {depth(name) for _, name in steps} == set(range(len(LAYERS)))


def test_imports_form_no_cycle():
    order = TopologicalSorter({module: imports(module) for module in MODULES}).static_order()
    assert set(order) == MODULES.keys()


def test_there_is_no_private_code_outside_the_layers():
    package = ROOT / "mesoc_numba"
    found = {path.stem for path in package.glob("_[a-z]*")}
    found |= {f"_core.{path.parent.name}" for path in package.glob("_core/*/__init__.py")}
    assert found == set(LAYERS[1:])

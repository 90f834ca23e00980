"""Imports point down the layers and form no cycle, and each feature keeps to its folder."""

import ast
import re
from collections import Counter
from graphlib import TopologicalSorter
from importlib.util import resolve_name

from .support import ROOT

# A module belongs to the longest of these that its name starts with.
LAYERS = [
    "",
    "_precompile",
    "_frameworks",
    "_njit",
    "_solvers",
    "_isotonic",
    "_sorting",
    "_projection.operations",
    "_projection.fast",
    "_projection.plain",
    "_projection",
    "_calls",
    "_inputs",
    "_runtime",
    "_simd",
]
FEATURES = {"_solvers", "_isotonic", "_sorting", "_projection"}
PACKAGE = ROOT / "mesoc_numba"
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("[a-z_]*.py")
}


def depth(module):
    inner = module.partition(".")[2]
    return LAYERS.index(max((layer for layer in LAYERS if inner.startswith(layer)), key=len))


def imports(module):
    """The dotted names that this module imports, from the package or from anywhere else."""
    names, path = set(), MODULES[module]
    package = module if path.stem == "__init__" else module.rpartition(".")[0]
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            source = resolve_name("." * node.level + (node.module or ""), package)
            members = {f"{source}.{alias.name}" for alias in node.names}
            names |= {name if name in MODULES or not node.level else source for name in members}
    return names


STEPS = {(module, name) for module in MODULES for name in imports(module) & MODULES.keys()}


def test_imports_point_down():
    assert [step for step in STEPS if depth(step[1]) < depth(step[0])] == []
    assert {depth(name) for _, name in STEPS} == set(range(len(LAYERS)))


def test_imports_form_no_cycle():
    graph = {module: {name for source, name in STEPS if source == module} for module in MODULES}
    assert set(TopologicalSorter(graph).static_order()) == MODULES.keys()


def test_features_share_only_the_projection_and_the_sort():
    folders = {tuple(f"{name}.".split(".")[1] for name in step) for step in STEPS}
    between = {(a, b) for a, b in folders if a != b and {a, b} <= FEATURES and b != "_projection"}
    assert between == {("_isotonic", "_sorting")}


def test_there_is_no_private_code_outside_the_layers():
    found = {path.stem for path in PACKAGE.glob("_[a-z]*") if path.name != "_store"}
    assert found == {layer.partition(".")[0] for layer in LAYERS[1:]}


def test_no_folder_holds_over_a_fifth_of_the_package():
    def lines(folder):
        return sum(len(path.read_bytes().splitlines()) for path in folder.rglob("[a-z_]*.py"))

    assert 5 * max(map(lines, PACKAGE.glob("_[a-z]*"))) <= lines(PACKAGE)


def test_the_internals_of_numba_and_cpython_are_used_in_a_few_files():
    private = re.compile(
        r"\bnumba\.(_[a-z]|np\.|core(?!\.errors))|pythonapi|co_stacksize|__basicsize__"
    )
    users = {name for name, path in MODULES.items() if private.search(path.read_text("utf-8"))}
    names = "_simd.extending", "_simd.linking", "_runtime.numba_internals", "_runtime.cpython"
    assert users == {f"mesoc_numba.{name}" for name in names}


def test_each_class_has_a_name_of_its_own():
    texts = (path.read_text("utf-8") for path in MODULES.values())
    names = Counter(name for text in texts for name in re.findall(r"^class _?(\w+)", text, re.M))
    assert [name for name, count in names.items() if count > 1] == []

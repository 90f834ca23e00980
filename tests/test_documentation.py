"""Run every example: in the docstrings, the README, the manual and `examples/`."""

import doctest
import importlib
import inspect
import re
import sys

import numpy as np
import pytest

import mesoc_numba as mn

from .support import ROOT, python
from .test_interface import public_objects

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCKS = {
    f"{page.name}-{k}": block
    for page in PAGES
    for k, block in enumerate(
        re.findall(r"```(python|pycon)\n(.*?)```", page.read_text("utf-8"), re.S)
    )
}


def run_doctest(text, **names):
    test = doctest.DocTestParser().get_doctest(text, names, "example", None, 0)
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(test)
    assert failed == 0
    return attempted


@pytest.mark.parametrize("name", public_objects())
def test_docstring(name):
    item = public_objects()[name]
    assert item.__doc__
    is_record = name.endswith(("Result", "Portfolio", "Warning", ".dim", ".dual"))
    assert run_doctest(item.__doc__, np=np, mn=mn) or is_record


@pytest.mark.parametrize("framework", ["torch", "jax", "sklearn", "cvxpy"])
def test_framework_docstrings(framework):
    pytest.importorskip(framework, reason=f"{framework} is not installed")
    module = importlib.import_module(f"mesoc_numba.{framework}")
    for name in module.__all__:
        assert run_doctest(getattr(module, name).__doc__, mn=mn)


@pytest.mark.parametrize("name", BLOCKS)
def test_manual(name, tmp_path, monkeypatch):
    language, code = BLOCKS[name]
    for framework in re.findall(r"import (torch|jax)\b", code):
        pytest.importorskip(framework, reason=f"{framework} is not installed")
    monkeypatch.chdir(tmp_path)
    if language == "pycon":
        assert run_doctest(code)
    else:
        assert "assert " in code
        exec(code, {"__name__": __name__})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    prose = re.sub(r"(?ms)^```.*?^```$", "", page.read_text("utf-8"))
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", prose):
        linked = page.parent / path if path else page
        assert linked.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_manuals_code_fits_the_site_without_scrolling():
    lines = [
        x for name, (_, code) in BLOCKS.items() if "README" not in name for x in code.split("\n")
    ]
    assert [line for line in lines if len(line) > 84] == []


def test_the_reference_lists_every_public_name():
    listed = set(
        re.findall(r"^   (\S+)$", (ROOT / "docs" / "reference.md").read_text("utf-8"), re.M)
    )
    assert {name for name in public_objects() if not name.startswith("Cone.")} - listed == set()


@pytest.mark.parametrize("name", public_objects())
def test_help_shows_a_short_signature(name):
    if inspect.isfunction(function := inspect.unwrap(public_objects()[name])):
        assert len(str(inspect.signature(function))) < 450


def example(name, folder, *arguments):
    return python(ROOT / "examples" / f"{name}.py", *arguments, cwd=folder, MPLBACKEND="Agg")


def test_quickstart(tmp_path):
    output = example("quickstart", tmp_path)
    counts = [int(n.replace(",", "")) for n in re.findall(r"case \d .*: ([\d,]+)", output)]
    assert "Verified" in output
    assert (len(counts), sum(counts)) == (3, 1_000_000)


@pytest.mark.parametrize("name", ["geometry", "curve"])
def test_pictures(name, tmp_path):
    example(name, tmp_path)
    assert (tmp_path / f"{name}.png").stat().st_size


@pytest.mark.slow
def test_sp500_portfolio(tmp_path):
    distance = re.search(r"ends (\S+) from the closed form", example("sp500_portfolio", tmp_path))
    assert float(distance[1]) < 1e-8
    assert (tmp_path / "sp500_portfolio.png").stat().st_size


def test_ranked_devices(tmp_path):
    output = example("ranked_devices", tmp_path)
    errors = np.array(re.findall(r"([\d.]+) -> ([\d.]+)", output), float)
    assert "Solved 25,000 problems" in output
    assert (errors[:, 1] <= errors[:, 0]).all()
    assert errors[-1, 1] < 0.7 * errors[-1, 0]
    assert (tmp_path / "ranked_devices.png").stat().st_size


def test_calibration(tmp_path):
    scores = np.array(re.findall(r"([\d.]+) -> ([\d.]+)", example("calibration", tmp_path)), float)
    assert (scores[:, 1] < scores[:, 0]).tolist() == [True] * 3
    assert (tmp_path / "calibration.png").stat().st_size


def test_dose_response(tmp_path):
    rows = re.findall(r"(?m)^[A-F] +(\S+) +(\S+) +\S+$", example("dose_response", tmp_path))
    truth, found = np.array(rows, float).T
    np.testing.assert_allclose(found, [*truth[:5], np.nan], rtol=0.2)
    assert (tmp_path / "dose_response.png").stat().st_size


def test_slope_path(tmp_path):
    output = example("slope_path", tmp_path)
    assert float(re.search(r"fixed points to (\S+)", output)[1]) <= 1e-10
    features, clusters = np.array(re.findall(r"(\d+) features in +(\d+)", output), int).T
    assert clusters[0] < features[0] < features[-1]
    assert (tmp_path / "slope_path.png").stat().st_size


@pytest.mark.slow
def test_spearman_loss(tmp_path):
    pytest.importorskip("torch", reason="PyTorch is not installed")
    found = re.findall(r"rank correlation (\S+)", example("spearman_loss", tmp_path))
    by_ranks, *by_values = map(float, found)
    assert by_ranks > max(0.9, *by_values)
    assert (tmp_path / "spearman_loss.png").stat().st_size


@pytest.mark.skipif(sys.platform == "win32", reason="the example measures memory the Unix way")
@pytest.mark.slow
def test_zarr_to_zarr(tmp_path):
    output = example("zarr_to_zarr", tmp_path, "--gigabytes=0.001")
    assert "Every stored vector is in the cone" in output
    assert int(re.search(r"([\d,]+) vectors a second", output)[1].replace(",", "")) > 0


@pytest.mark.slow
def test_efficient_frontier(tmp_path):
    output = example("efficient_frontier", tmp_path)
    assert float(re.search(r"within (\S+) of Clarabel", output)[1]) < 1e-4
    assert "The model's risk never rises" in output
    assert (tmp_path / "efficient_frontier.png").stat().st_size


@pytest.mark.slow
def test_newton_complementarity(tmp_path):
    output = example("newton_complementarity", tmp_path)
    assert float(re.search(r"within (\S+) of the planted", output)[1]) < 1e-10

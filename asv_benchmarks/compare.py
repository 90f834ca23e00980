"""Measure the published figures.

    python -m asv_benchmarks.compare [--quick] [--output DIRECTORY]

Results are checked against the other side's. The tables go between the markers in performance.md,
and the chart into performance.png; both are in docs/ unless told otherwise.
"""

import argparse
import platform
import re
import sys
from collections.abc import Iterable, Sequence
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from statistics import geometric_mean
from timeit import timeit

import matplotlib.pyplot as plt
import numba
import numpy as np
from llvmlite import binding

import mesoc_numba as mn

from .benchmarks import peers
from .benchmarks.contests import FEW_SHAPES, SECTIONS, Contest, batch, streaming
from .benchmarks.inputs import ENTRIES, HARD_KINDS, JOBS, LENGTHS, make
from .benchmarks.reference import race

BEGIN, END = "<!-- measured -->", "<!-- end of measured -->"
ROWS = ["gaussian", *JOBS, *HARD_KINDS]
# The module that must be installed, the function, the rows it is given at most, its accuracy.
PEERS = {
    "torchisotonic": ("torchisotonic", peers.torchisotonic, 20_000, 1e-10),
    "SciPy": ("scipy", peers.scipy, 5000, 1e-10),
    "scikit-learn": ("sklearn", peers.scikit_learn, 1000, 1e-10),
    "Clarabel": ("clarabel", peers.clarabel, 200, 1e-2),
}
# What is measured, by what, and the cases. Each line gets the range over its cases.
SPEED_UPS = [
    ("Weighted fits of the jobs", "scalar weighted PAVA under `prange`", "Weighted", ""),
    ("One vector of 4 million entries", "SciPy", "LongOverSciPy", ""),
    ("One vector of 16 entries, from Python", "SciPy", "CallsOverSciPy", "^(?!inter|minim)"),
    ("`kernels`, a vector at a time, p = 1", "the baseline", "Kernels", r"\(1, "),
    ("The same, p from 4 to 10,000", "the baseline", "Kernels", r"\((?!1, )"),
    ("`kernels` on a block, p from 4 to 32", "a vector at a time", "BlocksOverRows", ""),
    ("A projected-gradient solve, a vector at a time", "the same on the baseline", "Solve", ""),
    ("`kernels.project`, a product of 5 cones", "scalar code", "ProductInASolver", "^5 "),
    ("The same, 512 cones", "scalar code", "ProductInASolver", "^512"),
    ("3,000 groups, each with its x", "a loop on scikit-learn", "Groups", "scikit"),
    ("The same", "pandas `groupby().apply()` on SciPy", "Groups", "pandas"),
    ("PyTorch, forward and backward", "torchisotonic", "TorchOverTorchisotonic", ""),
]
_OPERATIONS = "the projection", "OperationsOverProjection"
COSTS = [
    ("Another axis, order or stride", "C-ordered rows", "LayoutsOverRows", ""),
    ("`contains`, `distance`, `mesoc_case`", *_OPERATIONS, "contains|distance|case"),
    ("Duals, products, `decompose`, `jvp`", *_OPERATIONS, "dual|product|decompose|jvp"),
    ("`ZeroCone`, `NonnegCone`", "streaming the array", "EntrywiseOverStreaming", ""),
    ("`minimize_linear`", *_OPERATIONS, "linear"),
    ("`project_intersection`", *_OPERATIONS, "intersection"),
    ("`kernels` on a block", "the batch function on one thread", "BlocksOverBatch", ""),
    ("300,000 groups of 8 to 24 entries", "an even batch", "Groups", "even"),
    ("A shared `x`, or `skipna`", "a weighted fit", "OptionsOverWeights", "^x|skipna"),
    ("A shared `x` with ties", "a weighted fit", "OptionsOverWeights", "tied"),
    ("Under `jax.jit`", "the NumPy call", "JaxOverNumPy", ""),
]


def check(name: str, got: np.ndarray, want: np.ndarray, tolerance: float) -> None:
    error = np.abs(got - want).max() / max(1.0, np.abs(want).max())
    if not error <= tolerance:
        raise SystemExit(f"{name} differs from its reference by {error:.1e}")


def times(name: str, contest: Contest, rounds: int) -> tuple[float, float]:
    print(name, file=sys.stderr, flush=True)
    if contest.agree:
        got = np.asarray(contest.ours())
        check(name, got, contest.theirs(), 1e-9 if got.itemsize == 8 else 1e-4)
    return contest.times(rounds)


def speed_ups(section: str, pattern: str, entries: int, rounds: int) -> dict[str, float]:
    found = {}
    for case in filter(partial(re.search, pattern), SECTIONS[section]):
        try:
            contest = SECTIONS[section][case](entries)
        except ModuleNotFoundError as error:
            print(f"{section} needs {error.name}", file=sys.stderr)
            break
        ours, theirs = times(f"{section} {case}", contest, rounds)
        found[case] = theirs / ours
    return found


def beside_peers(shape: tuple[int, int], entries: int, rounds: int) -> dict[str, float]:
    """Nanoseconds for each vector."""
    v, contest = make("gaussian", *shape, entries=entries), batch("gaussian", shape, "f8", entries)
    seconds = race(contest.ours, contest.theirs, streaming(shape, entries).theirs, rounds=rounds)
    names = "mesoc-numba", "baseline", "streaming"
    found = {name: 1e9 * t / len(v) for name, t in zip(names, seconds, strict=True)}
    for name, (module, project, most, tolerance) in PEERS.items():
        if find_spec(module):
            few = v[:most]
            check(name, project(few, shape[0]), contest.theirs()[:most], tolerance)
            found[name] = 1e9 * race(partial(project, few, shape[0]), rounds=2)[0] / len(few)
    return found


def small_calls(entries: int, rounds: int) -> dict[str, float]:
    """Microseconds to fit one vector of 16 entries."""
    y = make("gaussian", 16, entries=16)[0]
    calls = {"NumPy": partial(mn.isotonic_regression, y)}
    if find_spec("torch"):
        import torch

        from mesoc_numba.torch import isotonic_regression as in_torch

        t, ones = torch.tensor(y, requires_grad=True), torch.ones(16, dtype=torch.float64)
        calls["PyTorch"] = partial(in_torch, t.detach())
        calls["PyTorch, with backward"] = lambda: torch.autograd.grad(in_torch(t), t, ones)
    if find_spec("jax"):
        import jax

        from mesoc_numba.jax import isotonic_regression as in_jax

        fit, held = jax.jit(in_jax), jax.numpy.asarray(y)
        calls["`jax.jit`"] = lambda: fit(held).block_until_ready()
    count = entries // 60_000 + 1
    seconds = race(*(partial(timeit, call, number=count) for call in calls.values()), rounds=rounds)
    return {name: 1e6 * t / count for name, t in zip(calls, seconds, strict=True)}


def number(x: float) -> str:
    return f"{x:,.{2 if x < 1 else 1 if x < 100 else 0}f}"


def extent(ratios: Iterable[float]) -> str:
    ordered = sorted(ratios)
    return " to ".join(dict.fromkeys(map(number, ordered[:1] + ordered[-1:]))) or "not measured"


def table(header: Sequence[str], rows: Iterable[Sequence[str]], words: int = 1) -> str:
    lines = [header, ["---"] * words + ["---:"] * (len(header) - words), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def machine() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    features = binding.get_host_cpu_features()
    width = ", AVX-512" if features.get("avx512f") else ", AVX2" if features.get("avx2") else ""
    cpu = f"{model[1] if model else platform.processor()} ({binding.get_host_cpu_name()}{width})"
    return f"{cpu}, {numba.get_num_threads()} threads, Numba {numba.__version__}"


def report(jobs: dict[str, float], entries: int, rounds: int) -> str:
    real = {case: x for case, x in jobs.items() if case.split()[0] in JOBS}
    worst, lines = min(real, key=real.__getitem__), [[], []]
    for rows, listed, power in zip(lines, (SPEED_UPS, COSTS), (1, -1), strict=True):
        for what, rival, *cases in listed:
            found = speed_ups(*cases, entries, rounds).values()
            rows.append([what, rival, extent(x**power for x in found)])
    rivals = {shape: beside_peers(shape, entries, rounds) for shape in FEW_SHAPES}
    small = small_calls(entries, rounds)
    parts = [
        f"{machine()}.",
        "Speed-up over the baseline, by the length of a vector:",
        table(
            ["Input", *(f"{n:,}" for n in LENGTHS)],
            ([kind, *(number(jobs[f"{kind} {n}"]) for n in LENGTHS)] for kind in ROWS),
        ),
        f"Over the {len(JOBS)} jobs, the geometric mean is {number(geometric_mean(real.values()))}"
        f" and the worst is {number(real[worst])} ({worst.replace(' ', ', at ')}).",
        "Nanoseconds to project each Gaussian vector onto the MESOC:",
        table(
            ["(p, q)", *rivals[FEW_SHAPES[0]]],
            ([str(shape), *map(number, row.values())] for shape, row in rivals.items()),
        ),
        "Microseconds for one call from Python, on one vector of 16 entries:",
        table(list(small), [[*map(number, small.values())]], 0),
        table(["What", "Against", "Times as fast"], lines[0], 2),
        table(["What", "Against", "Times as long"], lines[1], 2),
    ]
    return "\n\n".join([BEGIN, *parts, END])


def chart(jobs: dict[str, float], path: Path) -> None:
    figure, axes = plt.subplots(figsize=(9, 5.2), layout="constrained")
    ratios = np.array([[jobs[f"{kind} {n}"] for n in LENGTHS] for kind in ROWS])
    places = [0, *np.arange(len(JOBS)) + 1.6, *np.arange(len(HARD_KINDS)) + len(JOBS) + 2.2]
    axes.hlines(places, ratios.min(axis=1), ratios.max(axis=1), color="0.8", zorder=1)
    colours = plt.colormaps["viridis_r"](np.linspace(0.05, 1, len(LENGTHS)))
    for n, column, colour in zip(LENGTHS, ratios.T, colours, strict=True):
        axes.scatter(column, places, s=55, color=colour, edgecolor="white", label=f"{n:,}")
    axes.axvline(1, color="black", linewidth=1)
    for y, title in (places[1], "simulated jobs"), (places[-len(HARD_KINDS)], "built to be hard"):
        axes.axhline(y - 0.8, color="0.6", linewidth=0.6)
        where = axes.get_yaxis_transform()
        axes.text(0.995, y - 0.7, title, transform=where, ha="right", va="top", color="0.4")
    axes.set(xscale="log", xlabel="times as fast as careful scalar Numba code on the same threads")
    axes.set_xticks([0.5, 1, 2, 4, 8], ["0.5", "1", "2", "4", "8"])
    axes.set_yticks(places, ["noise", *ROWS[1:]])
    axes.minorticks_off()
    axes.invert_yaxis()
    axes.set_title(f"The pooling alone, on batches of float64 vectors\n{machine()}")
    figure.legend(loc="outside right center", title="length", frameon=False)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument(
        "--quick", action="store_true", help="only show that it runs; needs --output"
    )
    parser.add_argument("--output", type=Path)
    arguments = parser.parse_args()
    if arguments.quick and not arguments.output:
        parser.error("--quick needs --output, so that it does not overwrite the published figures")
    folder = arguments.output or Path(__file__).parent.parent / "docs"
    folder.mkdir(parents=True, exist_ok=True)
    entries, rounds = (6000, 1) if arguments.quick else (ENTRIES, 9)

    jobs = speed_ups("Jobs", "", entries, rounds)
    page, text = folder / "performance.md", report(jobs, entries, rounds)
    before, _, rest = (page.read_text("utf-8") if page.exists() else "").partition(BEGIN)
    page.write_text(before + text + (rest.partition(END)[2] or "\n"), "utf-8")
    chart(jobs, folder / "performance.png")
    print(text)


if __name__ == "__main__":
    main()

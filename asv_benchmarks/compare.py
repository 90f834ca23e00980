"""Measure the published figures.

    python -m asv_benchmarks.compare [--quick] [--output DIRECTORY] [section ...]

Results are checked against the other side's. Each section's tables go between its markers in
performance.md. That page and the charts are in docs/, unless another directory is given.
"""

import argparse
import platform
import re
import sys
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from statistics import geometric_mean
from timeit import timeit
from typing import NamedTuple

import numba
import numpy as np
from llvmlite import binding

import mesoc_numba as mn

from . import charts
from .benchmarks import peers, programs, sorted_jobs, threads
from .benchmarks.contests import FEW_SHAPES, SECTIONS, Contest, batch, streaming
from .benchmarks.inputs import ENTRIES, JOBS, LENGTHS, make
from .benchmarks.reference import race

# The module that must be installed, the function, the rows it is given at most, its accuracy.
PEERS = {
    "torchisotonic": ("torchisotonic", peers.torchisotonic, 20_000, 1e-10),
    "SciPy": ("scipy", peers.scipy, 5000, 1e-10),
    "scikit-learn": ("sklearn", peers.scikit_learn, 1000, 1e-10),
    "Clarabel": ("clarabel", peers.clarabel, 200, 1e-2),
}
BY_HAND = "NumPy", "scalar"
FEWER = 10  # other libraries get this many times fewer entries to sort, since they are slow

# A line of a table: what is timed, against what, and its section and cases in `contests`.
Line = tuple[str, str, str, str]
_LEAST_SQUARES = "a loop on `nnls`", "LeastSquaresOverLoop"
_ESTIMATOR = "scikit-learn's", "EstimatorOverScikitLearn"
TASKS = [
    (
        "A fit with an unsorted `x` and no ties",
        "`np.argsort` of `x` alone",
        "UnsortedOverArgsort",
        "",
    ),
    (
        "Soft ranks of patterns that are hard to sort",
        "soft ranks of noise",
        "PatternsOverNoise",
        "",
    ),
    ("`least_squares`, monotone splines", *_LEAST_SQUARES, "^splines"),
    ("The same, with a stiff penalty", *_LEAST_SQUARES, "^stiff"),
    ("The same, with gaps in each series", *_LEAST_SQUARES, "^gaps"),
    ("The same, with a heavy row", *_LEAST_SQUARES, "^a heavy"),
    ("`least_squares` over the MESOC", "a loop on Clarabel", "LeastSquaresOverLoop", "^MESOC"),
    ("Weighted fits", "scalar weighted PAVA under `prange`", "Weighted", ""),
    ("A fit of one vector of 4 million entries", "SciPy", "LongOverSciPy", ""),
    ("Quantile fits", "a loop on model-diagnostics", "ShapesOverPeers", "^quantile"),
    ("Unimodal fits", "MatCoupLy", "ShapesOverPeers", "^unimodal"),
    ("Fits of 3,000 groups, each with its `x`", "a loop on scikit-learn", "Groups", "scikit"),
    ("The same", "pandas `groupby().apply()` on SciPy", "Groups", "pandas"),
    ("A fit `by` integers", "pandas' sort, then `offsets`", "LabelsOverSorting", "^integer"),
    ("A fit `by` strings", "pandas' sort, then `offsets`", "LabelsOverSorting", "^string"),
    ("2,000 curves of 200 points", "a loop on scikit-learn", "CurvesOverScikitLearn", "^200$"),
    (
        "`isotonic_curves`, 10,000 and 2 million points",
        "scikit-learn",
        "CurvesOverScikitLearn",
        "0000$",
    ),
    ("The estimator, on 100 and 1,000 points", *_ESTIMATOR, "^10{2,3}$"),
    ("The same, on 10,000 and a million", *_ESTIMATOR, "0000$"),
    ("The recipe for ADMM, with 22,000 and 220,000 unknowns", "Clarabel", "AdmmOverClarabel", ""),
]
IN_A_SOLVER = [
    ("Projected gradient, one vector at a time, p from 1 to 256", "scalar code", "Solve", ""),
    (
        "The same, with a problem in each column, p ≤ 8",
        "scalar code",
        "SolveInColumns",
        r"^\([48],",
    ),
    ("The same, p = 32 and 100", "scalar code", "SolveInColumns", r"^\((32|100),"),
    ("The same, p = 256", "scalar code", "SolveInColumns", r"^\(256,"),
    ("FISTA with the sorted-L1 prox", "scalar code", "Fista", ""),
    ("A product of 5 cones, with 23 entries", "scalar code", "ProductInASolver", "^small"),
    ("A product of 512 cones, with 5,080 entries", "scalar code", "ProductInASolver", "^large"),
    ("Unrelated vectors, one at a time, p = 1", "scalar code", "Kernels", r"\(1, "),
    ("The same, p = 4 and 8", "scalar code", "Kernels", r"\([48], "),
    ("The same, p from 32 to 10,000", "scalar code", "Kernels", r"\((?![148], )"),
    ("A batch, p from 4 to 32", "one vector at a time", "BlocksOverRows", ""),
]
FROM_PYTHON = [
    (
        "One vector of 16 entries",
        "SciPy's `isotonic_regression`",
        "CallsOverSciPy",
        "^(?!inter|minim)",
    ),
    ("A batch in PyTorch, forward and backward", "torchisotonic", "TorchOverTorchisotonic", ""),
]
_OPERATIONS = "the projection", "OperationsOverProjection"
COSTS = [
    ("Another axis, order or stride", "C-ordered rows", "LayoutsOverRows", ""),
    ("`contains`, `distance`, `mesoc_case`", *_OPERATIONS, "contains|distance|case"),
    ("Duals, products, `decompose`, `jvp`", *_OPERATIONS, "dual|product|decompose|jvp"),
    ("`ZeroCone`, `NonnegCone`", "the memory limit", "EntrywiseOverStreaming", ""),
    ("`minimize_linear`", *_OPERATIONS, "linear"),
    ("The same, on other kinds of cone", "the projection", "ConesOverProjection", "linear"),
    ("`project_intersection`", *_OPERATIONS, "intersection"),
    ("The same, on other kinds of cone", "the projection", "ConesOverProjection", "intersection"),
    (
        "The extended cone's `jvp`, `distance`",
        "its projection",
        "ConesOverProjection",
        "^jvp|^dist",
    ),
    ("`kernels` on a batch", "the batch function on one thread", "BlocksOverBatch", ""),
    ("300,000 groups of 8 to 24 entries", "a batch of equal lengths", "Groups", "even"),
    ("A shared `x`, or `skipna`", "a weighted fit", "OptionsOverWeights", "^x|skipna"),
    ("A shared `x` with ties", "a weighted fit", "OptionsOverWeights", "tied"),
    ("Under `jax.jit`", "the NumPy call", "JaxOverNumPy", ""),
]


class Run(NamedTuple):
    entries: int
    rounds: int
    folder: Path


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


def sorting_speed_ups(job: str, n: int, entries: int, rounds: int) -> dict[str, float]:
    """How many times as fast we are as each other way that is installed."""
    print(job, n, file=sys.stderr, flush=True)
    found = {}
    for size, by_hand in (entries, True), (max(entries // FEWER, min(3 * n, entries)), False):
        ways = sorted_jobs.calls(job, n, size)
        ours = ways.pop("mesoc-numba")
        ways = {name: way for name, way in ways.items() if (name in BY_HAND) == by_hand}
        ways = {name: way for name, way in ways.items() if agrees(name, way, ours())}
        time, *others = race(ours, *ways.values(), rounds=rounds)
        found |= {name: other / time for name, other in zip(ways, others, strict=True)}
    return found


def agrees(name: str, way: Callable[[], np.ndarray], want: np.ndarray) -> bool:
    """False if it is not installed. If it disagrees, the program ends."""
    try:
        check(name, way(), want, 1e-6)
    except ModuleNotFoundError:
        return False
    return True


def ranges(lines: list[Line], run: Run, as_costs: bool = False) -> str:
    """Each line gets the range over its cases."""
    rows = []
    for what, against, *cases in lines:
        found = speed_ups(*cases, run.entries, run.rounds).values()
        rows.append([what, against, extent(1 / x if as_costs else x for x in found)])
    return table(["What", "Against", "Times as long" if as_costs else "Times as fast"], rows, 2)


def projections(run: Run) -> list[str]:
    nanoseconds = {shape: beside_peers(shape, run.entries, run.rounds) for shape in FEW_SHAPES}
    rates = {shape: {k: 1e3 / t for k, t in row.items()} for shape, row in nanoseconds.items()}
    charts.projections(rates, machine(), run.folder / "projections.png")
    header = [charts.BARS.get(name, [name])[0] for name in nanoseconds[FEW_SHAPES[0]]]
    rows = ([str(shape), *map(number, row.values())] for shape, row in nanoseconds.items())
    return ["Nanoseconds for each vector:", table(["(p, q)", *header], rows)]


def pooling(run: Run) -> list[str]:
    found = speed_ups("Jobs", "", run.entries, run.rounds)
    charts.pooling(found, machine(), run.folder / "performance.png")
    uses = {case: x for case, x in found.items() if case.split()[0] in JOBS}
    worst = min(uses, key=uses.__getitem__)
    rows = ([kind, *(number(found[f"{kind} {n}"]) for n in LENGTHS)] for kind in charts.ROWS)
    return [
        "How many times as fast as scalar code, by the length of a vector:",
        table(["Input", *(f"{n:,}" for n in LENGTHS)], rows),
        f"Over the {len(JOBS)} simulated uses, the geometric mean is"
        f" {number(geometric_mean(uses.values()))}. The worst is {number(uses[worst])}"
        f" ({worst.replace(' ', ', at length ')}).",
    ]


def sorting(run: Run) -> list[str]:
    lengths, rounds = sorted_jobs.LENGTHS, min(run.rounds, 3)
    found = {
        task: [sorting_speed_ups(task, n, run.entries, rounds) for n in lengths]
        for task in sorted_jobs.WAYS
    }
    best = {k: [min(x.get(name, np.inf) for name in BY_HAND) for x in found[k]] for k in found}
    rows = [[task, "by hand", *map(number, ratios)] for task, ratios in best.items()]
    for task, ways in sorted_jobs.WAYS.items():
        for name in list(ways)[1:]:
            if name not in BY_HAND and name in found[task][0]:
                rows.append([task, name, *(number(x[name]) for x in found[task])])
    every = [x for task, ratios in best.items() if task != "extended cone" for x in ratios]
    return [
        "How many times as fast, by the length of a vector:",
        table(["Task", "Against", *(f"{n:,}" for n in lengths)], rows, 2),
        f"Against the ways by hand, the geometric mean is {number(geometric_mean(every))} and the"
        f" worst is {number(min(every))}.\nThose two figures leave out the extended cone,"
        " since we project onto it without sorting.",
    ]


def from_python(run: Run) -> list[str]:
    small = small_calls(run.entries, run.rounds)
    return [
        "Microseconds to fit one vector of 16 entries:",
        table(list(small), [[*map(number, small.values())]], 0),
        ranges(FROM_PYTHON, run),
    ]


def cone_programs(run: Run) -> list[str]:
    rivals = ["Clarabel", "Daqp"]
    found = [speed_ups(f"ProgramsOver{x}", "", run.entries, min(run.rounds, 3)) for x in rivals]
    rows = (
        [name, f"{n:,}", *(number(x[case]) if (case := str((name, n))) in x else "" for x in found)]
        for name, n in programs.CASES
    )
    return [
        "How many times as fast, on one core:",
        table(["Family", "Size", "Clarabel", "DAQP"], rows),
    ]


def scaling(run: Run) -> list[str]:
    rows, rounds = [], min(run.rounds, 5)
    for name, call in threads.jobs(run.entries // 2).items():
        gain, share = threads.gain_from_two(call, rounds), threads.serial_share(call, rounds=rounds)
        rows.append([name, number(gain), f"{share:.0%}", number(threads.amdahl(share))])
    header = ["Job", "Speed-up on 2 cores", "Serial share", f"Estimate for {threads.MANY} cores"]
    return [table(header, rows)]


PARTS: dict[str, Callable[[Run], list[str]]] = {
    "projections": projections,
    "pooling": pooling,
    "sorting": sorting,
    "tasks": lambda run: [ranges(TASKS, run._replace(rounds=min(run.rounds, 3)))],
    "threads": scaling,
    "programs": cone_programs,
    "solver": lambda run: [ranges(IN_A_SOLVER, run)],
    "python": from_python,
    "operations": lambda run: [ranges(COSTS, run, as_costs=True)],
}


def publish(page: Path, name: str, text: str) -> None:
    begin, end = f"<!-- {name} -->", f"<!-- end of {name} -->"
    before, _, rest = (page.read_text("utf-8") if page.exists() else "").partition(begin)
    after = rest.partition(end)[2] or "\n"
    page.write_text(f"{before}{begin}\n\n{text}\n\n{end}{after}", "utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument(
        "--quick", action="store_true", help="only show that it runs; needs --output"
    )
    parser.add_argument("--output", type=Path)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(PARTS)}; by default all")
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - PARTS.keys():
        parser.error(f"there is no section {', '.join(unknown)}")
    if arguments.quick and not arguments.output:
        parser.error("--quick needs --output, so that it does not overwrite the published figures")
    folder = arguments.output or Path(__file__).parent.parent / "docs"
    folder.mkdir(parents=True, exist_ok=True)
    run = Run(6000, 1, folder) if arguments.quick else Run(ENTRIES, 9, folder)

    publish(folder / "performance.md", "machine", f"The machine: {machine()}.")
    for name in arguments.sections or PARTS:
        print(text := "\n\n".join(PARTS[name](run)), end="\n\n", flush=True)
        publish(folder / "performance.md", name, text)


if __name__ == "__main__":
    main()

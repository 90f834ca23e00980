"""Measure the published figures for whole jobs.

    python -m asv_benchmarks.compare_jobs [--quick]

Results are checked against ours. The tables go between their markers in docs/performance.md; with
--quick, which only shows that this runs, they are just printed.
"""

import sys
from collections.abc import Callable
from pathlib import Path
from statistics import geometric_mean

import numpy as np

from .benchmarks.inputs import ENTRIES
from .benchmarks.reference import race
from .benchmarks.sorted_jobs import LENGTHS, WAYS, calls
from .compare import check, extent, machine, number, speed_ups, table

BEGIN, END = "<!-- whole jobs -->", "<!-- end of whole jobs -->"
BY_HAND = "NumPy", "scalar"
FEWER = 10  # the other libraries get this many times fewer entries, since they are slow

# Each row of the second table: what is timed, against what, and the section and cases that do it.
OTHER_JOBS = [
    ("A FISTA solve in `@njit` code", "the same with a scalar prox", "Fista", ""),
    (
        "A whole fit with an unsorted `x` and no ties",
        "`np.argsort` of `x` alone",
        "UnsortedOverArgsort",
        "",
    ),
    ("Soft ranks of patterns that trouble sorts", "those of noise", "PatternsOverNoise", ""),
    ("`least_squares`, monotone splines", "a loop on `nnls`", "LeastSquaresOverLoop", "^splines"),
    ("The same, stiff splines", "a loop on `nnls`", "LeastSquaresOverLoop", "^stiff"),
    ("The same, with gaps in each series", "a loop on `nnls`", "LeastSquaresOverLoop", "^gaps"),
    ("The same, with a heavy row", "a loop on `nnls`", "LeastSquaresOverLoop", "^a heavy"),
    ("The same, over the MESOC", "a loop on Clarabel", "LeastSquaresOverLoop", "^MESOC"),
    ("Projected gradient on columns, p ≤ 8", "a scalar solver", "SolveInColumns", r"^\([48],"),
    ("The same, p = 32 and 100", "a scalar solver", "SolveInColumns", r"^\((32|100),"),
    ("The same, p = 256", "a scalar solver", "SolveInColumns", r"^\(256,"),
    ("2,000 curves of 200 points", "a loop on scikit-learn", "CurvesOverScikitLearn", "^200$"),
    ("Curves of 10,000 and 2 million", "a loop on scikit-learn", "CurvesOverScikitLearn", "0000$"),
    ("A fit `by` integers", "pandas' sort, then `offsets`", "LabelsOverSorting", "^integer"),
    ("A fit `by` strings", "pandas' sort, then `offsets`", "LabelsOverSorting", "^string"),
]


def gains(job: str, n: int, entries: int, rounds: int) -> dict[str, float]:
    """How many times as fast we are as each other way that is installed."""
    print(job, n, file=sys.stderr, flush=True)
    found = {}
    for size, by_hand in (entries, True), (max(entries // FEWER, min(3 * n, entries)), False):
        ways = calls(job, n, size)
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


def report(entries: int, rounds: int) -> str:
    found = {job: [gains(job, n, entries, rounds) for n in LENGTHS] for job in WAYS}
    best = {job: [min(x.get(name, np.inf) for name in BY_HAND) for x in found[job]] for job in WAYS}
    rows = [[job, "by hand", *map(number, ratios)] for job, ratios in best.items()]
    for job, ways in WAYS.items():
        for name in list(ways)[1:]:
            if name not in BY_HAND and name in found[job][0]:
                rows.append([job, name, *(number(x[name]) for x in found[job])])
    every = [x for ratios in best.values() for x in ratios]
    others = [
        [what, against, extent(speed_ups(section, cases, entries, rounds).values())]
        for what, against, section, cases in OTHER_JOBS
    ]
    parts = [
        f"{machine()}. How many times as fast the jobs that sort are, by the length of a vector:",
        table(["Job", "Against", *(f"{n:,}" for n in LENGTHS)], rows, 2),
        f"Against the jobs by hand, the geometric mean is {number(geometric_mean(every))},"
        f" and the worst is {number(min(every))}.",
        table(["What", "Against", "Times as fast"], others, 2),
    ]
    return "\n\n".join([BEGIN, *parts, END])


if __name__ == "__main__":
    quick = sys.argv[1:] == ["--quick"]
    print(text := report(*((6000, 1) if quick else (ENTRIES, 3))))
    if not quick:
        page = Path(__file__).parent.parent / "docs" / "performance.md"
        before, _, rest = page.read_text("utf-8").partition(BEGIN)
        page.write_text(before + text + rest.partition(END)[2], "utf-8")

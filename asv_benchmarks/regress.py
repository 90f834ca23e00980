"""Tell whether one commit is slower than another.

    python -m asv_benchmarks.regress OLD [NEW] [--cases PATTERN]
    python -m asv_benchmarks.regress --list [--cases PATTERN]

NEW is the working tree unless it is given. Each commit runs in a process of its own, where its call
and the reference take turns; and the two processes take turns too, so that a busy host slows both.
A change is the median, over the rounds, of the new ratio over the old. The exit status is 1 if any
case is slower.
"""

import argparse
import io
import multiprocessing
import re
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from statistics import median
from typing import Any

ROOT = Path(__file__).parent.parent
USUAL = (
    r"Noise gaussian \((8, 8|64, 16|1000, 24)\) float64|Jobs (calibration|prices|smooth) (24|1000)$"
)
FACTOR, ROUNDS, ATTEMPTS = 1.15, 15, 3
SETTLING = 0.02  # seconds, for the other process's threads to stop spinning


def _use(tree: str) -> None:
    sys.path.insert(0, tree)


def _names() -> list[tuple[str, str]]:
    from .benchmarks.contests import SECTIONS

    return [(section, case) for section, cases in SECTIONS.items() for case in cases]


@lru_cache(1)
def _contest(section: str, case: str, attempt: int) -> Any:
    """Each attempt has new arrays, since where they lie can move a time by a tenth."""
    from .benchmarks.contests import SECTIONS
    from .benchmarks.inputs import ENTRIES

    return SECTIONS[section][case](ENTRIES)


def _ratio(section: str, case: str, attempt: int) -> float:
    from .benchmarks.reference import race

    time.sleep(SETTLING)
    ours, theirs = race(*_contest(section, case, attempt)[:2], rounds=1)
    return ours / theirs


def has_the_package(commit: str) -> bool:
    command = ["git", "cat-file", "-e", f"{commit}:mesoc_numba"]
    return subprocess.run(command, cwd=ROOT, capture_output=True).returncode == 0


@contextmanager
def worker(commit: str | None) -> Iterator[ProcessPoolExecutor]:
    with tempfile.TemporaryDirectory() as folder:
        if commit:
            command = ["git", "archive", "--format=zip", commit, "mesoc_numba"]
            archive = subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout
            zipfile.ZipFile(io.BytesIO(archive)).extractall(folder)
        tree, spawn = folder if commit else str(ROOT), multiprocessing.get_context("spawn")
        with ProcessPoolExecutor(1, spawn, _use, (tree,)) as pool:
            yield pool


def change(old: ProcessPoolExecutor, new: ProcessPoolExecutor, section: str, case: str) -> float:
    """Go on for as long as there seems to be one."""
    quotients: list[float] = []
    for attempt in range(ATTEMPTS):
        for _ in range(ROUNDS):
            before, after = (x.submit(_ratio, section, case, attempt).result() for x in (old, new))
            quotients.append(after / before)
        if FACTOR**-0.5 < median(quotients) < FACTOR**0.5:
            break
    return median(quotients)


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("old", nargs="?")
    parser.add_argument("new", nargs="?")
    parser.add_argument("--cases", help='a regular expression, matched against "section case"')
    parser.add_argument("--list", action="store_true", help="print the cases, and time nothing")
    arguments, changes = parser.parse_args(), []
    try:
        pattern = re.compile(arguments.cases or ("" if arguments.list else USUAL))
    except re.error as error:
        parser.error(f"--cases is not a regular expression: {error}")
    names = [x for x in _names() if pattern.search(" ".join(x))]
    if not names:
        parser.error(f"no case matches {arguments.cases!r}; --list prints them all")
    if arguments.list:
        print(*map(" ".join, names), sep="\n")
        return 0
    if not arguments.old:
        parser.error("name the old commit, or pass --list")
    for commit in filter(None, (arguments.old, arguments.new)):
        if not has_the_package(commit):
            parser.error(f"{commit!r} is not a commit of this repository that has mesoc_numba/")

    with worker(arguments.old) as old, worker(arguments.new) as new:
        for name in names:
            try:
                found = change(old, new, *name)
            except (ImportError, AttributeError, TypeError) as error:  # no such rival or feature
                print(f"{' '.join(name):48}skipped: {error}", flush=True)
                continue
            verdict = "slower" if found > FACTOR else "faster" if found < 1 / FACTOR else ""
            print(f"{' '.join(name):48}{found:6.2f}  {verdict}", flush=True)
            changes.append(found)
    if not changes:
        parser.error("no case could be timed")
    return int(max(changes) > FACTOR)


if __name__ == "__main__":
    sys.exit(main())

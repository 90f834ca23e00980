"""Tell whether one commit is slower than another.

    python -m asv_benchmarks.regress OLD [NEW] [--cases PATTERN]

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
    parser.add_argument("old")
    parser.add_argument("new", nargs="?")
    parser.add_argument("--cases", default=USUAL, help='matched against "section case"')
    arguments, slower = parser.parse_args(), False
    with worker(arguments.old) as old, worker(arguments.new) as new:
        names = [x for x in new.submit(_names).result() if re.search(arguments.cases, " ".join(x))]
        if not names:
            parser.error(f"no case matches {arguments.cases!r}")
        for name in names:
            found = change(old, new, *name)
            verdict = "slower" if found > FACTOR else "faster" if found < 1 / FACTOR else ""
            print(f"{' '.join(name):48}{found:6.2f}  {verdict}", flush=True)
            slower |= found > FACTOR
    return int(slower)


if __name__ == "__main__":
    sys.exit(main())

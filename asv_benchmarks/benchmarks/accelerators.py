"""What each accelerator earns: a job's time without it, over the time with it.

`JOBS[name](entries)` makes a call on which that accelerator does well, on about that many entries.
The tests run the same jobs, to hold each accelerator to the definition.
"""

import multiprocessing
import os
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import lru_cache, partial
from statistics import median
from unittest.mock import patch

import numpy as np

import mesoc_numba as mn

from . import compiled
from .inputs import ENTRIES, coefficients, make
from .regressions import regression

Call = Callable[[], np.ndarray]


def _projection(kind: str, p: int, q: int, dtype: str, entries: int) -> Call:
    v = make(kind, p, q, dtype, entries)
    return partial(mn.project_mesoc, v, p, out=np.empty_like(v))


def _fit(y: np.ndarray, **options: object) -> Call:
    return partial(mn.isotonic_regression, y, out=np.empty_like(y), **options)


def _weighted_trends(entries: int) -> Call:
    y = -make("trend", 4, entries=entries)
    return _fit(y, weights=np.random.default_rng(1).uniform(0.5, 2, y.shape))


def _long_vector(entries: int) -> Call:
    [y] = -make("prices", max(entries // 3, 100_000), entries=1)
    return _fit(y, x=np.random.default_rng(1).random(len(y)))


def _long_rows(entries: int) -> Call:
    p = max(entries // 12, 100_000)
    return _projection("gaussian", p, 8, "float64", p * (2 * os.cpu_count() + 8))


def _orthant(entries: int) -> Call:
    v = make("gaussian", 100, entries=entries // 3)
    return partial(mn.NonnegCone(100).project, v, out=np.empty_like(v))


def _vector_at_a_time(p: int, entries: int) -> Call:
    v = make("near-sorted", p, 2, entries=entries // 10)
    out = np.empty_like(v)
    return lambda: compiled.by_rows(v, p, out) or out


def _simplex(entries: int) -> Call:
    v, total = make("gaussian", 8, 8, entries=entries // 10), np.repeat([1.0, 0.0], 8)
    return lambda: mn.solvers.project_intersection(mn.MESOC(8, 8), v, total, 1.0).x


def _regression(kind: str, entries: int) -> Call:
    cone, design, y, _ = regression(kind, 12, entries // 600)
    return lambda: mn.solvers.least_squares(cone, design, y, skipna=kind == "gaps").x


def _groups(length: int, entries: int) -> Call:
    lengths = np.random.default_rng(1).integers(
        length // 2, 3 * length // 2 + 1, entries // 3 // length
    )
    offsets = np.append(0, lengths.cumsum())
    return _fit(make("gaussian", offsets[-1], entries=1)[0], offsets=offsets)


def _ratings_by_dose(entries: int) -> Call:
    return _fit(-make("rounded", 100, entries=entries // 3), x=np.arange(100) // 3)


def _extended(entries: int) -> Call:
    v = 3 + make("gaussian", 75, 25, entries=entries // 3)
    return partial(mn.project_esoc, v, 75, out=np.empty_like(v))


def _slope(kind: str, n: int, entries: int) -> Call:
    v, penalties = coefficients(kind, n, entries // 6)
    return partial(mn.prox_sorted_l1, v, penalties, out=np.empty_like(v))


JOBS: dict[str, Callable[[int], Call]] = {
    "entrywise": _orthant,
    "single_vector": partial(_vector_at_a_time, 24),
    "float32_lanes": partial(_projection, "gaussian", 8, 8, "float32"),
    "largest_means": partial(_projection, "trend", 8, 0, "float64"),
    "weighted_means": _weighted_trends,
    "sweeps": partial(_projection, "calibration", 48, 0, "float64"),
    "sieve": _long_rows,
    "runs": partial(_projection, "calibration", 1000, 0, "float64"),
    "esoc_newton": _extended,
    "short_vector": partial(_vector_at_a_time, 2),
    "tiled_newton": _simplex,
    "admm": partial(_regression, "MESOC"),
    "reweighting": partial(_regression, "gaps"),
    "batched_groups": partial(_groups, 16),
    "groups_in_place": partial(_groups, 1000),
    "short_ties": _ratings_by_dose,
    "sorting_network": partial(_slope, "dense", 30),
    "quicksort": partial(_slope, "dense", 1000),
    "screened_zeros": partial(_slope, "sparse", 1000),
    "phases": _long_vector,
}


@lru_cache(1)
def _job(name: str, entries: int) -> Call:
    return JOBS[name](entries)


def _time(name: str, entries: int) -> float:
    call, times = _job(name, entries), []
    time.sleep(0.02)  # for the other process's threads to stop spinning
    for _ in range(3):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def worker(without: str) -> ProcessPoolExecutor:
    """A process that has imported the package with these accelerators off."""
    with patch.dict(os.environ, MESOC_NUMBA_WITHOUT=without):
        pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
        pool.submit(int).result()
    return pool


def gain(name: str, entries: int = ENTRIES, rounds: int = 11) -> float:
    """The two processes take turns, and the median ratio counts."""
    with worker(name) as without, worker("") as usual:
        turns = [
            [x.submit(_time, name, entries).result() for x in (without, usual)]
            for _ in range(rounds)
        ]
    return median(slow / fast for slow, fast in turns)


class Accelerators:
    params, param_names, timeout = list(JOBS), ("name",), 300

    def track_time_over_time_without(self, name: str) -> float:
        return 1 / gain(name)

    track_time_over_time_without.unit = "ratio"


if __name__ == "__main__":
    import sys

    for name in sys.argv[1:] or JOBS:
        print(f"{name:20}{gain(name):6.2f}", flush=True)

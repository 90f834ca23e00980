"""What threads gain on one long vector or table, and what more of them could gain.

Few cores cannot show how a call scales. But one thread can stand in for a large team, run the
team's tasks in turn, and time each. That shows how much of the call only one thread could work on.
"""

import ctypes
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from functools import partial
from time import perf_counter
from unittest.mock import patch

import numba
import numpy as np

import mesoc_numba as mn

from .reference import race

LENGTH, MANY = 6_000_000, 16
_KERNEL = ctypes.CFUNCTYPE(*[ctypes.c_int64] * 5)

Call = Callable[[], object]


def jobs(n: int = LENGTH) -> dict[str, Call]:
    rng = np.random.default_rng(0)
    y, x, labels = rng.standard_normal(n), rng.random(n), rng.integers(1000, size=n)
    return {
        "A fit": partial(mn.isotonic_regression, y),
        "A fit with an unsorted x": partial(mn.isotonic_regression, y, x=x),
        "One curve": partial(mn.isotonic_curves, y, x=x),
        "Soft ranks": partial(mn.soft_rank, y, strength=4 / n),
        "The sorted-L1 prox": partial(mn.prox_sorted_l1, y + 3, np.linspace(1, 0, n)),
        "Fits by 1,000 labels": partial(mn.isotonic_regression, y, x=x, by=labels),
        "Curves by 1,000 labels": partial(mn.isotonic_curves, y, x=x, by=labels),
    }


def gain_from_two(call: Call, rounds: int = 5) -> float:
    def on(count: int) -> None:
        numba.set_num_threads(count)
        call()

    before = numba.get_num_threads()
    try:
        alone, together = race(partial(on, 1), partial(on, min(2, before)), rounds=rounds)
    finally:
        numba.set_num_threads(before)
    return alone / together


@contextmanager
def pretended_team(size: int) -> Iterator[list[list[float]]]:
    """Calls run on this thread as if it were a team. Gives each launch's seconds for each task."""
    # Imported here, since asv also runs this module against commits that lack them.
    from mesoc_numba._calls.route import forget_plans
    from mesoc_numba._runtime import team, threads

    launches: list[list[float]] = []

    @_KERNEL
    def loop(address: int, start: int, stop: int, work: int) -> int:
        words, flags = (ctypes.c_int64 * team._WORDS).from_address(address), 0
        kernel, job, chunk = _KERNEL(words[team._KERNEL]), words[team._JOB], words[team._CHUNK]
        launches.append(seconds := [])
        for first in range(start, stop, chunk):
            began = perf_counter()
            flags |= kernel(job, first, min(first + chunk, stop), work)
            seconds.append(perf_counter() - began)
        return flags

    with (
        patch.multiple(threads, most=lambda: size, _woken=nullcontext, WAKING_COST=0),
        patch.object(team, "_loop", lambda: ctypes.cast(loop, ctypes.c_void_p).value),
    ):
        forget_plans()
        try:
            yield launches
        finally:
            forget_plans()


def serial_share(call: Call, size: int = MANY, rounds: int = 5) -> float:
    """The time outside the launches, and that by which one task outlasts a thread's fair share."""
    shares = []
    with pretended_team(size) as launches:
        for _ in range(rounds + 1):
            launches.clear()
            began = perf_counter()
            call()
            total = perf_counter() - began
            shared = sum(sum(x) - max(max(x) - sum(x) / size, 0) for x in launches)
            shares.append(1 - shared / total)
    return float(np.median(shares[1:]))


def amdahl(share: float, size: int = MANY) -> float:
    return 1 / (share + (1 - share) / size)


class Threads:
    params, param_names = list(jobs(1)), ("job",)

    def track_two_threads_over_one(self, name: str) -> float:
        return 1 / gain_from_two(jobs()[name])

    def track_serial_share(self, name: str) -> float:
        return serial_share(jobs()[name])

    track_two_threads_over_one.unit = track_serial_share.unit = "ratio"

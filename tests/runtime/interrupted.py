"""A program that interrupts calls which would run for minutes. A failure is an exit code."""

import signal
import threading
import time
from functools import partial

import numpy as np
import pytest

import mesoc_numba as mn


def tangent(rows, max_iter):
    """Dykstra's method crawls where the hyperplane nearly touches the cone."""
    v, a = np.tile([0.0, 1, 5], (rows, 1)), [1, 1 + 1e-12, 0]
    solve = partial(mn.solvers.project_intersection, method="dykstra", max_iter=max_iter)
    return solve(mn.MESOC(1, 2), v, a, -1.0)


def interrupt(call):
    threading.Timer(0.3, signal.raise_signal, [signal.SIGINT]).start()
    start = time.perf_counter()
    with pytest.raises(KeyboardInterrupt):
        call()
    print(f"stopped after {time.perf_counter() - start:.2f} s")
    assert time.perf_counter() - start < 30  # the machine may be busy


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    with pytest.warns(mn.solvers.SolverWarning):
        before = tangent(1000, 10).x
    interrupt(partial(tangent, 1, 10**12))
    interrupt(partial(tangent, 300_000, 100_000))
    with pytest.warns(mn.solvers.SolverWarning):
        assert (tangent(1000, 10).x == before).all()

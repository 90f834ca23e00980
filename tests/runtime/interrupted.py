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


def large_fit(rows):
    """Each series takes about half a second."""
    design = np.random.default_rng(0).standard_normal((1000, 1000))
    y = np.tile(design @ np.arange(1000.0, 0, -1), (rows, 1))
    return mn.solvers.least_squares(mn.MonotoneNonnegCone(1000), design, y)


def large_programs(rows):
    """Each group of problems takes about a second."""
    rng = np.random.default_rng(0)
    inside = mn.solvers.LinearConstraint(rng.standard_normal((900, 400)), -1, 1)
    return mn.solvers.minimize(mn.FreeCone(400), rng.random((rows, 400)), constraints=inside)


def interrupt(call, delay=0.3):
    threading.Timer(delay, signal.raise_signal, [signal.SIGINT]).start()
    start = time.perf_counter()
    with pytest.raises(KeyboardInterrupt):
        call()
    print(f"stopped after {time.perf_counter() - start:.2f} s")
    assert time.perf_counter() - start < 30  # the machine may be busy


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    with pytest.warns(mn.solvers.SolverWarning):
        before = tangent(1000, 10).x
    fit = partial(mn.solvers.least_squares, mn.MonotoneNonnegCone(2), np.diag([1e5, 1]), [2e5, 1])
    fit()
    interrupt(partial(large_fit, 1000), delay=1.0)
    np.testing.assert_allclose(fit().x, [2, 1])
    mn.solvers.minimize(mn.NonnegCone(1), [1])
    interrupt(partial(large_programs, 2000))
    interrupt(partial(tangent, 1, 10**12))
    interrupt(partial(tangent, 300_000, 100_000))
    with pytest.warns(mn.solvers.SolverWarning):
        assert (tangent(1000, 10).x == before).all()

"""A user's compiled code, on `kernels` and on the scalar baseline."""

from collections.abc import Callable

import numpy as np
from numba import njit, uint64

from mesoc_numba import Cone, kernels

from .reference import scalar_rows

STEPS, BLOCK = 40, 32


@njit
def by_rows(v: np.ndarray, p: int, out: np.ndarray) -> None:
    work = kernels.workspace(v.shape[1])
    for k in range(len(v)):
        kernels.project_mesoc(v[k], p, out[k], work)


@njit
def as_block(v: np.ndarray, p: int, out: np.ndarray) -> None:
    kernels.project_mesoc(v, p, out, kernels.workspace(v.shape[1]))


@njit
def onto_a_product(cone: Cone, v: np.ndarray, out: np.ndarray) -> None:
    work = kernels.workspace(cone.dim)
    for k in range(len(v)):
        kernels.project(cone, v[k], out[k], work)


@njit(error_model="numpy")
def onto_a_product_by_hand(
    zeros: int, nonnegs: int, repeats: np.ndarray, v: np.ndarray, out: np.ndarray
) -> None:
    """Each row of `repeats` is p, q and the number of such MESOCs."""
    totals, counts = np.empty((2, repeats[:, 0].max() + 1))
    for k in range(len(v)):
        given, x, first = v[k], out[k], zeros + nonnegs
        x[:zeros] = 0.0
        for i in range(zeros, first):
            x[uint64(i)] = max(given[uint64(i)], 0.0)
        for p, q, times in repeats:
            part, shape = slice(first, first + times * (p + q)), (times, p + q)
            scalar_rows(given[part].reshape(shape), p, x[part].reshape(shape), totals, counts)
            first = part.stop


def _solver(uses_kernels: bool) -> Callable[..., None]:
    @njit(error_model="numpy")
    def solve(targets: np.ndarray, p: int, solutions: np.ndarray) -> None:
        """Projected gradient on a tridiagonal quadratic, for each target in turn."""
        n = targets.shape[1]
        work, stack, moved = kernels.workspace(n), np.empty((2, n + 1)), np.empty((1, n))
        totals, counts = stack[0], stack[1]
        solutions[:] = 0.0
        for k in range(len(targets)):
            x = solutions[k : k + 1]
            for _ in range(STEPS):
                for i in range(n):
                    neighbours = x[0, max(i - 1, 0)] + x[0, min(i + 1, n - 1)]
                    moved[0, i] = (2 * x[0, i] + neighbours + targets[k, i]) / 6
                if uses_kernels:
                    kernels.project_mesoc(moved[0], p, x[0], work)
                else:
                    scalar_rows(moved, p, x, totals, counts)

    return solve


solve_with_kernels, solve_with_baseline = _solver(True), _solver(False)


@njit(error_model="numpy")
def solve_in_columns(targets: np.ndarray, p: int, solutions: np.ndarray) -> None:
    """The same steps, on blocks that hold a problem in each column."""
    n = targets.shape[1]
    work, x, moved = kernels.workspace(n), np.empty((n, BLOCK)), np.empty((n, BLOCK))
    for first in range(0, len(targets), BLOCK):
        x[:], target = 0.0, targets[first : first + BLOCK].T.copy()
        for _ in range(STEPS):
            for i in range(n):
                above, below = max(i - 1, 0), min(i + 1, n - 1)
                for k in range(x.shape[1]):
                    moved[i, k] = (2 * x[i, k] + (x[above, k] + x[below, k]) + target[i, k]) / 6
            kernels.project_mesoc(moved.T, p, x.T, work)
        solutions[first : first + BLOCK] = x.T

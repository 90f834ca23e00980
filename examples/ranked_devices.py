"""Least squares under a MESOC constraint, for thousands of problems in one compiled loop.

Devices are ranked from farthest to nearest to a source. The unknowns are the distances x of all
but the nearest, and the nearest one's position u, so that x[0] >= ... >= x[-1] >= |u|. There are
noisy readings of each unknown, and of the gaps between neighbouring distances.

Needs the `examples` extra. Saves ranked_devices.png.
"""

from functools import partial
from timeit import timeit

import matplotlib.pyplot as plt
import numpy as np
from numba import njit, prange

from mesoc_numba import kernels

P, Q, PROBLEMS = 8, 2, 5000
BLOCK, ITERATIONS = 64, 100


@njit
def descend(gram: np.ndarray, t: np.ndarray, step: float, x: np.ndarray, out: np.ndarray) -> None:
    """Take a gradient step in each row. G is tridiagonal."""
    for row in range(len(x)):
        for i in range(P + Q):
            gradient = -t[row, i]
            for j in range(max(i - 1, 0), min(i + 2, P + Q)):
                gradient += gram[i, j] * x[row, j]
            out[row, i] = x[row, i] - step * gradient


@njit
def advance(x: np.ndarray, new: np.ndarray, momentum: float, ahead: np.ndarray) -> None:
    for i in range(len(x)):
        x[i], ahead[i] = new[i], new[i] + momentum * (new[i] - x[i])


@njit(parallel=True)
def fit(gram: np.ndarray, targets: np.ndarray, step: float, in_blocks: bool) -> np.ndarray:
    """Minimise x.Gx / 2 - t.x over the cone for each t, by accelerated projected gradient.

    Each thread takes a block of problems at a time, and steps them together.
    """
    solutions, n = np.zeros_like(targets), len(gram)
    for k in prange((len(targets) + BLOCK - 1) // BLOCK):
        x, t = solutions[k * BLOCK : (k + 1) * BLOCK], targets[k * BLOCK : (k + 1) * BLOCK]
        work, ahead, trial = kernels.workspace(n), np.zeros_like(x), np.empty_like(x)
        for iteration in range(ITERATIONS):
            descend(gram, t, step, ahead, trial)
            if in_blocks:
                kernels.project_mesoc(trial, P, trial, work)
            else:
                for row in range(len(x)):
                    kernels.project_mesoc(trial[row], P, trial[row], work)
            advance(x.ravel(), trial.ravel(), iteration / (iteration + 3), ahead.ravel())
    return solutions


rng = np.random.default_rng(0)
position = rng.normal(0, 2, (PROBLEMS, Q))
gaps = rng.exponential(0.5, (PROBLEMS, P))
distances = np.linalg.norm(position, axis=1, keepdims=True) + gaps.cumsum(axis=1)[:, ::-1]
truth = np.hstack([distances, position])

design = np.vstack([np.eye(P + Q), np.eye(P - 1, P + Q) - np.eye(P - 1, P + Q, 1)])
gram = design.T @ design
step = 1 / np.linalg.eigvalsh(gram)[-1]

noises, errors = [0.25, 0.5, 1, 2, 4], []
for noise in noises:
    readings = truth @ design.T + rng.normal(0, noise, (PROBLEMS, len(design)))
    targets = readings @ design
    estimates = np.array([np.linalg.solve(gram, targets.T).T, fit(gram, targets, step, True)])
    squares = (estimates - truth) ** 2
    errors.append([np.sqrt(part.mean(axis=(1, 2))) for part in np.split(squares, [P], axis=2)])
    (a, b), (c, d) = errors[-1]
    print(
        f"noise {noise:4}: RMS error of distances {a:.2f} -> {b:.2f}, position {c:.2f} -> {d:.2f}"
    )

solvers = [partial(fit, gram, targets, step, in_blocks) for in_blocks in (True, False)]
blocks, rows = np.min([[timeit(solve, number=1) for solve in solvers] for _ in range(7)], axis=0)
print(f"Solved in {1e3 * blocks:.0f} ms: {rows / blocks:.1f} times as fast as a vector at a time")

figure, panels = plt.subplots(1, 2, figsize=(9, 4), sharey=True, layout="constrained")
for k, title in enumerate(["Distances", "Position of the nearest device"]):
    panels[k].plot(noises, np.array(errors)[:, k], "o-", label=["unconstrained", "in the MESOC"])
    panels[k].set(title=title, xlabel="noise of a reading")
panels[0].set_ylabel(f"RMS error over {PROBLEMS:,} problems")
panels[0].legend()
figure.savefig("ranked_devices.png", dpi=110)
print("Saved ranked_devices.png")

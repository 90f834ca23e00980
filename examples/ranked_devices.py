"""Least squares under a MESOC constraint, for thousands of problems in one call.

Devices are ranked from farthest to nearest to a source. The unknowns are the distances x of all
but the nearest, and the nearest one's position u, so that x[0] >= ... >= x[-1] >= |u|. There are
noisy readings of each unknown, and of the gaps between neighbouring distances.

Needs the `examples` extra. Saves ranked_devices.png.
"""

import matplotlib.pyplot as plt
import numpy as np

import mesoc_numba as mn

P, Q, PROBLEMS = 8, 2, 5000
NOISES = np.array([0.25, 0.5, 1, 2, 4])

rng = np.random.default_rng(0)
position, gaps = rng.normal(0, 2, (PROBLEMS, Q)), rng.exponential(0.5, (PROBLEMS, P))
distances = np.linalg.norm(position, axis=1, keepdims=True) + gaps.cumsum(axis=1)[:, ::-1]
truth = np.hstack([distances, position])
design = np.vstack([np.eye(P + Q), np.eye(P - 1, P + Q) - np.eye(P - 1, P + Q, 1)])
readings = rng.normal(truth @ design.T, NOISES[:, None, None])

result = mn.solvers.least_squares(mn.MESOC(P, Q), design, readings)
unconstrained = readings @ np.linalg.pinv(design).T
print(f"Solved {np.sum(result.status == mn.solvers.Status.SOLVED):,} problems")

figure, panels = plt.subplots(1, 2, figsize=(9, 4), sharey=True, layout="constrained")
parts = {"Distances": slice(P), "Position of the nearest device": slice(P, None)}
for axes, (title, part) in zip(panels, parts.items(), strict=True):
    squares = (np.array([unconstrained, result.x]) - truth)[..., part] ** 2
    errors = np.sqrt(squares.mean(axis=(2, 3))).T
    print(f"{title}, RMS error:", ", ".join(f"{a:.2f} -> {b:.2f}" for a, b in errors))
    axes.plot(NOISES, errors, "o-", label=["unconstrained", "in the MESOC"])
    axes.set(title=title, xlabel="noise of a reading")
panels[0].set_ylabel(f"RMS error over {PROBLEMS:,} problems")
panels[0].legend()
figure.savefig("ranked_devices.png", dpi=110)
print("Saved ranked_devices.png")

"""Dose-response curves for each compound of a table, with outliers and unknown directions.

The data are simulated, so each ED50 can be compared with the truth. Needs the `examples` extra.
Saves dose_response.png.
"""

import matplotlib.pyplot as plt
import numpy as np

import mesoc_numba as mn

# For each compound: its ED50 in µM, and its Hill slope, which is negative if the response falls.
TRUTH = {"A": (0.1, 1.0), "B": (3.0, -1.2), "C": (0.6, 2.0), "D": (0.05, -0.8), "E": (10.0, 1.5)}
TRUTH["F"] = (3000.0, -1.0)  # too weak to reach 50% at any dose that is tried
LOG_DOSES, REPLICATES = np.linspace(-3, 2, 11), 7

rng = np.random.default_rng(0)
compound = np.repeat(list(TRUTH), len(LOG_DOSES) * REPLICATES)
log_dose = np.tile(LOG_DOSES, len(TRUTH) * REPLICATES)
ed50, slope = np.array([TRUTH[name] for name in compound]).T
response = 100 / (1 + (ed50 / 10**log_dose) ** slope) + rng.normal(0, 5, len(compound))
is_outlier = rng.random(len(compound)) < 0.06
response[is_outlier] = rng.uniform(150, 300, is_outlier.sum())

table = {"x": log_dose, "by": compound, "increasing": "auto", "centered": True}
medians = mn.isotonic_curves(response, quantile=0.5, **table)
means = mn.isotonic_curves(response, **table)  # for comparison
found, by_means = (10 ** curves.inverse(50, by=medians.labels) for curves in (medians, means))

print("ED50 in µM:   true   median fit   mean fit")
figure, panels = plt.subplots(2, 3, figsize=(11, 6), sharex=True, sharey=True, layout="constrained")
grid = np.linspace(LOG_DOSES[0], LOG_DOSES[-1], 400)
for k, (name, axes) in enumerate(zip(medians.labels, panels.flat, strict=True)):
    print(f"{name:10}{TRUTH[name][0]:8.3g}{found[k]:13.3g}{by_means[k]:11.3g}")
    rows = compound == name
    axes.plot(10 ** log_dose[rows], response[rows], ".", color="gray", alpha=0.6, label="wells")
    axes.plot(10**grid, means[name](grid), "--", color="C1", label="mean fit")
    axes.plot(10**grid, medians[name](grid), color="C0", label="median fit")
    axes.plot(found[k], 50, "o", color="black", label="ED50")
    estimate = "not reached" if np.isnan(found[k]) else f"{found[k]:.2g} µM"
    axes.set(xscale="log", title=f"{name}: ED50 {estimate} (true {TRUTH[name][0]:g})")
figure.supxlabel("dose (µM)")
figure.supylabel("response (% of control)")
figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
figure.savefig("dose_response.png", dpi=110)
print("Saved dose_response.png")

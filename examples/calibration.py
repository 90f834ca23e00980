"""Calibrate three classifiers, with bootstrap bands: 3,000 isotonic curves in one call.

The bands are nominally 90%, but are far too narrow where a curve is near 0 or 1. There all the
outcomes agree, and so do all the bootstrap samples. docs/curves.md has their measured coverage.

Needs the `examples` extra; the Wisconsin breast cancer data ship with scikit-learn. Saves
calibration.png.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_breast_cancer
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_predict
from sklearn.neighbors import KNeighborsClassifier
from sklearn.preprocessing import scale

import mesoc_numba as mn

DRAWS = 1000
MODELS = {
    "Over-regularised logistic regression": LogisticRegression(C=0.001),
    "Shallow random forest": RandomForestClassifier(max_depth=2, random_state=0),
    "50 nearest neighbours": KNeighborsClassifier(50),
}

features, benign = load_breast_cancer(return_X_y=True)
scores = np.array(
    [
        cross_val_predict(model, scale(features), benign, method="predict_proba")[:, 1]
        for model in MODELS.values()
    ]
)
curves = mn.isotonic_curves(benign, x=scores)
calibrated = curves(scores)

# The weights are how often each case is drawn. With `skipna`, a weight may be 0.
n = len(benign)
counts = np.random.default_rng(0).multinomial(n, np.full(n, 1 / n), (DRAWS, 1))
grid = np.linspace(0, 1, 501)
draws = mn.isotonic_curves(benign, x=scores, weights=counts, skipna=True)
low, high = np.quantile(draws(grid), [0.05, 0.95], axis=0)

figure, panels = plt.subplots(1, 3, figsize=(11, 4), sharey=True, layout="constrained")
for k, (name, axes) in enumerate(zip(MODELS, panels, strict=True)):
    before, after = (np.mean((x[k] - benign) ** 2) for x in (scores, calibrated))
    print(f"{name}: Brier score {before:.3f} -> {after:.3f}, on the cases that were fitted")
    axes.plot([0, 1], [0, 1], ":", color="gray", label="already calibrated")
    axes.plot(curves[k].knots, curves[k].levels, ".-", label="isotonic curve")
    axes.fill_between(grid, low[k], high[k], alpha=0.25, label="bootstrap band, nominally 90%")
    axes.set(title=name, xlabel="cross-validated score")
panels[0].set_ylabel("share of tumours that are benign")
figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
figure.supxlabel(
    "Near 0 and 1 the bands are far too narrow, and cover much less than 90%.", size=10
)
figure.savefig("calibration.png", dpi=110)
print("Saved calibration.png")

"""Curves and tables: some data, and the same jobs done without `isotonic_curves` and `by`."""

from importlib import import_module
from typing import Any

import numpy as np
from scipy import special

import mesoc_numba as mn


def scores(curves: int, n: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Outcomes, the scores that classifiers gave them, and as many new scores."""
    rng = np.random.default_rng(0)
    x, new = rng.standard_normal((2, curves, n))
    return 1.0 * (rng.random(x.shape) < special.expit(x)), x, new


def calibrate(y: np.ndarray, x: np.ndarray, new: np.ndarray) -> np.ndarray:
    return mn.isotonic_curves(y, x=x)(new)


def calibrate_by_estimator(
    module: str, y: np.ndarray, x: np.ndarray, new: np.ndarray
) -> np.ndarray:
    """With the `IsotonicRegression` of scikit-learn's module, or of ours."""
    model = import_module(module).IsotonicRegression(out_of_bounds="clip")
    return np.array([model.fit(x[k], y[k]).predict(new[k]) for k in range(len(y))])


def noisy(shape: str, rows: int, n: int) -> np.ndarray:
    """Vectors that are "rising" or "peaked" but for noise, or else "falling" with none."""
    noise, grid = np.random.default_rng(0).standard_normal((rows, n)), np.linspace(-2, 2, n)
    if shape == "peaked":
        return 3 * np.exp(-(grid**2)) + 0.3 * noise
    return grid + noise if shape == "rising" else np.tile(-grid, (rows, 1))


def quantiles_by_model_diagnostics(y: np.ndarray, quantile: float) -> np.ndarray:
    from model_diagnostics._utils.isotonic import isotonic_regression

    return np.array(
        [isotonic_regression(row, functional="quantile", level=quantile)[0] for row in y]
    )


def peaks_by_matcouply(y: np.ndarray) -> np.ndarray:
    from matcouply._unimodal_regression import unimodal_regression

    return unimodal_regression(y.T).T


def shuffled_table(kind: str, labels: int, rows: int) -> Any:
    import pandas as pd

    rng = np.random.default_rng(0)
    x, noise = rng.standard_normal((2, rows))
    label = pd.Series(rng.integers(10**12, size=labels)).astype(
        "int64" if kind == "integer" else str
    )
    label = label.take(rng.integers(labels, size=rows)).reset_index(drop=True)
    return pd.DataFrame({"label": label, "x": x, "y": x + noise})


def fit_by_label(table: Any) -> np.ndarray:
    return mn.isotonic_regression(table.y, x=table.x, by=table.label)


def fit_by_sorting(table: Any) -> np.ndarray:
    rows, fit = table.sort_values("label", kind="stable"), np.empty(len(table))
    offsets = np.append(0, rows.groupby("label", sort=False).size().cumsum())
    fit[rows.index] = mn.isotonic_regression(rows.y, x=rows.x, offsets=offsets)
    return fit

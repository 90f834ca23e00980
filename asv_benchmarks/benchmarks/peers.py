"""The same jobs by way of other libraries. Each is imported only when it is used."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np


def _through_isotonic(fit: Callable[[np.ndarray], np.ndarray], v: np.ndarray, p: int) -> np.ndarray:
    """`fit` makes each row non-increasing; the rest is vectorised NumPy."""
    r = np.linalg.norm(v[:, p:], axis=1, keepdims=True)
    t = np.maximum(fit(np.hstack([v[:, :p], r])), 0)
    return np.hstack([t[:, :p], v[:, p:] * (t[:, p:] / r)])


def scipy(v: np.ndarray, p: int) -> np.ndarray:
    from scipy.optimize import isotonic_regression

    return _through_isotonic(
        lambda rows: np.array([isotonic_regression(y, increasing=False).x for y in rows]), v, p
    )


def scikit_learn(v: np.ndarray, p: int) -> np.ndarray:
    from sklearn.isotonic import isotonic_regression

    return _through_isotonic(
        lambda rows: np.array([isotonic_regression(y, increasing=False) for y in rows]), v, p
    )


def torchisotonic(v: np.ndarray, p: int) -> np.ndarray:
    import torch
    from torchisotonic import isotonic

    return _through_isotonic(
        lambda rows: isotonic(torch.from_numpy(rows), increasing=False).numpy(), v, p
    )


def clarabel(v: np.ndarray, p: int) -> np.ndarray:
    return clarabel_least_squares(np.eye(v.shape[1]), v, p)


def clarabel_least_squares(design: np.ndarray, y: np.ndarray, p: int) -> np.ndarray:
    """One conic program over the MESOC for each row."""
    import clarabel
    from scipy import sparse

    n = design.shape[1]
    rows = [sparse.eye(p - 1, n, 1) - sparse.eye(p - 1, n), -sparse.eye(n - p + 1, n, p - 1)]
    cones = [clarabel.NonnegativeConeT(p - 1), clarabel.SecondOrderConeT(n - p + 1)]
    gram, constraints = sparse.triu(design.T @ design, format="csc"), sparse.vstack(rows, "csc")
    levels, settings = np.zeros(n), clarabel.DefaultSettings()
    settings.verbose = False
    solvers = (
        clarabel.DefaultSolver(gram, -c, constraints, levels, cones, settings) for c in y @ design
    )
    return np.array([solver.solve().x for solver in solvers])


def scikit_learn_groups(y: np.ndarray, x: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    from sklearn.isotonic import IsotonicRegression

    fit = IsotonicRegression().fit_transform
    return np.concatenate([fit(x[i:j], y[i:j]) for i, j in pairwise(offsets)])


def pandas_groups(y: np.ndarray, x: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """One sort of the table, then SciPy's fit of each group."""
    import pandas as pd
    from scipy.optimize import isotonic_regression

    group = np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))
    table = pd.DataFrame({"group": group, "x": x, "y": y}).sort_values(["group", "x"])
    fits = table.groupby("group", group_keys=False)["y"].apply(
        lambda y: pd.Series(isotonic_regression(y).x, y.index)
    )
    return fits.sort_index().to_numpy()

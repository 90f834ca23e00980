"""The manual's recipe for ADMM on one large sparse problem, and the same problem in Clarabel."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

import mesoc_numba as mn


def blurred(p: int) -> tuple[mn.MESOC, Any, np.ndarray]:
    cone, rng = mn.MESOC(p, p // 10), np.random.default_rng(0)
    a = sp.diags([0.25, 0.5, 0.25], [-1, 0, 1], (cone.dim, cone.dim))
    truth = np.r_[np.linspace(9, 1, p), rng.normal(0, 0.9 / np.sqrt(cone.q), cone.q)]
    return cone, a, rng.normal(a @ truth, 0.1)


def by_admm(cone: mn.MESOC, a: Any, y: np.ndarray, rho: float = 0.5) -> np.ndarray:
    x, u = np.zeros((2, cone.dim))
    solve = splu((a.T @ a + rho * sp.identity(cone.dim)).tocsc()).solve
    for _ in range(1000):
        free = solve(a.T @ y + rho * (x - u))
        before, x = x, cone.project(free + u)
        u += free - x
        if max(abs(free - x).max(), abs(x - before).max()) < 1e-8:
            break
    return x


def by_clarabel(cone: mn.MESOC, a: Any, y: np.ndarray) -> Callable[[], np.ndarray]:
    """Clarabel gets the normal equations in its own form, made beforehand."""
    import clarabel

    p, n = cone.p, cone.dim
    falls = sp.eye(p - 1, n) - sp.eye(p - 1, n, 1)
    rows = -sp.vstack([falls, sp.eye(cone.q + 1, n, p - 1)], "csc")
    cones = [clarabel.NonnegativeConeT(p - 1), clarabel.SecondOrderConeT(cone.q + 1)]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    data = sp.triu(a.T @ a, format="csc"), -(a.T @ y), rows, np.zeros(n), cones, settings
    return lambda: np.array(clarabel.DefaultSolver(*data).solve().x)

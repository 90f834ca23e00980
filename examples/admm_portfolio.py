"""The paper's portfolio model with long-only and sector limits, by ADMM in compiled code.

With such limits the model has no closed form. It becomes a conic program,

    minimise c @ x  subject to  b - A @ x in K

where K is a product of a zero cone, an orthant and a MESOC. The solver below takes any cone. Its
answer is checked against Clarabel's. Needs the `examples` extra.
"""

import cvxpy as cp
import numpy as np
from numba import njit

import mesoc_numba as mn
from mesoc_numba import kernels

MONTHS, ASSETS, SECTORS = 36, 12, 3
RISK_AVERSION, SECTOR_LIMIT = 0.15, 0.4


@njit
def admm(
    cone: mn.Cone, a: np.ndarray, b: np.ndarray, c: np.ndarray, rho: float, tol: float
) -> tuple[np.ndarray, int]:
    """Return x and the number of steps. s is the slack b - A x, and u the scaled multiplier."""
    inverse = np.linalg.inv(a.T @ a)
    s, u, work = np.zeros(cone.dim), np.zeros(cone.dim), kernels.workspace(cone.dim)
    for step in range(1, 100_000):
        x = inverse @ (a.T @ (b - s - u) - c / rho)
        slack, previous = b - a @ x, s.copy()
        kernels.project(cone, slack - u, s, work)
        u += s - slack
        if max(np.abs(s - slack).max(), np.abs(s - previous).max()) < tol:
            return x, step
    raise RuntimeError("ADMM did not converge")


rng = np.random.default_rng(3)
returns = rng.normal(np.linspace(0, 0.02, ASSETS), 0.04, (MONTHS, ASSETS))
r = returns.mean(axis=0)
deviations = returns - r
calmest = np.abs(deviations.mean(axis=1)).argmin()  # the paper's j*, taken at equal weights
norm = np.linalg.norm(deviations[calmest])
in_sector = np.kron(np.eye(SECTORS), np.ones(ASSETS // SECTORS))

# x = (y, w): a bound on the deviation in each month, in falling order, and the weights.
y, w = np.split(np.eye(MONTHS + ASSETS), [MONTHS])
constraints = [  # each is a cone, with its rows of A and of b
    (mn.ZeroCone(1), w.sum(axis=0, keepdims=True), 1.0),  # the weights sum to 1
    (mn.NonnegCone(ASSETS), -w, 0.0),  # long only
    (mn.NonnegCone(SECTORS), in_sector @ w, SECTOR_LIMIT),
    (mn.MESOC(MONTHS, ASSETS), -np.vstack([y, norm * w]), 0.0),  # y[0] >= ... >= norm * |w|
]
cone = mn.ProductCone([part for part, _, _ in constraints])
a = np.vstack([rows for _, rows, _ in constraints])
b = np.concatenate([np.full(part.dim, level) for part, _, level in constraints])
c = np.r_[np.full(MONTHS, RISK_AVERSION / MONTHS), -r]

x, steps = admm(cone, a, b, c, rho=0.05, tol=1e-10)
weights = x[MONTHS:]
print(f"ADMM on {cone} took {steps} steps.")
print("Weights:", weights.round(3) + 0.0)
print("Sectors:", (in_sector @ weights).round(3))

bounds, held = cp.Variable(MONTHS), cp.Variable(ASSETS)
limits = [cp.sum(held) == 1, held >= 0, in_sector @ held <= SECTOR_LIMIT]
limits += [cp.diff(bounds) <= 0, bounds[-1] >= norm * cp.norm(held)]
problem = cp.Problem(cp.Minimize(c @ cp.hstack([bounds, held])), limits)
problem.solve(cp.CLARABEL, tol_gap_abs=1e-12, tol_gap_rel=1e-12)
print(f"The weights are within {np.abs(weights - held.value).max():.0e} of Clarabel's.")

"""A batch of linear complementarity problems on the MESOC, by a semismooth Newton method.

Each problem asks for x in the cone K such that y = M @ x + q is in the dual cone, and x @ y = 0.
With P the projection onto K, any z splits into x = P(z) and y = P(z) - z, which have those three
properties. So it is enough to solve

    F(z) = M @ P(z) + q + z - P(z) = 0

The problems are made from known solutions, which the answers are checked against. Needs SciPy,
which Numba uses for linear algebra.
"""

import numpy as np
from numba import njit, prange

import mesoc_numba as mn
from mesoc_numba import kernels

PROBLEMS, MOST_STEPS = 10_000, 50


@njit
def newton(cone: mn.Cone, m: np.ndarray, q: np.ndarray, x: np.ndarray) -> int:
    """Put the solution in x, and return the number of steps."""
    # F adds x to y, so they must be of one size. Dividing M and q by one number leaves x as it is.
    unit = np.linalg.norm(m) / np.sqrt(cone.dim)
    m, q = m / unit, q / unit
    work, z, identity = kernels.workspace(cone.dim), np.zeros(cone.dim), np.eye(cone.dim)
    jacobian, f = np.empty_like(identity), q.copy()
    x[:] = 0.0
    for step in range(MOST_STEPS):
        size = np.linalg.norm(f)
        if size <= 1e-13 * np.linalg.norm(q):
            return step
        kernels.jvp(cone, z, identity, jacobian, work)  # every row of the Jacobian of P at z
        direction = np.linalg.solve((m - identity) @ jacobian + identity, -f)
        for halvings in range(20):
            trial = z + 0.5**halvings * direction
            kernels.project(cone, trial, x, work)
            f = m @ x + q + trial - x
            if np.linalg.norm(f) < size:
                break
        z = trial
    return MOST_STEPS


@njit(parallel=True)
def solve_all(cone: mn.Cone, m: np.ndarray, q: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    x, steps = np.empty_like(q), np.empty(len(q), np.int64)
    for k in prange(len(q)):
        steps[k] = newton(cone, m[k], q[k], x[k])
    return x, steps


cone, rng = mn.MESOC(6, 4), np.random.default_rng(0)
root, turn = rng.standard_normal((2, PROBLEMS, cone.dim, cone.dim)) / np.sqrt(cone.dim)
# The symmetric part of M is positive definite, so each problem has one solution.
m = root @ root.swapaxes(1, 2) + np.eye(cone.dim) + turn - turn.swapaxes(1, 2)
planted, y = cone.decompose(rng.standard_normal((PROBLEMS, cone.dim)))
q = y - np.einsum("kij,kj->ki", m, planted)

x, steps = solve_all(cone, m, q)
in_other_units, _ = solve_all(cone, 1000 * m, 1000 * q)
error = np.abs(np.array([x, in_other_units]) - planted).max()
print(
    f"Solved {PROBLEMS:,} problems in {steps.mean():.1f} steps on average, {steps.max()} at most."
)
print(f"The answers are within {error:.0e} of the planted solutions, in any units.")

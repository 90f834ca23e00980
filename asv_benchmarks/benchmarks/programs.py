"""Batches of small convex programs, and the same by way of Clarabel and of DAQP."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline

import mesoc_numba as mn
from mesoc_numba import solvers  # older commits, which asv and `regress` run too, lack its names

Rng = np.random.Generator


class Batch(NamedTuple):
    """Its cones are free, monotone nonnegative or MESOCs, and only c, P and the limits vary."""

    cone: mn.Cone
    c: np.ndarray
    P: Any
    rows: list[solvers.LinearConstraint]
    cones: list[solvers.ConeConstraint]

    def solve(self) -> solvers.Solution:
        return solvers.minimize(self.cone, self.c, P=self.P, constraints=[*self.rows, *self.cones])

    def matrix(self, k: int) -> np.ndarray:
        P = np.asarray(0.0 if self.P is None else self.P)
        return P[k] if P.ndim == 3 else P if P.ndim else P * np.eye(self.cone.dim)


def friction(n: int, count: int, rng: Rng) -> Batch:
    """Forces at n / 3 contacts, each in a friction cone, with a P for each problem."""
    root = rng.standard_normal((count, n, n // 2))
    P = root @ root.swapaxes(1, 2) / n + 1e-3 * np.eye(n)
    forces = np.diag(np.resize([0.6, 1, 1], n)).reshape(-1, 3, n)
    cones = [solvers.ConeConstraint(mn.MESOC(1, 2), A) for A in forces]
    return Batch(mn.FreeCone(n), rng.standard_normal((count, n)), P, [], cones)


def linear(n: int, count: int, rng: Rng) -> Batch:
    """A dense linear program over three cones, with a planted solution."""
    x, c, cones = rng.standard_normal((count, n)), 0.0, []
    for cone in mn.MESOC(1, n // 2), mn.MESOC(n, n // 4), mn.MonotoneNonnegCone(n):
        A = rng.standard_normal((cone.dim, n))
        s, y = cone.decompose(rng.standard_normal((count, cone.dim)))
        c, cones = c + y @ A, [*cones, solvers.ConeConstraint(cone, A, s - x @ A.T)]
    return Batch(mn.FreeCone(n), np.asarray(c), None, [], cones)


def cut(n: int, count: int, rng: Rng) -> Batch:
    """A projection onto the MESOC, cut by five equations."""
    cone, A = mn.MESOC(n - n // 4, n // 4), rng.standard_normal((5, n))
    inside = cone.project(rng.standard_normal((count, n)) + np.linspace(6, 0, n))
    v, levels = inside + rng.standard_normal((count, n)), inside @ A.T
    return Batch(cone, -v, 1.0, [solvers.LinearConstraint(A, levels, levels)], [])


def portfolio(n: int, count: int, rng: Rng, days: int = 252) -> Batch:
    """The paper's model, long only, with caps on each asset and on four sectors."""
    weights = 10 * np.eye(n, days + n, days)
    risk = np.outer(rng.uniform(0.1, 2, count), np.full(days, 1 / days))
    rows = [
        solvers.LinearConstraint(weights.sum(axis=0, keepdims=True), 1, 1),
        solvers.LinearConstraint(weights, 0, 3 / n),
    ]
    rows += [solvers.LinearConstraint(weights.reshape(4, -1, days + n).sum(axis=1), ub=0.3)]
    return Batch(mn.MESOC(days, n), np.c_[risk, -rng.normal(0.1, 0.05, (count, n))], None, rows, [])


def spline(n: int, count: int, rng: Rng) -> Batch:
    """A smooth falling spline, with a cap and a given mean."""
    t = np.linspace(0, 1, 100)
    basis = BSpline.design_matrix(t, np.pad(np.linspace(0, 1, n - 2), 3, "edge"), 3).toarray()
    y = rng.normal(1 / (1 + np.exp(12 * (t - rng.random((count, 1))))), 0.2)
    mean, bends = y.mean(axis=1, keepdims=True).clip(0.05, 0.95), np.diff(np.eye(n), 2, 0)
    rows = [
        solvers.LinearConstraint(basis.mean(axis=0, keepdims=True), mean, mean),
        solvers.LinearConstraint(np.eye(1, n), ub=1),
    ]
    return Batch(mn.MonotoneNonnegCone(n), -y @ basis, basis.T @ basis + bends.T @ bends, rows, [])


def control(n: int, count: int, rng: Rng) -> Batch:
    """Bring a mass to rest in n steps, with limits on its acceleration and its speed."""
    speeds = 0.2 * np.tri(n)
    places = speeds @ (speeds - 0.1 * np.eye(n))
    place, speed = rng.uniform(-4, 4, (count, 1)), rng.uniform(-0.9, 0.9, (count, 1))
    c = (place + speed * speeds.sum(axis=1)) @ places + 0.1 * speed * speeds.sum(axis=0)
    P = places.T @ places + 0.1 * (speeds.T @ speeds + np.eye(n))
    rows = [
        solvers.LinearConstraint(np.eye(n), -1, 1),
        solvers.LinearConstraint(speeds, -1 - speed, 1 - speed),
    ]
    return Batch(mn.FreeCone(n), c, P, rows, [])


FAMILIES = {
    family.__name__: family for family in (friction, linear, cut, portfolio, spline, control)
}
CASES = [(name, n) for name in ("friction", "linear", "spline", "control") for n in (12, 48)]
CASES += [("cut", 100), ("cut", 1000), ("portfolio", 20)]


def _split(batch: Batch) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[Any]]:
    """A, lb and ub of all the linear rows, and (A, b) for each second-order cone."""
    count, n = batch.c.shape
    rows, rounds = [(x.A, x.lb, x.ub) for x in batch.rows], []
    own = [] if batch.cone == mn.FreeCone(n) else [solvers.ConeConstraint(batch.cone, np.eye(n))]
    for x in (*own, *batch.cones):
        b, p, dim = np.broadcast_to(x.b, (count, x.cone.dim)), x.cone.p, x.cone.dim
        steps = (np.eye(p, dim) - np.eye(p, dim, 1))[: p - (p < dim)]
        rows.append((steps @ x.A, -b @ steps.T, np.inf))
        rounds += [(x.A[p - 1 :], b[:, p - 1 :])] if p < dim else []
    lb, ub = (np.hstack([np.broadcast_to(x[k], (count, len(x[0]))) for x in rows]) for k in (1, 2))
    return np.vstack([x[0] for x in rows]), lb, ub, rounds


def by_clarabel(batch: Batch, count: int) -> Callable[[], np.ndarray]:
    """It gets sparse data, and keeps its workspace from one problem to the next."""
    import clarabel

    A, lb, ub, rounds = _split(batch)
    equal = lb[0] == ub[0]
    above, below = (np.isfinite(x[0]) & ~equal for x in (ub, lb))
    matrix = np.vstack([A[equal], A[above], -A[below], *(-x for x, _ in rounds)])
    b = np.hstack([ub[:, equal], ub[:, above], -lb[:, below], *(x for _, x in rounds)])
    cones = [clarabel.ZeroConeT(equal.sum()), clarabel.NonnegativeConeT(above.sum() + below.sum())]
    cones += [clarabel.SecondOrderConeT(len(x)) for x, _ in rounds]
    own = [
        sparse.triu(batch.matrix(k), format="csc")
        for k in range(count if np.ndim(batch.P) == 3 else 1)
    ]
    settings = clarabel.DefaultSettings()
    settings.verbose = settings.presolve_enable = False
    solver = clarabel.DefaultSolver(
        own[0], batch.c[0], sparse.csc_matrix(matrix), b[0], cones, settings
    )

    def solve(k: int) -> list[float]:
        solver.update(q=batch.c[k], b=b[k], **{"P": own[k]} if len(own) > 1 else {})
        return solver.solve().x

    return lambda: np.array([solve(k) for k in range(count)])


def by_daqp(batch: Batch, count: int) -> Callable[[], np.ndarray]:
    """For a shared P, which it factorises once, and no round cones."""
    import daqp

    (A, lb, ub, _), model, n = _split(batch), daqp.Model(), batch.cone.dim
    A = A[n:] if np.array_equal(A[:n], np.eye(n)) else A  # limits with no rows are simple bounds
    lb, ub = lb.clip(-1e30).astype(float, "C"), ub.clip(None, 1e30).astype(float, "C")
    sense = np.where(lb[0] == ub[0], 5, 0).astype(np.intc)
    model.setup(batch.P, batch.c[0], A, ub[0], lb[0], sense)

    def solve(k: int) -> np.ndarray:
        model.update(f=batch.c[k], bupper=ub[k], blower=lb[k], sense=sense.copy())
        return np.array(model.solve()[0])

    return lambda: np.array([solve(k) for k in range(count)])

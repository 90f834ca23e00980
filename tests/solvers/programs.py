"""Convex programs whose solutions, rays or certificates are planted, and checks in NumPy."""

import warnings
from typing import NamedTuple

import numpy as np

import mesoc_numba as mn
from mesoc_numba.solvers import ConeConstraint, LinearConstraint, SolverWarning, minimize

PRIMALS = [
    mn.MESOC(4, 3),
    mn.MESOC(3, 1),
    mn.ESOC(3, 2),
    mn.SecondOrderCone(4),
    mn.MonotoneCone(5),
    mn.MonotoneNonnegCone(6),
    mn.NonnegCone(5),
    mn.ProductCone([mn.FreeCone(2), mn.MESOC(2, 2), mn.ZeroCone(1), mn.MonotoneCone(3).dual]),
]
CONES = [*PRIMALS, *(cone.dual for cone in PRIMALS), mn.FreeCone(6)]
COSTS = ["linear", "number", "definite", "singular"]
KINDS = ["plain", "tip", "ties", "dependent", "sparse"]


class Program(NamedTuple):
    """A batch of problems with one cone constraint and one linear, and a solution of each."""

    cone: mn.Cone
    c: np.ndarray
    P: object
    inner: mn.Cone
    B: np.ndarray
    b: np.ndarray
    A: np.ndarray
    lb: np.ndarray
    ub: np.ndarray
    x: np.ndarray

    def solve(self, **options):
        constraints = [LinearConstraint(self.A, self.lb, self.ub)]
        constraints += [ConeConstraint(self.inner, self.B, self.b)]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SolverWarning)
            return minimize(self.cone, self.c, P=self.P, constraints=constraints, **options)

    def times_p(self, x):
        return times(self.P, x) if np.ndim(self.P) else (self.P or 0) * x

    def cost(self, x):
        return (x * (self.times_p(x) / 2 + self.c)).sum(axis=-1)

    def violation(self, x):
        rows = times(self.A, x)
        outside = np.maximum(self.lb - rows, rows - self.ub).max(axis=-1, initial=0)
        inner = self.inner.distance(times(self.B, x) + self.b)
        return np.max([outside, inner, self.cone.distance(x)], axis=0)

    def error(self, x, is_unique):
        """By the planted solution, or where there may be others by its cost."""
        size = 1 + np.abs(self.x).max(axis=-1)
        if is_unique:
            return np.abs(x - self.x).max(axis=-1) / size
        excess = np.abs(self.cost(x) - self.cost(self.x)) / (1 + np.abs(self.c).max(axis=-1))
        return np.maximum(excess, self.violation(x)) / size

    def nonstationarity(self, solution):
        y, z = solution.multipliers
        left = self.times_p(solution.x) + self.c - times(self.A.swapaxes(-1, -2), y)
        left -= times(self.B.swapaxes(-1, -2), z)
        return np.maximum(self.cone.dual.distance(left), np.abs((left * solution.x).sum(axis=-1)))


def times(matrix, x):
    return (matrix @ x[..., None])[..., 0]


def pair(cone, kind, count, rng):
    """A point of the cone and a normal to it there. With ties, many are degenerate."""
    v = rng.standard_normal((count, cone.dim))
    if kind == "ties":
        v = np.round(v)
    point, normal = cone.decompose(v)
    if kind == "tip":
        point, normal = (
            point * (rng.random((count, 1)) < 0.3),
            normal * (rng.random((count, 1)) < 0.7),
        )
    return point, normal


def matrix(rows, n, kind, count, rng):
    A = rng.standard_normal((count, rows, n))
    if kind in ("sparse", "ties"):
        A = np.round(A) * (rng.random(A.shape) < 0.6)
    if kind == "dependent" and rows > 3:
        A[:, 0], A[:, 1], A[:, 2] = A[:, -1], A[:, -1] - 2 * A[:, -2], 0
    return A


def planted(cone, inner, rows, cost, kind, count, rng):
    n, (x, mu), (s, z) = cone.dim, pair(cone, kind, count, rng), pair(inner, kind, count, rng)
    B, A = matrix(inner.dim, n, kind, count, rng), matrix(rows, n, kind, count, rng)
    root = rng.standard_normal((count, n, 2 * n if cost == "definite" else n // 2))
    P = {"linear": None, "number": 0.7}.get(cost, root @ root.swapaxes(1, 2) / n)
    role = rng.integers(5, size=(count, rows))  # at lb, at ub, an equation, inside, or free
    width = np.where(rng.random((2, count, rows)) < 0.3, np.inf, 0.1 + rng.random((2, count, rows)))
    lb = times(A, x) - np.choose(role, [0, width[0], 0, width[0], np.inf])
    ub = times(A, x) + np.choose(role, [width[1], 0, 0, width[1], np.inf])
    y = np.abs(rng.standard_normal((count, rows))) * np.choose(role, [1, -1, -1, 0, 0])
    y *= rng.random(y.shape) < (0.6 if kind in ("tip", "ties") else 1)
    program = Program(cone, None, P, inner, B, s - times(B, x), A, lb, ub, x)
    c = mu + times(A.swapaxes(1, 2), y) + times(B.swapaxes(1, 2), z) - program.times_p(x)
    return program._replace(c=c)


def rescaled(program, rows, unknowns, cost, rng):
    """The same problems in other units, each up to these powers of ten. Return x's units too."""
    count, n = program.c.shape

    def factors(power, length):
        return 10.0 ** (power * rng.uniform(-1, 1, (count, length)))

    is_free = program.cone == mn.FreeCone(n)
    units, r, t = (
        factors(unknowns, n if is_free else 1),
        factors(rows, program.A.shape[1]),
        factors(rows, 1),
    )
    worth, P = 10.0 ** (cost * rng.choice([-1, 1], (count, 1))), program.P
    if P is not None:
        P = (
            worth[..., None]
            * (P if np.ndim(P) else P * np.eye(n))
            * units[:, None]
            * units[..., None]
        )
    return program._replace(
        c=worth * program.c * units,
        P=P,
        B=t[..., None] * program.B * units[:, None],
        b=t * program.b,
        A=r[..., None] * program.A * units[:, None],
        lb=r * program.lb,
        ub=r * program.ub,
    ), units


def with_margins(program, margins, rng):
    """Add a row that the others allow up to a margin: a positive one makes a problem infeasible.

    With a margin of 0 it holds exactly at the planted x, which so stays a solution.
    """
    count = len(program.c)
    rows = times(program.A, program.x)
    y = rng.random(rows.shape) * ((rows <= program.lb) * 1.0 - (rows >= program.ub))
    s = times(program.B, program.x) + program.b
    _, z = program.inner.decompose(
        s - 1e-3 * program.inner.dual.project(rng.standard_normal(s.shape))
    )
    z = 1e3 * z * (np.abs((z * s).sum(axis=1, keepdims=True)) < 1e-15)
    row = times(program.A.swapaxes(1, 2), y) + times(program.B.swapaxes(1, 2), z)
    limit = (row * program.x).sum(axis=1) - margins
    return program._replace(
        A=np.concatenate([program.A, row[:, None]], axis=1),
        lb=np.c_[program.lb, np.full(count, -np.inf)],
        ub=np.c_[program.ub, limit],
    )


def with_slopes(program, slopes, rng):
    """Add two equal, nonnegative unknowns. Nothing else binds them, and the cost falls along them.

    A positive slope makes a problem unbounded. With a negative one, x stays a solution.
    """
    count, n = program.c.shape
    cone = mn.ProductCone([program.cone, mn.NonnegCone(2)])

    def widen(A):
        column = rng.standard_normal((*A.shape[:-1], 1))
        return np.concatenate([A, column, -column], axis=-1)

    P = program.P
    if P is not None:
        P = np.pad(
            P if np.ndim(P) else np.tile(P * np.eye(n), (count, 1, 1)), ((0, 0), (0, 2), (0, 2))
        )
    A = np.concatenate(
        [widen(program.A), np.tile(np.r_[np.zeros(n), 1, -1], (count, 1, 1))], axis=1
    )
    return program._replace(
        cone=cone,
        c=np.c_[program.c, np.ones(count), -1 - slopes],
        P=P,
        B=widen(program.B),
        A=A,
        lb=np.c_[program.lb, np.zeros(count)],
        ub=np.c_[program.ub, np.zeros(count)],
        x=np.c_[program.x, np.zeros((count, 2))],
    )

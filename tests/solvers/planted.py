"""Families of hard designs, and series whose solutions are known from rational arithmetic."""

from fractions import Fraction

import numpy as np

import mesoc_numba as mn

from . import rational

fractions = np.vectorize(Fraction, otypes=[object])


def _rotated(rng, n, condition):
    u, v = (np.linalg.qr(rng.standard_normal((m, n)))[0] for m in (2 * n, n))
    return u * np.geomspace(1, condition, n) @ v


def _units(rng, n, condition):
    return rng.standard_normal((2 * n, n)) * rng.permutation(np.geomspace(1, condition, n))


def _one_large_column(rng, n, condition):
    return rng.standard_normal((2 * n, n)) * np.where(np.arange(n) == rng.integers(n), condition, 1)


def _diagonal(rng, n, condition):
    return np.diag(rng.permutation(np.geomspace(1, condition, n)))


def _heavy_rows(rng, n, condition):
    heavy = np.array([np.ones(n), rng.standard_normal(n) * (rng.random(n) < 0.5)])
    return rng.permutation(np.vstack([rng.standard_normal((2 * n, n)), condition * heavy]))


def _uncentred(rng, n, condition):
    design, (intercept, time) = rng.standard_normal((2 * n, n)), rng.permutation(n)[:2]
    design[:, intercept] = 1
    design[:, time] += condition
    return design


def _penalty(rng, n, condition):
    return np.vstack([np.eye(n), condition * np.diff(np.eye(n), 2, 0)])


FAMILIES = {
    "rotated": _rotated,
    "units": _units,
    "one large column": _one_large_column,
    "diagonal": _diagonal,
    "heavy rows": _heavy_rows,
    "uncentred": _uncentred,
    "penalty": _penalty,
}


def solve(matrix, right):
    """Gauss and Jordan's elimination, for a matrix that is positive definite."""
    both = np.column_stack([matrix, right])
    for k in range(len(both)):
        both[k] /= both[k, k]
        others = np.arange(len(both)) != k
        both[others] -= np.outer(both[others, k], both[k])
    return both[:, len(both) :]


def plant(rng, cone, design, count):
    """Series, and their true fitted values, for a design of full rank.

    Moreau's decomposition gives an x, and a gradient s at which it is optimal. A misfit of
    A (A'A)^-1 s has that gradient. Rounding y then moves the fitted values by no more than itself.
    Some x are in the units of the columns, and the misfits run from none to as large as the fit.
    """
    a, sizes = fractions(design), np.linalg.norm(design, axis=0)
    v = rng.standard_normal((count, cone.dim))
    v[::2] += np.linspace(3, 0, cone.dim)
    v[::3] /= sizes
    v = fractions(v)
    x = np.array([rational.project(cone, list(row)) for row in v])
    fitted, misfits = x @ a.T, (a @ solve(a.T @ a, (x - v).T)).T
    y = []
    for fit, misfit in zip(fitted, misfits, strict=True):
        ratio = (max(abs(fit)) or 1) / (max(abs(misfit)) or 1)
        y.append(fit - Fraction(rng.choice([0, 1e-6, 1e-2, 1, 1])) * ratio * misfit)
    return np.array(y, float), fitted.astype(float)


def _rays(cone):
    """The rays of a polyhedral cone. A line is two of them."""
    for start, part, primal in rational.factors(cone):
        p, n = primal.p, part.dim
        if isinstance(primal, mn.ESOC):
            rays = np.eye(p, n, dtype=int).tolist()
            bounds = [[1] * p] if part is primal else [ray[:p] for ray in rays]
            rays += [[*bound, u] for bound in bounds for u in (1, -1) if n > p]
        else:
            rays = rational.generators(part)
        yield from ([0] * start + ray + [0] * (cone.dim - start - n) for ray in rays)


def exact_fit(cone, design, y):
    """The true fitted values on a polyhedral cone, at any rank, from the normal equations."""
    a = fractions(design) @ np.array([*_rays(cone)], object).T
    gram, right = a.T @ a, a.T @ fractions(y)
    z, basis = 0 * right, []
    while (slopes := right - gram @ z).max() > 0:
        basis.append(slopes.argmax())
        while min(best := solve(gram[np.ix_(basis, basis)], right[basis])[:, 0]) <= 0:
            step = min(z[j] / (z[j] - x) for j, x in zip(basis, best, strict=True) if x <= 0)
            z[basis] += step * (best - z[basis])
            basis = [j for j in basis if z[j] > 0]
        z[basis] = best
    return (a @ z).astype(float)


def errors(design, y, x, fitted):
    """The errors in the fitted values, and the rounding of the terms of A x, over |y|."""
    found = (fractions(x) @ fractions(design).T).astype(float)
    scale = np.maximum(np.linalg.norm(y, axis=1), 1e-300)
    terms = np.abs(x) @ np.linalg.norm(design, axis=0)
    return np.linalg.norm(found - fitted, axis=1) / scale, 2.0**-52 * terms / scale

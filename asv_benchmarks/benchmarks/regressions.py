"""Least squares over a cone: some problems, and the loops that solve them without this package."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import optimize, special
from scipy.interpolate import BSpline

import mesoc_numba as mn

from .peers import clarabel_least_squares

KINDS = "splines", "stiff splines", "MESOC", "gaps", "a heavy row"


class Regression(NamedTuple):
    cone: mn.Cone
    design: np.ndarray
    y: np.ndarray
    loop: Callable[[np.ndarray], np.ndarray]  # solves for some rows of y


def regression(kind: str, n: int, rows: int) -> Regression:
    rng = np.random.default_rng(0)
    if kind == "MESOC":
        p, design = n // 2, rng.standard_normal((5 * n // 2, n))
        truth = np.r_[np.linspace(3, 1, p), np.full(n - p, 0.4)] + rng.standard_normal((rows, n))
        loop = partial(clarabel_least_squares, design, p=p)
        return Regression(mn.MESOC(p, n - p), design, truth @ design.T, loop)

    # Noisy falling curves of 100 points. A stiff spline pays dearly for its second differences.
    times, knots = np.linspace(0, 1, 100), np.pad(np.linspace(0, 1, n - 2), 3, "edge")
    curves = special.expit(12 * (rng.random((rows, 1)) - times)) + rng.normal(0, 0.2, (rows, 100))
    smoothing = {"splines": 0.0, "stiff splines": 10.0}.get(kind, 1.0)
    bends = smoothing * np.diff(np.eye(n), 2, axis=0)
    design = np.vstack([BSpline.design_matrix(times, knots, 3).toarray(), bends])
    if kind == "gaps":
        curves[rng.random(curves.shape) < 0.15] = np.nan
    if kind == "a heavy row":  # it pins each curve to 1 at the start
        design[0], curves[:, 0] = 1e5 * design[0], 1e5
    y, loop = np.pad(curves, [(0, 0), (0, len(bends))]), _with_gaps if kind == "gaps" else _by_nnls
    return Regression(mn.MonotoneNonnegCone(n), design, y, partial(loop, design))


def _with_gaps(design: np.ndarray, y: np.ndarray) -> np.ndarray:
    rays = np.triu(np.ones((design.shape[1],) * 2))
    steps = design @ rays
    return (
        np.array([optimize.nnls(steps[b == b], b[b == b], maxiter=10_000)[0] for b in y]) @ rays.T
    )


def _by_nnls(design: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The unknowns are the steps between coefficients. One QR makes every system square."""
    rays = np.triu(np.ones((design.shape[1],) * 2))
    q, r = np.linalg.qr(design @ rays)
    return np.array([optimize.nnls(r, b, maxiter=10_000)[0] for b in y @ q]) @ rays.T

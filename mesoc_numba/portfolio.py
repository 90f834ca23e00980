"""The portfolio model of Ferreira, Gao and Németh."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._inputs import faults, labels
from ._inputs.arrays import Array, real_array, result_dtype
from ._inputs.errors import BadVectorError, warn
from ._inputs.foreign import is_instance
from ._inputs.options import integer, positive
from ._njit.hints import refuse_calls
from ._runtime.operation import FLOAT64
from ._runtime.subnormals import keeps_subnormals
from .solvers import SolverWarning

__all__ = ["Portfolio", "optimize"]

_ROUNDING = 1e-14  # differences below this share of their terms count as none


@dataclass(frozen=True, eq=False)
class Portfolio:
    """The model's solution.

    Attributes
    ----------
    weights : ndarray or pandas.Series
        They sum to 1, and may be negative. A DataFrame of returns gives a Series by column.
    objective : float
        The minimum, ``c0 * |U[j]| * |w| - r @ w``.
    scenario : int
        j, counted from 0.
    self_consistent : bool
        Whether j minimises ``abs(U[i] @ w)`` over i at these weights, as the model assumes.
    """

    weights: Any
    objective: float
    scenario: int
    self_consistent: bool


@keeps_subnormals
def optimize(
    returns: ArrayLike,
    risk_aversion: float,
    *,
    probabilities: ArrayLike | None = None,
    scenario: int | None = None,
) -> Portfolio:
    """Solve the paper's portfolio model, in closed form.

    With r the expected returns, ``U = returns - r``, f the probabilities and c0 the risk
    aversion::

        minimise    c0 * f @ y - r @ w
        subject to  y[T-1] >= ... >= y[0] >= |U[j]| * |w|,  sum(w) = 1

    With ``k = c0 * |U[j]|`` and ``d = r - mean(r)``, the solution for n assets is
    ``w = 1/n + d / sqrt(n * (k**2 - |d|**2))``. There is none if ``k <= |d|`` and d is not zero.

    Parameters
    ----------
    returns : array_like or pandas.DataFrame
        A row for each of T scenarios, and a column for each asset.
    risk_aversion : float
        c0, positive.
    probabilities : array_like, optional
        One for each scenario: nonnegative, with sum 1. By default all are equal.
    scenario : int, optional
        j, counted from 0. The model defines it as the minimiser of ``abs(U[j] @ w)``, which
        depends on the answer. By default, it is the self-consistent j with the lowest objective,
        among those that have a minimum.

    Returns
    -------
    Portfolio
        The weights, the objective, j, and whether j is self-consistent.

    Raises
    ------
    ValueError
        If there is no minimum. The message gives the value that `risk_aversion` must exceed.

    Warns
    -----
    SolverWarning
        If no j is self-consistent. The j whose ``abs(U[j] @ w)`` is nearest the least is taken.

    Examples
    --------
    >>> returns = [[0.03, 0.01], [-0.01, 0.02], [0.04, -0.03]]
    >>> best = mn.portfolio.optimize(returns, risk_aversion=2)
    >>> best.weights.round(3), best.scenario, best.self_consistent
    (array([0.6, 0.4]), 2, True)
    """
    table = _read_returns(returns)
    count, n = table.shape
    c0 = positive(risk_aversion, "risk_aversion")
    f = _read_probabilities(probabilities, returns, count)
    chosen = None if scenario is None else integer(scenario, "scenario", 0, count - 1)

    # In units of a power of two near the largest return, no square overflows or vanishes.
    exponent = math.frexp(max(float(table.max()), -float(table.min())))[1]
    u = np.ldexp(table, -exponent, dtype=FLOAT64)
    r = f @ u
    u -= r
    lost = f @ u  # the rounding error of r, which would otherwise pass for risk
    r, u = r + lost, np.subtract(u, lost, out=u)
    d = r - r.mean()
    d = d - d.mean() if np.abs(d).max() > _ROUNDING / 10 else np.zeros(n)
    norms, spread = np.sqrt(np.einsum("ij,ij->i", u, u)), float(np.linalg.norm(d))
    norms[norms < _ROUNDING / 10] = 0

    candidates = np.arange(count) if chosen is None else np.array([chosen])
    bounded = candidates[(c0 * norms[candidates] > spread) | (spread == 0)]
    if not bounded.size:
        raise _no_minimum(c0, spread, float(norms[candidates].max()), chosen)
    kappa = c0 * norms[bounded]
    root = np.sqrt(kappa - spread) * np.sqrt((kappa + spread) / n)  # the objective + mean(r)
    steps = 1 / (n * root) if spread else np.zeros(len(root))  # w = 1/n + step * d

    best, consistent = _choose(u.mean(axis=1), u @ d, bounded, steps, root, spread)
    if chosen is None and not consistent:
        message = f"no scenario is self-consistent; taking {bounded[best]}, which comes closest"
        warn(message, SolverWarning)

    weights = (1 / n + steps[best] * d).astype(result_dtype(table.dtype, "returns"))
    objective = math.ldexp(root[best] - r.mean(), exponent)
    return Portfolio(_labelled(weights, returns), objective, int(bounded[best]), consistent)


def _choose(
    base: Array, slope: Array, bounded: Array, steps: Array, objectives: Array, spread: float
) -> tuple[int, bool]:
    """The self-consistent candidate with the least objective, or else the one that comes closest.

    At candidate k's weights, U[i] @ w is base[i] + steps[k] * slope[i]. Its gap is by how much its
    own scenario's magnitude exceeds the least. Each scenario that is tried bounds all the gaps from
    below, and few are needed before the best candidate by those bounds is the best in truth.
    """
    own, gaps = np.abs(base[bounded] + steps * slope[bounded]), np.zeros(len(steps))
    allowed = _ROUNDING * (1 + steps * spread)
    while True:
        consistent = gaps <= allowed
        k = int(
            np.where(consistent, objectives, np.inf).argmin() if consistent.any() else gaps.argmin()
        )
        i = np.abs(base + steps[k] * slope).argmin()
        bounds = own - np.abs(base[i] + steps * slope[i])
        if bounds[k] <= gaps[k]:
            return k, bool(consistent[k])
        np.maximum(gaps, bounds, out=gaps)


def _is_frame(returns: Any) -> bool:
    return is_instance(returns, "pandas", "DataFrame")


def _read_returns(returns: Any) -> Array:
    table = real_array(returns, "returns")
    if table.ndim != 2 or 0 in table.shape:
        raise ValueError(
            f"returns must be a table of scenarios by assets, not of shape {table.shape}"
        )
    try:
        faults.check_finite(returns=table)
    except BadVectorError as error:
        [row] = error.index
        column = int(np.isfinite(table[row]).argmin())
        place = f"row {row}, column {column}"
        if _is_frame(returns):
            place = f"row {row} ({returns.index[row]}), column {column} ({returns.columns[column]})"
        message = f"returns has {table[row, column]} at {place}; drop or fill it first"
        raise ValueError(message) from None
    return table


def _read_probabilities(probabilities: Any, returns: Any, count: int) -> Array:
    if probabilities is None:
        return np.full(count, 1 / count)
    probabilities = labels.aligned(probabilities, "probabilities", returns, "returns", None)
    f = real_array(probabilities, "probabilities").astype(FLOAT64)
    if f.shape != (count,):
        raise ValueError(f"probabilities must have shape ({count},), not {f.shape}")
    labelled = _is_frame(returns) and is_instance(probabilities, "pandas", "Series")
    if labelled and not probabilities.index.equals(returns.index):
        raise ValueError("probabilities and returns have different indexes; align them first")
    good = (f >= 0) & (f < np.inf)
    if not good.all():
        bad = int(good.argmin())
        raise ValueError(f"probabilities has {f[bad]} at entry {bad}; each must be from 0 to 1")
    if abs(f.sum() - 1) > 1e-6:
        raise ValueError(f"probabilities must sum to 1, not {f.sum()}")
    return np.asarray(f / f.sum())


def _no_minimum(c0: float, spread: float, norm: float, scenario: int | None) -> ValueError:
    where = "for any scenario" if scenario is None else f"for scenario {scenario}"
    if norm == 0:
        return ValueError(f"the model has no minimum {where} at any risk_aversion: U[j] is zero")
    return ValueError(
        f"the model has no minimum {where}: risk_aversion must exceed {spread / norm!r}, not {c0!r}"
    )


def _labelled(weights: Array, returns: Any) -> Any:
    if not _is_frame(returns):
        return weights
    import pandas as pd

    return pd.Series(weights, index=returns.columns, name="weight")


refuse_calls(optimize)

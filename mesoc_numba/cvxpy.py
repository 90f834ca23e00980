"""Any cone as constraints of a CVXPY model."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

try:
    import cvxpy as cp
except ModuleNotFoundError as error:
    if error.name != "cvxpy":
        raise
    message = "mesoc_numba.cvxpy needs CVXPY; install cvxpy"
    raise ModuleNotFoundError(message, name="cvxpy") from error

import numpy as np

from ._inputs.arrays import Array
from ._projection.spec import Factor, read_text
from .cones import Cone, _check_cone

__all__ = ["constraints"]


def constraints(cone: Cone, x: cp.Expression) -> list[cp.Constraint]:
    """Say in CVXPY that x lies in a cone.

    Parameters
    ----------
    cone : Cone
        Any cone, dual or product.
    x : cvxpy.Expression
        Real and affine, such as a variable or ``A @ z + b``. It has shape (dim,), or (k, dim) for
        k vectors that must each lie in the cone.

    Returns
    -------
    list of cvxpy.Constraint
        Linear and second-order cone constraints. Equal factors of a product share them, so there
        are at most two for each distinct factor. The list is empty for a `FreeCone`.

    Examples
    --------
    >>> import cvxpy as cp
    >>> from mesoc_numba.cvxpy import constraints
    >>> x = cp.Variable(4)
    >>> cost = cp.Minimize(cp.sum_squares(x - [6, 1, 3, 4]))
    >>> _ = cp.Problem(cost, constraints(mn.MESOC(2, 2), x)).solve()
    >>> x.value.round(2)
    array([6. , 3. , 1.8, 2.4])
    """
    _check_cone(cone)
    if not isinstance(x, cp.Expression):
        raise TypeError(
            f"x must be a CVXPY expression, not {type(x).__name__}; "
            "to test an array, call cone.contains"
        )
    if not x.is_affine() or x.is_complex():
        raise ValueError(f"x must be real and affine, but {x} is not")
    if x.ndim > 2 or (x.shape or (1,))[-1] != cone.dim:
        raise ValueError(
            f"x has shape {x.shape}, but the cone needs ({cone.dim},) or (k, {cone.dim})"
        )
    entries, rows = cp.reshape(x, x.size, order="C"), np.arange(0, x.size, max(cone.dim, 1))
    found = []
    for factor, starts in _starts_of_factors(cone).items():
        index = np.add.outer(rows, starts).reshape(-1, 1) + np.arange(factor.n)
        found += _in_factor(factor, entries, index)
    return found


def _starts_of_factors(cone: Cone) -> dict[Factor, list[int]]:
    starts: dict[Factor, list[int]] = defaultdict(list)
    offset = 0
    for times, factor in read_text(cone._text):
        starts[factor] += range(offset, offset + times * factor.n, factor.n)
        offset += times * factor.n
    return starts


def _in_factor(factor: Factor, entries: Any, index: Array) -> list[Any]:
    """Each row of `index` picks one vector from the entries."""
    p, found = factor.p, []
    head = entries[index[:, :p]]
    if factor.dual:
        bound = cp.sum(head, axis=1)
        if not factor.ordered:
            found.append(head >= 0)
        elif p > 1:
            found.append(cp.cumsum(entries[index[:, : p - 1]], axis=1) >= 0)
    elif factor.ordered:
        bound = entries[index[:, p - 1]]
        if p > 1:
            found.append(entries[index[:, : p - 1]] >= entries[index[:, 1:p]])
    else:
        bound = cp.min(head, axis=1)

    # The bound is what the norm of the tail may not exceed.
    if factor.n > p:
        found.append(bound >= cp.norm(entries[index[:, p:]], axis=1))
    elif factor.nonneg:
        found.append(bound >= 0)
    elif factor.dual:
        found.append(bound == 0)
    return found

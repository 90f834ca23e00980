"""All that is worked out from A alone, once for a whole batch.

With A = QR, the cost is |R x - b| for b = Q'y, plus a constant. Gradients are R'(R x - b), and not
G x - c with G = R'R, whose rounding error would be that of an A with the square of its condition.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._simd import Pointer, simd
from .dense import PANEL

MOST_UNKNOWNS = 1024  # the time of a Newton step grows as the cube of this
SINGULAR = 1e-6  # an eigenvalue of G counts as at least this share of the largest


class Design(NamedTuple):
    """R is scaled so that its norm is 1. The square matrices are padded with zeros to `pitch`."""

    m: int
    n: int
    pitch: int  # from row to row; a whole number of panels
    unit: float  # a power of two, and
    norm: float  # the norm of unit * A
    rho: float  # ADMM's penalty: the geometric mean of G's extreme eigenvalues
    q_transposed: Pointer  # n rows of m
    r: Pointer
    r_transposed: Pointer
    gram: Pointer
    ridge: Pointer  # (G + SINGULAR I)^-1
    resolvent: Pointer  # rho (G + rho I)^-1


def factorise(a: NDArray[Any]) -> Design:
    """Householder's QR errs in each column by a share of that column, however small its units."""
    (m, n), a = a.shape, a.astype(np.float64)
    unit = math.ldexp(1.0, min(-math.frexp(np.abs(a).max(initial=0.0))[1] + 1, 1000))
    with np.errstate(under="ignore"):
        q, r = np.linalg.qr(unit * a)
        eigenvalues = np.linalg.eigvalsh(r.T @ r)  # `eigh` would leave the BLAS's threads spinning
        largest = float(eigenvalues.max(initial=0.0)) or 1.0
        rho = math.sqrt(max(eigenvalues.min(initial=largest) / largest, SINGULAR))
        r = r / math.sqrt(largest)
        gram = r.T @ r
        ridge, resolvent = (np.linalg.inv(gram + x * np.eye(n)) for x in (SINGULAR, rho))
        squares = r, r.T, gram, ridge, rho * resolvent
    pitch = -(-n // PANEL) * PANEL
    padded = [_padded(q.T, n, m), *(_padded(x, n, pitch) for x in squares)]
    return Design(m, n, pitch, unit, math.sqrt(largest), rho, *padded)


def _padded(matrix: NDArray[Any], rows: int, columns: int) -> Pointer:
    whole = np.zeros((rows, columns))
    whole[: len(matrix), : matrix.shape[1]] = matrix
    return simd.pointer(whole.ravel())

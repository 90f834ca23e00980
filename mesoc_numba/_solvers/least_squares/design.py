"""The factorisation of a design and weights that all series share. NumPy makes it, once."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._simd import Pointer, simd
from ..._simd.magnitude import GROW, HUGE, SHRINK, TINY
from ..._simd.memory import LINE
from ..dense import padded

Floats = NDArray[np.float64]
_NOWHERE = simd.pointer(np.empty(0))
_QUICK_QR = 1 << 30  # m n^2, for a QR that takes well under a second


class Design(NamedTuple):
    """unit * roots * A = QR. The default stands for none."""

    pitch: int = 0  # of the rows of Q and R, which leaves room for one more column
    unit: float = 1.0  # a power of two
    roots: Pointer = _NOWHERE  # of the weights, times a power of two
    q: Pointer = _NOWHERE
    rows: Pointer = _NOWHERE  # of R,
    columns: Pointer = _NOWHERE  # its columns, and
    sizes: Pointer = _NOWHERE  # their sizes, as in a Triangle


def factorise(a: Floats, weights: Floats) -> tuple[Design, Floats]:
    """Return R too.

    Householder's QR errs in each column by a share of that column, whatever its units. Heavy rows
    go first, so that their rounding errors stay out of the light ones.
    """
    (m, n), largest, roots = a.shape, np.abs(a).max(), np.sqrt(weights)
    unit, pitch = SHRINK if largest > HUGE else GROW if largest < TINY else 1.0, padded(n + 1)
    with np.errstate(under="ignore"):
        roots = np.ldexp(roots, -math.frexp(roots.max())[1])
        a = unit * a * roots[:, np.newaxis]
        order = np.argsort(-np.abs(a).max(axis=1), kind="stable")
        sorted_q, upper = _qr(a[order])
    q, rows, columns = _zeros(m, pitch), _zeros(n, pitch), _zeros(n, padded(n))
    q[order, : len(upper)], rows[: len(upper), :n] = sorted_q, upper
    r = rows[:, :n]
    columns[:, :n] = r.T
    arrays = roots, q, rows, columns, np.abs(r).sum(axis=0)
    return Design(pitch, unit, *(simd.pointer(x.ravel()) for x in arrays)), r


def _zeros(rows: int, pitch: int) -> Floats:
    """A matrix that starts a cache line. A load that straddles two takes twice as long."""
    room = np.zeros(rows * pitch + LINE)
    return room[-simd.start_of(room) // 8 % LINE :][: rows * pitch].reshape(rows, pitch)


def _qr(a: Floats) -> tuple[Floats, Floats]:
    """A large matrix is factorised in halves, since Ctrl-C cannot stop LAPACK."""
    m, n = a.shape
    if m * n * n <= _QUICK_QR or m <= 2 * n:
        return np.linalg.qr(a)
    (upper_q, upper_r), (lower_q, lower_r) = _qr(a[: m // 2]), _qr(a[m // 2 :])
    q, r = np.linalg.qr(np.vstack([upper_r, lower_r]))
    return np.vstack([upper_q @ q[:n], lower_q @ q[n:]]), r

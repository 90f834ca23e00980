"""The size of a vector, in scalar code that is safe over the whole range of float64."""

import math

import numpy as np

from .._runtime.compile import inline
from .._simd.memory import Memory
from .limits import LARGE, SMALL
from .pava.stack import two_sum


@inline
def max_abs(v: Memory, n: int) -> float:
    """The largest magnitude; infinity if there is a NaN."""
    largest, poison = 0.0, 0.0
    for i in range(n):
        size = abs(np.float64(v[i]))
        largest, poison = max(largest, size), poison + size * 0.0
    return largest if poison == 0.0 else np.inf


@inline
def safe_scale(largest: float) -> float:
    """A power of two that keeps sums of entries up to `largest` finite and normal."""
    return 2.0**-64 if largest > 2.0**960 else 2.0**100 if largest < 2.0**-900 else 1.0


@inline
def scaled_norm(w: Memory, q: int, scale: float) -> float:
    """scale * |w|, by a compensated sum, with no overflow or underflow on the way."""
    largest = max_abs(w, q)
    if largest == np.inf:
        return largest
    unit = 2.0**-600 if largest > LARGE else 2.0**600 if largest < SMALL else 1.0
    squares = error = 0.0
    for i in range(q):
        entry = unit * np.float64(w[i])
        squares, lost = two_sum(squares, entry * entry)
        error += lost
    return math.sqrt(squares + error) * (scale / unit)


@inline
def dot(a: Memory, x: Memory, n: int) -> tuple[float, float]:
    """a.x by a compensated sum, and the sum of its terms' magnitudes. Nothing is rescaled."""
    total = error = terms = 0.0
    for i in range(n):
        total, lost = two_sum(total, a[i] * x[i])
        error, terms = error + lost, terms + abs(a[i] * x[i])
    return total + error, terms

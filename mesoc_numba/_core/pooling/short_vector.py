"""Project one very short vector by scalar PAVA, inside the user's own compiled function.

A solver's iterates change slowly, so the branches are predicted, and a call would cost as much as
the work. This takes only entries for which no step can overflow or underflow. So it needs no
particular float mode, and raises no status flag that NumPy would report.
"""

import math

import numpy as np

from ..._simd import Pointer, inline, simd, span
from ..magnitude import scaled_tail
from ..plain.dual import is_cancelled
from ..spec import Spec
from .tail import tail_factor

LONGEST, LONGEST_WITH_TAIL = 11, 24  # p and n; beyond these, `single_vector` is faster
DONE, CANCELLED, DECLINED = range(3)  # a cancelled dual result must be projected once more

_ROOM = LONGEST + 1
_LEAST, _MOST = (int(np.float64(x).view(np.int64)) for x in (2.0**-200, 2.0**200))
_BELOW_ANY_LEVEL = 2.0**-300  # stands in for a tail of zeros, which must not be divided by
_MAGNITUDE = 2**63 - 1


@inline
def project_short(v: Pointer, weights: Pointer | None, out: Pointer, spec: Spec) -> int:
    p, n, sign = spec.p, spec.n, spec.sign
    if not (_are_ordinary(v, n) and _are_ordinary_weights(weights, p)):
        return DECLINED
    squares = 0.0
    for i in span(p, n):
        squares += v[i] * v[i]
    r = math.sqrt(squares)

    # The block at hand stays in registers. Levels are compared without dividing.
    totals, masses = simd.local(_ROOM, np.float64), simd.local(_ROOM, np.float64)
    ends, top, mass = simd.local(_ROOM, np.int64), 0, _weight(weights, 0)
    total = sign * v[0] * mass
    for i in span(1, p + (n > p)):
        z, weight = sign * v[i] if i < p else r, _weight(weights, i)
        if z * mass <= total:
            totals[top], masses[top], ends[top] = total, mass, i
            top, total, mass = top + 1, z * weight, weight
            continue
        total, mass = total + z * weight, mass + weight
        while top > 0 and total * masses[top - 1] > totals[top - 1] * mass:
            top -= 1
            total, mass = total + totals[top], mass + masses[top]
    totals[top], masses[top], ends[top] = total, mass, p

    level, begin, size, result_size = spec.ceiling, 0, r, 0.0
    for k in span(top + 1):
        is_one_weighted = weights is not None and ends[k] == begin + 1  # which keeps its bits
        mean = sign * v[begin] if is_one_weighted else totals[k] / masses[k]
        level = mean if mean < level else level  # so that rounding cannot break the order
        level = spec.floor if level < spec.floor else level
        for i in span(begin, ends[k]):
            if spec.dual:
                size, out[i] = size + abs(v[i]), level - sign * v[i]
                result_size += abs(out[i])
            else:
                out[i] = spec.out_sign * level + (v[i] if v[i] == 0.0 else 0.0)
        begin = ends[k]
    factor = tail_factor(min(level / max(r, _BELOW_ANY_LEVEL), 1.0), spec)
    for i in span(p, n):
        out[i] = scaled_tail(v[i], factor)
    return CANCELLED if spec.dual and is_cancelled(result_size + abs(factor) * r, size) else DONE


@inline
def _are_ordinary(v: Pointer, n: int) -> bool:
    """Compared as integers, a NaN raises no flag, and a subnormal number is never taken for 0."""
    for i in span(n):
        size = simd.view_as(v, np.int64)[i] & _MAGNITUDE
        if ((size < _LEAST) | (size > _MOST)) & (size != 0):
            return False
    return True


@inline
def _are_ordinary_weights(weights: Pointer | None, p: int) -> bool:
    if weights is not None:
        for i in span(p):
            if not _LEAST <= simd.view_as(weights, np.int64)[i] <= _MOST:
                return False
    return True


@inline
def _weight(weights: Pointer | None, i: int) -> float:
    return 1.0 if weights is None else float(weights[i])

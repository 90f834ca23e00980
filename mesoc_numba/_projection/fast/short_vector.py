"""Project one very short vector by scalar PAVA, inside the user's own compiled function.

A solver's iterates change slowly, so the branches are predicted, and a call would cost as much as
the work. This takes only entries for which no step can overflow or underflow. So it needs no
particular float mode, and raises no status flag that NumPy would report.
"""

import math

import numpy as np

from ..._simd import Pointer, inline, simd, span
from ..._simd.magnitude import scaled_entry
from ..plain.dual import is_cancelled
from ..spec import Spec
from .tail import tail_factor

LONGEST, LONGEST_WITH_TAIL = 15, 32  # p and n; beyond these, `single_vector` is faster
DONE, CANCELLED, DECLINED = range(3)  # a cancelled dual result must be projected once more

_ROOM = LONGEST + 1
_LEAST, _MOST = (int(np.float64(x).view(np.int64)) for x in (2.0**-200, 2.0**200))
_BELOW_ANY_LEVEL = 2.0**-300  # stands in for a tail of zeros, which must not be divided by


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

    level, begin, sizes = spec.ceiling, 0, (r, 0.0)
    for k in span(top):
        level = _level(v, weights, spec, begin, ends[k], totals[k] / masses[k], level)
        sizes, begin = _fill(v, out, spec, begin, ends[k], level, sizes), ends[k]
    level = _level(v, weights, spec, begin, p, total / mass, level)
    size, result_size = _fill(v, out, spec, begin, p, level, sizes)
    factor = tail_factor(min(level / max(r, _BELOW_ANY_LEVEL), 1.0), spec)
    for i in span(p, n):
        out[i] = scaled_entry(v[i], factor)
    return CANCELLED if spec.dual and is_cancelled(result_size + abs(factor) * r, size) else DONE


@inline
def _level(
    v: Pointer, weights: Pointer | None, spec: Spec, begin: int, end: int, mean: float, above: float
) -> float:
    """A block's level. Rounding may neither lift it above the last, nor change a single entry."""
    level = spec.sign * v[begin] if weights is not None and end == begin + 1 else mean
    level = level if level < above else above
    return spec.floor if spec.floor > level else level


@inline
def _fill(
    v: Pointer,
    out: Pointer,
    spec: Spec,
    begin: int,
    end: int,
    level: float,
    sizes: tuple[float, float],
) -> tuple[float, float]:
    """Write a block. For a dual cone, add to the sums of |v| and of |result|."""
    size, result_size = sizes
    for i in span(begin, end):
        if spec.dual:
            size, out[i] = size + abs(v[i]), level - spec.sign * v[i]
            result_size += abs(out[i])
        else:  # a zero is -0 only where v is
            out[i] = level if spec.sign > 0.0 else (v[i] if v[i] == 0.0 else 0.0) - level
    return size, result_size


@inline
def _are_ordinary(v: Pointer, n: int) -> bool:
    """Whether the magnitude of every entry is 0, or lies from _LEAST to _MOST.

    Compared as integers, a NaN raises no flag, and a subnormal number is never taken for 0.
    Doubling drops the sign bit, and taking 1 from a zero wraps it round to the top. So the loop
    needs no branch, which would cost a fifth of a solver's step.
    """
    one, least, most = np.uint64(1), np.uint64(2 * _MOST), np.uint64(0)
    for i in span(n):
        doubled = simd.view_as(v, np.uint64)[i] << one
        least, most = min(least, doubled - one), max(most, doubled)
    return bool((least >= np.uint64(2 * _LEAST - 1)) & (most <= np.uint64(2 * _MOST)))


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

"""Project one row of any magnitude, in scalar code.

The vector kernels hand over every row that they cannot do safely, so this is the one place
that deals with NaN, overflow, underflow and cancellation.
"""

import math
from typing import NamedTuple

import numpy as np

from .._runtime.compile import helper, inline
from .._simd.memory import Memory, at
from .limits import CANCELLED
from .magnitude import max_abs, safe_scale, scaled_norm
from .pava.stack import FIELDS, Stack, push, stack_in, two_sum
from .spec import Spec

# Weights are scaled up as far as their sum allows, which leaves this much room below.
WEIGHT_RANGE = 2040  # log2 of the most that length * heaviest / lightest may be

SCALAR_COST = 8  # of an entry in scalar code, where the vector kernels take 1


class Fit(NamedTuple):
    """The unclipped fit of scale * (z, r). There are no blocks if the row was refused."""

    stack: Stack
    top: int
    scale: float
    r: float  # scale * |w|


def row_work(p: int) -> int:
    """How many float64 of scratch a row needs."""
    return FIELDS * (p + 2)


@helper
def fit_row(v: Memory, weights: Memory | None, spec: Spec, work: Memory) -> Fit:
    """Pool the row (z, r)."""
    n, p = spec.n, spec.p
    stack = stack_in(work, p + 2)
    stack.level[0], stack.end[0] = np.inf, 0.0

    largest = max_abs(v, n)
    if largest == np.inf:
        return Fit(stack, 0, 1.0, 0.0)

    scale, weight_scale = safe_scale(largest), 1.0
    if weights is not None:
        weight_scale = _weight_scale(weights, p)
        if weight_scale == 0.0:
            return Fit(stack, 0, 1.0, 0.0)
        scale = math.ldexp(1.0, min(-math.frexp(largest)[1], 1023))
    if scale < 1.0 and _in_cone(v, spec):
        scale = 1.0  # nothing will be summed, and scaling down would round tiny entries

    top, r = 0, scaled_norm(at(v, p), n - p, scale)
    for i in range(min(p + 1, n)):
        z = spec.sign * scale * np.float64(v[i]) if i < p else r
        if weights is None:
            top = push(stack, top, z, i + 1.0, z, None)
        else:
            weight = weight_scale * np.float64(weights[i])
            top = push(stack, top, z, i + 1.0, weight * z, weight)
    return Fit(stack, top, scale, r)


@helper
def project_row(v: Memory, out: Memory, weights: Memory | None, spec: Spec, work: Memory) -> bool:
    """Project v into `out`, which may be v. If v or a weight is bad, write NaN and say so."""
    while True:
        fit = fit_row(v, weights, spec, work)
        if fit.top == 0:
            for i in range(spec.n):
                out[i] = np.nan
            return False
        if not write_row(v, out, spec, fit):
            return True
        v = out


@inline
def write_row(v: Memory, out: Memory, spec: Spec, fit: Fit) -> bool:
    """Write the projection that `fit` describes. Return whether a dual one cancelled."""
    if spec.dual:
        return _write_dual(v, out, spec, fit)
    for block in range(1, fit.top + 1):
        x = fit.stack.level[block] / fit.scale
        x = spec.sign * (spec.floor if x < spec.floor else min(x, spec.ceiling))
        for i in range(int(fit.stack.end[block - 1]), min(int(fit.stack.end[block]), spec.p)):
            out[i] = x
    kept = tail_share(fit, spec.p) if spec.n > spec.p else 0.0
    for i in range(spec.p, spec.n):
        out[i] = kept * np.float64(v[i])
    return False


@inline
def _write_dual(v: Memory, out: Memory, spec: Spec, fit: Fit) -> bool:
    """Write t - (z, r), and unscale it afterwards: t alone may be too large to represent.

    Over a block that is not clipped, the differences should sum to zero. What they do sum to is
    the rounding error of its level, and taking that off puts the result on the cone's boundary
    relative to its own size. The solvers need that, since theirs can be far smaller than v.
    """
    p, stack, scale = spec.p, fit.stack, fit.scale
    given = left = gap = 0.0
    nonzero = False
    for block in range(1, fit.top + 1):
        begin, end = int(stack.end[block - 1]), int(stack.end[block])
        t = max(stack.level[block], spec.floor)
        total, error = t - fit.r if end > p else 0.0, 0.0
        for i in range(begin, min(end, p)):
            total, lost = two_sum(total, t + scale * np.float64(v[i]))
            error += lost
        excess = (total + error) / (end - begin) if t > spec.floor else 0.0
        for i in range(begin, min(end, p)):
            z = -scale * np.float64(v[i])
            y = t - z - excess
            given, left, out[i] = given + abs(z), left + abs(y), y / scale
        gap = fit.r - t + excess
    if spec.n > p:
        factor = max(gap / fit.r, 0.0) if fit.r > 0.0 else 1.0 - tail_share(fit, p)
        given, left = given + fit.r, left + factor * fit.r
        for i in range(p, spec.n):
            out[i] = factor * np.float64(v[i])
            nonzero |= out[i] != 0.0  # r may have vanished in scaling, and left with it
    return bool((nonzero or left > 0.0) and left < CANCELLED * given)


@inline
def tail_share(fit: Fit, p: int) -> float:
    """t[p] / r, the share of w that the projection keeps."""
    t: float = fit.stack.level[fit.top]
    if fit.stack.end[fit.top - 1] == p:  # r pooled with nothing; it may be zero
        return 1.0 if fit.stack.level[fit.top - 1] > 0.0 else 0.0
    return min(t / fit.r, 1.0) if t > 0.0 else 0.0


@inline
def _in_cone(v: Memory, spec: Spec) -> bool:
    for i in range(1, spec.p):
        if spec.sign * v[i] > spec.sign * v[i - 1]:
            return False
    q = spec.n - spec.p
    last: float = spec.sign * np.float64(v[spec.p - 1])
    return q == 0 or last >= scaled_norm(at(v, spec.p), q, 1.0)


@helper
def _weight_scale(weights: Memory, p: int) -> float:
    """The power of two that lifts the weights as high as their sum allows; 0 if they are bad."""
    lightest, heaviest = np.inf, 0.0
    for i in range(p):
        weight = np.float64(weights[i])
        if not 0.0 < weight < np.inf:
            return 0.0
        lightest, heaviest = min(lightest, weight), max(heaviest, weight)
    if math.log2(heaviest) + math.log2(p) - math.log2(lightest) > WEIGHT_RANGE:
        return 0.0
    return math.ldexp(1.0, min(1022 - math.frexp(heaviest)[1] - math.frexp(float(p))[1], 1023))

"""The projection onto a dual cone, by Moreau's identity: P_K*(v) = P_K(-v) + v.

With (z, w) = -v and (x, u) its projection onto K, that is (x - z, u - w).
"""

from typing import Any

import numpy as np

from ..._simd import Strided, at, inline, simd, span
from ..._simd.limits import CANCELLED, EPS, SMALLEST
from ..._simd.magnitude import scaled_entry, two_sum
from ..spec import Spec
from .blocks import Fit
from .scaling import Scaled, minus_entry


@inline
def write_dual(z: Scaled, out: Strided, spec: Spec, fit: Fit) -> bool:
    """Write (x - z, u - w), given the fit of (z, w). Return whether to project that once more.

    Over a block that is not clipped, x - z should sum to zero. What it does sum to, its *excess*,
    is the rounding error of the level. Taking that off puts the result on the cone's boundary
    relative to its own size, which can be far smaller than that of v.
    """
    if spec.ordered:
        size, share = _write_blocks(z, out, spec, fit)
    else:
        size, share = _write_raised(z, out, spec.p, fit)
    is_zero = size == 0.0  # r may have vanished in scaling, so the tail is looked at too
    for i in span(spec.p, spec.n):
        out[i] = scaled_entry(np.float64(z.v[i]), -spec.sign * share)
        is_zero &= out[i] == 0.0
    return not is_zero and is_cancelled(max(size + share * fit.r, SMALLEST), fit.size)


@inline
def _write_blocks(z: Scaled, out: Strided, spec: Spec, fit: Fit) -> tuple[float, float]:
    """Write x - z. Return the sum of its magnitudes, and the share in u - w = -share w."""
    stack, size, share = fit.stack, 0.0, 1.0 - fit.share
    for k in span(1, fit.top + 1):
        begin, end, level = simd.to_int(stack.end[k - 1]), simd.to_int(stack.end[k]), stack.level[k]
        holds_r = end > spec.p
        total, error = level - fit.r if holds_r else 0.0, 0.0
        for i in span(begin, end - holds_r):
            total, lost = two_sum(total, minus_entry(level, z, i))
            error += lost
        excess = (total + error) / (end - begin) if level > spec.floor else 0.0
        for i in span(begin, end - holds_r):
            y = minus_entry(level, z, i) - excess
            size, out[i] = size + abs(y), y / fit.scale  # x alone may be too large to unscale
        if holds_r and fit.r > 0.0:
            share = max(fit.r - level + excess, 0.0) / fit.r
    return size, share


@inline
def _write_raised(z: Scaled, out: Strided, p: int, fit: Fit) -> tuple[float, float]:
    """The same for the extended cone. Its one block is r and the entries that were raised to t."""
    levels, t = at(fit.stack.level, 1), fit.stack.level[fit.top]
    total, error, count = t - fit.r, 0.0, 1
    for i in span(p):
        if levels[i] == t:
            total, lost = two_sum(total, minus_entry(t, z, i))
            error, count = error + lost, count + 1
    excess, size = (total + error) / count, 0.0
    if abs(excess) > 2 * EPS * t:  # t is clipped, or entries just above it belong in the block too
        excess = 0.0
    for i in span(p):
        y = minus_entry(t, z, i) - excess
        y = y if levels[i] == t and y > 0.0 else 0.0
        size, out[i] = size + y, y / fit.scale
    return size, max(fit.r - t + excess, 0.0) / fit.r if fit.r > 0.0 else 1.0 - fit.share


@inline
def is_cancelled(result_size: Any, size: Any) -> Any:
    """Whether a dual result is so much smaller than v that it may lie visibly outside the cone.

    The sizes are sums of magnitudes, for one row or for a row in each lane.
    """
    return (result_size > 0.0) & (result_size < CANCELLED * size)


@inline
def reprojection(spec: Spec) -> Spec:
    """For projecting a cancelled result onto the dual cone again.

    Its own projection is as near to the truth, and has errors of its own size.
    """
    return simd.replaced(spec, "sign", -1.0)

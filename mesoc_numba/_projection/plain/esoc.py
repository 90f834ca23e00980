"""The projection of (z, w) onto the extended second-order cone: every x[i] >= |u|.

With z in falling order, it is that onto the MESOC. But z is then in order, so all that PAVA does is
to pool r = |w| with the entries below some level t, and no sort is needed to find those. t is the
root of t + sum(max(t - z, 0)) = r, or 0 if that is negative. Then x = max(z, t) and u = (t / r) w.

The left side is convex and piecewise linear, so Newton's method from t = r falls to the root in
finitely many steps. Each step takes the mean of r and the entries that are below t.
"""

from ..._simd import helper, span
from .blocks import Stack, clear, mean, pooled, put, unit_block
from .scaling import Scaled, entry_as_block


@helper
def project_esoc(z: Scaled, p: int, r: float, stack: Stack) -> tuple[int, int, float]:
    """Leave (x, t) on the stack, an entry to a block. Return as `project_mesoc` does."""
    t = r
    while t > 0.0:
        below = unit_block(r, stack)
        for i in span(p):
            block, level = entry_as_block(z, i)
            below = pooled(below, block) if level < t else below
        if not mean(below) < t:
            break
        t = max(mean(below), 0.0)

    top, is_inside = clear(stack, 0), True
    for i in span(p):
        block, level = entry_as_block(z, i)
        top = put(stack, top, block, max(level, t), i + 1)
        is_inside &= level >= r and level > 0.0
    top = put(stack, top, unit_block(r, stack), t, p + 1)
    return (top, 2, 1.0) if is_inside else (top, 3, t / r) if t > 0.0 else (top, 1, 0.0)

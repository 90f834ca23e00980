"""The projection of (z, w) onto the MESOC, x[0] >= ... >= x[p - 1] >= |u|.

This is the theorem of Ferreira, Gao and Németh. With r = |w|, and P+ the projection onto the
monotone nonnegative cone, the first case that holds gives (x, u):

1. sum(P+(z) - z) >= r    x = P+(z), and u = 0.
2. P+(z)[p - 1] >= r      x = P+(z), and u = w.
3. Otherwise              (x, rho) = P+(z, r), and u = (rho / r) w.

The paper writes rho as r / (1 + lambda). It gives the same x as P+(f) + rho, where f is z - rho
with r - rho added to its last entry.

The accelerators reach all three cases at once, by pooling r as one more entry. `tail_share` in
`fast.tail` is their rho / r.
"""

from ..._simd import inline, span
from ..._simd.magnitude import two_sum
from .blocks import Stack, unit_block
from .monotone_nonneg import project_monotone_nonneg
from .pava import push
from .scaling import Scaled


@inline
def project_mesoc(z: Scaled, p: int, r: float, stack: Stack) -> tuple[int, int, float]:
    """Leave x on the stack as blocks. Return the top, the case, and the share in u = share w."""
    top = project_monotone_nonneg(z, p, stack)
    if _added_by_clipping(stack, top) >= r:
        return top, 1, 0.0
    if stack.level[top] >= r:
        return top, 2, 1.0

    # PAVA has done z already, so P+(z, r) takes one more step of it, with r as entry p.
    top = push(stack, top, unit_block(r, stack), r, p + 1)
    stack.level[top] = rho = max(stack.level[top], 0.0)  # it is positive, but for rounding
    return top, 3, rho / r


@inline
def _added_by_clipping(stack: Stack, top: int) -> float:
    """sum(P+(z) - z). Pooling keeps each block's total, so only the clipped blocks count."""
    added = error = 0.0
    for k in span(1, top + 1):
        if stack.level[k] == 0.0:
            added, lost = two_sum(added, -stack.total[k])
            error += lost - stack.total_error[k]
    return added + error

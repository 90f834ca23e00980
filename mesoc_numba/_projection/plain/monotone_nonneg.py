"""P+, the projection onto the monotone nonnegative cone, x[0] >= ... >= x[p - 1] >= 0."""

from ..._simd import inline, span
from .blocks import Stack
from .pava import pava
from .scaling import Scaled


@inline
def project_monotone_nonneg(z: Scaled, p: int, stack: Stack) -> int:
    """PAVA, and then a clip at zero. A clipped block keeps the total of its entries."""
    top = pava(z, p, stack)
    for k in span(1, top + 1):
        if stack.level[k] < 0.0:
            stack.level[k] = 0.0
    return top

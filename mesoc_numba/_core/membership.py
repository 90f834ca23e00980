"""Whether a vector is in a cone, from the cone's inequalities."""

import numpy as np

from .._runtime.compile import helper
from .._simd.memory import Memory, at
from .magnitude import max_abs, safe_scale, scaled_norm
from .pava.stack import two_sum
from .spec import CLEAN, RUN, Spec, read_run


def contains_rows(
    start: int,
    stop: int,
    work: Memory,
    v: Memory,
    inside: Memory,
    dim: int,
    runs: Memory,
    rtol: float,
    quantum: float,
) -> int:
    """Test each row. `quantum` is the spacing of v's dtype at zero."""
    for row in range(start, stop):
        largest = max_abs(at(v, row * dim), dim)
        if largest == np.inf:
            return row
        scale, holds = safe_scale(largest), True
        for k in range(0, len(runs), RUN):
            offset, count, spec = read_run(runs, k)
            for first in range(row * dim + offset, row * dim + offset + count * spec.n, spec.n):
                size = scale * largest
                if spec.dual:  # its inequalities are sums, and so is their rounding error
                    total = 0.0
                    for i in range(first, first + spec.n):
                        total += scale * abs(np.float64(v[i]))
                    size = max(size, total)
                slack = rtol * size + (scale * quantum * spec.n if rtol else 0.0)
                holds &= in_cone(at(v, first), scale, spec, spec.dual, slack, 0.0)
        inside[row] = holds
    return CLEAN


@helper
def in_cone(v: Memory, scale: float, spec: Spec, dual: bool, slack: float, rtol: float) -> bool:
    """Whether scale * v is in the spec's primal cone, or with `dual` in that cone's dual.

    Each inequality may fail by `slack`, plus `rtol` times the magnitudes in it.
    """
    r = scaled_norm(at(v, spec.p), spec.n - spec.p, abs(scale))
    total = error = size = 0.0
    previous = x = scale * np.float64(v[0])
    for i in range(spec.p):
        previous, x = x, scale * np.float64(v[i])
        if dual:
            total, lost = two_sum(total, x)
            error, size = error + lost, size + abs(x)
            if total + error < -slack - rtol * size:
                return False
        elif x - previous > slack + rtol * abs(x):
            return False
    if spec.floor < 0.0:
        return not dual or total + error <= slack + rtol * size
    if dual:
        return r - (total + error) <= slack + rtol * size
    return bool(r - x <= slack + rtol * r)

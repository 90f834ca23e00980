"""The derivative of a projection, from the blocks that the pooling found."""

import numpy as np

from .._runtime.compile import helper
from .._simd.memory import Memory, at
from .careful import Fit, fit_row, tail_share
from .magnitude import max_abs, safe_scale
from .pava.stack import two_sum
from .spec import CLEAN, RUN, Spec, read_run


def jvp_rows(
    start: int, stop: int, work: Memory, v: Memory, dv: Memory, out: Memory, dim: int, runs: Memory
) -> int:
    refused = CLEAN
    for row in range(start, stop):
        for k in range(0, len(runs), RUN):
            offset, count, spec = read_run(runs, k)
            for i in range(row * dim + offset, row * dim + offset + count * spec.n, spec.n):
                fit = fit_row(at(v, i), None, spec, at(work, 0))
                largest = max_abs(at(dv, i), spec.n)
                if fit.top == 0 or largest == np.inf:
                    refused, out[i] = min(refused, row), np.nan
                else:
                    differentiate(at(v, i), at(dv, i), at(out, i), spec, fit, safe_scale(largest))
    return refused


@helper
def differentiate(v: Memory, dv: Memory, out: Memory, spec: Spec, fit: Fit, scale: float) -> None:
    """out = J dv, where J is the Jacobian at v; `out` may be v or dv. Sums are of scale * dv.

    With e = w / r, dt is the mean of (dz, e.dw) over each block, or 0 where it is clipped, and
    du = e dt[p] + (t[p] / r) (dw - e (e.dw)). The dual's Jacobian is I minus the primal's at -v.
    """
    n, p, stack = spec.n, spec.p, fit.stack
    # Only if r pooled into a block that is not clipped does e come into it.
    curved = n > p and stack.end[fit.top - 1] < p and stack.level[fit.top] > 0.0
    dr = error = 0.0
    for i in range(p, n if curved else p):
        e = spec.sign * fit.scale * np.float64(v[i]) / fit.r
        dr, lost = two_sum(dr, e * (scale * np.float64(dv[i])))
        error += lost
    dr += error

    dt = 0.0
    for block in range(1, fit.top + 1):
        begin, end = int(stack.end[block - 1]), int(stack.end[block])
        total, error = dr if end > p else 0.0, 0.0
        for i in range(begin, min(end, p)):
            total, lost = two_sum(total, scale * np.float64(dv[i]))
            error += lost
        dt = (total + error) / (end - begin) if stack.level[block] > spec.floor else 0.0
        for i in range(begin, min(end, p)):
            out[i] = (scale * np.float64(dv[i]) - dt if spec.dual else dt) / scale

    share = tail_share(fit, p) if n > p else 0.0
    for i in range(p, n):
        dw = scale * np.float64(dv[i])
        du = share * dw
        if curved:
            du += spec.sign * fit.scale * np.float64(v[i]) / fit.r * (dt - share * dr)
        out[i] = (dw - du if spec.dual else du) / scale

"""One row through the definition: scale it, find its blocks, and write the result."""

import numpy as np

from ..._simd import Pointer, Strided, at, helper, inline, span
from ..._simd.magnitude import norm, scaled_entry
from ..spec import Spec, is_nonneg
from .blocks import PAD, Fit, stack_in
from .dual import reprojection, write_dual
from .esoc import project_esoc
from .mesoc import project_mesoc
from .pava import pava
from .scaling import Scaled, minus_entry, scaled

SCALAR_COST = 8  # of an entry here, where the accelerators take 1


@helper
def project_row(
    v: Strided, weights: Strided | None, out: Strided, spec: Spec, work: Pointer
) -> bool:
    """Project v into `out`, which may be v. If v or a weight is bad, write NaN and say so."""
    while True:
        z = scaled(v, None, weights, spec)
        fit = fit_row(z, spec, work)
        if fit.top == 0:
            for i in span(spec.n):
                out[i] = np.nan
            return False
        if not write_row(z, out, spec, fit):
            return True
        v, spec = out, reprojection(spec)


@helper
def fit_row(z: Scaled, spec: Spec, work: Pointer) -> Fit:
    """Find the blocks. A monotone nonnegative cone is the MESOC whose tail is empty."""
    p, scale, stack = spec.p, abs(z.factor), stack_in(work, spec.p + PAD, z.weights)
    if scale == 0.0:
        return Fit(stack, top=0, scale=1.0, r=0.0, size=0.0, case=0, share=0.0)
    size = r = norm(at(z.v, p), spec.n - p, scale)
    for i in span(p):
        size += abs(minus_entry(0.0, z, i))
    if not is_nonneg(spec):
        return Fit(stack, pava(z, p, stack), scale, r, size, case=1, share=0.0)
    if spec.ordered:
        top, case, share = project_mesoc(z, p, r, stack)
    else:
        top, case, share = project_esoc(z, p, r, stack)
    if r == 0.0 and stack.level[top] > 0.0:
        share = 1.0  # case 2 holds as well, and w may only be too small to show beside z
    return Fit(stack, top, scale, r, size, case, share)


@inline
def write_row(z: Scaled, out: Strided, spec: Spec, fit: Fit) -> bool:
    """Write the result that a fit describes. Return whether it must be projected once more."""
    if spec.dual:
        return write_dual(z, out, spec, fit)
    k = 1
    for i in span(spec.p):
        k += fit.stack.end[k] == i
        x = fit.stack.level[k] / fit.scale
        x = spec.out_sign * (spec.floor if x < spec.floor else min(x, spec.ceiling))
        out[i] = x + (z.v[i] if z.v[i] == 0.0 else 0.0)  # it is -0 only where v is
    for i in span(spec.p, spec.n):
        out[i] = scaled_entry(np.float64(z.v[i]), spec.sign * fit.share)
    return False

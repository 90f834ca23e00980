"""Kernels that give one answer for each row: finiteness, norm, and the theorem's case."""

from .._simd.memory import AHEAD, Memory, at, prefetch
from .._simd.vector import WIDTH, add_lanes, load_within, splat
from .careful import fit_row
from .magnitude import max_abs, scaled_norm
from .spec import CLEAN, Spec


def finite_rows(start: int, stop: int, work: Memory, v: Memory, n: int) -> int:
    """Only look for a NaN or an infinity."""
    poison = splat(0.0)
    for i in range(start * n, stop * n, WIDTH):
        prefetch(v, i + AHEAD)
        poison += 0.0 * load_within(v, i, stop * n)
    if add_lanes(poison) != 0.0:
        for row in range(start, stop):
            if max_abs(at(v, row * n), n) * 0.0 != 0.0:
                return row
    return CLEAN


def norm_rows(start: int, stop: int, work: Memory, v: Memory, norms: Memory, n: int) -> int:
    for row in range(start, stop):
        norms[row] = scaled_norm(at(v, row * n), n, 1.0)
    return CLEAN


def case_rows(start: int, stop: int, work: Memory, v: Memory, cases: Memory, spec: Spec) -> int:
    """Case 1 if t[p] = 0, else case 2 if r pooled with nothing, else case 3."""
    for row in range(start, stop):
        fit = fit_row(at(v, row * spec.n), None, spec, at(work, 0))
        if fit.top == 0:
            return row
        if spec.n == spec.p or fit.stack.level[fit.top] <= 0.0:
            cases[row] = 1
        else:
            cases[row] = 2 if fit.stack.end[fit.top - 1] == spec.p else 3
    return CLEAN

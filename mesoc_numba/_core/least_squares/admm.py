"""ADMM on panels of problems, in the form of Douglas and Rachford, whose one iterate is w.

With x = P(w), a step is w += 1.8 (u - x), where u = (G + rho I)^-1 (c + rho (2 x - w)). The
multiplier rho (x - w) is in the dual cone and orthogonal to x, and differs from the gradient by
(G + rho I)(x - u). So (1 + rho) |x - u| bounds the residual, at no cost.
"""

from ..._simd import WIDTH, Pointer, Rows, inline, simd, span
from ..pooling.table import is_on
from .cone import Cone, project_panel
from .dense import PANEL, add_matrix_product, column_norms
from .design import Design
from .problems import Problems, Scratch, compiled_height, problems_at

_RELAXATION = 1.8  # takes an eighth fewer iterations than the usual 1.6, on splines and on noise
_ROUND = 4  # iterations that a panel makes while it is in the cache

# ADMM needs about 7 / rho iterations, and Newton's method costs as much as some 700 of them. If
# that is the cheaper, then ADMM only finds it a start.
_LEAST_RHO, _TO_FINISH, _TO_START = 0.01, 1000, 48


def iterations_for(design: Design) -> int:
    return is_on("admm") * (_TO_FINISH if design.rho >= _LEAST_RHO else _TO_START)


@inline
def admm(
    design: Design, cone: Cone, panels: Pointer, count: int, tol: float, most: int, scratch: Scratch
) -> int:
    """Iterate on each problem until it is solved, or `most` times. Return flags."""
    flags = 0
    for done in span(0, most, _ROUND):
        count, steps = _set_solved_aside(panels, design.n, count, tol), min(_ROUND, most - done)
        if count == 0 or flags:
            break
        for first in span(0, count, PANEL):
            problems = problems_at(panels, design.n, first)
            for _ in span(steps):
                flags |= _step(design, cone, problems, min(PANEL, count - first), scratch)
    return flags


@inline
def _step(design: Design, cone: Cone, problems: Problems, count: int, scratch: Scratch) -> int:
    """Only the first `count` problems of the panel move, so none depends on its neighbours."""
    n, w, (x, change, reflected, _, work) = design.n, problems.w, scratch
    flags, inverse = project_panel(cone, w, x, count + WIDTH - 1 & -WIDTH, work), 1.0 / design.rho
    for i in span(0, n * PANEL, WIDTH):
        simd.store(
            reflected,
            i,
            inverse * simd.load(problems.c, i) + (2.0 * simd.load(x, i) - simd.load(w, i)),
        )
        simd.store(change, i, -simd.load(x, i))
    add_matrix_product(Rows(design.resolvent, design.pitch, 1), n, n, reflected, change)

    for k in span(0, count, WIDTH):
        moves = simd.load(simd.LANE, 0) < count - k
        relaxation = simd.where(moves, _RELAXATION, 0.0)
        for i in span(k, n * PANEL, PANEL):
            simd.store(w, i, simd.add_product(simd.load(w, i), relaxation, simd.load(change, i)))
        bound = (1.0 + design.rho) * column_norms(change, n, k) / simd.load(problems.scale, k)
        simd.store(problems.residual, k, simd.where(moves, bound, simd.load(problems.residual, k)))
        simd.store(
            problems.iterations, k, simd.load(problems.iterations, k) + simd.where(moves, 1.0, 0.0)
        )
    return flags


@inline
def _set_solved_aside(panels: Pointer, n: int, count: int, tol: float) -> int:
    """Swap them with the last unsolved ones, so that panels stay full. Return how many are left."""
    for k in range(count - 1, -1, -1):
        if not problems_at(panels, n, k).residual[0] > tol:
            count -= 1
            solved, last = problems_at(panels, n, k).w, problems_at(panels, n, count).w
            for i in span(0, compiled_height(n) * PANEL if k < count else 0, PANEL):
                solved[i], last[i] = last[i], solved[i]
    return count

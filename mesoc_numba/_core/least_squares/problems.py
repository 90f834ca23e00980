"""A panel of problems, and the certificate that one of them is solved.

Each is scaled so that R has norm 1, and the largest entry of y is about 1. Its iterate is a point
w, which stands for x = P(w). So x is always in the cone.

x is a solution if its gradient g = R'(R x - b) is in the dual cone, and x.g = 0. By Moreau's
decomposition, those two say that x = P(x - t g), for any t > 0. The *residual* is |x - P(x - t g)|
over t, as a share of the problem's *scale*. It bounds the distance of g from the dual cone, and
x.g.
"""

from typing import NamedTuple

from ..._simd import WIDTH, Pointer, Rows, Vector, at, helper, inline, simd, span
from .cone import Cone, project_panel
from .dense import PANEL, add_matrix_product, column_norms
from .design import Design

# The scale is |c|, where c = R'b is minus the gradient at zero. But it is at least this share of
# |y|, and t is at least 1 and this share of |x| over the scale. Rounding then stays far below 1e-9.
RESOLVED = 1e-5


class Problems(NamedTuple):
    """The fields lie end to end, as one tall panel. Three are vectors, and the rest numbers."""

    w: Pointer
    b: Pointer
    c: Pointer
    row: Pointer  # of the batch
    unit: Pointer  # the power of two by which y was multiplied
    scale: Pointer
    residual: Pointer  # or while ADMM runs, a bound on it
    iterations: Pointer


class Scratch(NamedTuple):
    """Panels, of which `certify` leaves the first three as they are named."""

    x: Pointer
    gradient: Pointer
    misfit: Pointer  # R x - b
    trial: Pointer
    work: Pointer  # for the cone


def height(n: int) -> int:
    return 3 * n + 5


compiled_height = inline(height)


@inline
def problems_at(panels: Pointer, n: int, k: int) -> Problems:
    """Problem k, and those that follow it in its panel."""
    w = at(panels, (k & -PANEL) * compiled_height(n) + (k & PANEL - 1))
    b, c, row = at(w, n * PANEL), at(w, 2 * n * PANEL), at(w, 3 * n * PANEL)
    unit, scale = at(row, PANEL), at(row, 2 * PANEL)
    return Problems(w, b, c, row, unit, scale, at(row, 3 * PANEL), at(row, 4 * PANEL))


@inline
def scratch_in(work: Pointer, n: int) -> Scratch:
    room = n * PANEL
    return Scratch(work, at(work, room), at(work, 2 * room), at(work, 3 * room), at(work, 4 * room))


@inline
def trial_step(x_norm: Vector, scale: Vector) -> Vector:
    """t, for the residual."""
    return simd.maximum(RESOLVED * x_norm / scale, 1.0)


@inline
def as_residual(change: Vector, t: Vector, scale: Vector) -> Vector:
    """`change` is |x - P(x - t g)|. If y is zero, then so is the scale."""
    return simd.where(change == 0.0, 0.0, change / (t * scale))


@helper
def certify(design: Design, cone: Cone, problems: Problems, count: int, scratch: Scratch) -> int:
    """Find x and the residual for the first `count` problems of a panel. Return flags."""
    n, (x, gradient, misfit, trial, work) = design.n, scratch
    flags = project_panel(cone, problems.w, x, count, work)
    for i in span(0, n * PANEL, WIDTH):
        simd.store(misfit, i, -simd.load(problems.b, i))
        simd.store(gradient, i, 0.0)
    add_matrix_product(Rows(design.r, design.pitch, 1), n, n, x, misfit)
    add_matrix_product(Rows(design.r_transposed, design.pitch, 1), n, n, misfit, gradient)

    steps = problems.residual  # until that is known
    for k in span(0, count, WIDTH):
        simd.store(steps, k, trial_step(column_norms(x, n, k), simd.load(problems.scale, k)))
        for i in span(k, n * PANEL, PANEL):
            simd.store(trial, i, simd.load(x, i) - simd.load(steps, k) * simd.load(gradient, i))
    flags |= project_panel(cone, trial, trial, count, work)
    for k in span(0, count, WIDTH):
        for i in span(k, n * PANEL, PANEL):
            simd.store(trial, i, simd.load(trial, i) - simd.load(x, i))
        change, scale = column_norms(trial, n, k), simd.load(problems.scale, k)
        simd.store(problems.residual, k, as_residual(change, simd.load(steps, k), scale))
    return flags

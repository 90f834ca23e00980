"""A panel of problems, one in each column, and the certificate that one of them is solved.

R is scaled so that its norm is 1, and its least singular value is rho. A problem's iterate is a
point w, which stands for x = P(w). So x is always in the cone.

Let g = R'(R x - b), and let d be the distance from x to z = P(x - g). By Moreau's decomposition,
s = z - x + g is in the dual cone and orthogonal to z. So z is the exact solution for a b that is
moved by |R^-T (g(z) - s)|, which is at most d / rho. A projection moves no further than its
argument, and therefore |R (x - x*)| <= d (1 + 1 / rho). That, over |y|, is the *residual*.
"""

from typing import NamedTuple

from ..._projection.operations.product import CompiledCall, call_on_cone
from ..._projection.spec import Factors
from ..._runtime.operation import FAILED
from ..._simd import WIDTH, Pointer, Rows, Vector, at, helper, inline, simd, span
from ..dense import add_matrix_product

PANEL = 4 * WIDTH  # problems side by side: entry i of problem k is at i * PANEL + k


class PanelCone(NamedTuple):
    factors: Factors
    projection: CompiledCall
    takes_columns: bool  # whether a panel can be projected where it lies


class Matrices(NamedTuple):
    """Each has n rows of n entries."""

    norm: float  # of R, before it was scaled
    rho: float
    r: Pointer
    inverse: Pointer  # of R
    resolvent: Pointer  # rho (R'R + rho I)^-1


class PanelProblems(NamedTuple):
    """The fields lie end to end, as one tall panel. Three are vectors, and the rest numbers."""

    w: Pointer
    b: Pointer
    c: Pointer  # R'b
    place: Pointer  # in the chunk
    scale: Pointer  # |y| / (1 + 1 / rho)
    residual: Pointer  # or while ADMM runs, a bound on it
    iterations: Pointer


class Scratch(NamedTuple):
    """Panels, of which `certify` leaves the first three as they are named."""

    x: Pointer
    gradient: Pointer
    misfit: Pointer  # R x - b
    trial: Pointer
    work: Pointer  # for the cone


@inline
def height(n: int) -> int:
    return 3 * n + 4


@inline
def problems_at(panels: Pointer, n: int, k: int) -> PanelProblems:
    """Problem k, and those that follow it in its panel."""
    w = at(panels, simd.round_down(k, PANEL) * height(n) + k % PANEL)
    b, c, place = at(w, n * PANEL), at(w, 2 * n * PANEL), at(w, 3 * n * PANEL)
    return PanelProblems(
        w, b, c, place, at(place, PANEL), at(place, 2 * PANEL), at(place, 3 * PANEL)
    )


@inline
def scratch_in(work: Pointer, n: int) -> Scratch:
    room = n * PANEL
    return Scratch(work, at(work, room), at(work, 2 * room), at(work, 3 * room), at(work, 4 * room))


@inline
def multiply(matrix: Rows, n: int, panel: Pointer, out: Pointer) -> None:
    """out += matrix @ panel"""
    add_matrix_product(matrix, n, n, panel, out, PANEL, 0, PANEL)


@inline
def column_norms(panel: Pointer, n: int, k: int) -> Vector:
    """The norms of WIDTH columns, from column k on."""
    squares = simd.splat(0.0)
    for i in span(k, n * PANEL, PANEL):
        squares = simd.add_product(squares, simd.load(panel, i), simd.load(panel, i))
    return simd.sqrt(squares)


@helper
def project_panel(cone: PanelCone, panel: Pointer, out: Pointer, count: int, work: Pointer) -> int:
    """Project the first `count` columns. These functions return FAILED or 0."""
    n, given, wanted = cone.factors.dim, Rows(panel, 1, PANEL), Rows(out, 1, PANEL)
    if cone.takes_columns:
        return (
            call_on_cone(cone.projection, cone.factors, given, None, wanted, count, work) & FAILED
        )
    rows, rest = Rows(at(work, 0), n, 1), at(work, PANEL * n)
    simd.copy_rows(given, rows, count, n)
    flags = call_on_cone(cone.projection, cone.factors, rows, None, rows, count, rest)
    simd.copy_rows(rows, wanted, count, n)
    return flags & FAILED


@helper
def certify(
    cone: PanelCone, r: Pointer, problems: PanelProblems, count: int, scratch: Scratch
) -> int:
    """Find x and the residual for the first `count` problems of a panel."""
    n, (x, gradient, misfit, trial, work) = cone.factors.dim, scratch
    flags = project_panel(cone, problems.w, x, count, work)
    for i in span(0, n * PANEL, WIDTH):
        simd.store(misfit, i, -simd.load(problems.b, i))
        simd.store(gradient, i, 0.0)
    multiply(Rows(r, n, 1), n, x, misfit)
    multiply(Rows(r, 1, n), n, misfit, gradient)
    for i in span(0, n * PANEL, WIDTH):
        simd.store(trial, i, simd.load(x, i) - simd.load(gradient, i))
    flags |= project_panel(cone, trial, trial, count, work)
    for k in span(0, count, WIDTH):
        for i in span(k, n * PANEL, PANEL):
            simd.store(trial, i, simd.load(trial, i) - simd.load(x, i))
        d = column_norms(trial, n, k)
        residual = simd.where(d == 0.0, 0.0, d / simd.load(problems.scale, k))
        simd.store(problems.residual, k, residual)
    return flags

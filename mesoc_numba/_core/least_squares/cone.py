"""All that the solver knows of a cone: its projection P, and P's Jacobian."""

from typing import NamedTuple

from ..._runtime.operation import FAILED, FLOAT64
from ..._simd import Pointer, Rows, at, helper, inline, simd
from ..operations.derivative import DERIVATIVE
from ..operations.pooled import compiled_call
from ..operations.product import CompiledCall, call_on_cone
from ..operations.projection import PROJECTION
from ..pooling.runs import row_work
from ..pooling.table import takes_any_step
from ..spec import Factors, read_cone
from .dense import PANEL


class Cone(NamedTuple):
    factors: Factors
    projection: CompiledCall
    derivative: CompiledCall
    takes_columns: bool  # whether a panel can be projected where it lies


def cone_for(cone_text: str) -> Cone:
    factors, specs = read_cone(cone_text)
    projection = compiled_call(PROJECTION, cone_text, v=FLOAT64)
    derivative = compiled_call(DERIVATIVE, cone_text, v=FLOAT64, dv=FLOAT64)
    return Cone(factors, projection, derivative, all(map(takes_any_step, specs)))


def cone_work(n: int) -> int:
    return PANEL * n + row_work(n)


@helper
def project_panel(cone: Cone, panel: Pointer, out: Pointer, count: int, work: Pointer) -> int:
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
def project(cone: Cone, v: Pointer, out: Pointer, work: Pointer) -> int:
    given, wanted = Rows(v, 0, 1), Rows(out, 0, 1)
    return call_on_cone(cone.projection, cone.factors, given, None, wanted, 1, work) & FAILED


@inline
def apply_jacobian(cone: Cone, v: Pointer, matrix: Rows, work: Pointer) -> int:
    """Multiply each row of a square matrix by the Jacobian at v."""
    n, point = cone.factors.dim, Rows(v, 0, 1)
    return call_on_cone(cone.derivative, cone.factors, point, matrix, matrix, n, work) & FAILED

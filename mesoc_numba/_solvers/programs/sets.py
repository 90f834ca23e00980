"""The projection onto K x C, and its Jacobian. The cones come first, and then the intervals."""

from ..._projection.fast.in_lanes import Blocks, differentiate_lanes, project_lanes
from ..._simd import Pointer, inline, simd, span
from ..._simd.columns import clamp, get, put
from .program import Shape, Space


@inline
def project(shape: Shape, space: Space, z: Pointer, out: Pointer, excess: bool) -> None:
    """out = the projection of z, or with `excess` z minus that. `out` may be z."""
    project_cones(shape, space, z, out, shape.first, shape.cones.dim, excess)
    for i in span(shape.cones.dim, shape.n + shape.m):
        given, row = get(z, i), i - shape.cones.dim
        low, high = get(space.low, row), get(space.high, row)
        put(space.slope, i, simd.where((low < given) & (given < high), 1.0, 0.0))
        put(out, i, given - clamp(given, low, high) if excess else clamp(given, low, high))


@inline
def project_cones(
    shape: Shape, space: Space, z: Pointer, out: Pointer, begin: int, end: int, excess: bool
) -> None:
    project_lanes(shape.cones, _blocks(space), z, out, begin, end, excess)


@inline
def apply_jacobian(
    shape: Shape, space: Space, v: Pointer, needed: int, begin: int, end: int
) -> None:
    """As `differentiate_lanes`, with the excess if the system is in x."""
    if begin < shape.cones.dim:
        differentiate_lanes(shape.cones, _blocks(space), v, needed, begin, end, shape.in_x)
    for i in span(max(begin, shape.cones.dim), end):
        slope = get(space.slope, i)
        put(v, i, (1.0 - slope if shape.in_x else slope) * get(v, i))


@inline
def _blocks(space: Space) -> Blocks:
    return Blocks(space.mass, space.slope, means=space.change)

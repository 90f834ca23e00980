"""From levels to the entries of a projection, a vector at a time.

Clipping at zero turns the monotone fit into the projection onto the monotone nonnegative cone.
Other bounds give a bounded isotonic regression. A dual result is the clipped fit minus z.
"""

from ..._simd import WIDTH, Pointer, Vector, inline, simd, span
from ..._simd.magnitude import scaled_tail
from ..spec import Spec
from .tail import tail_factor, tail_share
from .tile import Tile, entries_in_tile


@inline
def clipped(level: Vector, spec: Spec) -> Vector:
    return simd.maximum(spec.floor, simd.minimum(spec.ceiling, level))


@inline
def _negated(level: Vector, v: Vector) -> Vector:
    """A rising fit is a negated falling one. Its zeros are +0, except where v has -0 itself."""
    return simd.where(v == 0.0, v, 0.0) - level


@inline
def _zero(spec: Spec) -> float:
    """To add to a result. -0 changes nothing, and +0 mends the zeros of a projection of -v."""
    return -0.0 if spec.sign == spec.out_sign else 0.0


@inline
def project_tile(tile: Tile, spec: Spec) -> tuple[Vector, Vector]:
    """Put the result in `tile.spare`. Return the tail's factor, and if dual about sum |result|."""
    r = simd.load(tile.r, 0)
    level, size, factor = simd.like(r, spec.ceiling), simd.like(r, 0.0), simd.like(r, 0.0)
    if spec.dual:
        for j in span(0, spec.p * WIDTH, WIDTH):
            level = simd.minimum(level, simd.load(tile.level, j))
            y = simd.maximum(spec.floor, level) - spec.sign * simd.load(tile.v, j)
            simd.store(tile.spare, j, y)
            size += simd.absolute(y)
    elif spec.out_sign < 0.0:
        for j in span(0, spec.p * WIDTH, WIDTH):
            level = simd.minimum(level, simd.load(tile.level, j))
            simd.store(
                tile.spare, j, _negated(simd.maximum(spec.floor, level), simd.load(tile.v, j))
            )
    else:
        for j in span(0, spec.p * WIDTH, WIDTH):
            level = simd.minimum(level, simd.load(tile.level, j))
            simd.store(tile.spare, j, simd.maximum(spec.floor, level) + _zero(spec))
    if spec.p < spec.n:
        factor = tail_factor(tail_share(level, r), spec)
        for j in span(spec.p * WIDTH, entries_in_tile(spec) * WIDTH, WIDTH):
            simd.store(tile.spare, j, scaled_tail(simd.load(tile.v, j), factor))
    return factor, size + simd.absolute(factor) * r


@inline
def write_levels(v: Pointer, out: Pointer, spec: Spec, i: int, end: int, levels: Vector) -> Vector:
    """Write a vector of the result from entry i on, short of `end`. If dual, return |result|."""
    if (
        not spec.dual and spec.out_sign < 0.0 and simd.bits(simd.is_blank(levels))
    ):  # +0 would turn into -0
        simd.store_within(out, i, end, _negated(clipped(levels, spec), simd.load_within(v, i, end)))
        return simd.splat(0.0)
    return write_run(v, out, spec, i, end, levels)


@inline
def write_run(v: Pointer, out: Pointer, spec: Spec, i: int, end: int, levels: Vector) -> Vector:
    """The same, where the levels are entries of z. Their zeros get their own signs back."""
    if not spec.dual:
        x = simd.add_product(simd.splat(_zero(spec)), spec.out_sign, clipped(levels, spec))
        simd.store_within(out, i, end, x)
        return simd.splat(0.0)
    y = clipped(levels, spec) - spec.sign * simd.load_within(v, i, end)
    simd.store_within(out, i, end, y)
    return simd.absolute(simd.within(i, end, y, 0.0))

"""Check a solution against the data.

The iteration gives a *point* (x, s) of the sets and a *normal* (mu, y) to them there, so these are
complementary. What is left to check is A x + b = s, and P x + c = mu + A'y. Each of those equations
is held to its own terms, so no unit and no other equation can sway it. A pair that passes is the
exact solution of a problem whose data differ from the given ones by about `tol`, entry by entry.
"""

import numpy as np

from ..._projection.fast.in_lanes import share_largest
from ..._simd import Pointer, Vector, helper, inline, simd, span
from ..._simd.columns import after, clamp, get, larger, put
from ..._simd.limits import EPS
from .matrices import terms_of_a, terms_of_p, terms_of_transpose, times_a, times_p, times_transpose
from .program import CHECKS, DUAL, HAS_SCALE, PRIMAL, Shape, Space, spare
from .sets import project, project_cones

# A projection is accurate only beside the largest entry of its cone. So each entry of a cone counts
# as at least this part of the largest.
IN_A_CONE = 2.0**-10
# Terms that cancel could be made as large as one likes by iterates that run away. So they count for
# at most this multiple of what they leave, except for their own rounding errors.
_MOST_CANCELLED, _ROUNDING = 2.0**10, 2.0**8 * EPS
_MOST_LOST = 1e10  # the most that the terms of c.x may be, over those of the dual cost


@inline
def point_of(shape: Shape, space: Space) -> Pointer:
    return spare(shape, space, 0)


@inline
def normal_of(shape: Shape, space: Space) -> Pointer:
    return spare(shape, space, 1)


@inline
def threshold(space: Space, tol: float) -> Vector:
    """The part of its vector's size below which an entry is taken for a zero.

    An entry that only tends to zero would never pass a test that is relative to its own terms. But
    a small one may be meant, so successive checks try other parts in turn. This guess cannot make
    a status false, since it is the result that is checked.
    """
    part, turn = simd.splat(0.1 * tol), get(space.numbers, CHECKS)
    for k, factor in enumerate((1e3, 1e-3, 1e5, 1e-6, 1e-9, 1e-12)):
        part = simd.where(turn >= k + 1, 0.1 * tol * factor, part)
    return part


@helper
def drop_small(
    shape: Shape, space: Space, v: Pointer, begin: int, end: int, limit: Vector, is_normal: bool
) -> None:
    """Zero each cone or interval whose entries are all below `limit`, in its unit."""
    sizes = space.change
    for i in span(begin, end):
        put(sizes, i, get(v, i))
    share_largest(shape.cones, sizes, begin, end, 1.0)
    for i in span(begin, end):
        size, unit = get(sizes, i), get(space.unit, i)
        is_small = size * unit <= limit if is_normal else size <= limit * unit
        put(v, i, simd.where(is_small, 0.0, get(v, i)))


@helper
def find_candidate(shape: Shape, space: Space, tol: float) -> None:
    """Put the point and the normal in the panel. Those of the intervals' s are left out."""
    whole, cones = shape.n + shape.m, shape.cones.dim
    point, normal = point_of(shape, space), normal_of(shape, space)
    project(shape, space, space.z, point if shape.in_x else normal, not shape.in_x)
    for i in span(whole):
        if i < shape.first:
            put(point, i, get(space.u, i) + get(space.moved, i))
        if shape.in_x:
            put(normal, i, -get(space.value, i))
        else:
            put(point, i, get(space.value, i))
            put(normal, i, -get(normal, i) / get(space.weight, i))
    part = threshold(space, tol)
    small = simd.where(
        get(space.numbers, HAS_SCALE) > 0.0, part * get(space.numbers, PRIMAL), np.inf
    )
    drop_small(shape, space, point, 0, cones, small, False)  # with no scale, x = 0 is a solution
    drop_small(shape, space, normal, 0, whole, part * get(space.numbers, DUAL), True)
    _split_again(shape, space)


@inline
def _split_again(shape: Shape, space: Space) -> None:
    """Make each cone's pair complementary to its own last digits, by Moreau's decomposition.

    They came from one z, in which a large weight may have left the smaller of them few digits.
    """
    begin, end = shape.first, shape.cones.dim
    point, normal = point_of(shape, space), normal_of(shape, space)
    s_size, y_size, z = spare(shape, space, 2), spare(shape, space, 3), space.change
    for i in span(begin, end):
        put(s_size, i, get(point, i))
        put(y_size, i, get(normal, i))
    share_largest(shape.cones, s_size, begin, end, 1.0)
    share_largest(shape.cones, y_size, begin, end, 1.0)
    for i in span(begin, end):  # powers of two, so that an entry that pools with none is unchanged
        put(s_size, i, simd.binade(get(s_size, i)))
        put(y_size, i, simd.binade(get(y_size, i)))
        s = simd.where(get(s_size, i) > 0.0, get(point, i) / get(s_size, i), 0.0)
        put(z, i, s - simd.where(get(y_size, i) > 0.0, get(normal, i) / get(y_size, i), 0.0))
    project_cones(shape, space, z, point, begin, end, False)
    for i in span(begin, end):
        put(normal, i, (get(point, i) - get(z, i)) * get(y_size, i))
        put(point, i, get(point, i) * get(s_size, i))


@inline
def sizes_in(shape: Shape, v: Pointer, begin: int, end: int, out: Pointer) -> None:
    """The magnitudes that the entries of v count with."""
    for i in span(begin, end):
        put(out, i, get(v, i))
    share_largest(shape.cones, out, begin, end, IN_A_CONE)


@inline
def _error(residual: Vector, terms: Vector, left: Vector, tol: float) -> Vector:
    """The residual of one equation over the size that it is held to."""
    most = _MOST_CANCELLED * left + _ROUNDING / tol * terms
    size = simd.where(left > 0.0, simd.minimum(most, terms), terms)
    return simd.where(residual == 0.0, 0.0, simd.where(size < np.inf, residual / size, np.nan))


@helper
def infeasibility(shape: Shape, space: Space, tol: float) -> Vector:
    """The worst error of A x + b = s. An interval's s is the limit that its multiplier names."""
    n, whole, cones = shape.n, shape.n + shape.m, shape.cones.dim
    point, normal = point_of(shape, space), normal_of(shape, space)
    product, terms, left = spare(shape, space, 2), spare(shape, space, 3), space.change
    times_a(shape, space, point, after(product, n))
    sizes_in(shape, point, 0, n, terms)
    terms_of_a(shape, space, terms, after(terms, n))
    for i in span(cones, whole):
        lower, upper, y = get(space.lower, i - cones), get(space.upper, i - cones), get(normal, i)
        inside = clamp(get(product, i), lower, upper)
        put(point, i, simd.where(y > 0.0, lower, simd.where(y < 0.0, upper, inside)))
    for i in span(n, whole):
        put(left, i, simd.absolute(get(space.b, i - n)) + simd.absolute(get(point, i)))
        put(terms, i, get(terms, i) + get(left, i))
    share_largest(shape.cones, left, n, whole, IN_A_CONE)
    share_largest(shape.cones, terms, n, whole, IN_A_CONE)
    worst = simd.splat(0.0)
    for i in span(n, whole):
        residual = get(product, i) + get(space.b, i - n) - get(point, i)
        worst = larger(worst, _error(residual, get(terms, i), get(left, i), tol))
    return worst


@helper
def nonstationarity(shape: Shape, space: Space, tol: float) -> tuple[Vector, Vector]:
    """The worst error of P x + c = mu + A'y; and x.P x. It comes after `infeasibility`."""
    n, point, normal = shape.n, point_of(shape, space), normal_of(shape, space)
    residual, terms, left = spare(shape, space, 2), spare(shape, space, 3), space.change
    sizes_in(shape, normal, n, n + shape.m, terms)
    terms_of_transpose(shape, space, after(terms, n), terms)
    sizes_in(shape, point, 0, n, residual)
    terms_of_p(shape, space, residual, left)
    for j in span(n):
        own = simd.absolute(get(space.c, j)) + simd.absolute(get(normal, j))
        put(terms, j, get(terms, j) + get(left, j) + own)
    times_transpose(shape, space, after(normal, n), residual)
    times_p(shape, space, point, left)
    quadratic = worst = cancelled = curved = worth = simd.splat(0.0)
    for j in span(n):
        c, px = get(space.c, j), get(left, j)
        quadratic += get(point, j) * px
        cancelled += simd.absolute(get(point, j) * c)
        curved += simd.absolute(get(point, j) * px)
        put(residual, j, px + c - get(normal, j) - get(residual, j))
        put(left, j, simd.where(c == 0.0, 0.0, simd.absolute(c) + simd.absolute(px)))
    share_largest(shape.cones, left, 0, n, IN_A_CONE)
    share_largest(shape.cones, terms, 0, n, IN_A_CONE)
    for j in span(n):
        worst = larger(worst, _error(get(residual, j), get(terms, j), get(left, j), tol))

    # An x that has run away along a ray of solutions has lost the digits that the limits decide.
    for i in span(n, n + shape.m):
        limit = -get(space.b, i - n) if i < shape.cones.dim else get(point, i)
        worth += simd.absolute(get(normal, i) * limit)
    is_lost = (cancelled > _MOST_LOST * (worth + curved)) & (worth > 0.0)
    return simd.where(is_lost, np.inf, worst), quadratic


@helper
def survives_float32(shape: Shape, space: Space) -> simd.Mask:
    """Whether rounding x keeps its digits, and changes neither the cost nor a limit by much."""
    n, point, narrow = shape.n, point_of(shape, space), simd.local(simd.LINE, np.float32)
    error, product, sizes = space.change, spare(shape, space, 2), spare(shape, space, 3)
    lost = energy = own_energy = simd.splat(0.0)
    sizes_in(shape, point, 0, n, sizes)
    for j in span(n):
        simd.store(narrow, 0, get(point, j))
        put(error, j, simd.load(narrow, 0) - get(point, j))
        lost = larger(lost, simd.where(get(error, j) == 0.0, 0.0, get(error, j) / get(sizes, j)))
    times_p(shape, space, error, product)
    times_p(shape, space, point, sizes)
    for j in span(n):
        energy += get(error, j) * get(product, j)
        own_energy += get(point, j) * get(sizes, j)
    keeps_cost = (energy <= 1e-6 * own_energy) | (own_energy <= 0.0)
    times_a(shape, space, error, after(product, n))
    return (lost <= 2.0**-22) & keeps_cost & _keeps_limits(shape, space, product, sizes)


@inline
def _keeps_limits(shape: Shape, space: Space, rows: Pointer, limits: Pointer) -> simd.Mask:
    """Whether, if the rows move by this much, each stays within a twentieth of its limit.

    A limit that is far below even that rounding error is a zero with noise.
    """
    n, whole, cones, point = shape.n, shape.n + shape.m, shape.cones.dim, point_of(shape, space)
    for i in span(n, whole):
        row = get(point, i) + get(rows, i)
        if i < cones:
            put(limits, i, get(space.b, i - n))
        else:
            put(limits, i, clamp(row, get(space.lower, i - cones), get(space.upper, i - cones)))
            row -= get(limits, i)
        put(rows, i, row)
    project_cones(shape, space, rows, rows, n, cones, True)
    share_largest(shape.cones, limits, n, whole, 1.0)
    faults = simd.splat(0.0)
    for i in span(n, whole):
        excess, size = simd.absolute(get(rows, i)), get(limits, i)
        faults = simd.count_in(faults, (excess > 0.05 * size) & (size > 1e-6 * excess))
    return simd.is_blank(faults)

"""Among a cone's extreme rays g with a.g > 0, find the one with the least c.g / a.g.

The monotone cones and the MESOC have the rays e1 + ... + ej, and their duals ej - e(j+1). The
monotone cone also has -e. A tail adds a sphere of rays, on which the best has a closed form.

The extended cone has the rays ej, and a sphere around e. Its dual has a sphere around each ej: it
is a sum of second-order cones that share one tail, and is searched as those *pieces*.
"""

from typing import NamedTuple

import numpy as np

from ..._projection.lanes import Lanes, column, lanes_from, norm_lanes, squaring_scales
from ..._projection.spec import Factors, Spec, is_nonneg, repeat_at
from ..._simd import WIDTH, Pointer, Vector, helper, inline, simd, span
from ..._simd.limits import EPS
from ..._simd.magnitude import two_sum

LEVEL = 2.0**-42  # a cost that falls by less than this share of its terms counts as level
_ZERO, _NOISE = 2 * EPS, 64 * EPS  # shares of its terms at which a sum is zero, or may be
_NEAR = 2.0**-24  # how closely to approach an infimum that is not attained; its square is < LEVEL


class Sums(NamedTuple):
    """c.g and a.g for a ray, and the sums of their terms' magnitudes."""

    cost: Vector
    height: Vector
    cost_terms: Vector
    height_terms: Vector


class Bound(NamedTuple):
    """The best ray so far."""

    ratio: Vector
    relaxed: Vector  # the least ratio of any ray, were its cost higher by half of LEVEL
    height: Vector  # 0 while there is no ray
    which: Vector


class Tail(NamedTuple):
    """With unit = a_w / length, the part of c_w across it is (c_w - along unit) - rest unit."""

    length: Vector
    along: Vector
    rest: Vector


class Ray(NamedTuple):
    """g is `lead` from `begin` to `end`, and -1 at `minus`.

    From `tail` to `stop` it is cos * unit - sin * across, where sin is over the norm of `across`.
    """

    begin: Vector
    end: Vector
    lead: Vector
    minus: Vector
    tail: Vector
    stop: Vector
    length: Vector
    along: Vector
    rest: Vector
    cos: Vector
    sin: Vector
    unattained: Vector  # 1 if better rays come ever closer to a.g = 0


_RAY_WORK = len(Ray._fields) * WIDTH
_NONE, _MINUS_E, _WITH, _AGAINST, _CURVED = -1.0, -2.0, -3.0, -4.0, -5.0  # besides an index


@helper
def best_ray(cone: Factors, c: Lanes, a: Lanes) -> tuple[Bound, Ray]:
    zero, kept = simd.splat(0.0), simd.local(_RAY_WORK, np.float64)
    best = Bound(simd.splat(np.inf), simd.splat(np.inf), zero, zero)
    for i in span(0, _RAY_WORK, WIDTH):
        simd.store(kept, i, -1.0)
    for k in span(cone.repeats):
        offset, factors, spec = repeat_at(cone, k)
        piece = simd.replaced(spec, "p", 1 if spec.dual and not spec.ordered else spec.p)
        for first in span(offset, offset + factors * spec.n, spec.n):
            tail, rho, rho_terms = Tail(zero, zero, zero), zero, zero
            if spec.n > spec.p:
                c_w, a_w = lanes_from(c, first + spec.p), lanes_from(a, first + spec.p)
                tail, rho, rho_terms = _decompose(c_w, a_w, spec.n - spec.p)
            for begin in span(first, first + spec.p, piece.p):
                best = Bound(best.ratio, best.relaxed, best.height, simd.splat(_NONE))
                best, last = _straight(best, lanes_from(c, begin), lanes_from(a, begin), piece)
                cos = sin = unattained = zero
                if spec.n > spec.p:
                    best, cos, sin, unattained = _round(best, last, tail, rho, rho_terms)
                j = simd.where(best.which >= 0.0, best.which, piece.p - 1) + begin
                ray = Ray(
                    begin=j
                    if spec.dual
                    else simd.where((best.which >= 0.0) & (not spec.ordered), j, begin),
                    end=j + 1.0,
                    lead=simd.where(best.which == _MINUS_E, -1.0, 1.0),
                    minus=simd.where((j < begin + piece.p - 1) & spec.dual, j + 1.0, -1.0),
                    tail=simd.splat(first + spec.p),
                    stop=simd.splat(first + spec.n),
                    length=tail.length,
                    along=tail.along,
                    rest=tail.rest,
                    cos=cos,
                    sin=sin,
                    unattained=unattained,
                )
                for i in span(len(ray)):
                    field = simd.where(best.which == _NONE, simd.load(kept, i * WIDTH), ray[i])
                    simd.store(kept, i * WIDTH, field)
    return best, _ray_in(kept)


@inline
def ray_entry(ray: Ray, c: Vector, a: Vector, j: int) -> Vector:
    """g[j], given c[j] and a[j]."""
    unit, across = _split(c, a, Tail(ray.length, ray.along, ray.rest))
    g = simd.where(
        (ray.begin <= j) & (ray.end > j), ray.lead, simd.where(ray.minus == j, -1.0, 0.0)
    )
    return simd.where((ray.tail <= j) & (ray.stop > j), ray.cos * unit - ray.sin * across + 0.0, g)


@inline
def _straight(best: Bound, c: Lanes, a: Lanes, spec: Spec) -> tuple[Bound, Sums]:
    """Try the rays with no tail. Return also the sums of the last, to which a tail may be added."""
    cost = cost_error = height = height_error = zero = simd.splat(0.0)
    sums = Sums(zero, zero, zero, zero)
    for j in span(spec.p):
        x, y = column(c, j), column(a, j)
        unit_ray = Sums(x, y, simd.absolute(x), simd.absolute(y))
        if not spec.dual:
            (cost, lost), (height, dropped) = two_sum(cost, x), two_sum(height, y)
            cost_error, height_error = cost_error + lost, height_error + dropped
            terms = sums.cost_terms + simd.absolute(x), sums.height_terms + simd.absolute(y)
            sums = Sums(cost + cost_error, height + height_error, terms[0], terms[1])
        elif j < spec.p - 1:
            s, t = column(c, j + 1), column(a, j + 1)
            sums = Sums(
                x - s,
                y - t,
                simd.absolute(x) + simd.absolute(s),
                simd.absolute(y) + simd.absolute(t),
            )
        elif is_nonneg(spec):
            sums = unit_ray
        else:
            break
        best = _consider(best, sums if spec.ordered else unit_ray, float(j))
    if not is_nonneg(spec) and not spec.dual:
        best = _consider(best, Sums(-sums[0], -sums[1], sums[2], sums[3]), _MINUS_E)
    return best, sums


@inline
def _consider(best: Bound, g: Sums, which: float) -> Bound:
    """A ray along which both c and a are level but for rounding could have any ratio."""
    noise = (g.height <= _NOISE * g.height_terms) & (simd.absolute(g.cost) <= _NOISE * g.cost_terms)
    return _better(best, g, g.height > _ZERO * g.height_terms, simd.where(noise, 1.0, 0.0), which)


@inline
def _better(best: Bound, g: Sums, rises: simd.Mask, doubt: Vector, which: float) -> Bound:
    """`doubt` is how far to go from the ray's ratio towards its relaxed one."""
    ratio = g.cost / g.height
    margin = 0.5 * LEVEL * (g.cost_terms + simd.absolute(ratio) * g.height_terms) / g.height
    relaxed = simd.where(rises, simd.minimum(ratio + margin, best.relaxed), best.relaxed)
    ratio = simd.where(doubt > 0.0, ratio + doubt * margin, ratio)
    take = rises & ((ratio < best.ratio) | (best.height == 0.0))
    height = simd.where(take, g.height, best.height)
    return Bound(
        simd.where(take, ratio, best.ratio), relaxed, height, simd.where(take, which, best.which)
    )


@inline
def _round(
    best: Bound, base: Sums, tail: Tail, rho: Vector, rho_terms: Vector
) -> tuple[Bound, Vector, Vector, Vector]:
    """Try the rays (base, u) with |u| = 1. Return also `cos`, `sin` and `unattained` of the Ray.

    Only the plane of a_w and c_w matters. Let (P, A) and (Q, B) be c.g and a.g for u along a_w and
    against it, and rho the norm of c_w across it. At the angle 2 atan(t / s) from a_w, the ratio is
    (P s^2 + Q t^2 - 2 rho s t) / (A s^2 + B t^2). Its stationary points solve a quadratic.
    """
    along = tail.along + tail.rest
    terms = base.cost_terms + simd.absolute(along), base.height_terms + tail.length
    toward = Sums(base.cost + along, base.height + tail.length, terms[0], terms[1])
    away = Sums(base.cost - along, base.height - tail.length, terms[0], terms[1])
    best = _consider(_consider(best, toward, _WITH), away, _AGAINST)

    cost_unit, height_unit = to_one(terms[0] + rho), to_one(terms[1])
    p, a_plus, r = cost_unit * toward.cost, height_unit * toward.height, cost_unit * rho
    q_ = cost_unit * simd.where(simd.absolute(away.cost) > _ZERO * terms[0], away.cost, 0.0)
    a_minus = height_unit * simd.where(
        simd.absolute(away.height) > _ZERO * terms[1], away.height, 0.0
    )
    e = simd.where(
        a_minus == 0.0,
        -q_ * a_plus,
        2.0 * (cost_unit * along * (height_unit * base.height))
        - 2.0 * (cost_unit * base.cost * (height_unit * tail.length)),
    )
    k = 2.0 * r * simd.sqrt(simd.absolute(a_plus * a_minus))
    root = simd.sqrt(
        simd.where(a_minus < 0.0, simd.maximum((-e - k) * (k - e), 0.0), e * e + k * k)
    )
    far = (e > 0.0) & (a_minus > 0.0)  # each form is free of cancellation on its side
    s = simd.where(far, 2.0 * a_minus * r, simd.maximum(root - e, 0.0))
    t = simd.where(far, root + e, 2.0 * a_plus * r)
    unattained = (a_minus < 0.0) & (s < (1.0 + _NEAR) * k)
    s = simd.where(unattained, (1.0 + _NEAR) * k, s)

    unit = to_one(s + t)
    s, t = unit * s, unit * t
    norm = s * s + t * t
    ss, tt, st = s * s / norm, t * t / norm, 2.0 * s * t / norm
    # The ray's sums have two forms. One cancels where u lies along a_w, the other where across.
    cos = ss - tt
    across = simd.absolute(cos) < 0.5
    curved = Sums(
        simd.where(
            across, base.cost + cos * along - st * rho, (p * ss + q_ * tt - r * st) / cost_unit
        ),
        simd.where(
            across, base.height + cos * tail.length, (a_plus * ss + a_minus * tt) / height_unit
        ),
        base.cost_terms + simd.absolute(cos * along) + st * rho_terms,
        simd.where(
            across,
            base.height_terms + simd.absolute(cos * tail.length),
            (a_plus * ss + simd.absolute(a_minus) * tt) / height_unit,
        ),
    )
    rises = (toward.height > _ZERO * terms[1]) & (curved.height > 0.0) & (rho > 0.0)
    best = _better(best, curved, rises, simd.splat(8 * EPS / LEVEL), _CURVED)

    chosen = best.which == _CURVED
    straight = simd.where(best.which == _WITH, 1.0, simd.where(best.which == _AGAINST, -1.0, 0.0))
    cos, sin = simd.where(chosen, cos, straight), simd.where(chosen, st / rho, 0.0)
    return best, cos, sin, simd.where(chosen & unattained, 1.0, 0.0)


@inline
def _decompose(c: Lanes, a: Lanes, q: int) -> tuple[Tail, Vector, Vector]:
    """Take a_w's part off c_w, twice because once leaves its rounding.

    Return also rho, the norm of what is left, and its terms as a product of c_w with a unit vector.
    """
    zero = simd.splat(0.0)
    tail, largest = Tail(norm_lanes(a, q), zero, zero), zero
    for again in span(2):
        total = error = largest = zero
        for j in span(q):
            unit, across = _split(column(c, j), column(a, j), tail)
            total, lost = two_sum(total, unit * across)
            error, largest = error + lost, simd.maximum(simd.absolute(across), largest)
        total += error
        tail = Tail(tail.length, tail.along, total) if again else Tail(tail.length, total, zero)
    scale, squares, error, terms = squaring_scales(largest), zero, zero, zero
    for j in span(q):
        across = scale * _split(column(c, j), column(a, j), tail)[1]
        squares, lost = two_sum(squares, across * across)
        error, terms = error + lost, terms + simd.absolute(across * column(c, j))
    rho = simd.sqrt(squares + error)
    return tail, rho / scale, terms / rho


@inline
def _split(c: Vector, a: Vector, tail: Tail) -> tuple[Vector, Vector]:
    unit = simd.where(tail.length > 0.0, a / tail.length, 0.0)
    return unit, (c - tail.along * unit) - tail.rest * unit


@inline
def to_one(x: Vector) -> Vector:
    """A power of two that takes x to about 1."""
    return simd.minimum(1.0 / simd.binade(x), 2.0**1000)


@inline
def _ray_in(a: Pointer) -> Ray:
    w = WIDTH
    return Ray(
        simd.load(a, 0), simd.load(a, w), simd.load(a, 2 * w), simd.load(a, 3 * w),
        simd.load(a, 4 * w), simd.load(a, 5 * w), simd.load(a, 6 * w), simd.load(a, 7 * w),
        simd.load(a, 8 * w), simd.load(a, 9 * w), simd.load(a, 10 * w), simd.load(a, 11 * w),
    )  # fmt: skip

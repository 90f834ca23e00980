"""Both solvers' problems in rational arithmetic, by other methods than the package's."""

from fractions import Fraction

import mesoc_numba as mn
from mesoc_numba.solvers import Status

from .. import exact


def dot(a, b):
    return sum((x * y for x, y in zip(a, b, strict=True)), exact.ZERO)


def parts_of(cone):
    """The cone as a list of MESOCs, ESOCs and monotone cones, and their duals."""
    match cone:
        case mn.ProductCone(cones):
            return [part for x in cones for part in parts_of(x)]
        case mn.SecondOrderCone(n):
            return [mn.MESOC(1, n - 1)]
        case mn.NonnegCone(n):
            return [mn.MonotoneNonnegCone(1)] * n
        case mn.FreeCone(n):
            return [mn.MonotoneCone(1)] * n
        case mn.ZeroCone(n):
            return [mn.MonotoneCone(1).dual] * n
    return [cone]


def factors(cone):
    """Each factor, with where it starts and its primal cone."""
    start = 0
    for part in parts_of(cone):
        yield start, part, part if hasattr(part, "p") else part.dual
        start += part.dim


def project(cone, v):
    x = []
    for start, part, primal in factors(cone):
        if isinstance(primal, mn.MESOC):
            onto = lambda y, p=primal.p: exact.mesoc(y, p)[0]  # noqa: E731
        elif isinstance(primal, mn.ESOC):
            onto = lambda y, p=primal.p: exact.esoc(y, p)  # noqa: E731
        else:
            onto = exact.monotone if isinstance(primal, mn.MonotoneCone) else exact.monotone_nonneg
        piece = v[start : start + part.dim]
        x += onto(piece) if part is primal else exact.dual(onto, piece)
    return x


def intersection(cone, v, a, b):
    """Bisect on mu, by exponent and then by value, and interpolate between the last two."""

    def at(mu):
        x = project(cone, [y - mu * s for y, s in zip(v, a, strict=True)])
        return dot(a, x) - b, x

    sign = 1 if at(0)[0] > 0 else -1
    low, high = -400, 400
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (
            (middle, high) if sign * at(sign * Fraction(2) ** middle)[0] > 0 else (low, middle)
        )
    near, far = (sign * Fraction(2) ** low if low > -400 else 0), sign * Fraction(2) ** high
    for _ in range(260):
        middle = (near + far) / 2
        near, far = (middle, far) if sign * at(middle)[0] > 0 else (near, middle)
    (g, x), (h, y) = at(near), at(far)
    return y if g == h else [(g * t - h * s) / (g - h) for s, t in zip(x, y, strict=True)]


def generators(cone):
    """Every extreme ray of a cone with tails of at most one entry."""
    for start, part, primal in factors(cone):
        p, n, free = primal.p, part.dim, isinstance(primal, mn.MonotoneCone)
        if part is primal:
            rays = [[1] * j + [0] * (n - j) for j in range(1, p + 1)] + [[-1] * p] * free
        else:
            rays = [[(i == j) - (i == j + 1 < p) for i in range(n)] for j in range(p - free)]
        if n > p:
            rays += [[*rays[-1][:p], u] for u in (1, -1)]
        yield from ([0] * start + ray + [0] * (cone.dim - start - n) for ray in rays)


def linear(cone, c, a, b):
    """The status and the least cost: a vertex is one ray, and a way down is one or two."""
    rays = [(dot(c, g), dot(a, g)) for g in generators(cone)]
    costs = [b * cost / height for cost, height in rays if height * b > 0] if b else [0]
    if not costs:
        return Status.INFEASIBLE, None
    falls = any(cost < 0 for cost, height in rays if height == 0) or any(
        s * -down + t * up < 0 for s, up in rays for t, down in rays if up > 0 > down
    )
    return (Status.UNBOUNDED, None) if falls else (Status.SOLVED, min(costs))

"""The tail w of a MESOC row: its norm going in, and one factor coming out."""

import math

import numpy as np

from .._runtime.compile import inline
from .._simd.memory import AHEAD, Memory, prefetch
from .._simd.vector import (
    WIDTH,
    Vector,
    absolute,
    add_lanes,
    load_within,
    minimum,
    splat,
    store_within,
)
from .limits import SMALL


@inline
def square(w: Vector) -> Vector:
    """w * w, plus a trace that is lost to rounding unless the square underflows.

    So a sum of these is zero only for w = 0, and a tiny w is seen to need rescaling.
    """
    return w * w + minimum(absolute(w), 2.0**-1000)


@inline
def add_compensated(total: Vector, excess: Vector, x: Vector) -> tuple[Vector, Vector]:
    """Add x to a sum, which is total - excess.

    The rounding error is recovered exactly unless |x| > |total|, when it is below eps |x| anyway.
    """
    return total + x, excess + ((total + x - total) - x)


@inline
def tail_norm(w: Memory, u: Memory, q: int) -> float:
    """|w|, or NaN if its square underflows.

    The sum is compensated because the norm, and so its error, can dwarf every entry.
    """
    total = excess = splat(0.0)
    for i in range(0, q, WIDTH):
        prefetch(w, i + AHEAD)
        prefetch(u, i + AHEAD)
        total, excess = add_compensated(total, excess, square(load_within(w, i, q)))
    squares = add_lanes(total - excess)
    return np.nan if 0.0 < squares < SMALL * SMALL else math.sqrt(squares)


@inline
def scale_tail(w: Memory, u: Memory, q: int, factor: float) -> None:
    for i in range(0, q, WIDTH):
        store_within(u, i, q, factor * load_within(w, i, q))

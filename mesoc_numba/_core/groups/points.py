"""Scratch for the points of a group: one for each distinct x that has data."""

from typing import NamedTuple

import numpy as np

from ..._simd.jit import inline
from ..._simd.memory import Memory, at, view
from ..._simd.vector import WIDTH


class Points(NamedTuple):
    values: Memory
    masses: Memory  # only with weights or ties. Until those are pooled, the entries' weights
    entries: Memory  # y in order of x, and NaN where it takes no part
    closes: Memory  # a byte for each vector of entries, with a bit where a point ends


def points_work(n: int) -> int:
    return 3 * (n + WIDTH) + n // 8 + 1


compiled_points_work = inline(points_work)


@inline
def points_in(work: Memory, n: int) -> Points:
    room = n + WIDTH
    return Points(work, at(work, room), at(work, 2 * room), view(at(work, 3 * room), np.uint8))


@inline
def points_at(points: Points, point: int, entry: int) -> Points:
    values, masses = at(points.values, point), at(points.masses, point)
    return Points(values, masses, at(points.entries, entry), at(points.closes, entry))

"""Scratch for the points of a group: one for each distinct x that has data."""

from typing import NamedTuple

import numpy as np

from ..._simd import WIDTH, Pointer, at, inline, simd


class Points(NamedTuple):
    """The points are made in place, from the entries in order of x."""

    values: Pointer  # at first y, with NaN where it takes no part
    masses: Pointer  # only with weights or ties; at first the entries' weights
    # A byte for each vector of entries, at the index of its first, with a bit for each lane:
    closes: Pointer  # whether a point ends there
    present: Pointer  # whether the entry takes part


@inline
def points_work(n: int) -> int:
    return 2 * (n + WIDTH) + 2 * (n // 8 + 1)


@inline
def points_in(work: Pointer, n: int) -> Points:
    room = n + WIDTH
    bytes_ = simd.view_as(at(work, 2 * room), np.uint8)
    return Points(work, at(work, room), bytes_, at(bytes_, n))


@inline
def points_at(points: Points, point: int, entry: int) -> Points:
    values, masses = at(points.values, point), at(points.masses, point)
    return Points(values, masses, at(points.closes, entry), at(points.present, entry))

"""Find where curves first have given levels: after which knot, and how far towards the next."""

from typing import NamedTuple

import numpy as np

from ..._runtime.operation import FLOAT64, Operation, Output
from ..._simd import Pointer, Rows, inline, row_of, span
from ..groups.operations import MARKS


class Locating(NamedTuple):
    """A row is one search. All rows share the first two arrays, which are flat vectors."""

    levels: Rows  # of all curves, end to end. Each has at least one
    offsets: Rows
    curve: Rows
    wanted: Rows
    knot: Rows
    fraction: Rows  # 0 at a curve's first knot, and otherwise up to 1; NaN if it is not found


def locating() -> Operation:
    inputs, outputs = (FLOAT64, MARKS, MARKS, FLOAT64), (Output(MARKS, None), Output(FLOAT64, None))
    return Operation(locate, Locating, inputs, outputs, cost=32)


def locate(job: Locating, start: int, stop: int, work: Pointer) -> int:
    levels, offsets = job.levels.data, job.offsets.data
    for row in span(start, stop):
        curve, wanted = row_of(job.curve, row)[0], row_of(job.wanted, row)[0]
        first, last = offsets[curve], offsets[curve + 1] - 1
        sign = -1.0 if levels[last] < levels[first] else 1.0
        knot, fraction = first, 0.0 if wanted == levels[first] else np.nan
        if sign * levels[first] < sign * wanted <= sign * levels[last]:
            count = last - first
            while count > 1:  # the last knot that falls short is one of `count`, from `knot` on
                step = count >> 1
                knot = knot + step if sign * levels[knot + step] < sign * wanted else knot
                count -= step
            fraction = _fraction(levels[knot], levels[knot + 1], wanted)
        row_of(job.knot, row)[0], row_of(job.fraction, row)[0] = knot, fraction
    return 0


@inline
def _fraction(a: float, b: float, level: float) -> float:
    scale = 1.0 if abs(b - a) < np.inf else 0.5
    return (scale * level - scale * a) / (scale * b - scale * a)

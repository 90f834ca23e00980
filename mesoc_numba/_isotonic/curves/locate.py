"""Find where curves first have given levels: after which knot, and how far towards the next."""

import math
from typing import NamedTuple

import numpy as np

from ..._runtime.operation import FLOAT64, Operation, Output
from ..._simd import Pointer, Rows, at, inline, row_of, span
from ..groups.marks import MARKS

# A level is a mean, so it may be off by this many units of rounding of the entries that it pooled.
MEAN_ROUNDING = 16.0


class Locating(NamedTuple):
    """A row is one search. All rows share the first two arrays, which are flat vectors."""

    eps: float  # of the dtype that the levels were fitted in
    levels: Rows  # of all curves, end to end. Each has at least one
    offsets: Rows
    curve: Rows
    wanted: Rows
    knot: Rows
    fraction: Rows  # from 0 to 1; NaN if it is not found


def locating(eps: float) -> Operation:
    inputs, outputs = (FLOAT64, MARKS, MARKS, FLOAT64), (Output(MARKS, None), Output(FLOAT64, None))
    return Operation(locate, lambda *rows: Locating(eps, *rows), inputs, outputs, cost=32)


def locate(job: Locating, start: int, stop: int, work: Pointer) -> int:
    for row in span(start, stop):
        curve, wanted = row_of(job.curve, row)[0], row_of(job.wanted, row)[0]
        first, end = job.offsets.data[curve], job.offsets.data[curve + 1]
        knot, fraction = _on_curve(at(job.levels.data, first), end - first, wanted, job.eps)
        row_of(job.knot, row)[0], row_of(job.fraction, row)[0] = first + knot, fraction
    return 0


@inline
def _on_curve(levels: Pointer, n: int, wanted: float, eps: float) -> tuple[int, float]:
    """The answer jumps at a plateau and at either end, so there rounding must not decide it.

    A level that is far smaller than rounding could make it is what it seems.
    """
    sign = -1.0 if levels[n - 1] < levels[0] else 1.0
    is_within = sign * levels[0] <= sign * wanted <= sign * levels[n - 1]
    slack = _slack(wanted, max(abs(levels[0]), abs(levels[n - 1])), eps)
    k = _first_to_reach(levels, n, sign, sign * wanted - slack)
    if abs(levels[k] - wanted) <= slack:
        step = abs(levels[k + 1] - levels[k]) if k + 1 < n else np.inf
        would_jump = not is_within or step <= MEAN_ROUNDING * eps * abs(levels[k])
        if would_jump and not 0.0 < abs(levels[k]) < eps * slack:
            return k, 0.0
        k = _first_to_reach(levels, n, sign, sign * wanted)
    if not is_within:
        return 0, np.nan
    return (k - 1, _fraction(levels[k - 1], levels[k], wanted)) if k else (0, 0.0)


@inline
def _slack(wanted: float, largest: float, eps: float) -> float:
    """How far a level may be from the wanted one by rounding alone.

    The pooled entries are not kept, so the curve's largest level stands in for them: a mean near
    zero may come of entries that cancel. Yet a level must match in half of its digits, and
    zero in that many decimal places.
    """
    slack = MEAN_ROUNDING * eps * largest if largest < np.inf else 0.0
    return min(slack, math.sqrt(eps) * (abs(wanted) or 1.0))


@inline
def _first_to_reach(levels: Pointer, n: int, sign: float, least: float) -> int:
    """The first knot with sign * level >= least, or else the last."""
    k = 0
    while n > 1:  # it is one of n, from k on
        step = n >> 1
        k = k + step if sign * levels[k + step - 1] < least else k
        n -= step
    return k


@inline
def _fraction(a: float, b: float, level: float) -> float:
    scale = 1.0 if abs(b - a) < np.inf else 0.5
    return (scale * level - scale * a) / (scale * b - scale * a)

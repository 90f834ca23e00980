"""The linear inequalities of a factor, for a row in each lane. The tail's is left to the caller."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._simd import Vector, inline, simd, span
from .._simd.magnitude import two_sum
from .spec import Spec


def linear_inequalities(
    interval: Callable[[Any, int], tuple[Vector, Vector]], all_pairs: bool
) -> Callable[..., tuple[Vector, Vector]]:
    """Make a test for rows whose entry j may be anywhere in `interval(rows, j)`.

    With `all_pairs` an entry is held below every earlier one, and otherwise below its neighbour.
    """

    @inline
    def violation(rows: Any, first: int, spec: Spec, dual: bool) -> tuple[Vector, Vector]:
        """By how much the worst one fails, or 0; and how long they let the tail be.

        They are those of the factor from entry `first` on, or if `dual` those of its dual.
        """
        worst = total = error = simd.splat(0.0)
        if dual:  # no partial sum is negative; or if the entries are not ordered, no entry
            for j in span(first, first + spec.p):
                high = interval(rows, j)[1]
                total, lost = two_sum(total, high)
                error += lost
                worst = simd.maximum(-(total + error) if spec.ordered else -high, worst)
            return worst, total + error
        least = simd.splat(np.inf)
        for j in span(first, first + spec.p):
            low, high = interval(rows, j)
            worst = simd.maximum(low - least, worst) if spec.ordered else worst
            least = simd.minimum(least, high) if all_pairs or not spec.ordered else high
        return worst, least

    return violation

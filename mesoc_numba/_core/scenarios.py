"""Which scenario of the portfolio model is nearest to zero, for each candidate portfolio."""

import numpy as np

from .._simd.memory import Memory
from .._simd.vector import WIDTH, absolute, load, minimum, splat, store
from .spec import CLEAN


def nearest_rows(
    start: int, stop: int, work: Memory, steps: Memory, base: Memory, slope: Memory, least: Memory
) -> int:
    """least[j] = min over i of |base[i] + steps[j] * slope[i]|, with no table of all pairs."""
    whole = len(base) // WIDTH * WIDTH
    for j in range(start, stop):
        lanes = splat(np.inf)
        for i in range(0, whole, WIDTH):
            lanes = minimum(lanes, absolute(load(base, i) + steps[j] * load(slope, i)))
        store(work, 0, lanes)
        least[j] = np.inf
        for i in range(WIDTH):
            least[j] = min(least[j], work[i])
        for i in range(whole, len(base)):
            least[j] = min(least[j], abs(base[i] + steps[j] * slope[i]))
    return CLEAN

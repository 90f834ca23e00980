"""One description for every set that the kernels project onto."""

from typing import NamedTuple

import numpy as np

from .._runtime.compile import inline
from .._simd.memory import Memory

CLEAN = 2**63 - 1  # a kernel returns the first row that it refused, or this


class Spec(NamedTuple):
    """A row v has n entries: p for z = sign * v[:p], then the tail w, which may be empty.

    Let t be the non-increasing fit of z, with r = |w| appended if there is a tail, clipped to
    [floor, ceiling]. The result is (sign * t[:p], w * t[p] / r). With `dual`, sign is -1 and
    the result is v plus the projection of -v: by Moreau, the projection onto the dual cone.
    """

    n: int
    p: int
    sign: float
    floor: float
    ceiling: float
    dual: bool


def cone_spec(n: int, p: int, nonneg: bool, dual: bool) -> Spec:
    return Spec(n, p, -1.0 if dual else 1.0, 0.0 if nonneg else -np.inf, np.inf, dual)


compiled_cone_spec = inline(cone_spec)

# Any cone, a product too, is a flat table of runs of equal blocks. Each run is RUN integers:
# (offset of its first entry, number of blocks, n, p, nonneg, dual).
RUN = 6


@inline
def read_run(runs: Memory, k: int) -> tuple[int, int, Spec]:
    """The offset, number of blocks and spec of the run that starts at runs[k]."""
    spec = compiled_cone_spec(runs[k + 2], runs[k + 3], runs[k + 4] != 0, runs[k + 5] != 0)
    return runs[k], runs[k + 1], spec

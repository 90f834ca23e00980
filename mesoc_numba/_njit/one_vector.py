"""The short way for one vector of adjacent float64, which a solver's next step waits for.

It is compiled into the user's function, where most of the checks are settled by the types alone.
"""

import numpy as np

from .._core.pooling import short_vector
from .._core.pooling.table import longest_for
from .._runtime.jobs import invoke
from .._simd import Pointer, Rows, at, inline, simd
from .checks import fault_in, may_clash, spec_of
from .frozen import PROJECT, ArrayWords, Call, Checked, staging_room
from .slots import FLOAT64_WEIGHTS

DECLINED = -1  # in place of a kernel's flags

_LONGEST_SHORT = longest_for("short_vector")


@inline
def project_one_vector(call: Call, weights: Pointer | None, work: Pointer) -> int:
    if not (call.function <= PROJECT and _is_plain(call.v) and _is_plain(call.out)):
        return DECLINED
    if (weights is not None and not _is_plain(call.other)) or fault_in(call) or may_clash(call):
        return DECLINED
    spec, v, out = spec_of(call), _doubles(call.v), _doubles(call.out)
    if spec.n < call.v.n or not spec.ordered:
        return DECLINED
    if spec.p <= _LONGEST_SHORT and spec.n <= short_vector.LONGEST_WITH_TAIL:
        outcome = short_vector.project_short(v, weights, out, spec)
        if outcome == short_vector.DONE:
            return 0
        v = out if outcome == short_vector.CANCELLED else v
    variant = 0 if weights is None else FLOAT64_WEIGHTS
    given = simd.if_given(weights, Rows(_doubles(call.other), 0, 1))
    checked = Checked(call.table, variant, True, spec[:7], Rows(v, 0, 1), Rows(out, 0, 1), given)
    return invoke(checked.table[variant], checked, 0, 1, at(work, 2 * staging_room(spec.n)))


@inline
def _is_plain(a: ArrayWords) -> bool:
    return (a.code == simd.FLOAT64_CODE) & (a.ndim == 1) & (a.step == 8) & (a.n > 0)


@inline
def _doubles(a: ArrayWords) -> Pointer:
    return simd.view_as(a.address, np.float64)

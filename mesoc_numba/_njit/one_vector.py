"""The short way for one vector of adjacent float64, which a solver's next step waits for.

It is compiled into the user's function, where most of the checks are settled by the types alone.
"""

import numpy as np

from .._projection.fast import short_vector
from .._projection.operations.product import WORTH_A_TILE
from .._projection.spec import Factors, Spec, factors_in, repeat_at
from .._runtime.accelerators import is_on
from .._runtime.jobs import invoke
from .._runtime.operation import FAILED
from .._simd import Pointer, Rows, at, inline, simd, span
from .checks import fault_in, may_clash, spec_of
from .frozen import PROJECT, ArrayWords, Call, Checked, staging_room
from .slots import FLOAT64_WEIGHTS

DECLINED = -1  # in place of a kernel's flags

_LONGEST_SHORT = short_vector.LONGEST if is_on("short_vector") else 0
_WORTH_A_CALL = 13  # equal factors with fewer entries in all are sooner done here than by a kernel


@inline
def project_one_vector(
    call: Call, has_cone: bool | None, weights: Pointer | None, work: Pointer
) -> int:
    if not (call.function <= PROJECT and _is_plain(call.v) and _is_plain(call.out)):
        return DECLINED
    if (weights is not None and not _is_plain(call.other)) or fault_in(call) or may_clash(call):
        return DECLINED
    if has_cone is not None and factors_in(call.cone).factors > 1:
        return _project_product(call, factors_in(call.cone), work)
    spec = spec_of(call)
    return _project_factor(call, spec, 0, weights, work) if spec.ordered else DECLINED


@inline
def _project_product(call: Call, cone: Factors, work: Pointer) -> int:
    if not _goes_factor_by_factor(cone):
        return DECLINED
    for k in span(cone.repeats):
        offset, times, spec = repeat_at(cone, k)
        for i in span(times):
            flags = _project_factor(call, spec, offset + i * spec.n, None, work)
            if flags:  # The entry will find the bad factor too, and make the whole result NaN.
                return flags if flags >= FAILED else DECLINED
    return 0


@inline
def _goes_factor_by_factor(cone: Factors) -> bool:
    """Whether all factors are ordered, and none gain from being projected side by side."""
    for k in span(cone.repeats):
        _, times, spec = repeat_at(cone, k)
        if not spec.ordered or (times >= WORTH_A_TILE and times * spec.n >= _WORTH_A_CALL):
            return False
    return True


@inline
def _project_factor(
    call: Call, spec: Spec, offset: int, weights: Pointer | None, work: Pointer
) -> int:
    v, out = at(_doubles(call.v), offset), at(_doubles(call.out), offset)
    if spec.p <= _LONGEST_SHORT and spec.n <= short_vector.LONGEST_WITH_TAIL:
        outcome = short_vector.project_short(v, weights, out, spec)
        if outcome == short_vector.DONE:
            return 0
        v = out if outcome == short_vector.CANCELLED else v
    variant = 0 if weights is None else FLOAT64_WEIGHTS
    given = simd.if_given(weights, Rows(_doubles(call.other), 0, 1))
    checked = Checked(call.table, variant, True, spec[:7], Rows(v, 0, 1), Rows(out, 0, 1), given)
    return invoke(checked.table[variant], checked, 0, 1, at(work, 2 * staging_room(call.v.n)))


@inline
def _is_plain(a: ArrayWords) -> bool:
    return (a.code == simd.FLOAT64_CODE) & (a.ndim == 1) & (a.step == 8) & (a.n > 0)


@inline
def _doubles(a: ArrayWords) -> Pointer:
    return simd.view_as(a.address, np.float64)

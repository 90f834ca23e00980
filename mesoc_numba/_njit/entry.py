"""The projection as a user's compiled code holds it.

A short vector is projected there and then. All else goes to the batch kernels, by address, so
that the user waits only for those that the data need, and only once on each machine.

Users' caches keep those calls across our releases. So the exported table's name and first slots,
the words of `Arguments`, and the scratch that they may use are fixed. A change needs a new table.
"""

from typing import NamedTuple

import numpy as np

from .._core.limits import CANCELLED
from .._core.operations.projection import PROJECTION
from .._core.plain.dual import reprojection
from .._core.pooling import single_vector, table
from .._core.pooling.job import Job
from .._core.pooling.table import (
    IN_A_BATCH,
    LEVELS_SUFFICE,
    SLOTS,
    compiled_slot_for,
    compiled_traits_of,
)
from .._core.spec import Spec
from .._runtime import lazy
from .._runtime.float_state import enter_ieee, leave_ieee
from .._runtime.jobs import NO_WORDS, Variant, invoke
from .._runtime.operation import FLOAT32, FLOAT64
from .._simd import Pointer, Rows, at, inline, simd

# The table starts with a slot of `project_rows` for each variant: the dtype of v and out, and that
# of the weights. What follows is not fixed. It is the `Job.kernels` of each variant in turn.
_FLOATS: tuple[np.dtype, ...] = FLOAT64, FLOAT32
_VARIANTS = [(dtype, weights) for dtype in _FLOATS for weights in (None, *_FLOATS)]
_VARIANT_COUNT = len(_VARIANTS)
_FLOAT32_VALUES = _VARIANTS.index((FLOAT32, None))  # a variant's number is this, or 0, plus:
_NO_WEIGHTS, _FLOAT64_WEIGHTS, _FLOAT32_WEIGHTS = range(3)

ONE_VECTOR = -1  # in place of a number of rows
_LONGEST_SINGLE = table.longest_for("single_vector")
_LONGEST_SINGLE_WEIGHTED = min(_LONGEST_SINGLE, single_vector.LONGEST_WEIGHTED)


class Arguments(NamedTuple):
    table: Pointer
    variant: int
    is_one_vector: bool  # for which a tile would be a waste
    spec: tuple[int, int, float, float, float, float, bool]  # all of a Spec but `ordered`
    v: Rows
    out: Rows
    weights: Rows | None


def project_rows(arguments: Arguments, start: int, stop: int, work: Pointer) -> int:
    slots, variant, is_one_vector, fields, v, out, weights = arguments
    spec = Spec(*fields, True)
    float32_primal = variant >= _FLOAT32_VALUES and not spec.dual
    traits = compiled_traits_of(spec, weights is not None, float32_primal) | LEVELS_SUFFICE
    slot = compiled_slot_for(spec.p, traits if is_one_vector else traits | IN_A_BATCH)
    kernels = at(slots, _VARIANT_COUNT + SLOTS * variant)
    no_team = kernels  # any pointer will do
    job = Job(spec, kernels, v, out, weights, dv=None, polar=None, team=no_team)
    floats = enter_ieee()
    flags = invoke(kernels[slot], job, start, stop, work)
    leave_ieee(floats)
    return flags


def _make_table() -> Pointer:
    entries: list[Variant | None] = []
    kernels: list[Variant | None] = []
    for dtype, weights in _VARIANTS:
        dtypes = {"v": dtype, "out": dtype} | ({} if weights is None else {"weights": weights})
        v, out, *given = (Rows(simd.pointer(np.empty(0, x)), 0, 0) for x in dtypes.values())
        spec = Spec(n=0, p=0)[:7]
        sample = Arguments(NO_WORDS, 0, False, spec, v, out, given[0] if given else None)
        entries.append(Variant(project_rows, sample))
        kernels += table.variants_for(PROJECTION, **dtypes)
    return lazy.slots(entries + kernels)


TABLE = _make_table()
_table = lazy.export("mesoc_numba_blocks_1", TABLE)


@inline
def project_block(
    v: Rows, weights: Rows | None, out: Rows, spec: Spec, rows: int, work: Pointer
) -> int:
    """Project that many rows, or ONE_VECTOR, by a batch kernel. Return its flags."""
    variant = _FLOAT32_VALUES if _is_float32(v) else 0
    if weights is not None:
        variant += _FLOAT32_WEIGHTS if _is_float32(weights) else _FLOAT64_WEIGHTS
    arguments = Arguments(_table(), variant, rows == ONE_VECTOR, spec[:7], v, out, weights)
    return invoke(arguments.table[variant], arguments, 0, 1 if rows == ONE_VECTOR else rows, work)


@inline
def project_vector(
    v: Pointer, weights: Pointer | None, out: Pointer, spec: Spec, work: Pointer
) -> int:
    """Project float64 entries that are adjacent, and return the flags. `out` may be v."""
    if spec.p <= (_LONGEST_SINGLE if weights is None else _LONGEST_SINGLE_WEIGHTED):
        floats = enter_ieee()
        size, result_size = single_vector.project_vector(v, weights, out, spec)
        leave_ieee(floats)
        if single_vector.is_ordinary(size):
            if not (spec.dual and 0.0 < result_size < CANCELLED * size):
                return 0
            v, spec = out, reprojection(spec)
    given = simd.if_given(weights, Rows(simd.given_or(weights, v), 0, 1))
    return project_block(Rows(v, 0, 1), given, Rows(out, 0, 1), spec, ONE_VECTOR, work)


@inline
def _is_float32(rows: Rows) -> bool:
    return simd.float_size(rows.data) == 4

"""The kernel that every call from a user's compiled code enters.

It checks the arguments, and hands the rows to a batch kernel. Rare steps are kernels of their own,
so a user waits only for those that the data need.
"""

from typing import Any

from .._projection.fast.job import Job
from .._projection.fast.table import ALONE, IN_A_BATCH, SLOTS, slot_of, takes_any_step
from .._projection.operations.product import CompiledCall, call_on_cone
from .._projection.spec import factors_in, repeat_at
from .._runtime.float_state import enter_ieee, leave_ieee
from .._runtime.jobs import invoke
from .._runtime.operation import FAILED, PARTLY
from .._runtime.scratch import invoke_with_scratch
from .._runtime.staging import can_be_read_in_place
from .._simd import JIT, Pointer, Rows, at, inline, simd, span
from .._sorting.sorted_rows import LONGEST_SHORT, SortedJob
from . import slots
from .checks import fault_in, may_clash, spec_of
from .frozen import (
    ENTRY,
    FIT,
    JVP,
    OVERLAP,
    PERMUTAHEDRON,
    PROJECT,
    PROX,
    SOFT_RANK,
    SOFT_SORT,
    ArrayWords,
    Call,
    staging_room,
)
from .workspace import full_size


def enter_call(call: Call, start: int, stop: int, work: Pointer) -> int:
    floats = enter_ieee()
    flags = _check_and_run(call, work)
    leave_ieee(floats)
    return flags


@inline
def _check_and_run(call: Call, work: Pointer) -> int:
    rows, n, is_batch = call.out.rows, call.out.n, call.out.ndim == 2
    fault = fault_in(call)
    if fault:
        return invoke(call.table[slots.FILL_WITH_NAN], call, 0, rows, work) & FAILED or fault
    if rows == 0 or n == 0:
        return 0
    if call.work < full_size(n):
        call = simd.replaced(call, "work", full_size(n))
        return invoke_with_scratch(call.table[ENTRY], call, 0, 1, call.work)
    # One vector is staged if writing it could destroy an input. A batch may be too large for that.
    must_be_staged = may_clash(call)
    if must_be_staged and is_batch:
        found = invoke(call.table[slots.FIND_OVERLAP], call, 0, rows, work)
        if found:
            return found & FAILED or OVERLAP
        must_be_staged = False
    if must_be_staged or not _can_run_in_place(call):
        return invoke(call.table[slots.STAGE], call, 0, rows, work)
    rest = at(work, 2 * staging_room(n))
    flags = _sort_and_pool(call, rest) if call.function >= PROX else _project(call, rest)
    if flags & PARTLY:
        flags |= invoke(call.table[slots.SPREAD_NAN], call, 0, rows, work)
    return flags


@inline
def keeps_integers(call: Call) -> bool:
    """Whether v holds integers of 64 bits, and the kernel takes them with every digit."""
    is_long = call.v.code == simd.INT64_CODE or call.v.code == simd.UINT64_CODE
    return is_long and (call.function == PERMUTAHEDRON or call.function == SOFT_RANK)


@inline
def takes_float32(call: Call) -> bool:
    """Only a batch that is not sorted has kernels for float32."""
    return JIT and call.out.ndim == 2 and call.function < PROX


@inline
def _can_run_in_place(call: Call) -> bool:
    v, other, out, is_sorted = call.v, call.other, call.out, call.function >= PROX
    code = out.code if takes_float32(call) else simd.FLOAT64_CODE
    is_weighted_in_float32 = takes_float32(call) and other.code == simd.FLOAT32_CODE
    other_code = code
    if call.function == FIT:
        other_code = simd.FLOAT32_CODE if is_weighted_in_float32 else simd.FLOAT64_CODE
    if out.code != code or (v.code != code and not keeps_integers(call)):
        return False
    if other.ndim >= 0 and other.code != other_code:
        return False
    if _lie_in_place(call, False):
        return True
    return (
        JIT
        and (is_sorted or (out.ndim == 2 and _takes_any_step(call)))
        and _lie_in_place(call, True)
    )


@inline
def _lie_in_place(call: Call, any_step: bool) -> bool:
    has_other = call.other.ndim >= 0
    is_whole = _lies_in_place(call.v, any_step) & _lies_in_place(call.out, any_step)
    return is_whole and (not has_other or _lies_in_place(call.other, any_step))


@inline
def _lies_in_place(a: ArrayWords, any_step: bool) -> bool:
    size = simd.size_of(a.code)
    return can_be_read_in_place(a.address | a.stride, a.step, size, any_step) and (
        JIT or a.stride >= 0
    )


@inline
def _takes_any_step(call: Call) -> bool:
    if call.function < PROJECT:
        return takes_any_step(spec_of(call))
    cone = factors_in(call.cone)
    for k in span(cone.repeats):  # noqa: SIM110, since compiled code has no `all`
        if not takes_any_step(repeat_at(cone, k).spec):
            return False
    return True


@inline
def _project(call: Call, work: Pointer) -> int:
    v, other, out = _rows_of(call.v), _rows_of(call.other), _rows_of(call.out)
    spec, rows, is_one_vector = spec_of(call), call.out.rows, call.out.ndim == 1
    variant = slots.FLOAT32_VALUES if call.out.code == simd.FLOAT32_CODE else 0
    if call.function == JVP:
        variant += slots.DIRECTIONS
    elif call.other.ndim >= 0:
        variant += (
            slots.FLOAT32_WEIGHTS if call.other.code == simd.FLOAT32_CODE else slots.FLOAT64_WEIGHTS
        )
    prepared = call_of(call.table, variant, is_one_vector)
    if spec.n < call.out.n:
        if call.function == JVP:
            return call_on_cone(prepared, factors_in(call.cone), v, other, out, rows, work)
        return call_on_cone(prepared, factors_in(call.cone), v, None, out, rows, work)
    kernel = prepared.kernels[slot_of(spec, prepared.traits)]
    if call.other.ndim < 0:
        return invoke(kernel, Job(spec, prepared.kernels, v, out, None, None, None), 0, rows, work)
    if call.function == FIT:
        return invoke(kernel, Job(spec, prepared.kernels, v, out, other, None, None), 0, rows, work)
    return invoke(kernel, Job(spec, prepared.kernels, v, out, None, other, None), 0, rows, work)


@inline
def call_of(table: Pointer, variant: int, is_one_vector: bool) -> CompiledCall:
    traits = slots.TRAITS[variant] | (ALONE if is_one_vector else IN_A_BATCH)
    return CompiledCall(
        at(table, slots.POOLING + SLOTS * variant), traits, at(table, slots.PRODUCTS + variant)
    )


@inline
def _sort_and_pool(call: Call, work: Pointer) -> int:
    v, other, out = _rows_of(call.v), _rows_of(call.other), _rows_of(call.out)
    if call.function == SOFT_SORT:
        return _run_sorted(call, None, v, out, work)
    if call.function == SOFT_RANK:
        return _run_sorted(call, v, None, out, work)
    return _run_sorted(call, v, other, out, work)


@inline
def _run_sorted(call: Call, v: Rows | None, w: Rows | None, out: Rows, work: Pointer) -> int:
    job = sorted_job(call.table, call.out.n, call.out.ndim == 1, call.options.strength, v, w, out)
    kind = 0 if call.v.code == simd.FLOAT64_CODE else 1 if call.v.code == simd.INT64_CODE else 2
    return invoke(
        call.table[slots.SORTED + 3 * (call.function - PROX) + kind], job, 0, call.out.rows, work
    )


@inline
def sorted_job(
    table: Pointer, n: int, is_one_vector: bool, strength: float, v: Any, w: Any, out: Rows
) -> SortedJob:
    is_short = n <= LONGEST_SHORT and not is_one_vector  # one vector would leave its tiles empty
    pooling, sort = at(table, slots.POOLING), at(table, slots.SORT)
    return SortedJob(n, is_short, strength, pooling, sort, v, w, out, None, True, True, False)


@inline
def _rows_of(a: ArrayWords) -> Rows:
    """A job crosses to its kernel as words, so this pointer serves for any dtype."""
    shift = 2 if a.code == simd.FLOAT32_CODE else 3
    return Rows(simd.pointer_at(a.address, a.code), a.stride >> shift, a.step >> shift)

"""The entries for rows that the user's own function has checked, and has found fit for a kernel."""

from .._projection.fast.job import Job
from .._projection.fast.runs import row_work
from .._projection.fast.single_vector import LONGEST, LONGEST_WEIGHTED, project_row_alone
from .._projection.fast.table import slot_of
from .._projection.spec import Spec
from .._runtime.accelerators import is_on
from .._runtime.float_state import enter_ieee, leave_ieee
from .._runtime.jobs import invoke
from .._runtime.scratch import invoke_with_scratch
from .._simd import Pointer, at
from .._sorting.sorted_rows import sorted_work
from . import slots
from .entry import call_of, sorted_job
from .frozen import Checked, CheckedSorted

_LONGEST = LONGEST if is_on("single_vector") else 0
_LONGEST_WEIGHTED = min(_LONGEST, LONGEST_WEIGHTED)


def enter_checked(checked: Checked, start: int, stop: int, work: Pointer) -> int:
    table, variant, is_one_vector, fields, v, out, weights = checked
    call = call_of(table, variant, is_one_vector)
    spec = Spec(*fields, True)
    job, floats = Job(spec, call.kernels, v, out, weights, None, None), enter_ieee()
    if is_one_vector and spec.p <= (_LONGEST if weights is None else _LONGEST_WEIGHTED):
        flags = project_row_alone(job, 0, work)  # through its slot, it would take a quarter longer
    elif is_one_vector:
        flags = invoke(call.kernels[slot_of(spec, call.traits)], job, start, stop, work)
    else:  # only a function from before version 0.4 comes here, and its workspace holds no tiles
        kernel = call.kernels[slot_of(spec, call.traits)]
        flags = invoke_with_scratch(kernel, job, start, stop, row_work(spec.n))
    leave_ieee(floats)
    return flags


def enter_sorted(given: CheckedSorted, start: int, stop: int, work: Pointer) -> int:
    table = at(given.table, -slots.CHECKED_SORTED)
    job = sorted_job(table, given.n, given.is_one_vector, 1.0, given.v, given.w, given.out)
    floats = enter_ieee()
    kernel, size = table[slots.SORTED + 3 * given.which], sorted_work(job.n, job.is_short)
    flags = invoke_with_scratch(kernel, job, start, stop, size)
    leave_ieee(floats)
    return flags

"""The operations that sort."""

from typing import Any

import numpy as np

from .._projection.fast.in_phases import POOLING_WORK
from .._projection.fast.table import slots_for
from .._projection.operations.derivative import DERIVATIVE
from .._projection.operations.pooled import projection_slots
from .._projection.operations.projection import PROJECTION
from .._runtime.chunks import VERY_LONG
from .._runtime.jobs import Kernel
from .._runtime.operation import FLOAT64, Operation, Output, Phases
from .._simd import WIDTH, Rows, simd
from .argsort import sort_slots
from .long_permutahedron import PERMUTAHEDRON_PHASES
from .long_prox import PROX_PHASES
from .long_rows import LongRows, long_room
from .permutahedron import permutahedron_rows
from .sample_sort import sorting_slots
from .sorted_l1 import prox_rows
from .sorted_rows import LONGEST_SHORT, MOST_ENTRIES, SortedJob, sorted_work

_PHASES = {prox_rows: PROX_PHASES, permutahedron_rows: PERMUTAHEDRON_PHASES}


def sorted_operation(
    kernel: Kernel,
    n: int,
    result: np.dtype,
    strength: float = 1.0,
    d_follows_v: bool = True,
    out_follows_v: bool = True,
    complement: bool = False,
    **inputs: np.dtype,
) -> Operation:
    """`inputs` has the dtypes of whichever of v, w and d are given, in the arrays' order."""
    if n > MOST_ENTRIES:
        raise ValueError(
            f"a vector may have at most {MOST_ENTRIES:,} entries to be sorted, not {n:,}"
        )

    if "d" in inputs:
        kernels = slots_for(DERIVATIVE, v=FLOAT64, dv=FLOAT64, out=FLOAT64)
    else:
        kernels = slots_for(PROJECTION, v=FLOAT64, out=FLOAT64)
    names, sort = [*inputs, "out"], sort_slots(np.uint32)

    def job(*arrays: Rows) -> SortedJob:
        fields: Any = {"v": None, "w": None} | dict(zip(names, arrays, strict=True))
        fields.update(d_follows_v=d_follows_v, out_follows_v=out_follows_v, complement=complement)
        return SortedJob(n, n <= LONGEST_SHORT, strength, kernels, sort, **fields)

    def long_job(*arrays: Rows) -> LongRows:
        fields = {"v": simd.ABSENT, "w": simd.ABSENT}
        fields |= zip(names, map(simd.untyped, arrays), strict=True)
        sorting, pooling = sorting_slots(np.uint32), projection_slots(v=FLOAT64, out=FLOAT64)
        return LongRows(n, strength, sort, sorting, kernels, pooling, **fields)

    phases = None
    if n >= VERY_LONG and kernel in _PHASES and all(x.kind == "f" for x in inputs.values()):
        phases = Phases(_PHASES[kernel], long_job, 1, long_room(n), POOLING_WORK)
    work = sorted_work(n, n <= LONGEST_SHORT) + ("d" in inputs) * (n + WIDTH)
    outputs = (Output(result, n),)
    return Operation(kernel, job, (*inputs.values(),), outputs, 6 * n, work, phases=phases)

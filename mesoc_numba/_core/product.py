"""Project onto a product of cones, by handing each run of equal blocks to a batch kernel."""

from .._simd.memory import Memory, invoke
from .._simd.vector import WIDTH
from .pava.lanes import LONGEST
from .spec import CLEAN, RUN, read_run


def product_tasks(
    start: int,
    stop: int,
    work: Memory,
    v: Memory,
    out: Memory,
    dim: int,
    runs: Memory,
    group: int,
    short_rows: int,
    long_rows: int,
) -> int:
    """A task is one run in one `group` of rows, so that threads can share a single long row.

    The last two arguments are the addresses of the kernels of those names.
    """
    refused, run_count = CLEAN, len(runs) // RUN
    for task in range(start, stop):
        first = task // run_count * group
        last = min(first + group, len(v) // dim)
        offset, count, spec = read_run(runs, task % run_count * RUN)
        kernel = short_rows if spec.p <= LONGEST else long_rows
        if count >= min(last - first, 4 * WIDTH):  # a row's blocks are the batch
            for row in range(first, last):
                i = row * dim + offset
                if invoke(kernel, (0, count, work, v[i:], out[i:], spec.n, None, 0, spec)) != CLEAN:
                    refused = min(refused, row)
        else:  # the same block of each row is
            for i in range(offset, offset + count * spec.n, spec.n):
                row = invoke(kernel, (first, last, work, v[i:], out[i:], dim, None, 0, spec))
                refused = min(refused, row)
    return refused

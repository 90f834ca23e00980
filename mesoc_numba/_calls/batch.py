"""Choose the kernel for a batch of flat, contiguous rows, and run it."""

from .._core.pava.lanes import LONGEST, LONGEST_WEIGHTED, short_rows
from .._core.pava.long import long_rows, long_work
from .._core.product import product_tasks
from .._core.spec import RUN, Spec, cone_spec
from .._runtime.driver import Kernel, compiled, run
from .._simd.memory import Memory
from .._simd.vector import WIDTH

_ANY_SPEC = cone_spec(1, 1, True, False)


def method(p: int, weighted: bool = False) -> tuple[Kernel, int]:
    """The kernel for rows like these, and the scratch that it needs."""
    if p <= (LONGEST_WEIGHTED if weighted else LONGEST):
        return short_rows, 0
    return long_rows, long_work(p)


def project(v: Memory, out: Memory, spec: Spec, weights: Memory | None = None) -> int:
    """Project the rows of v. `weights` holds one row for all of them, or one for each."""
    kernel, work = method(spec.p, weights is not None)
    weight_stride = spec.n if weights is not None and len(weights) > spec.n else 0
    rows = len(v) // spec.n
    return run(kernel, rows, spec.n, work, v, out, spec.n, weights, weight_stride, spec)


def project_product(v: Memory, out: Memory, dim: int, runs: Memory) -> int:
    """Project the rows of v onto the product of cones that `runs` describes."""
    p = runs[3::RUN]
    # Only a kernel that some block needs is compiled; the other's address is never called.
    short, long = (
        compiled(method(int(size))[0], v, out, 0, None, 0, _ANY_SPEC).address
        for size in (p.min(), p.max())
    )
    rows, run_count = len(v) // dim, len(runs) // RUN
    group = min(rows, WIDTH * max(1, 1024 // dim))
    tasks, cost = -(-rows // group) * run_count, max(1, group * dim // run_count)
    work = long_work(int(p.max()))
    return run(product_tasks, tasks, cost, work, v, out, dim, runs, group, short, long)

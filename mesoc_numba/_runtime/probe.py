"""Before the first compilation, check that this Numba gives a kernel its job and computes rightly.

Kernels rest on little of Numba but its API for extensions. Yet Numba has no upper pin, and a change
in it must give an error, not a wrong number.
"""

import ctypes
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.core.errors import NumbaError

from .._simd import Pointer, Rows, row_of, simd
from .._simd.target import RUNS_HERE
from .codegen import generate
from .jobs import Variant, flatten, pack
from .memo import memoized
from .objects import load

# What a change in Numba would raise. A warning, an interrupt or a lack of memory is not its fault.
_SIGNS_OF_A_MISMATCH = (
    NumbaError,
    ArithmeticError,
    AssertionError,
    AttributeError,
    ImportError,
    LookupError,
    RuntimeError,
    TypeError,
    ValueError,
)
_C_KERNEL = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_char_p, *[ctypes.c_int64] * 3)


class _Trial(NamedTuple):
    v: Rows
    missing: None
    large: float
    flags: int
    wanted: bool


@memoized
def check() -> None:
    v, fields = np.array([[1.0, np.nan, 3.0], [np.nan, 2.0**60, 5.0]]), list[Any]()
    job = _Trial(Rows(simd.pointer(v), 3, 1), missing=None, large=2.0**60, flags=2**40, wanted=True)
    flatten(job, fields)
    try:
        compiled = generate(Variant(_probe, job))
        if RUNS_HERE:
            flags = _C_KERNEL(load(compiled))(pack(fields), 0, 2, 0)
            if flags != 2**40 or v.tolist() != [[0, -1, 0], [-1, 2.0**60, 0]]:
                raise ArithmeticError("a trial kernel gave a wrong result")
    except RecursionError:
        raise
    except _SIGNS_OF_A_MISMATCH as error:
        raise RuntimeError(
            f"mesoc-numba does not work with Numba {numba.__version__} here ({error}); "
            "install a newer mesoc-numba or an older Numba"
        ) from error


def _probe(job: _Trial, start: int, stop: int, work: Pointer) -> int:
    """Rounding must not be optimised away, nor a test for NaN."""
    for row in range(start, stop):
        x = simd.load_within(row_of(job.v, row), 0, 3)
        simd.store_within(
            row_of(job.v, row), 0, 3, simd.where(x == x, x + job.large - job.large, -1.0)
        )
    return job.flags if job.wanted else 0

"""What every solver gives for each problem: x, a status, its iterations and its residual."""

import numpy as np

from .._runtime.operation import FLOAT64, Output

SOLVED, INFEASIBLE, UNBOUNDED, MAX_ITER, SKIPPED = range(5)


def outputs(dim: int, dtype: np.dtype) -> tuple[Output, ...]:
    numbers = (Output(np.dtype(kind), None) for kind in (np.int8, np.int64, np.float64))
    return Output(dtype, dim, FLOAT64), *numbers

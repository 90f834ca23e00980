"""Where each kernel lies in the table of slots. Those up to ENTRY are fixed."""

from typing import Any

import numpy as np

from .._projection.fast.job import Epilogue
from .._projection.fast.table import SLOTS, traits_of
from .._projection.operations.derivative import DERIVATIVE
from .._projection.operations.projection import PROJECTION
from .._runtime.operation import FLOAT32, FLOAT64
from .._sorting.argsort import SORT_SLOTS
from .frozen import ENTRY

STAGE, FILL_WITH_NAN, SPREAD_NAN, FIND_OVERLAP, CHECKED_SORTED, PRODUCTS = range(
    ENTRY + 1, ENTRY + 7
)

# The kernels that pool come in *variants*. A variant's number is a sum of some of these.
FLOAT64_WEIGHTS, FLOAT32_WEIGHTS, FLOAT32_VALUES, DIRECTIONS = 1, 2, 3, 6
VARIANTS: dict[int, tuple[Epilogue, Any]] = {}
for _first, _dtype in (0, FLOAT64), (FLOAT32_VALUES, FLOAT32):
    _dtypes = {"v": _dtype, "out": _dtype}
    VARIANTS[_first] = PROJECTION, _dtypes
    VARIANTS[_first + FLOAT64_WEIGHTS] = PROJECTION, _dtypes | {"weights": FLOAT64}
    VARIANTS[_first + FLOAT32_WEIGHTS] = PROJECTION, _dtypes | {"weights": FLOAT32}
    VARIANTS[_first + DIRECTIONS] = DERIVATIVE, _dtypes | {"dv": _dtype}
_COUNT = max(VARIANTS) + 1

TRAITS = np.zeros(_COUNT, np.int64)
TRAITS[[*VARIANTS]] = [traits_of(epilogue, **dtypes) for epilogue, dtypes in VARIANTS.values()]

# From PRODUCTS on, each variant has a slot of its kernel for a product of cones.
POOLING = PRODUCTS + _COUNT  # for each variant, its `Job.kernels`
SORT = POOLING + _COUNT * SLOTS
SORTED = SORT + SORT_SLOTS  # for each function that sorts, its kernel for float64, int64 and uint64

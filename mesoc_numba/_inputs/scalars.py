"""What single values are: real numbers, or stand-ins for a missing one."""

import numbers
import sys
from decimal import Decimal

import numpy as np

from .._runtime.operation import FLOAT32

_REAL = numbers.Real, Decimal, np.bool_


def is_real(value: object) -> bool:
    return type(value) in (float, int, bool) or is_real_type(type(value))


def is_real_type(kind: type) -> bool:
    if issubclass(kind, _REAL):
        return not issubclass(kind, np.timedelta64)  # NumPy's durations are Integral
    return issubclass(kind, np.generic) and is_narrow(np.dtype(kind))


def is_narrow(dtype: np.dtype) -> bool:
    """bfloat16 and its relatives, which other packages add to NumPy."""
    return dtype.kind == "V" and dtype.itemsize <= 2 and bool(np.can_cast(dtype, FLOAT32))


def null_types() -> set[type]:
    """The types of None, `np.ma.masked`, `pd.NA` and `pd.NaT`."""
    pandas = sys.modules.get("pandas")
    nulls = None, np.ma.masked, getattr(pandas, "NA", None), getattr(pandas, "NaT", None)
    return set(map(type, nulls))

"""Powers of two, from the C library. Numba's own would tie a stored kernel to its version."""

import math

import numpy as np

from .emit import F64, FLOAT, I32, I64, INT, Builder, Value, call, compiled_as, operation
from .extending import cgutils


@operation(INT, FLOAT)
def _frexp(builder: Builder, x: Value) -> Value:
    exponent = cgutils.alloca_once(builder, I32)
    call(builder, "frexp", F64, x, exponent)
    return builder.sext(builder.load(exponent), I64)


@compiled_as(_frexp)
def exponent_of(x: float) -> int:
    """The e with 2**(e - 1) <= |x| < 2**e, for a finite x; 0 if x is."""
    return math.frexp(x)[1]


@operation(FLOAT, FLOAT, INT)
def _ldexp(builder: Builder, x: Value, exponent: Value) -> Value:
    return call(builder, "ldexp", F64, x, builder.trunc(exponent, I32))


@compiled_as(_ldexp)
def ldexp(x: float, exponent: int) -> float:
    """x * 2**exponent, rounded once."""
    return float(np.ldexp(x, exponent))

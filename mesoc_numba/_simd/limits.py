"""The range in which plain float64 arithmetic is safe. Rows outside it are rescaled first."""

import struct

# Sums of entries, times counts or sums of weights, stay far from overflow and underflow.
SMALL, LARGE = 2.0**-400, 2.0**400
LIGHT, HEAVY = 2.0**-200, 2.0**200  # for weights

# Weights are scaled up as far as their sum allows, which leaves this much room below.
WEIGHT_RANGE = 2040  # log2 of the most that length * heaviest / lightest may be

# A plain sum of n terms is off by at most 3 n / 8 roundings of n times the largest, even if all its
# additions round one way. Up to this many keep the error of a mean below 1e-14.
CHAIN = 224

# A weighted mean is a ratio of two sums, and if a heavy weight comes first, every later addition
# may round both by half a unit. Up to this many plain additions keep its error below 1e-14.
WEIGHTED_CHAIN = 40

# A dual projection is a difference, so its rounding error is relative to the input. If it is
# smaller than the input by this factor, the error may put it visibly outside the dual cone, and
# it is projected again. No level passes through more than 500 plain additions, and 500 roundings
# over CANCELLED are half of the default tolerance of `contains`.
CANCELLED = 2.0**-13

EPS = 2.0**-52
WHOLE = 2.0**53  # below this, a float holds any integer
LARGEST = 1.7976931348623157e308
# 2**-1074, from its bits. A thread that flushes subnormal numbers would read a literal as zero.
SMALLEST: float = struct.unpack("d", struct.pack("q", 1))[0]

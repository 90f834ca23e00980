"""What the CPU that Numba compiles for can do."""

from numba.core import config
from numba.core.codegen import get_host_cpu_features

JIT: bool = not config.DISABLE_JIT

# NUMBA_CPU_NAME=generic arrives here as an empty list of features.
FEATURES: str = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES

AVX512 = {"+avx512f", "+avx512vl"} <= set(FEATURES.split(","))
AVX2 = "+avx2" in FEATURES.split(",")

# Lanes of float64 in a vector. Where registers hold two (NEON, SSE2), LLVM pairs them up.
WIDTH = 8 if AVX512 else 4

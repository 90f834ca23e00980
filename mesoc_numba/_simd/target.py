"""What the CPU that Numba compiles for can do."""

import os

from llvmlite import binding
from numba.core import config
from numba.core.codegen import get_host_cpu_features

JIT: bool = not config.DISABLE_JIT

_ARCHITECTURE = binding.get_process_triple().partition("-")[0]
X86, ARM = _ARCHITECTURE == "x86_64", _ARCHITECTURE in ("aarch64", "arm64")

# NUMBA_CPU_NAME=generic arrives here as an empty list of features.
FEATURES: str = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
_HAS_AVX512 = {"+avx512f", "+avx512vl"} <= set(FEATURES.split(","))

# Lanes of float64 in a vector. Where registers hold fewer (NEON, SSE2), LLVM joins several. So
# either width runs on any CPU, and MESOC_NUMBA_WIDTH lets a developer test both.
_WANTED = os.environ.get("MESOC_NUMBA_WIDTH") or ("8" if _HAS_AVX512 else "4")
if _WANTED not in ("4", "8"):
    raise ValueError(f"MESOC_NUMBA_WIDTH must be 4 or 8, not {_WANTED!r}")
WIDTH = int(_WANTED)

# Whether a vector is one register of this instruction set, whose own instructions then apply.
AVX512 = _HAS_AVX512 and WIDTH == 8
AVX2 = "+avx2" in FEATURES.split(",") and WIDTH == 4

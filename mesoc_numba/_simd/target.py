"""The level of CPU that kernels are compiled for, and the vectors that it has.

A level is an instruction set that many CPUs share, so stored kernels run on all of them.
"""

import os

from llvmlite import binding
from numba import config

JIT: bool = not config.DISABLE_JIT

_ARCHITECTURE = binding.get_process_triple().partition("-")[0]
X86, ARM = _ARCHITECTURE == "x86_64", _ARCHITECTURE in ("aarch64", "arm64")

# For each level of x86 above the first: the features that mark it, and the others that it needs.
_V3 = "avx bmi bmi2 cx16 f16c fma lzcnt movbe popcnt sahf sse3 sse4.1 sse4.2 ssse3 xsave"
X86_LEVELS = {
    "x86-64-v4": ("avx512f avx512vl", f"avx2 avx512bw avx512cd avx512dq {_V3}"),
    "x86-64-v3": ("avx2", _V3),
}


def level_of(features: str) -> str:
    """The highest level for features such as "+avx2,-avx512f". Such a list may be incomplete."""
    if not X86:
        return "arm64" if ARM else _ARCHITECTURE
    given = set(features.split(","))
    for level, (marks, others) in X86_LEVELS.items():
        is_marked = all(f"+{name}" in given for name in marks.split())
        if is_marked and not any(f"-{name}" in given for name in others.split()):
            return level
    return "x86-64"


def _host_features() -> str:
    try:
        return str(binding.get_host_cpu_features().flatten()) if config.ENABLE_AVX else ""
    except RuntimeError:  # LLVM cannot read this CPU's features
        return ""


# NUMBA_CPU_NAME=generic arrives here as an empty list of features.
HOST_LEVEL = level_of(_host_features())
LEVEL = HOST_LEVEL if config.CPU_FEATURES is None else level_of(config.CPU_FEATURES)
# A process may compile for a level above its own CPU's, but must then run nothing.
RUNS_HERE = LEVEL not in X86_LEVELS or LEVEL <= HOST_LEVEL

# Lanes of float64 in a vector. Where registers hold fewer (NEON, SSE2), LLVM joins several. So
# either width runs on any CPU, and MESOC_NUMBA_WIDTH lets a developer test both.
_WANTED = os.environ.get("MESOC_NUMBA_WIDTH") or ("8" if LEVEL == "x86-64-v4" else "4")
if _WANTED not in ("4", "8"):
    raise ValueError(f"MESOC_NUMBA_WIDTH must be 4 or 8, not {_WANTED!r}")
WIDTH = int(_WANTED)

# Whether a vector is one register of this instruction set, whose own instructions then apply.
AVX512 = LEVEL == "x86-64-v4" and WIDTH == 8
AVX2 = LEVEL in X86_LEVELS and WIDTH == 4

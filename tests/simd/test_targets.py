"""The same code for other CPUs, and with no JIT, each in a fresh process."""

import pytest

from mesoc_numba._simd.target import AVX512, FEATURES

from ..support import python

AVX2 = ",".join(
    f for f in FEATURES.split(",") if f.startswith("+") and not ("512" in f or "avx10" in f)
)
TARGETS = {
    "generic": {"NUMBA_CPU_NAME": "generic"},
    "avx2": {"NUMBA_CPU_NAME": "x86-64-v3", "NUMBA_CPU_FEATURES": AVX2},
}


@pytest.mark.parametrize("cpu", TARGETS)
def test_other_cpus(cpu):
    if cpu == "avx2" and not AVX512:
        pytest.skip("only an AVX-512 machine has a narrower x86 target to try")
    chosen = "(test_every_length and not weights) or (no_access and float64) or (bits and mesoc)"
    report = python(
        "-m", "pytest", "-q", "tests/core/pava/test_edges.py", "-k", chosen, **TARGETS[cpu]
    )
    assert " passed" in report


def test_without_the_jit():
    """Uncompiled, NumPy also checks the bounds of every access to scratch memory."""
    tests = [
        "test_projections",
        "core/test_numbers",
        "test_solvers",
        "test_portfolio",
        "test_cones",
        "test_kernels",
        "core/groups/test_fits",
        "core/pava/test_long",
    ]
    chosen = (
        "known_answers or hard_shapes or (test_exact and (137-float64 or 45-float64 or 5-float32))"
        " or (every_magnitude and mesoc) or degenerate or labels or (its_blocks and 1-float64)"
        " or strides_dtypes or known_fits or ties_at_any or (several_parts and (walk or wave))"
    )
    files = [f"tests/{name}.py" for name in tests]
    assert " passed" in python("-m", "pytest", "-q", *files, "-k", chosen, NUMBA_DISABLE_JIT="1")

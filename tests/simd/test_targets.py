"""The same code for other CPUs, and with no JIT, each in a fresh process."""

import pytest

from mesoc_numba._simd.target import WIDTH

from ..support import SIZES, assert_all_pass

pytestmark = pytest.mark.slow

TARGETS = {
    "generic": {"NUMBA_CPU_NAME": "generic"},
    "the other width": {"MESOC_NUMBA_WIDTH": str(12 - WIDTH)},
}


@pytest.mark.parametrize("target", TARGETS)
def test_other_targets(target):
    files = ["tests/projection/fast/test_edges.py"]
    chosen = "(test_every_length and not weights) or (no_access and float64) or (bits and mesoc)"
    if target != "generic":
        files += ["tests/projection/fast/test_rounding.py", "tests/projection/test_properties.py"]
        files += ["tests/projection/test_basic_cones.py", "tests/test_kernels.py"]
        chosen = "(test_every_length and float64) or heavy or small_dual or any_spread"
        chosen += " or (entry_by_entry and float64) or one_vector_is_exact"
        files += ["tests/solvers/test_minimize.py", "tests/solvers/test_hyperplane.py"]
        files += ["tests/isotonic/test_fits.py"]
        chosen += " or long_chain or ties_among or beyond_its_workspace or mixed_batch or no_tile"
        chosen += " or (its_own_fit and f8)"
    assert_all_pass(files, chosen, **TARGETS[target])


def test_without_the_jit():
    """Uncompiled, NumPy also checks the bounds of every access to scratch memory."""
    tests = [
        "projection/test_projections",
        "projection/test_numbers",
        "solvers/test_solvers",
        "solvers/test_portfolio",
        "solvers/test_minimize_arguments",
        "projection/test_cones",
        "test_kernels",
        "test_kernels_on_cones",
        "sorting/test_sorting",
        "isotonic/test_fits",
        "projection/fast/test_long",
    ]
    chosen = (
        "known_answers or hard_shapes or (test_exact and 5-float32)"
        f" or (test_exact and ({SIZES[2]}-float64 or {SIZES[1]}-float64))"
        " or (every_magnitude and mesoc) or degenerate or labels or (its_blocks and 1-float64)"
        " or strides_dtypes or known_fits or ties_at_any or (several_chunks and walk)"
        " or (exact_arithmetic and (9-rank or 129-prox or 33-permutahedron)) or convert_and_check"
        " or one_point_or or tuples_and or (test_bounds and shape0)"
        " or batch_axes_broadcast or unchecked_bad_problems"
    )
    files = [f"tests/{name}.py" for name in tests]
    assert_all_pass(files, chosen, NUMBA_DISABLE_JIT="1")

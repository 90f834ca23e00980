"""The names of all accelerators, and the switch that turns some off.

An accelerator is a fast path that gives what a plain definition does. docs/algorithms.md has the
idea of each, and what it gains. MESOC_NUMBA_WITHOUT=name,name or =all switches them off.
"""

import os

from .._simd import JIT

NAMES = (
    "entrywise",
    "single_vector",
    "float32_lanes",
    "largest_means",
    "weighted_means",
    "sweeps",
    "sieve",
    "runs",
    "esoc_newton",
    "short_vector",
    "tiled_newton",
    "admm",
    "reweighting",
    "batched_groups",
    "groups_in_place",
    "short_ties",
    "sorting_network",
    "quicksort",
    "screened_zeros",
    "phases",
)
_BUILT_ON_RUNS = "sieve", "phases"
_COMPILED_ONLY = "float32_lanes", "phases"  # they have no twin in NumPy
_FORMER_NAMES = {"shared_row": "phases", "shared_groups": "phases"}

_given = os.environ.get("MESOC_NUMBA_WITHOUT", "").replace(",", " ").split()
WITHOUT = frozenset(_FORMER_NAMES.get(name, name) for name in _given)
if _unknown := sorted(WITHOUT - {"all", *NAMES}):
    raise ValueError(
        f"MESOC_NUMBA_WITHOUT names {', '.join(_unknown)}, but the accelerators are "
        f"{', '.join(NAMES)}; or use all"
    )


def is_on(name: str) -> bool:
    if name not in NAMES:
        raise KeyError(f"{name} is not in the list of accelerators")
    if not JIT and name in _COMPILED_ONLY:
        return False
    return not WITHOUT & {"all", name, "runs" if name in _BUILT_ON_RUNS else name}

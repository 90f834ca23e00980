"""Batched Euclidean projection onto the MESOC, the monotone cones and their duals."""

from . import kernels, portfolio, solvers
from ._inputs.errors import BadVectorError
from .cones import ESOC, MESOC, Cone, MonotoneCone, MonotoneNonnegCone, ProductCone
from .curves import IsotonicCurves, isotonic_curves
from .projections import (
    isotonic_regression,
    mesoc_case,
    project_esoc,
    project_mesoc,
    project_monotone,
    project_monotone_nonneg,
)
from .sorting import project_permutahedron, prox_sorted_l1, soft_rank, soft_sort

__version__ = "0.1.0"

__all__ = [
    "ESOC",
    "MESOC",
    "BadVectorError",
    "Cone",
    "IsotonicCurves",
    "MonotoneCone",
    "MonotoneNonnegCone",
    "ProductCone",
    "isotonic_curves",
    "isotonic_regression",
    "kernels",
    "mesoc_case",
    "portfolio",
    "project_esoc",
    "project_mesoc",
    "project_monotone",
    "project_monotone_nonneg",
    "project_permutahedron",
    "prox_sorted_l1",
    "soft_rank",
    "soft_sort",
    "solvers",
]

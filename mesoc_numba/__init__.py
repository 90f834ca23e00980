"""Batched Euclidean projection onto the MESOC, the monotone cones and their duals."""

from importlib import import_module
from inspect import isfunction
from typing import TYPE_CHECKING, Any

from ._inputs.errors import BadVectorError
from ._njit import hints as _hints
from ._njit.frozen import stand_in_for_old_modules
from ._precompile import precompile
from .cones import (
    ESOC,
    MESOC,
    Cone,
    FreeCone,
    MonotoneCone,
    MonotoneNonnegCone,
    NonnegCone,
    ProductCone,
    SecondOrderCone,
    ZeroCone,
)
from .curves import IsotonicCurves, isotonic_curves
from .fits import isotonic_regression, unimodal_regression
from .projections import (
    mesoc_case,
    project_esoc,
    project_mesoc,
    project_monotone,
    project_monotone_nonneg,
)
from .sorting import project_permutahedron, prox_sorted_l1, soft_rank, soft_sort

_IMPORTED_ON_USE = "kernels", "portfolio", "solvers"
if TYPE_CHECKING:
    from . import kernels, portfolio, solvers
else:

    def __getattr__(name: str) -> Any:
        if name in _IMPORTED_ON_USE:
            return import_module(f".{name}", __name__)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *_IMPORTED_ON_USE})


__version__ = "0.5.0"

__all__ = [
    "ESOC",
    "MESOC",
    "BadVectorError",
    "Cone",
    "FreeCone",
    "IsotonicCurves",
    "MonotoneCone",
    "MonotoneNonnegCone",
    "NonnegCone",
    "ProductCone",
    "SecondOrderCone",
    "ZeroCone",
    "isotonic_curves",
    "isotonic_regression",
    "kernels",
    "mesoc_case",
    "portfolio",
    "precompile",
    "project_esoc",
    "project_mesoc",
    "project_monotone",
    "project_monotone_nonneg",
    "project_permutahedron",
    "prox_sorted_l1",
    "soft_rank",
    "soft_sort",
    "solvers",
    "unimodal_regression",
]

stand_in_for_old_modules()
_hints.refuse_calls(*[x for name, x in globals().items() if name in __all__ and isfunction(x)])
_hints.refuse_cones(Cone, *Cone.__subclasses__())
_hints.refuse_curves(IsotonicCurves)

"""What the package takes from Numba's low-level API for extensions, beyond `numba.extending`.

These names lie in private modules, though most extensions of Numba use them. If one moves, the
import fails here.
"""

from numba.core import cgutils
from numba.core.imputils import RefType, iternext_impl, lower_constant
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.np.numpy_support import as_dtype

__all__ = [
    "AbstractTemplate",
    "RefType",
    "as_dtype",
    "cgutils",
    "infer_global",
    "iternext_impl",
    "lower_constant",
]

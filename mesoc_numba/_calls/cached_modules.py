"""Keep users' own Numba caches loading, although the modules that they name have moved.

A function that is cached with `cache=True` holds the machine code of all that it calls, and the
names of their modules. Numba imports each of those when it loads the function, and fails if it
cannot, but needs nothing that is in them.
"""

import sys
from types import ModuleType

# Every private module that a released version has left in such caches, by the prefix of its name.
NAMED_IN_CACHES = {
    "kernels": "_compile _magnitude _memory _pava _row _single _spec",
    "_calls": "compiled compiled_arrays compiled_sorted",
    "_core": "embedded magnitude mesoc_tail methods monotone_nonneg one_vector projection spec",
    "_core.pava": "alone long",
    "_core.operations": "njit_entry njit_sorted",
    "_core.plain": "dual",
    "_core.pooling": "clip largest_means runs single_vector table tail",
    "_runtime": "lazy",
    "_simd": "memory tiles",
}


def stand_in_for_moved_modules() -> None:
    """Call this once the modules of `kernels` that do exist have been imported."""
    package = __name__.partition(".")[0]
    for prefix, modules in NAMED_IN_CACHES.items():
        for name in (f"{package}.{prefix}.{module}" for module in modules.split()):
            sys.modules.setdefault(name, ModuleType(name))

"""Keep users' own Numba caches loading, although the modules that they name have moved.

A function that is cached with `cache=True` holds the machine code of all that it calls, and the
names of their modules. Numba imports each of those when it loads the function, and fails if it
cannot, but needs nothing that is in them. `kernels` is always among them, and importing that
exports the tables of slots which the code calls.
"""

import sys
from types import ModuleType

# The private modules that released versions have left in such caches, by the prefix of their names.
MOVED = {
    "kernels": "_compile _magnitude _memory _pava _row _single _spec",
    "_calls": "compiled compiled_arrays compiled_sorted",
    "_core.operations": "njit_entry njit_sorted",
    "_core": "embedded mesoc_tail methods monotone_nonneg one_vector projection",
    "_core.pava": "alone long",
}
IN_PLACE = {
    "_njit": "arrays calls entry sorted_calls sorted_entry",
    "_core": "magnitude spec",
    "_core.plain": "dual",
    "_core.pooling": "clip largest_means runs single_vector table tail",
    "_runtime": "float_state lazy",
    "_simd": "memory tiles",
}


class ShapeError(ValueError):
    """Compiled code gives the shapes, since it is slow to compile the making of text.

    Users' caches hold this class's name and module, so neither may change.
    """

    def __str__(self) -> str:
        v, out, weights = self.args
        found = f"v has shape {v} and out {out}" + (f", and weights {weights}" if weights else "")
        return f"{found}; they must be one vector each, or 2-D blocks of one shape"


def full_names(modules: dict[str, str]) -> list[str]:
    package = __name__.partition(".")[0]
    return [f"{package}.{prefix}.{x}" for prefix, names in modules.items() for x in names.split()]


def stand_in_for_moved_modules() -> None:
    for name in full_names(MOVED):
        sys.modules.setdefault(name, ModuleType(name))
    vars(sys.modules[full_names({"_calls": "compiled"})[0]])["ShapeError"] = ShapeError

"""What users' own Numba caches hold of this package. It can be added to, but never changed.

A function that is cached with `cache=True` holds the machine code of its calls, the pickles of its
types and exceptions, and the names of the modules that it was compiled from. Three more things are
fixed where they are defined: `spec.cone_table`, the codes of dtypes in `_simd.untyped`, and the
name and module of `lazy.CompileError`.
"""

import sys
from importlib.util import find_spec
from types import ModuleType
from typing import Any, NamedTuple

from numba import types

from .._simd import WIDTH, Pointer, Rows, inline

# The symbols by which the code finds its slots. In the first table, six slots take a `Checked`,
# and the one after them a `Call`. Only functions from before version 0.4 use the second table.
TABLE, SORTED_TABLE, ENTRY = "mesoc_numba_blocks_1", "mesoc_numba_sorted_1", 6

# The functions of `kernels`. From PROX on, they sort.
MESOC, MONOTONE, MONOTONE_NONNEG, FIT, PROJECT, JVP = range(6)
PROX, PERMUTAHEDRON, SOFT_RANK, SOFT_SORT = range(32, 36)

# What the entry returns, in place of a kernel's flags, for arguments that it does not take.
BAD_P, BAD_SHAPE, BAD_WORK, BAD_DTYPE, BAD_BOUNDS, BAD_STRENGTH, TOO_LONG, OVERLAP = range(
    16, 144, 16
)

CONE_TABLE = "_table"  # the attribute of a cone that is read when it is passed to compiled code


class ArrayWords(NamedTuple):
    """An array, with strides in bytes. One vector has one row, and a stride of 0."""

    address: int
    code: int  # of its dtype; -1 if that is not real, or if it must be written and cannot be
    ndim: int  # -1 for no array
    rows: int
    n: int
    stride: int
    step: int


class Options(NamedTuple):
    p: float  # which the entry checks to be whole
    dual: bool
    increasing: bool
    y_min: float
    y_max: float
    strength: float


class Call(NamedTuple):
    table: Pointer
    function: int
    cone: Pointer  # its `cone_table`, for PROJECT and JVP
    v: ArrayWords
    other: ArrayWords  # weights, directions, penalties or a vertex
    out: ArrayWords
    work: int  # how many float64 the scratch has; -1 if it is anything else
    options: Options


class Checked(NamedTuple):
    """Rows that have been checked, and that a kernel can take as they lie."""

    table: Pointer
    variant: int  # its slot: 3 for float32, or 0; plus 1 for weights in float64, or 2 in float32
    is_one_vector: bool
    spec: tuple[int, int, float, float, float, float, bool]  # all of a Spec but `ordered`
    v: Rows
    out: Rows
    weights: Rows | None


class CheckedSorted(NamedTuple):
    """The same for the first slot of SORTED_TABLE. All its rows are float64."""

    table: Pointer
    which: int  # 0 for the prox, and 1 for the permutahedron
    is_one_vector: bool
    n: int
    v: Rows
    w: Rows
    out: Rows


@inline
def staging_room(n: int) -> int:
    """A workspace starts with two buffers of this many float64. The rest is for the kernels."""
    return max(n, min(16 * n, 4096))


@inline
def work_size(n: int) -> int:
    """The least that any release has made a workspace."""
    return 2 * staging_room(n) + 6 * (n + 3 * WIDTH) + (100_360 + 18 * WIDTH if n >= 2048 else 0)


class ConeType(types.Type):
    """The one Numba type of all cones."""

    def __init__(self) -> None:
        super().__init__("Cone")


class ShapeError(ValueError):
    """Compiled code gives the shapes, since it is slow to compile the making of text."""

    def __str__(self) -> str:
        given: Any = (*self.args, FIT, 0)  # releases before 0.4 give only three shapes
        v, out, other, function, dim = given[:5]
        if len(self.args) > 3:  # `other` is then the (ndim, rows, n) of its words
            other = other[-min(other[0], 2) :] if other[0] > 0 else None
        found = f"v has shape {v} and out {out}"
        if function in (PROJECT, JVP) and {v[-1:], out[-1:]} != {(dim,)}:
            return f"{found}; each vector must be as long as the cone's dim, {dim}"
        message = "they must be one vector each, or 2-D arrays of one shape"
        if other is None:
            return f"{found}; {message}, so out must be as long as the vector"
        name = {FIT: "weights", JVP: "dv"}.get(function, "the penalties or the vertex")
        rule = f"{name} must have that shape, or be one vector as long as the vector or a row"
        return f"{found}, and {name} {other}; {message}, and {rule}"


# The private modules that a cache names: for `ConeType` and `ShapeError`, and for `CompileError`.
# No other is named, because `_simd.jit` compiles every function as if in the package's root.
NAMED_BY_CACHES = "_njit.frozen", "_runtime.lazy"

# Releases up to 0.4 named the module of each function too. Numba imports those when it loads such a
# cache, and fails if it cannot, but needs nothing that is in them except a `ShapeError`.
_BY_PREFIX = {
    "kernels": "_compile _magnitude _memory _pava _row _single _spec",
    "_calls": "compiled compiled_arrays compiled_sorted",
    "_core": "embedded magnitude mesoc_tail methods monotone_nonneg one_vector projection spec",
    "_core.operations": "njit_entry njit_sorted",
    "_core.pava": "alone long",
    "_core.plain": "dual",
    "_core.pooling": "clip largest_means runs short_vector single_vector table tail",
    "_njit": "arrays calls checks cone_type one_vector",
    "_runtime": "float_state",
    "_simd": "memory tiles untyped",
}
NAMED_BY_OLD_CACHES = [
    f"{prefix}.{x}" for prefix, names in _BY_PREFIX.items() for x in names.split()
]


def stand_in_for_old_modules() -> None:
    """Put an empty module in the place of each that is gone, or that a later release moves."""
    package = __name__.partition(".")[0]
    for name in (f"{package}.{x}" for x in NAMED_BY_OLD_CACHES):
        folder = sys.modules.get(name.rpartition(".")[0])
        if not (hasattr(folder, "__path__") and find_spec(name)):
            vars(sys.modules.setdefault(name, ModuleType(name)))["ShapeError"] = ShapeError

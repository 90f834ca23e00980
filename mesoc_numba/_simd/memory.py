"""Raw pointers: no bounds, no negative indices and no reference counts to pay for.

Each body defines its operation, and runs when the JIT is off. There a pointer is an array
view, so NumPy checks every access.
"""

import ctypes
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar, cast, overload

import numpy as np
from numpy.typing import NDArray

from . import memory_ir
from .emit import compiled_as
from .jit import inline
from .vector import WIDTH, Operand, Vector, where


class Strided:
    """A pointer to entries that lie some step apart. This class and the next exist for mypy."""

    if TYPE_CHECKING:

        def __getitem__(self, i: int) -> Any: ...
        def __setitem__(self, i: int, x: float) -> None: ...


class Pointer(Strided):
    """A pointer to entries that are adjacent, which whole vectors can be loaded from."""


class Rows(NamedTuple):
    """A batch of vectors. Entry j of row k is data[k * stride + j * step]."""

    data: Pointer
    stride: int
    step: int


Columns = tuple[Vector, Vector, Vector, Vector]
AnyPointer = TypeVar("AnyPointer", bound=Strided | None)


def pointer(array: NDArray[Any]) -> Pointer:
    """A contiguous array, to serve as a field of a job or as a constant of compiled code."""
    return cast(Pointer, array)


def start_of(array: NDArray[Any] | Strided) -> int:
    """The address of its first entry. `array.ctypes` imports a module, which fails at shutdown."""
    return int(_array(array).__array_interface__["data"][0])


def _array(a: Strided | NDArray[Any]) -> NDArray[Any]:
    return cast(NDArray[Any], a)


LINE = 8  # float64 in a cache line
AHEAD = 1024  # entries between a load and its prefetch; the same everywhere, to leave no gaps
LANE = pointer(np.arange(float(WIDTH)))  # each lane's number
_LANE, _ANY_BYTES = np.arange(WIDTH), ctypes.c_uint8 * 2**40


@overload
def at(a: AnyPointer, i: int) -> AnyPointer: ...
@overload
def at(a: NDArray[Any], i: int) -> Pointer: ...
@compiled_as(memory_ir.at)
def at(a: Any, i: int) -> Any:
    """The pointer to a[i]; None if a is."""
    return a if a is None else a[i:]


@overload
def row_of(rows: Rows, k: int) -> Strided: ...
@overload
def row_of(rows: Rows | None, k: int) -> Strided | None: ...
@compiled_as(memory_ir.row_of)
def row_of(rows: Rows | None, k: int) -> Any:
    return None if rows is None else _array(rows.data)[k * rows.stride :: rows.step]


@overload
def adjacent(a: Strided) -> Pointer: ...
@overload
def adjacent(a: Strided | None) -> Pointer | None: ...
@compiled_as(memory_ir.adjacent)
def adjacent(a: Any) -> Any:
    """The same pointer, where the caller knows that its step is 1."""
    return a


@compiled_as(memory_ir.view_as)
def view_as(a: Strided | int, dtype: Any) -> Pointer:
    """The memory at a pointer or an address, as entries of a type, or of another pointer's."""
    if isinstance(a, int | np.integer):  # nothing is known of its length, so NumPy checks nothing
        place = int(a) or 8  # NumPy takes no null pointer, and neither is ever read
        a = pointer(np.frombuffer(memoryview(_ANY_BYTES.from_address(place)), np.uint8))
    return pointer(cast(Any, a).view(dtype.dtype if isinstance(dtype, np.ndarray) else dtype))


@compiled_as(memory_ir.float_size)
def float_size(a: Strided | NDArray[Any] | None) -> int:
    """The bytes in an entry, if the entries are floats; otherwise 0."""
    return _array(a).itemsize if a is not None and _array(a).dtype.kind == "f" else 0


@compiled_as(memory_ir.local)
def local(size: int, dtype: type) -> Pointer:
    """Uninitialised memory on the calling function's stack. `size` must be a constant."""
    return pointer(np.empty(size, dtype))


@compiled_as(memory_ir.address)
def address(a: Strided | NDArray[Any], i: int) -> int:
    """Where a[i] is, or would be."""
    return int(_array(a).ctypes.data + i * _array(a).strides[-1])


@compiled_as(memory_ir.prefetch)
def prefetch(place: int) -> None:
    """Ask for an address in the second-level cache. Only a hint: it may be any number."""


@compiled_as(memory_ir.load)
def load(a: Pointer, i: int) -> Vector:
    return Vector(_array(a)[i + _LANE])


@compiled_as(memory_ir.store)
def store(a: Pointer | None, i: int, x: Operand) -> None:
    if a is not None:
        _array(a)[i + _LANE] = Vector(x).lanes


@compiled_as(memory_ir.load_within)
def load_within(a: Strided, i: int, n: int) -> Vector:
    """Load from i < n on, with zeros in place of a[n] and beyond, which are not touched."""
    x = Vector(0.0)
    x.lanes[: n - i] = _array(a)[i + _LANE[: n - i]]
    return x


@compiled_as(memory_ir.store_within)
def store_within(a: Strided, i: int, n: int, x: Operand) -> None:
    """Store from i < n on, without touching a[n] and beyond."""
    _array(a)[i + _LANE[: n - i]] = Vector(x).lanes[: n - i]


@inline
def within(i: int, n: int, x: Vector, filler: float) -> Vector:
    """x, which holds the entries from i on, with `filler` in place of entry n and beyond."""
    return x if i + WIDTH <= n else where(load(LANE, 0) < n - i, x, filler)


@compiled_as(memory_ir.gather)
def gather(a: Strided, i: int, stride: int, count: int) -> Vector:
    """Entry i of `count` rows, a row to a lane. Spare lanes repeat the last row."""
    return Vector(_array(a)[i + stride * np.minimum(_LANE, count - 1)])


@compiled_as(memory_ir.scatter)
def scatter(a: Strided, i: int, stride: int, count: int, x: Operand) -> None:
    """The inverse of `gather`. It can also write integers."""
    _array(a)[i + stride * _LANE[:count]] = Vector(x).lanes[:count]


@compiled_as(memory_ir.load_columns)
def load_columns(a: Pointer, stride: int, count: int) -> Columns:
    """The first four columns of WIDTH rows, a row to a lane; zeros after `count` columns."""
    c0, c1, c2, c3 = (Vector(_array(a)[_LANE * stride + j] if j < count else 0.0) for j in range(4))
    return c0, c1, c2, c3


@compiled_as(memory_ir.store_columns)
def store_columns(a: Pointer, stride: int, count: int, columns: Columns) -> None:
    """The inverse of `load_columns`."""
    for j, column in enumerate(columns[:count]):
        _array(a)[_LANE * stride + j] = column.lanes


@inline
def on_a_line(a: Pointer) -> Pointer:
    """The first of LINE float64 that starts a cache line, so that no vector straddles two."""
    return at(a, -address(a, 0) // 8 & LINE - 1)

"""From the arguments of a call in a user's compiled code to their words."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.numpy_support import as_dtype

from .._runtime.jobs import type_of
from .._simd import simd
from .._simd.emit import I64, Builder, Value, compiled_as
from .frozen import ArrayWords

NO_ARRAY = ArrayWords(0, 0, -1, 0, 0, 0, 0)


def _code(dtype: np.dtype) -> int:
    dtype = np.dtype(np.uint8) if dtype.kind == "b" else dtype
    return simd.code_of(dtype) if dtype in simd.DTYPES else -1


def _layout(shape: Any, strides: Any, itemsize: Any, word: Any) -> tuple[Any, ...]:
    """`ndim`, `rows`, `n`, `stride` and `step`. With more than two axes, there are no rows."""
    rows, n = (word(1), word(1), *shape)[-2:]
    stride, step = (word(0), *strides)[-2:] if shape else (word(0), itemsize)
    return word(len(shape)), rows if len(shape) <= 2 else word(0), n, stride, step


def _words_of(is_written: bool) -> Any:
    """Make the function that gives the words of an array, and NO_ARRAY for anything else."""

    def emit(context: Any, builder: Builder, kind: Any, value: Value) -> Value:
        if isinstance(kind, types.Optional):
            optional = context.make_helper(builder, kind, value)
            given = emit(context, builder, kind.type, optional.data)
            absent = emit(context, builder, types.none, value)
            return builder.select(cgutils.as_bool_bit(builder, optional.valid), given, absent)
        words = [*map(I64, NO_ARRAY)]
        if isinstance(kind, types.Buffer):
            array = context.make_array(kind)(context, builder, value)
            shape, strides = (
                cgutils.unpack_tuple(builder, x) for x in (array.shape, array.strides)
            )
            code = -1 if is_written and not kind.mutable else _code(as_dtype(kind.dtype))
            layout = _layout(shape, strides, array.itemsize, I64)
            words = [builder.ptrtoint(array.data, I64), I64(code), *layout]
        return context.make_tuple(builder, type_of(NO_ARRAY), words)

    @intrinsic
    def words_of(_: Any, a: Any) -> Any:
        return type_of(NO_ARRAY)(a), lambda context, builder, _, x: emit(context, builder, a, *x)

    @compiled_as(words_of)
    def uncompiled(a: Any) -> ArrayWords:
        if not isinstance(a, np.ndarray):
            return NO_ARRAY
        code = -1 if is_written and not a.flags.writeable else _code(a.dtype)
        return ArrayWords(a.ctypes.data, code, *_layout(a.shape, a.strides, a.itemsize, int))

    return uncompiled


input_words, output_words = _words_of(is_written=False), _words_of(is_written=True)


def _cast_to(choose: Callable[[Any], Any]) -> Any:
    """An intrinsic that is Numba's own cast, from a type to the one that is chosen for it."""

    def typer(_: Any, given: Any) -> Any:
        wanted = choose(given)

        def lower(context: Any, builder: Builder, signature: Any, arguments: Any) -> Value:
            if wanted == types.none:
                return context.get_dummy_value()
            return context.cast(builder, *arguments, given, wanted)

        return wanted(given), lower

    return intrinsic(typer)


def _sequence_type(kind: Any) -> Any:
    if isinstance(kind, types.Optional) and _sequence_type(kind.type) != types.none:
        return types.Optional(_sequence_type(kind.type))
    if isinstance(kind, types.Buffer | types.NoneType | types.Optional):
        return types.none
    return types.UniTuple(types.float64, len(kind)) if isinstance(kind, types.BaseTuple) else kind


@compiled_as(_cast_to(_sequence_type))
def as_sequence(given: Any) -> Any:
    """A list, or a tuple as one of floats; None for an array, or for None."""
    return None if given is None or isinstance(given, np.ndarray) else [*given]


@compiled_as(_cast_to(lambda kind: kind.type if isinstance(kind, types.Optional) else kind))
def not_none(given: Any) -> Any:
    """For `x if use else None`, once the running program has seen which it is."""
    return given

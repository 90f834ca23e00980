"""From the arguments of a call in a user's compiled code to their words."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.core.errors import TypingError
from numba.extending import intrinsic

from .._runtime.jobs import type_of
from .._simd import inline, simd
from .._simd.emit import I64, Builder, Value, compiled_as
from .._simd.extending import as_dtype, cgutils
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


def _words_of(is_written: bool) -> Callable[[Any], ArrayWords]:
    """Make the function that gives the words of an array, a tuple or None."""

    def emit(context: Any, builder: Builder, kind: Any, value: Value) -> Value:
        if isinstance(kind, types.Optional):
            optional = context.make_helper(builder, kind, value)
            given = emit(context, builder, kind.type, optional.data)
            absent = emit(context, builder, types.none, value)
            return builder.select(cgutils.as_bool_bit(builder, optional.valid), given, absent)
        if kind == types.none:
            words = [*map(I64, NO_ARRAY)]
        elif isinstance(kind, types.Buffer):
            array = context.make_array(kind)(context, builder, value)
            shape, strides = (
                cgutils.unpack_tuple(builder, x) for x in (array.shape, array.strides)
            )
            code = -1 if is_written and not kind.mutable else _code(as_dtype(kind.dtype))
            layout = _layout(shape, strides, array.itemsize, I64)
            words = [builder.ptrtoint(array.data, I64), I64(code), *layout]
        else:  # a tuple becomes a vector of floats, on the calling function's stack
            floats = context.cast(builder, value, kind, types.UniTuple(types.float64, len(kind)))
            place = builder.ptrtoint(cgutils.alloca_once_value(builder, floats), I64)
            words = [place, *map(I64, (simd.FLOAT64_CODE, *_layout([len(kind)], [8], 8, int)))]
        return context.make_tuple(builder, type_of(NO_ARRAY), words)

    @intrinsic
    def words_of(_: Any, a: Any) -> Any:
        kind = a.type if isinstance(a, types.Optional) else a
        if not isinstance(kind, types.Buffer | types.BaseTuple | types.NoneType):
            raise TypingError(f"kernels take arrays, and tuples as weights or penalties, not {a}")
        return type_of(NO_ARRAY)(a), lambda context, builder, _, x: emit(context, builder, a, *x)

    @compiled_as(words_of)
    def uncompiled(a: Any) -> ArrayWords:
        if a is None:
            return NO_ARRAY
        code = -1 if is_written and not a.flags.writeable else _code(a.dtype)
        return ArrayWords(a.ctypes.data, code, *_layout(a.shape, a.strides, a.itemsize, int))

    return uncompiled


input_words, output_words = _words_of(is_written=False), _words_of(is_written=True)


@compiled_as(inline(lambda a: a))
def as_array(a: Any) -> Any:
    """With the JIT off a tuple has no stack to lie on, so the caller must hold an array of it."""
    return None if a is None else np.asarray(a)


@intrinsic
def _refuse_text(_: Any, option: Any) -> Any:
    if isinstance(types.unliteral(option), types.UnicodeType):
        raise TypingError(
            'the options of `kernels` are numbers, True or False; not text like "auto"'
        )
    return types.none(option), lambda context, *_: context.get_dummy_value()


@compiled_as(_refuse_text)
def refuse_text(option: Any) -> None:
    """Uncompiled, turning the option into a float does that."""

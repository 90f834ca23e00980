"""Entries that may lie at any address, and have their bytes in either order."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .emit import I8, INT, VOID, Builder, Value


def _raw(builder: Builder, dtype: Any, a: Value, offset: Value) -> Value:
    place = builder.gep(builder.bitcast(a, I8.as_pointer()), [offset])
    return builder.bitcast(place, ir.IntType(dtype.bitwidth).as_pointer())


def _swap(builder: Builder, word: Value, swapped: Value) -> Value:
    return word if word.type == I8 else builder.select(swapped, builder.bswap(word), word)


@intrinsic
def peek(_: Any, a: Any, offset: Any, swapped: Any) -> Any:
    """The entry `offset` bytes after a, which may be unaligned or have its bytes swapped."""

    def lower(context: Any, builder: Builder, signature: Any, arguments: Any) -> Value:
        word = builder.load(_raw(builder, a.dtype, *arguments[:2]), align=1)
        return builder.bitcast(_swap(builder, word, arguments[2]), context.get_value_type(a.dtype))

    return a.dtype(a, INT, types.boolean), lower


@intrinsic
def poke(_: Any, a: Any, offset: Any, swapped: Any, x: Any) -> Any:
    """The inverse of `peek`."""

    def lower(context: Any, builder: Builder, signature: Any, arguments: Any) -> Value:
        place = _raw(builder, a.dtype, *arguments[:2])
        word = builder.bitcast(arguments[3], place.type.pointee)
        builder.store(_swap(builder, word, arguments[2]), place, align=1)
        return context.get_dummy_value()

    return VOID(a, INT, types.boolean, a.dtype), lower

"""A job is the one record that a kernel takes: a named tuple, which may hold others.

It crosses into compiled code as 64-bit words, one for each number, truth or pointer and none for
None. So no field's width depends on the platform, or on how Numba lays out a tuple.
"""

import struct
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .._simd.emit import F64, I64, INT, Builder, Value, compiled_as, keep_small
from .._simd.memory import Memory

J = TypeVar("J")
Kernel = Callable[[Any, int, int, Memory], int]  # (job, start, stop, work) to flags

WORDS, WORK = types.CPointer(INT), types.CPointer(types.float64)
SIGNATURE = INT(WORDS, INT, INT, WORK)  # of every kernel, as a C function


def fields(job: Any) -> Iterator[Any]:
    """What fills each word."""
    for field in job:
        if isinstance(field, tuple):
            yield from fields(field)
        elif field is not None:
            yield field


def pack(job: Any) -> Memory:
    """The words of a job. They point into its arrays, which must outlive them."""
    values = [x.ctypes.data if isinstance(x, np.ndarray) else x for x in fields(job)]
    formats = "".join("d" if isinstance(x, float) else "q" for x in values)
    return np.frombuffer(struct.pack("=" + formats, *values), np.int64)


def kinds(job: Any) -> tuple[Any, ...]:
    """A quick stand-in for `type_of`, to look compiled code up by."""
    return tuple(
        [
            kinds(x) if isinstance(x, tuple) else x.dtype.str if type(x) is np.ndarray else type(x)
            for x in job
        ]
    )


def type_of(field: Any) -> Any:
    """The type that a kernel sees."""
    if isinstance(field, tuple):
        return types.BaseTuple.from_types(list(map(type_of, field)), type(field))
    if isinstance(field, np.ndarray):
        return types.CPointer(numba.from_dtype(field.dtype))
    return {int: INT, float: types.float64, bool: types.boolean, type(None): types.none}[
        type(field)
    ]


def _leaves(builder: Builder, kind: Any, value: Value) -> Iterator[Value]:
    if isinstance(kind, types.BaseTuple):
        for k, part in enumerate(kind):
            yield from _leaves(builder, part, builder.extract_value(value, k))
    elif isinstance(kind, types.CPointer):
        yield builder.ptrtoint(value, I64)
    elif kind != types.none:
        yield builder.bitcast(value, I64) if value.type == F64 else builder.zext(value, I64)


@intrinsic
def _unpack(_: Any, words: Any, job: Any) -> Any:
    def lower(context: Any, builder: Builder, signature: Any, arguments: Any) -> Value:
        keep_small(builder)
        if "alwaysinline" not in builder.function.attributes:
            builder.function.attributes.add("noinline")  # or its C wrapper gets a second copy
        places = iter(range(1 << 16))

        def read(kind: Any) -> Value:
            if isinstance(kind, types.BaseTuple):
                return context.make_tuple(builder, kind, [read(part) for part in kind])
            if kind == types.none:
                return context.get_dummy_value()
            word = builder.load(builder.gep(arguments[0], [I64(next(places))]))
            wanted = context.get_value_type(kind)
            if isinstance(kind, types.CPointer):
                return builder.inttoptr(word, wanted)
            return builder.bitcast(word, F64) if wanted == F64 else builder.trunc(word, wanted)

        return read(job.instance_type)

    return job.instance_type(WORDS, job), lower


@intrinsic
def _invoke(_: Any, kernel: Any, job: Any, start: Any, stop: Any, work: Any) -> Any:
    def lower(context: Any, builder: Builder, signature: Any, arguments: Any) -> Value:
        function, words, *others = arguments
        if job != WORDS:
            values = list(_leaves(builder, job, words))
            words = cgutils.alloca_once(builder, I64, len(values))
            for k, value in enumerate(values):
                builder.store(value, builder.gep(words, [I64(k)]))
        shape = ir.FunctionType(I64, [x.type for x in (words, *others)])
        return builder.call(builder.inttoptr(function, shape.as_pointer()), [words, *others])

    return INT(INT, job, INT, INT, WORK), lower


unpack: Callable[[Memory, Any], Any] = _unpack  # (words, type_of(job)) to the job


@compiled_as(_invoke)
def invoke(kernel: Any, job: Any, start: int, stop: int, work: Memory) -> int:
    """Call the kernel at an address, on a job of the type it was compiled for, or its words."""
    return int(kernel(job, start, stop, work))

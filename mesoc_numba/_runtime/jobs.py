"""A job is the one record that a kernel takes: a named tuple, which may hold others.

It crosses into compiled code as 64-bit words, one for each number, truth or pointer and none for
None. So no field's width depends on the platform, or on how Numba lays out a tuple.
"""

import itertools
import struct
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from .._simd import Pointer, simd
from .._simd.emit import F64, I64, INT, Builder, Value, compiled_as, keep_small
from .._simd.extending import cgutils

Kernel = Callable[[Any, int, int, Pointer], int]  # (job, start, stop, work) to flags

WORDS, WORK = types.CPointer(INT), types.CPointer(types.float64)
NO_WORDS = simd.pointer(np.empty(0, np.int64))  # stands for a table that a job does not use
_NUMBERS = {int: INT, float: types.float64, bool: types.boolean}


class Variant(NamedTuple):
    """A kernel on jobs of one type. This is what is compiled, stored and loaded as a whole."""

    kernel: Kernel
    job: Any = (
        NO_WORDS  # any job of that type. A bare pointer means that it takes words as they are
    )
    parallel: bool = False  # whether it has a `prange` loop

    @property
    def name(self) -> str:
        return f"{self.kernel.__module__.rpartition('.')[2]}.{self.kernel.__qualname__}"

    @property
    def key(self) -> tuple[Kernel, Any]:
        """This is equal for variants that have the same machine code."""
        return self.kernel, flatten([self.job], [])


def flatten(job: Any, fields: list[Any]) -> tuple[Any, ...]:
    """Append what fills each word to `fields`. Return a quick stand-in for `type_of(job)`."""
    kinds = []
    for field in job:
        kind: Any = type(field)
        if kind in _NUMBERS:
            fields.append(field)
        elif kind is np.ndarray:
            fields.append(field)
            kind = field.dtype.str
        elif field is not None:
            kind = flatten(field, fields)
        kinds.append(kind)
    return tuple(kinds)


def pack(fields: list[Any]) -> bytes:
    """The words of a flattened job. They point into its arrays, which must outlive them."""
    values = [(x.size and simd.start_of(x)) if type(x) is np.ndarray else x for x in fields]
    return struct.pack("".join(["d" if type(x) is float else "q" for x in values]), *values)


def type_of(field: Any) -> Any:
    """The type that a kernel sees."""
    if isinstance(field, tuple):
        return types.BaseTuple.from_types(list(map(type_of, field)), type(field))
    if isinstance(field, np.ndarray):
        return types.CPointer(numba.from_dtype(field.dtype))
    return types.none if field is None else _NUMBERS[type(field)]


def _leaves(builder: Builder, kind: Any, value: Value) -> Iterator[Value]:
    if isinstance(kind, types.BaseTuple):
        for k, part in enumerate(kind):
            yield from _leaves(builder, part, builder.extract_value(value, k))
    elif isinstance(kind, types.CPointer):
        yield builder.ptrtoint(value, I64)
    elif kind != types.none:
        yield builder.bitcast(value, I64) if value.type == F64 else builder.zext(value, I64)


def read_job(context: Any, builder: Builder, words: Value, job: Any) -> Value:
    """The code that reads a job of that type from its words."""
    keep_small(builder)
    places = itertools.count()

    def read(kind: Any) -> Value:
        if isinstance(kind, types.BaseTuple):
            return context.make_tuple(builder, kind, [read(part) for part in kind])
        if kind == types.none:
            return context.get_dummy_value()
        word = builder.load(builder.gep(words, [I64(next(places))]))
        wanted = context.get_value_type(kind)
        if isinstance(kind, types.CPointer):
            return builder.inttoptr(word, wanted)
        return builder.bitcast(word, F64) if wanted == F64 else builder.trunc(word, wanted)

    return words if job == WORDS else read(job)


@intrinsic
def _unpack(_: Any, words: Any, job: Any) -> Any:
    def lower(context: Any, builder: Builder, signature: Any, arguments: Any) -> Value:
        return read_job(context, builder, arguments[0], job.instance_type)

    return job.instance_type(WORDS, job), lower


def _in_memory(builder: Builder, kind: Any, job: Value) -> Value:
    if kind == WORDS:
        return job
    values = list(_leaves(builder, kind, job))
    words = cgutils.alloca_once(builder, I64, len(values))
    for k, value in enumerate(values):
        builder.store(value, builder.gep(words, [I64(k)]))
    return words


@intrinsic
def words_of(_: Any, job: Any) -> Any:
    """The words of a job, on the calling function's stack."""
    return WORDS(job), lambda context, builder, signature, values: _in_memory(builder, job, *values)


@intrinsic
def count_words(_: Any, job: Any) -> Any:
    def lower(context: Any, builder: Builder, signature: Any, arguments: Any) -> Value:
        return I64(len([*_leaves(builder, job, *arguments)]))

    return INT(job), lower


@intrinsic
def _invoke(_: Any, kernel: Any, job: Any, start: Any, stop: Any, work: Any) -> Any:
    def lower(context: Any, builder: Builder, signature: Any, arguments: Any) -> Value:
        function, words, *others = arguments
        words = _in_memory(builder, job, words)
        shape = ir.FunctionType(I64, [x.type for x in (words, *others)])
        return builder.call(builder.inttoptr(function, shape.as_pointer()), [words, *others])

    return INT(INT, job, INT, INT, WORK), lower


unpack: Callable[[Pointer, Any], Any] = _unpack  # (words, type_of(job)) to the job


@compiled_as(_invoke)
def invoke(kernel: Any, job: Any, start: int, stop: int, work: Pointer) -> int:
    """Call the kernel at an address, on a job of the type it was compiled for, or its words."""
    return int(kernel(job, start, stop, work))

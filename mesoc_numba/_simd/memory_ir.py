"""The LLVM behind `memory`, which says what each operation means."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin

from .emit import (
    F32,
    F64,
    I8,
    I32,
    I64,
    IN_FLOAT32,
    INT,
    LANES,
    MEMORY,
    VECTOR,
    VOID,
    Builder,
    StridedType,
    Value,
    call,
    data_of,
    keep_small,
    opaque,
    operation,
    shuffle,
    spread,
)
from .extending import AbstractTemplate, cgutils, infer_global
from .target import AVX512, WIDTH

_FLOAT32 = IN_FLOAT32[VECTOR]
COLUMNS, FLOAT32_COLUMNS = types.UniTuple(VECTOR, 4), types.UniTuple(_FLOAT32, 4)

# Pointers. A strided one is a pair: the pointer and its step.


def _is_strided(a: Value) -> bool:
    return isinstance(a.type, ir.LiteralStructType)


def _entry(builder: Builder, a: Value, i: Value) -> Value:
    if _is_strided(a):
        a, i = builder.extract_value(a, 0), builder.mul(i, builder.extract_value(a, 1))
    return builder.gep(a, [i])


@infer_global(operator.getitem)
class _GetEntry(AbstractTemplate):
    def generic(self, arguments: Any, keywords: Any) -> Any:
        a = arguments[0]
        return a.dtype(a, INT) if isinstance(a, StridedType) else None


@infer_global(operator.setitem)
class _SetEntry(AbstractTemplate):
    def generic(self, arguments: Any, keywords: Any) -> Any:
        a = arguments[0]
        return VOID(a, INT, a.dtype) if isinstance(a, StridedType) else None


@lower_builtin(operator.getitem, StridedType, types.Integer)
def _get_entry(context: Any, builder: Builder, signature: Any, arguments: Any) -> Value:
    return builder.load(_entry(builder, *arguments))


@lower_builtin(operator.setitem, StridedType, types.Integer, types.Number)
def _set_entry(context: Any, builder: Builder, signature: Any, arguments: Any) -> Value:
    builder.store(arguments[2], _entry(builder, *arguments[:2]))
    return context.get_dummy_value()


@intrinsic
def at(_: Any, a: Any, i: Any) -> Any:
    def lower(context: Any, builder: Builder, signature: Any, arguments: Any) -> Value:
        keep_small(builder)
        start = data_of(context, builder, a, arguments[0])
        if a == types.none:
            return start
        moved = _entry(builder, start, opaque(builder, arguments[1]))
        return builder.insert_value(start, moved, 0) if _is_strided(start) else moved

    return (types.CPointer(a.dtype) if isinstance(a, types.Array) else a)(a, INT), lower


@intrinsic
def row_of(_: Any, rows: Any, k: Any) -> Any:
    def lower(context: Any, builder: Builder, signature: Any, arguments: Any) -> Value:
        if rows == types.none:
            return arguments[0]
        data, stride, step = cgutils.unpack_tuple(builder, arguments[0], 3)
        start = builder.gep(data, [opaque(builder, builder.mul(arguments[1], stride))])
        return cgutils.make_anonymous_struct(builder, [start, step])

    return (rows if rows == types.none else StridedType(rows[0].dtype))(rows, INT), lower


@intrinsic
def adjacent(_: Any, a: Any) -> Any:
    def lower(context: Any, builder: Builder, signature: Any, arguments: Any) -> Value:
        return builder.extract_value(arguments[0], 0) if _is_strided(arguments[0]) else arguments[0]

    return (types.CPointer(a.dtype) if isinstance(a, StridedType) else a)(a), lower


@intrinsic
def view_as(_: Any, a: Any, dtype: Any) -> Any:
    result = types.CPointer(dtype.dtype)

    def lower(context: Any, builder: Builder, signature: Any, arguments: Any) -> Value:
        cast = builder.inttoptr if isinstance(a, types.Integer) else builder.bitcast
        return cast(arguments[0], context.get_value_type(result))

    return result(a, dtype), lower


@intrinsic
def float_size(_: Any, a: Any) -> Any:
    size = a.dtype.bitwidth // 8 if isinstance(getattr(a, "dtype", None), types.Float) else 0
    return INT(a), lambda *_: I64(size)


@intrinsic(prefer_literal=True)
def local(_: Any, size: Any, dtype: Any) -> Any:
    def lower(context: Any, builder: Builder, signature: Any, arguments: Any) -> Value:
        with builder.goto_entry_block():
            memory = builder.alloca(context.get_data_type(dtype.instance_type), size.literal_value)
        memory.align = 64
        return memory

    return types.CPointer(dtype.instance_type)(size, dtype), lower


@operation(INT, MEMORY, INT)
def address(builder: Builder, a: Value, i: Value) -> Value:
    return builder.ptrtoint(_entry(builder, a, i), I64)


@operation(VOID, INT)
def prefetch(builder: Builder, place: Value) -> None:
    line = builder.inttoptr(place, I8.as_pointer())
    # To the second level: a burst of prefetches to the first stalls on its few miss buffers.
    call(builder, "llvm.prefetch.p0", ir.VoidType(), line, I32(0), I32(2), I32(1))


# Loads and stores. Memory need not be aligned. It holds floats, or for `load_within` any numbers.


def _holds_pairs(a: Value) -> bool:
    return isinstance(a.type.pointee, ir.LiteralStructType)


def _widen(builder: Builder, x: Value) -> Value:
    return builder.fpext(x, LANES) if x.type.element == F32 else x


def _narrow(builder: Builder, x: Value, like: Value) -> Value:
    entry = like.type.pointee
    return x if entry == F64 else builder.fptrunc(x, ir.VectorType(entry, WIDTH))


def _lanes_at(builder: Builder, a: Value, lanes: int = WIDTH) -> Value:
    return builder.bitcast(a, ir.VectorType(a.type.pointee, lanes).as_pointer())


def _masked(builder: Builder, verb: str, pointer: Value, count: Value) -> tuple[str, Value]:
    """The name of LLVM's masked load or store, and its mask for the first `count` lanes."""
    kind = pointer.type.pointee
    name = f"llvm.masked.{verb}.v{kind.count}{kind.element.intrinsic_name}.p0"
    if AVX512:
        ones = builder.sub(builder.shl(I64(1), count), I64(1))
        truths = ir.VectorType(ir.IntType(1), kind.count)
        return name, builder.bitcast(builder.trunc(ones, ir.IntType(kind.count)), truths)
    lanes = ir.VectorType(I64, kind.count)(list(range(kind.count)))
    return name, builder.icmp_signed("<", lanes, spread(builder, count, kind.count))


def _read(builder: Builder, pointer: Value, count: Value | None = None) -> Value:
    if count is None:
        return builder.load(pointer, align=1)
    kind = pointer.type.pointee
    name, mask = _masked(builder, "load", pointer, count)
    return call(builder, name, kind, pointer, I32(1), mask, kind(None))


def _write(builder: Builder, parts: list[tuple[Value, Value]], count: Value | None = None) -> None:
    """Store each (vector, pointer) in turn, or only the first `count` lanes of each."""
    lanes = parts[0][0].type.count
    if count is None:
        for x, pointer in parts:
            builder.store(x, pointer, align=1)
    elif AVX512:
        for x, pointer in parts:
            name, mask = _masked(builder, "store", pointer, count)
            call(builder, name, ir.VoidType(), x, pointer, I32(1), mask)
    else:  # AVX2's masked store is microcoded on AMD, and this branch is easy to predict.
        done = builder.append_basic_block()
        switch = builder.switch(count, done)
        for first in range(1, lanes):
            switch.add_case(first, case := builder.append_basic_block())
            builder.position_at_end(case)
            for x, pointer in parts:
                x = shuffle(builder, x, x, range(first))
                builder.store(x, builder.bitcast(pointer, x.type.as_pointer()), align=1)
            builder.branch(done)
        builder.position_at_end(done)


def _either(
    builder: Builder, usual: Value, *emitters: Callable[[], list[Value] | None]
) -> list[Value]:
    """Branch to the first emitter's code if `usual`, else to the second's, and merge."""
    outcomes = []
    with builder.if_else(usual, likely=True) as branches:
        for branch, emit in zip(branches, emitters, strict=True):
            with branch:
                values = emit() or []
                outcomes.append([(value, builder.block) for value in values])
    merged = []
    for first, second in zip(*outcomes, strict=True):
        merged.append(phi := builder.phi(first[0].type))
        phi.add_incoming(*first)
        phi.add_incoming(*second)
    return merged


def _whole_or_part(
    builder: Builder, count: Value, lanes: int, emit: Callable[[Value | None], list[Value] | None]
) -> list[Value]:
    """`emit(None)` if `count` fills the lanes, else `emit(count)`."""
    whole = builder.icmp_signed(">=", count, I64(lanes))
    return _either(builder, whole, lambda: emit(None), lambda: emit(count))


def _lesser(builder: Builder, a: Value, b: Value) -> Value:
    return builder.select(builder.icmp_signed("<", a, b), a, b)


def _gather(builder: Builder, a: Value, stride: Value, count: Value) -> Value:
    x = ir.VectorType(a.type.pointee, WIDTH)(None)
    last = builder.sub(opaque(builder, count), I64(1))  # or callers' usual paths pay for this one
    for lane in range(WIDTH):
        place = builder.gep(a, [builder.mul(_lesser(builder, I64(lane), last), stride)])
        x = builder.insert_element(x, builder.load(place), I32(lane))
    return x


def _scatter(builder: Builder, a: Value, stride: Value, count: Value, x: Value) -> None:
    last = builder.sub(count, I64(1))
    for lane in reversed(range(WIDTH)):  # spare lanes go to the last place, and are overwritten
        place = builder.gep(a, [builder.mul(_lesser(builder, I64(lane), last), stride)])
        builder.store(builder.extract_element(x, I32(lane)), place)


def _has_step_one(builder: Builder, line: Value) -> Value:
    return builder.icmp_signed("==", builder.extract_value(line, 1), I64(1))


@operation(VECTOR, MEMORY, INT)
def load(builder: Builder, a: Value, i: Value) -> Value:
    if _holds_pairs(a):
        return _read(builder, builder.bitcast(builder.gep(a, [i]), _FLOAT32.ir.as_pointer()))
    return _widen(builder, _read(builder, _lanes_at(builder, builder.gep(a, [i]))))


@operation(VOID, MEMORY, INT, VECTOR)
def store(builder: Builder, a: Value, i: Value, x: Value) -> None:
    x = x if _holds_pairs(a) else _narrow(builder, x, a)
    _write(builder, [(x, builder.bitcast(builder.gep(a, [i]), x.type.as_pointer()))])


@operation(VECTOR, MEMORY, INT, INT)
def load_within(builder: Builder, a: Value, i: Value, n: Value) -> Value:
    start, count = _entry(builder, a, i), builder.sub(n, i)
    pointer = _lanes_at(builder, start)

    def together() -> list[Value]:
        return _whole_or_part(builder, count, WIDTH, lambda k: [_read(builder, pointer, k)])

    def apart() -> list[Value]:
        x = _gather(builder, start, builder.extract_value(a, 1), count)
        _, mask = _masked(builder, "load", pointer, _lesser(builder, count, I64(WIDTH)))
        return [builder.select(mask, x, x.type(None))]

    [x] = (
        _either(builder, _has_step_one(builder, a), together, apart)
        if _is_strided(a)
        else together()
    )
    return _widen(builder, x)


@operation(VOID, MEMORY, INT, INT, VECTOR)
def store_within(builder: Builder, a: Value, i: Value, n: Value, x: Value) -> None:
    start, count = _entry(builder, a, i), builder.sub(n, i)
    x = _narrow(builder, x, start)
    parts = [(x, _lanes_at(builder, start))]

    def together() -> None:
        _whole_or_part(builder, count, WIDTH, lambda k: _write(builder, parts, k))

    def apart() -> None:
        _scatter(builder, start, builder.extract_value(a, 1), count, x)

    if _is_strided(a):
        _either(builder, _has_step_one(builder, a), together, apart)
    else:
        together()


@operation(VECTOR, MEMORY, INT, INT, INT)
def gather(builder: Builder, a: Value, i: Value, stride: Value, count: Value) -> Value:
    return _widen(builder, _gather(builder, _entry(builder, a, i), stride, count))


@operation(VOID, MEMORY, INT, INT, INT, VECTOR)
def scatter(builder: Builder, a: Value, i: Value, stride: Value, count: Value, x: Value) -> None:
    start = _entry(builder, a, i)
    if isinstance(start.type.pointee, ir.IntType):
        x = builder.fptosi(x, ir.VectorType(start.type.pointee, WIDTH))
    else:
        x = _narrow(builder, x, start)
    _scatter(builder, start, stride, count, x)


def _transpose(builder: Builder, vectors: list[Value]) -> list[Value]:
    """Transpose each 4 x 4 square of four vectors, by swapping lanes and then pairs of lanes."""
    vectors = list(vectors)
    for step in (1, 2):
        low = [i + (WIDTH - step if i & step else 0) for i in range(WIDTH)]
        for k in (0, 3 - step):
            a, b = vectors[k], vectors[k + step]
            vectors[k] = shuffle(builder, a, b, low)
            vectors[k + step] = shuffle(builder, a, b, [i + step for i in low])
    return vectors


def _rows(builder: Builder, a: Value, stride: Value, count: int = WIDTH) -> list[Value]:
    rows = [opaque(builder, a)]
    while len(rows) < count:
        rows.append(opaque(builder, builder.gep(rows[-1], [stride])))
    return [_lanes_at(builder, row, 4) for row in rows]


@operation(COLUMNS, MEMORY, INT, INT)
def load_columns(builder: Builder, a: Value, stride: Value, count: Value) -> Value:
    rows = _rows(builder, a, stride)
    parts = _whole_or_part(builder, count, 4, lambda k: [_read(builder, row, k) for row in rows])
    joined = [shuffle(builder, parts[k], parts[k - 4], range(WIDTH)) for k in range(4)]
    return cgutils.pack_array(builder, _transpose(builder, [_widen(builder, x) for x in joined]))


@operation(VOID, MEMORY, INT, INT, COLUMNS)
def store_columns(builder: Builder, a: Value, stride: Value, count: Value, columns: Value) -> None:
    squares = _transpose(builder, cgutils.unpack_tuple(builder, columns))
    joined = [_narrow(builder, x, a) for x in squares]
    parts = [shuffle(builder, x, x, range(i, i + 4)) for i in range(0, WIDTH, 4) for x in joined]
    stores = list(zip(parts, _rows(builder, a, stride), strict=True))
    _whole_or_part(builder, count, 4, lambda k: _write(builder, stores, k))


def _transpose_float32(builder: Builder, vectors: list[Value]) -> list[Value]:
    """The same, by interleaving, which for float32 is one instruction."""
    lanes = 2 * WIDTH
    for _ in range(2):
        low = [(i & ~3) + (i & 3) // 2 + lanes * (i & 1) for i in range(lanes)]
        vectors = [
            shuffle(builder, vectors[k], vectors[k + 2], [i + half for i in low])
            for k in (0, 1)
            for half in (0, 2)
        ]
    return vectors


@operation(FLOAT32_COLUMNS, MEMORY, INT, INT)
def load_float32_columns(builder: Builder, a: Value, stride: Value, count: Value) -> Value:
    """As `load_columns`, for 2 * WIDTH rows."""
    rows = _rows(builder, a, stride, 2 * WIDTH)
    parts = _whole_or_part(builder, count, 4, lambda k: [_read(builder, row, k) for row in rows])
    while len(parts) > 4:
        firsts, lanes = [k for k in range(len(parts)) if not k & 4], range(2 * parts[0].type.count)
        parts = [shuffle(builder, parts[k], parts[k + 4], lanes) for k in firsts]
    return cgutils.pack_array(builder, _transpose_float32(builder, parts))


@operation(VOID, MEMORY, INT, INT, FLOAT32_COLUMNS)
def store_float32_columns(
    builder: Builder, a: Value, stride: Value, count: Value, columns: Value
) -> None:
    joined = _transpose_float32(builder, cgutils.unpack_tuple(builder, columns))
    parts = [
        shuffle(builder, x, x, range(i, i + 4)) for i in range(0, 2 * WIDTH, 4) for x in joined
    ]
    stores = list(zip(parts, _rows(builder, a, stride, 2 * WIDTH), strict=True))
    _whole_or_part(builder, count, 4, lambda k: _write(builder, stores, k))

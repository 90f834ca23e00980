"""The LLVM behind `_vector` and `_memory`, which say what each operation means.

All of it is generic IR that LLVM lowers for any CPU. Where x86 has a better instruction than
LLVM finds, a branch on the target's features names it.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, TypeVar

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, lower_cast, models, register_model

from .target import AVX2, AVX512, JIT, WIDTH

F = TypeVar("F", bound=Callable[..., Any])
Builder: TypeAlias = Any  # llvmlite has no type information
Value: TypeAlias = Any

I1, I8, I32, I64, F64 = (
    ir.IntType(1),
    ir.IntType(8),
    ir.IntType(32),
    ir.IntType(64),
    ir.DoubleType(),
)
LANES = ir.VectorType(F64, WIDTH)


class VectorType(types.Type):
    """Numba's name for WIDTH float64 values in a register."""

    def __init__(self) -> None:
        super().__init__(f"float64x{WIDTH}")


VECTOR, INT, VOID, MEMORY = VectorType(), types.int64, types.void, None
COLUMNS = types.UniTuple(VECTOR, 4)
register_model(VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, LANES))


def compiled_as(operation: Any) -> Callable[[F], F]:
    """Replace a function by its intrinsic. The Python body runs under NUMBA_DISABLE_JIT=1."""
    return lambda reference: operation if JIT else reference


def _operation(result: Any, *parameters: Any) -> Callable[[Callable[..., Value]], Any]:
    """Make an intrinsic of `emit(builder, *values)`. MEMORY is an array or a pointer."""

    def define(emit: Callable[..., Value]) -> Any:
        def lower(context: Any, builder: Builder, signature: Any, arguments: Any) -> Value:
            # Loops over vectors make a few trips each. Left to unroll them, LLVM triples the
            # code and spills its registers.
            builder.function.attributes.add("optsize")
            values = []
            given = cgutils.unpack_tuple(builder, arguments[0])
            for value, kind, wanted in zip(given, signature.args[0], parameters, strict=True):
                if wanted is MEMORY:
                    values.append(_data(context, builder, kind, value))
                else:
                    values.append(context.cast(builder, value, kind, wanted))
            return emit(builder, *values) or context.get_dummy_value()

        def typer(context: Any, *arguments: Any) -> Any:
            return result(types.StarArgTuple.from_types(arguments)), lower

        typer.__name__ = emit.__name__
        return intrinsic(typer)

    return define


def _data(context: Any, builder: Builder, kind: Any, value: Value) -> Value:
    if isinstance(kind, types.Array):
        return context.make_array(kind)(context, builder, value).data
    return value


def _call(builder: Builder, name: str, result: Any, *arguments: Value) -> Value:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _opaque(builder: Builder, x: Value) -> Value:
    """x, but LLVM cannot see it. It would give each address a loop counter, and spill them."""
    return builder.asm(ir.FunctionType(x.type, [x.type]), "", "=r,0", [x], side_effect=False)


def _shuffle(builder: Builder, a: Value, b: Value, lanes: Sequence[int]) -> Value:
    return builder.shuffle_vector(a, b, ir.VectorType(I32, len(lanes))(list(lanes)))


def _splat(builder: Builder, x: Value, lanes: int = WIDTH) -> Value:
    one = builder.insert_element(ir.VectorType(x.type, 1)(None), x, I32(0))
    return _shuffle(builder, one, one, [0] * lanes)


def _bits(builder: Builder, truth: Value) -> Value:
    return builder.zext(builder.bitcast(truth, ir.IntType(WIDTH)), I64)


def _truth(builder: Builder, bits: Value, lanes: int = WIDTH) -> Value:
    if AVX512:
        return builder.bitcast(builder.trunc(bits, ir.IntType(lanes)), ir.VectorType(I1, lanes))
    # Without mask registers, one load replaces a move, a broadcast, an and, and a comparison.
    rows = [[-(mask >> lane & 1) for lane in range(lanes)] for mask in range(1 << lanes)]
    row = _look_up(builder, "truth", I64, rows, builder.and_(bits, I64(len(rows) - 1)))
    return builder.icmp_signed("<", row, row.type(None))


def _look_up(builder: Builder, name: str, entry: Any, rows: list[list[int]], index: Value) -> Value:
    row = ir.VectorType(entry, len(rows[0]))
    table = builder.module.globals.get(name)
    if table is None:
        constant = ir.ArrayType(row, len(rows))([row(values) for values in rows])
        table = cgutils.global_constant(builder, name, constant)
    return builder.load(builder.gep(table, [I64(0), index]))


# Arithmetic and comparison. A number next to a vector stands for itself in every lane.


@lower_cast(types.Number, VectorType)
def _from_number(context: Any, builder: Builder, kind: Any, _: Any, x: Value) -> Value:
    return _splat(builder, context.cast(builder, x, kind, types.float64))


def _operator(function: Any, result: Any, emit: Callable[..., Value]) -> None:
    @infer_global(function)
    class Template(AbstractTemplate):
        def generic(self, arguments: Any, keywords: Any) -> Any:
            return result(VECTOR, VECTOR) if VECTOR in arguments else None

    lower_builtin(function, VectorType, VectorType)(
        lambda context, builder, signature, arguments: emit(builder, *arguments)
    )


def _comparison(symbol: str) -> Callable[..., Value]:
    return lambda builder, a, b: _bits(builder, builder.fcmp_ordered(symbol, a, b))


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _prefix in ("", "i"):
        _operator(getattr(operator, _prefix + _name), VECTOR, getattr(ir.IRBuilder, _instruction))
for _name, _symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">="}.items():
    _operator(getattr(operator, _name), INT, _comparison(_symbol))


@_operation(VECTOR, VECTOR)
def splat(builder: Builder, x: Value) -> Value:
    return x


@_operation(VECTOR, VECTOR)
def absolute(builder: Builder, x: Value) -> Value:
    return _call(builder, f"llvm.fabs.v{WIDTH}f64", LANES, x)


@_operation(VECTOR, VECTOR)
def sqrt(builder: Builder, x: Value) -> Value:
    return _call(builder, f"llvm.sqrt.v{WIDTH}f64", LANES, x)


@_operation(VECTOR, VECTOR, VECTOR)
def maximum(builder: Builder, a: Value, b: Value) -> Value:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


@_operation(VECTOR, VECTOR, VECTOR)
def minimum(builder: Builder, a: Value, b: Value) -> Value:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


@_operation(VECTOR, INT, VECTOR, VECTOR)
def where(builder: Builder, mask: Value, a: Value, b: Value) -> Value:
    return builder.select(_truth(builder, mask), a, b)


@_operation(INT, INT)
def count_set(builder: Builder, mask: Value) -> Value:
    return builder.ctpop(mask)


@_operation(INT, INT)
def first_set(builder: Builder, mask: Value) -> Value:
    return builder.cttz(builder.or_(mask, I64(1 << WIDTH)), I1(1))


@_operation(INT, VECTOR)
def bits_at(builder: Builder, x: Value) -> Value:
    words = ir.VectorType(I64, WIDTH)
    shifts = builder.zext(builder.fptosi(x, ir.VectorType(I32, WIDTH)), words)
    inside = builder.fcmp_ordered("<", x, LANES([64.0] * WIDTH))
    bits = builder.select(inside, builder.shl(words([1] * WIDTH), shifts), words(None))
    return _call(builder, f"llvm.vector.reduce.or.v{WIDTH}i64", I64, bits)


# Moves between lanes.


@_operation(types.float64, VECTOR)
def add_lanes(builder: Builder, x: Value) -> Value:
    while (half := x.type.count // 2) > 0:
        x = builder.fadd(*(_shuffle(builder, x, x, range(i, i + half)) for i in (0, half)))
    return builder.extract_element(x, I32(0))


@_operation(VECTOR, VECTOR)
def splat_last(builder: Builder, x: Value) -> Value:
    return _shuffle(builder, x, x, [WIDTH - 1] * WIDTH)


@_operation(VECTOR, VECTOR, VECTOR)
def shift_in(builder: Builder, before: Value, x: Value) -> Value:
    return _shuffle(builder, before, x, range(WIDTH - 1, 2 * WIDTH - 1))


def _add_linked(builder: Builder, x: Value, y: Value, ends: Value, back: int | None) -> Value:
    """x + y in the lanes whose run began at least `back` lanes earlier (None: before lane 0)."""

    def linked(mask: int, lane: int) -> bool:
        first = 0 if back is None else lane - back
        return first >= 0 and not mask % (1 << lane) >> first

    table = [[linked(mask, lane) for lane in range(WIDTH)] for mask in range(1 << WIDTH)]
    if AVX512:
        rows = [[sum(flag << lane for lane, flag in enumerate(row))] for row in table]
        truth = _look_up(builder, f"linked.{back}", I8, rows, ends)
        return builder.select(
            builder.bitcast(truth, ir.VectorType(I1, WIDTH)), builder.fadd(x, y), x
        )
    keep = _look_up(
        builder, f"linked.{back}", I64, [[-flag for flag in row] for row in table], ends
    )
    return builder.fadd(
        x, builder.bitcast(builder.and_(builder.bitcast(y, keep.type), keep), LANES)
    )


@_operation(VECTOR, VECTOR, INT, VECTOR)
def add_runs(builder: Builder, x: Value, ends: Value, carried: Value) -> Value:
    for back in (1, 2, 4)[: WIDTH.bit_length() - 1]:
        earlier = _shuffle(builder, x, x, [(lane - back) % WIDTH for lane in range(WIDTH)])
        x = _add_linked(builder, x, earlier, ends, back)
    return _add_linked(builder, x, carried, ends, None)


def _permute(builder: Builder, name: str, x: Value, orders: list[list[int]], mask: Value) -> Value:
    """Rearrange x by `orders[mask]`."""
    if AVX512:
        order = builder.zext(_look_up(builder, name, I8, orders, mask), ir.VectorType(I64, WIDTH))
        return _call(builder, "llvm.x86.avx512.permvar.df.512", LANES, x, order)
    if AVX2:  # has this for 32-bit lanes only
        halves = [[2 * lane + half for lane in order for half in (0, 1)] for order in orders]
        x = builder.bitcast(x, ir.VectorType(ir.FloatType(), 2 * WIDTH))
        order = _look_up(builder, name, I32, halves, mask)
        return builder.bitcast(_call(builder, "llvm.x86.avx2.permps", x.type, x, order), LANES)
    order, result = _look_up(builder, name, I32, orders, mask), x
    for lane in map(I32, range(WIDTH)):
        picked = builder.extract_element(x, builder.extract_element(order, lane))
        result = builder.insert_element(result, picked, lane)
    return result


@_operation(VECTOR, VECTOR, INT)
def compress(builder: Builder, x: Value, mask: Value) -> Value:
    orders = [sorted(range(WIDTH), key=lambda i: ~m >> i & 1) for m in range(1 << WIDTH)]
    return _permute(builder, "compress", x, orders, mask)


@_operation(VECTOR, VECTOR, INT)
def expand(builder: Builder, x: Value, ends: Value) -> Value:
    orders = [[(m % (1 << i)).bit_count() for i in range(WIDTH)] for m in range(1 << WIDTH)]
    return _permute(builder, "expand", x, orders, ends)


# Loads and stores. Memory holds float32 or float64, and need not be aligned.


def _widen(builder: Builder, x: Value) -> Value:
    return x if x.type == LANES else builder.fpext(x, LANES)


def _narrow(builder: Builder, x: Value, like: Value) -> Value:
    entry = like.type.pointee
    return x if entry == F64 else builder.fptrunc(x, ir.VectorType(entry, WIDTH))


def _lanes_at(builder: Builder, a: Value, i: Value, lanes: int) -> Value:
    return builder.bitcast(builder.gep(a, [i]), ir.VectorType(a.type.pointee, lanes).as_pointer())


def _masked(builder: Builder, verb: str, pointer: Value, count: Value) -> tuple[str, Value]:
    """The name of LLVM's masked load or store, and its mask for the first `count` lanes."""
    kind = pointer.type.pointee
    name = f"llvm.masked.{verb}.v{kind.count}{kind.element.intrinsic_name}.p0"
    if AVX512:
        return name, _truth(builder, builder.sub(builder.shl(I64(1), count), I64(1)), kind.count)
    lanes = ir.VectorType(I64, kind.count)(list(range(kind.count)))
    return name, builder.icmp_signed("<", lanes, _splat(builder, count, kind.count))


def _read(builder: Builder, pointer: Value, count: Value | None = None) -> Value:
    if count is None:
        return builder.load(pointer, align=1)
    kind = pointer.type.pointee
    name, mask = _masked(builder, "load", pointer, count)
    return _call(builder, name, kind, pointer, I32(1), mask, kind(None))


def _write(builder: Builder, parts: list[tuple[Value, Value]], count: Value | None = None) -> None:
    """Store each (vector, pointer) in turn, or only the first `count` lanes of each."""
    lanes = parts[0][0].type.count
    if count is None:
        for x, pointer in parts:
            builder.store(x, pointer, align=1)
    elif AVX512:
        for x, pointer in parts:
            name, mask = _masked(builder, "store", pointer, count)
            _call(builder, name, ir.VoidType(), x, pointer, I32(1), mask)
    else:  # AVX2's masked store is microcoded on AMD, and this branch is easy to predict.
        done = builder.append_basic_block()
        switch = builder.switch(count, done)
        for first in range(1, lanes):
            switch.add_case(first, case := builder.append_basic_block())
            builder.position_at_end(case)
            for x, pointer in parts:
                x = _shuffle(builder, x, x, range(first))
                builder.store(x, builder.bitcast(pointer, x.type.as_pointer()), align=1)
            builder.branch(done)
        builder.position_at_end(done)


def _whole_or_part(
    builder: Builder, count: Value, lanes: int, emit: Callable[[Value | None], list[Value] | None]
) -> list[Value]:
    """Branch to `emit(None)` if `count` fills the lanes, else to `emit(count)`, and merge."""
    outcomes = []
    with builder.if_else(builder.icmp_signed(">=", count, I64(lanes)), likely=True) as branches:
        for branch, limit in zip(branches, (None, count), strict=True):
            with branch:
                values = emit(limit) or []
                outcomes.append([(value, builder.block) for value in values])
    merged = []
    for whole, part in zip(*outcomes, strict=True):
        merged.append(phi := builder.phi(whole[0].type))
        phi.add_incoming(*whole)
        phi.add_incoming(*part)
    return merged


@_operation(VECTOR, MEMORY, INT)
def load(builder: Builder, a: Value, i: Value) -> Value:
    return _widen(builder, _read(builder, _lanes_at(builder, a, i, WIDTH)))


@_operation(VOID, MEMORY, INT, VECTOR)
def store(builder: Builder, a: Value, i: Value, x: Value) -> None:
    _write(builder, [(_narrow(builder, x, a), _lanes_at(builder, a, i, WIDTH))])


@_operation(VECTOR, MEMORY, INT, INT)
def load_within(builder: Builder, a: Value, i: Value, n: Value) -> Value:
    pointer = _lanes_at(builder, a, i, WIDTH)
    [x] = _whole_or_part(builder, builder.sub(n, i), WIDTH, lambda k: [_read(builder, pointer, k)])
    return _widen(builder, x)


@_operation(VOID, MEMORY, INT, INT, VECTOR)
def store_within(builder: Builder, a: Value, i: Value, n: Value, x: Value) -> None:
    parts = [(_narrow(builder, x, a), _lanes_at(builder, a, i, WIDTH))]
    _whole_or_part(builder, builder.sub(n, i), WIDTH, lambda k: _write(builder, parts, k))


def _transpose(builder: Builder, vectors: list[Value]) -> list[Value]:
    """Transpose each 4 x 4 square of four vectors, by swapping lanes and then pairs of lanes."""
    vectors = list(vectors)
    for step in (1, 2):
        low = [i + (WIDTH - step if i & step else 0) for i in range(WIDTH)]
        for k in (0, 3 - step):
            a, b = vectors[k], vectors[k + step]
            vectors[k] = _shuffle(builder, a, b, low)
            vectors[k + step] = _shuffle(builder, a, b, [i + step for i in low])
    return vectors


def _rows(builder: Builder, a: Value, stride: Value) -> list[Value]:
    rows = [_opaque(builder, a)]
    while len(rows) < WIDTH:
        rows.append(_opaque(builder, builder.gep(rows[-1], [stride])))
    return [_lanes_at(builder, row, I64(0), 4) for row in rows]


@_operation(COLUMNS, MEMORY, INT, INT)
def load_columns(builder: Builder, a: Value, stride: Value, count: Value) -> Value:
    rows = _rows(builder, a, stride)
    parts = _whole_or_part(builder, count, 4, lambda k: [_read(builder, row, k) for row in rows])
    joined = [_shuffle(builder, parts[k], parts[k - 4], range(WIDTH)) for k in range(4)]
    return cgutils.pack_array(builder, _transpose(builder, [_widen(builder, x) for x in joined]))


@_operation(VOID, MEMORY, INT, INT, COLUMNS)
def store_columns(builder: Builder, a: Value, stride: Value, count: Value, columns: Value) -> None:
    squares = _transpose(builder, cgutils.unpack_tuple(builder, columns))
    joined = [_narrow(builder, x, a) for x in squares]
    parts = [_shuffle(builder, x, x, range(i, i + 4)) for i in range(0, WIDTH, 4) for x in joined]
    stores = list(zip(parts, _rows(builder, a, stride), strict=True))
    _whole_or_part(builder, count, 4, lambda k: _write(builder, stores, k))


# Pointers.


@_operation(VOID, MEMORY, INT)
def prefetch(builder: Builder, a: Value, i: Value) -> None:
    line = builder.bitcast(builder.gep(a, [i]), I8.as_pointer())
    # To the second level: a burst of prefetches to the first stalls on its few miss buffers.
    _call(builder, "llvm.prefetch.p0", ir.VoidType(), line, I32(0), I32(2), I32(1))


@_operation(INT, MEMORY, INT)
def fetch_add(builder: Builder, counter: Value, step: Value) -> Value:
    return builder.atomic_rmw("add", counter, step, "monotonic")


@_operation(INT, MEMORY)
def address(builder: Builder, a: Value) -> Value:
    return builder.ptrtoint(a, I64)


@intrinsic
def at(_: Any, a: Any, i: Any) -> Any:
    def lower(context: Any, builder: Builder, signature: Any, arguments: Any) -> Value:
        start = _data(context, builder, a, arguments[0])
        return start if a == types.none else builder.gep(start, [_opaque(builder, arguments[1])])

    return (a if a == types.none else types.CPointer(a.dtype))(a, INT), lower


@intrinsic(prefer_literal=True)
def local(_: Any, size: Any, dtype: Any) -> Any:
    def lower(context: Any, builder: Builder, signature: Any, arguments: Any) -> Value:
        with builder.goto_entry_block():
            memory = builder.alloca(context.get_data_type(dtype.instance_type), size.literal_value)
        memory.align = 64
        return memory

    return types.CPointer(dtype.instance_type)(size, dtype), lower


@intrinsic
def box(_: Any, value: Any) -> Any:
    def lower(context: Any, builder: Builder, signature: Any, arguments: Any) -> Value:
        packed = context.get_value_as_data(builder, value, arguments[0])
        return builder.ptrtoint(cgutils.alloca_once_value(builder, packed), I64)

    return INT(value), lower


@intrinsic
def unbox(_: Any, pointer: Any) -> Any:
    def lower(context: Any, builder: Builder, signature: Any, arguments: Any) -> Value:
        return context.unpack_value(builder, pointer.dtype, arguments[0])

    return pointer.dtype(pointer), lower


@intrinsic
def invoke(_: Any, function: Any, given: Any) -> Any:
    def lower(context: Any, builder: Builder, signature: Any, arguments: Any) -> Value:
        convention, kinds = context.call_conv, tuple(given)
        callee = builder.inttoptr(
            arguments[0], convention.get_function_type(INT, kinds).as_pointer()
        )
        values = cgutils.unpack_tuple(builder, arguments[1])
        status, result = convention.call_function(builder, callee, INT, kinds, values)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return result

    return INT(INT, given), lower

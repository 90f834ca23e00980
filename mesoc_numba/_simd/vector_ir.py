"""The LLVM behind `vector`, which says what each operation means."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, lower_cast

from .emit import (
    F64,
    FLOAT,
    I1,
    I8,
    I32,
    I64,
    IN_FLOAT32,
    INT,
    LANES,
    MASK,
    TRUTHS,
    VECTOR,
    Builder,
    MaskType,
    Value,
    VectorType,
    call,
    operation,
    shuffle,
    spread,
)
from .extending import AbstractTemplate, cgutils, infer_global
from .target import AVX2, AVX512, WIDTH

_WORDS = ir.VectorType(I64, WIDTH)


def _words(x: Value) -> Any:
    return _WORDS if x.type == LANES else ir.VectorType(I32, x.type.count)


@lower_cast(types.Number, VectorType)
def _from_number(context: Any, builder: Builder, kind: Any, to: Any, x: Value) -> Value:
    entry = FLOAT if to == VECTOR else types.float32
    return spread(builder, context.cast(builder, x, kind, entry), to.ir.count)


@lower_cast(types.Boolean, MaskType)
def _from_truth(context: Any, builder: Builder, kind: Any, to: Any, x: Value) -> Value:
    return spread(builder, x, to.ir.count)


def _operator(
    name: str, result: Any, operands: tuple[Any, ...], emit: Callable[..., Value]
) -> None:
    function = getattr(operator, name)

    @infer_global(function)
    class Template(AbstractTemplate):
        def generic(self, arguments: Any, keywords: Any) -> Any:
            if IN_FLOAT32[operands[0]] in arguments:
                return IN_FLOAT32[result](*map(IN_FLOAT32.get, operands))
            return result(*operands) if operands[0] in arguments else None

    lower_builtin(function, *map(type, operands))(
        lambda context, builder, signature, arguments: emit(builder, *arguments)
    )


def _comparison(symbol: str) -> Callable[..., Value]:
    return lambda builder, a, b: builder.fcmp_ordered(symbol, a, b)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    for _prefix in ("", "i"):
        _operator(_prefix + _name, VECTOR, (VECTOR, VECTOR), getattr(ir.IRBuilder, _instruction))
for _name, _symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _operator(_name, MASK, (VECTOR, VECTOR), _comparison(_symbol))
for _name in ("and", "or"):
    for _function in (f"{_name}_", f"i{_name}"):
        _operator(_function, MASK, (MASK, MASK), getattr(ir.IRBuilder, f"{_name}_"))
_operator("neg", VECTOR, (VECTOR,), ir.IRBuilder.fneg)
_operator("invert", MASK, (MASK,), ir.IRBuilder.not_)


@operation(VECTOR, VECTOR)
def splat(builder: Builder, x: Value) -> Value:
    return x


@operation(VECTOR, VECTOR, VECTOR)
def like(builder: Builder, other: Value, x: Value) -> Value:
    return x


@operation(MASK, MASK)
def everywhere(builder: Builder, truth: Value) -> Value:
    return truth


@operation(VECTOR, VECTOR)
def absolute(builder: Builder, x: Value) -> Value:
    return call(builder, f"llvm.fabs.v{x.type.count}{x.type.element.intrinsic_name}", x.type, x)


@operation(VECTOR, VECTOR)
def sqrt(builder: Builder, x: Value) -> Value:
    return call(builder, f"llvm.sqrt.v{WIDTH}f64", LANES, x)


@operation(VECTOR, VECTOR)
def binade(builder: Builder, x: Value) -> Value:
    exponent = builder.and_(builder.bitcast(x, _WORDS), _WORDS([0x7FF << 52] * WIDTH))
    return builder.bitcast(exponent, LANES)


@operation(VECTOR, VECTOR, VECTOR)
def maximum(builder: Builder, a: Value, b: Value) -> Value:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


@operation(VECTOR, VECTOR, VECTOR)
def minimum(builder: Builder, a: Value, b: Value) -> Value:
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


@operation(VECTOR, MASK, VECTOR, VECTOR)
def where(builder: Builder, mask: Value, a: Value, b: Value) -> Value:
    return builder.select(mask, a, b)


@operation(MASK, VECTOR)
def is_blank(builder: Builder, x: Value) -> Value:
    return builder.icmp_signed("==", builder.bitcast(x, _words(x)), _words(x)(None))


@operation(MASK, VECTOR)
def is_odd(builder: Builder, words: Value) -> Value:
    return builder.trunc(builder.bitcast(words, _WORDS), ir.VectorType(I1, WIDTH))


@operation(INT, MASK)
def bits(builder: Builder, mask: Value) -> Value:
    return builder.zext(builder.bitcast(mask, ir.IntType(mask.type.count)), I64)


@operation(MASK, INT)
def lanes_of(builder: Builder, word: Value) -> Value:
    each = _WORDS([1 << lane for lane in range(WIDTH)])
    return builder.icmp_signed("==", builder.and_(spread(builder, word), each), each)


@operation(VECTOR, VECTOR, MASK)
def append_bit(builder: Builder, words: Value, mask: Value) -> Value:
    words = builder.bitcast(words, _WORDS)
    longer = builder.sub(builder.add(words, words), builder.sext(mask, _WORDS))
    return builder.bitcast(longer, LANES)


@operation(VECTOR, VECTOR, MASK)
def count_in(builder: Builder, words: Value, mask: Value) -> Value:
    more = builder.sub(builder.bitcast(words, _words(words)), builder.sext(mask, _words(words)))
    return builder.bitcast(more, words.type)


@operation(VECTOR, VECTOR, VECTOR)
def union(builder: Builder, a: Value, b: Value) -> Value:
    either = builder.or_(builder.bitcast(a, _words(a)), builder.bitcast(b, _words(b)))
    return builder.bitcast(either, a.type)


@operation(VECTOR, VECTOR, INT, INT, INT)
def with_tags(builder: Builder, x: Value, tags: Value, first: Value, step: Value) -> Value:
    kept = builder.and_(builder.bitcast(x, _WORDS), spread(builder, builder.not_(tags)))
    offsets = builder.mul(_WORDS(list(range(WIDTH))), spread(builder, step))
    return builder.bitcast(builder.or_(kept, builder.add(offsets, spread(builder, first))), LANES)


@operation(INT, INT)
def to_int(builder: Builder, x: Value) -> Value:
    return x


@operation(INT, INT)
def count_set(builder: Builder, word: Value) -> Value:
    return builder.ctpop(word)


@operation(INT, INT)
def first_set(builder: Builder, word: Value) -> Value:
    return builder.cttz(word, I1(0))


@operation(INT, VECTOR)
def bits_at(builder: Builder, x: Value) -> Value:
    shifts = builder.zext(builder.fptosi(x, ir.VectorType(I32, WIDTH)), _WORDS)
    inside = builder.fcmp_ordered("<", x, LANES([64.0] * WIDTH))
    set_bits = builder.select(inside, builder.shl(_WORDS([1] * WIDTH), shifts), _WORDS(None))
    return call(builder, f"llvm.vector.reduce.or.v{WIDTH}i64", I64, set_bits)


@operation(FLOAT, FLOAT, FLOAT, FLOAT)
def multiply_add(builder: Builder, a: Value, b: Value, c: Value) -> Value:
    return call(builder, "llvm.fma.f64", F64, a, b, c)


@operation(VECTOR, VECTOR, VECTOR, VECTOR)
def add_product(builder: Builder, total: Value, a: Value, b: Value) -> Value:
    return call(builder, f"llvm.fmuladd.v{WIDTH}f64", LANES, a, b, total)


# Moves between lanes.


@operation(FLOAT, VECTOR)
def add_lanes(builder: Builder, x: Value) -> Value:
    while (half := x.type.count // 2) > 0:
        x = builder.fadd(*(shuffle(builder, x, x, range(i, i + half)) for i in (0, half)))
    return builder.extract_element(x, I32(0))


@operation(FLOAT, VECTOR, INT)
def lane_of(builder: Builder, x: Value, lane: Value) -> Value:
    return builder.extract_element(x, lane)


@operation(VECTOR, VECTOR, VECTOR)
def shift_in(builder: Builder, before: Value, x: Value) -> Value:
    return shuffle(builder, before, x, range(WIDTH - 1, 2 * WIDTH - 1))


@operation(VECTOR, VECTOR)
def running_minimum(builder: Builder, x: Value) -> Value:
    for half in (1, 2, 4)[: WIDTH.bit_length() - 1]:  # each upper half gets the end of its lower
        earlier = shuffle(
            builder, x, x, [i - i % half - 1 if i & half else i for i in range(WIDTH)]
        )
        x = builder.select(builder.fcmp_ordered("<", earlier, x), earlier, x)
    return x


@operation(VECTOR, VECTOR)
def last_lane(builder: Builder, x: Value) -> Value:
    return shuffle(builder, x, x, [WIDTH - 1] * WIDTH)


def _look_up(builder: Builder, name: str, entry: Any, rows: list[list[int]], index: Value) -> Value:
    row = ir.VectorType(entry, len(rows[0]))
    table = builder.module.globals.get(name)
    if table is None:
        constant = ir.ArrayType(row, len(rows))([row(values) for values in rows])
        table = cgutils.global_constant(builder, name, constant)
    return builder.load(builder.gep(table, [I64(0), index]))


def _permute(builder: Builder, name: str, x: Value, orders: list[list[int]], word: Value) -> Value:
    """Rearrange x by `orders[word]`."""
    if AVX512:
        order = builder.zext(_look_up(builder, name, I8, orders, word), _WORDS)
        return call(builder, "llvm.x86.avx512.permvar.df.512", LANES, x, order)
    if AVX2:  # has this for 32-bit lanes only
        halves = [[2 * lane + half for lane in order for half in (0, 1)] for order in orders]
        x = builder.bitcast(x, ir.VectorType(ir.FloatType(), 2 * WIDTH))
        order = _look_up(builder, name, I32, halves, word)
        return builder.bitcast(call(builder, "llvm.x86.avx2.permps", x.type, x, order), LANES)
    order, result = _look_up(builder, name, I32, orders, word), x
    for lane in map(I32, range(WIDTH)):
        picked = builder.extract_element(x, builder.extract_element(order, lane))
        result = builder.insert_element(result, picked, lane)
    return result


@operation(VECTOR, VECTOR, INT)
def compress(builder: Builder, x: Value, kept: Value) -> Value:
    orders = [sorted(range(WIDTH), key=lambda i: ~m >> i & 1) for m in range(1 << WIDTH)]
    return _permute(builder, "compress", x, orders, kept)


@operation(VECTOR, VECTOR, INT)
def expand(builder: Builder, x: Value, ends: Value) -> Value:
    orders = [[(m % (1 << i)).bit_count() for i in range(WIDTH)] for m in range(1 << WIDTH)]
    return _permute(builder, "expand", x, orders, ends)


def _add_linked(builder: Builder, x: Value, y: Value, ends: Value, back: int | None) -> Value:
    """x + y in the lanes whose run began at least `back` lanes earlier (None: before lane 0)."""

    def linked(word: int, lane: int) -> bool:
        first = 0 if back is None else lane - back
        return first >= 0 and not word % (1 << lane) >> first

    table = [[linked(word, lane) for lane in range(WIDTH)] for word in range(1 << WIDTH)]
    if AVX512:
        rows = [[sum(flag << lane for lane, flag in enumerate(row))] for row in table]
        truth = _look_up(builder, f"linked.{back}", I8, rows, ends)
        return builder.select(builder.bitcast(truth, TRUTHS), builder.fadd(x, y), x)
    rows = [[-flag for flag in row] for row in table]
    keep = _look_up(builder, f"linked.{back}", I64, rows, ends)
    return builder.fadd(x, builder.bitcast(builder.and_(builder.bitcast(y, _WORDS), keep), LANES))


@operation(VECTOR, VECTOR, INT, VECTOR)
def segment_sums(builder: Builder, x: Value, ends: Value, carried: Value) -> Value:
    for back in (1, 2, 4)[: WIDTH.bit_length() - 1]:
        earlier = shuffle(builder, x, x, [(lane - back) % WIDTH for lane in range(WIDTH)])
        x = _add_linked(builder, x, earlier, ends, back)
    return _add_linked(builder, x, carried, ends, None)


@operation(VECTOR, VECTOR, INT)
def open_sum(builder: Builder, x: Value, ends: Value) -> Value:
    last = shuffle(builder, x, x, [WIDTH - 1] * WIDTH)
    keep = spread(builder, builder.sub(builder.lshr(ends, I64(WIDTH - 1)), I64(1)))
    return builder.bitcast(builder.and_(builder.bitcast(last, _WORDS), keep), LANES)

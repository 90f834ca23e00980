"""What the `_ir` modules share: Numba's types for registers and pointers, and IR shorthand.

All of their code is generic IR that LLVM lowers for any CPU. Where x86 has a better instruction
than LLVM finds, a branch on the target's features names it.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, TypeVar

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

from .extending import cgutils
from .target import JIT, WIDTH

F = TypeVar("F", bound=Callable[..., Any])
Builder: TypeAlias = Any  # llvmlite has no type information
Value: TypeAlias = Any

I1, I8, I32, I64 = map(ir.IntType, (1, 8, 32, 64))
F32, F64 = ir.FloatType(), ir.DoubleType()
LANES, TRUTHS = ir.VectorType(F64, WIDTH), ir.VectorType(I1, WIDTH)


class VectorType(types.Type):
    """A register of float64, or with 2 * WIDTH lanes of float32."""

    def __init__(self, lanes: int) -> None:
        self.ir = LANES if lanes == WIDTH else ir.VectorType(F32, lanes)
        super().__init__(f"floatx{lanes}")


class MaskType(types.Type):
    """A truth for each lane."""

    def __init__(self, lanes: int) -> None:
        self.ir = ir.VectorType(I1, lanes)
        super().__init__(f"boolx{lanes}")


class StridedType(types.Type):
    """A pointer, and the step from one entry to the next."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"strided({dtype})")


register_model(VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.ir))
register_model(MaskType)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.ir))
register_model(StridedType)(
    lambda manager, kind: models.StructModel(
        manager, kind, [("data", types.CPointer(kind.dtype)), ("step", types.int64)]
    )
)

VECTOR, MASK = VectorType(WIDTH), MaskType(WIDTH)
IN_FLOAT32: dict[Any, Any] = {VECTOR: VectorType(2 * WIDTH), MASK: MaskType(2 * WIDTH)}
INT, FLOAT, VOID = types.int64, types.float64, types.void
MEMORY = None  # as a parameter: an array or a pointer, strided or not, of any dtype


def compiled_as(operation: Any) -> Callable[[F], F]:
    """Replace a function by its intrinsic. The Python body runs under NUMBA_DISABLE_JIT=1."""
    return lambda reference: operation if JIT else reference


def operation(result: Any, *parameters: Any) -> Callable[[Callable[..., Value]], Any]:
    """Make an intrinsic of `emit(builder, *values)`. If one argument is float32 lanes, all are."""

    def adapted(kind: Any, given: Any) -> Any:
        float32_types = *IN_FLOAT32.values(), types.CPointer(types.complex64)
        return IN_FLOAT32.get(kind, kind) if any(x in float32_types for x in given) else kind

    def define(emit: Callable[..., Value]) -> Any:
        def lower(context: Any, builder: Builder, signature: Any, arguments: Any) -> Value:
            keep_small(builder)
            values = []
            if result == VOID and signature.args[0][0] == types.none:  # a store to nowhere
                return context.get_dummy_value()
            given = cgutils.unpack_tuple(builder, arguments[0], len(parameters))
            for value, kind, wanted in zip(given, signature.args[0], parameters, strict=True):
                if wanted is MEMORY:
                    values.append(data_of(context, builder, kind, value))
                else:
                    wanted = adapted(wanted, signature.args[0])
                    values.append(context.cast(builder, value, kind, wanted))
            value = emit(builder, *values) or context.get_dummy_value()
            if signature.return_type == VECTOR and value.type != LANES:
                # Integers, whose sign LLVM does not know.
                signed = signature.args[0][0].dtype.signed
                return (builder.sitofp if signed else builder.uitofp)(value, LANES)
            return value

        def typer(context: Any, *arguments: Any) -> Any:
            return adapted(result, arguments)(types.StarArgTuple.from_types(arguments)), lower

        typer.__name__ = emit.__name__
        return intrinsic(typer)

    return define


def keep_small(builder: Builder) -> None:
    """Loops here make a few trips each. Left to unroll them, LLVM triples the code, and spills."""
    builder.function.attributes.add("optsize")


def data_of(context: Any, builder: Builder, kind: Any, value: Value) -> Value:
    if isinstance(kind, types.Array):
        return context.make_array(kind)(context, builder, value).data
    return value


def call(builder: Builder, name: str, result: Any, *arguments: Value) -> Value:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def opaque(builder: Builder, x: Value) -> Value:
    """x, but LLVM cannot see it. It would give each address a loop counter, and spill them."""
    return builder.asm(ir.FunctionType(x.type, [x.type]), "", "=r,0", [x], side_effect=False)


def shuffle(builder: Builder, a: Value, b: Value, lanes: Sequence[int]) -> Value:
    return builder.shuffle_vector(a, b, ir.VectorType(I32, len(lanes))(list(lanes)))


def spread(builder: Builder, x: Value, lanes: int = WIDTH) -> Value:
    one = builder.insert_element(ir.VectorType(x.type, 1)(None), x, I32(0))
    return shuffle(builder, one, one, [0] * lanes)

"""`span`, a `range` that counts upwards and compiles to one comparison.

Numba's `range` works out its length first and carries it along, which costs a short vector loop a
third of its instructions.
"""

from typing import Any

from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model

from .emit import I64, INT, Builder, Value, compiled_as, keep_small
from .extending import RefType, cgutils, iternext_impl
from .jit import inline


class SpanType(types.SimpleIteratorType):
    def __init__(self) -> None:
        super().__init__("span", INT)


_FIELDS = [("next", types.EphemeralPointer(INT)), ("stop", INT), ("step", INT)]
register_model(SpanType)(lambda manager, kind: models.StructModel(manager, kind, _FIELDS))


@intrinsic
def _span(_: Any, *given: Any) -> Any:
    def lower(context: Any, builder: Builder, signature: Any, arguments: Any) -> Value:
        keep_small(builder)
        pairs = zip(cgutils.unpack_tuple(builder, arguments[0]), signature.args[0], strict=True)
        values = [context.cast(builder, value, kind, INT) for value, kind in pairs]
        start, stop, step = [*([I64(0)] if len(values) == 1 else []), *values, I64(1)][:3]
        counter = cgutils.alloca_once_value(builder, start)
        return cgutils.make_anonymous_struct(builder, [counter, stop, step])

    return SpanType()(types.StarArgTuple.from_types(given)), lower


@lower_builtin("iternext", SpanType)
@iternext_impl(RefType.UNTRACKED)
def _advance(context: Any, builder: Builder, signature: Any, arguments: Any, result: Any) -> None:
    counter, stop, step = cgutils.unpack_tuple(builder, arguments[0], 3)
    i = builder.load(counter)
    builder.store(builder.add(i, step, flags=["nsw"]), counter)
    result.set_valid(builder.icmp_signed("<", i, stop))
    result.yield_(i)


@compiled_as(_span)
def span(*limits: int) -> range:
    """As `range`, with a step that is positive."""
    return range(*limits)


@inline
def round_down(n: int, step: int) -> int:
    """To a multiple of `step`, which must be a power of two."""
    return n & -step


@inline
def round_up(n: int, step: int) -> int:
    return n + step - 1 & -step

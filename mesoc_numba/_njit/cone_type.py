"""A cone as a value in compiled code: an array that holds its `cone_table`, and nothing else."""

from typing import Any

from numba import types
from numba.core.errors import TypingError
from numba.extending import (
    NativeValue,
    intrinsic,
    models,
    overload_attribute,
    register_model,
    unbox,
)

from .._runtime.jobs import NO_WORDS, WORDS
from .._simd import Pointer, simd
from .._simd.emit import Builder, Value, compiled_as, data_of
from .._simd.extending import lower_constant
from .._simd.jit import as_if_in_the_package
from .frozen import CONE_TABLE, ConeType

CONE, _TABLE = ConeType(), types.Array(types.int64, 1, "C")

register_model(ConeType)(
    lambda manager, kind: models.StructModel(manager, kind, [("table", _TABLE)])
)


def _cone_of(context: Any, builder: Builder, table: Value) -> Value:
    return builder.insert_value(context.get_constant_undef(CONE), table, 0)


@unbox(ConeType)
def _from_python(kind: Any, cone: Value, caller: Any) -> Any:
    table = caller.pyapi.object_getattr_string(cone, CONE_TABLE)  # `typeof` has made it already
    array = caller.unbox(_TABLE, table)
    caller.pyapi.decref(table)
    return NativeValue(_cone_of(caller.context, caller.builder, array.value), array.is_error)


@lower_constant(ConeType)
def _from_a_global(context: Any, builder: Builder, kind: Any, cone: Any) -> Value:
    table = context.make_constant_array(builder, _TABLE, getattr(cone, CONE_TABLE))
    return _cone_of(context, builder, table)


@intrinsic
def _table_of(_: Any, cone: Any) -> Any:
    if cone not in (CONE, types.none):
        raise TypingError(f"cone must be a cone such as MESOC(p, q), not {cone}")

    def lower(context: Any, builder: Builder, signature: Any, arguments: Any) -> Value:
        if cone == types.none:
            return context.get_constant_null(WORDS)
        return data_of(context, builder, _TABLE, builder.extract_value(arguments[0], 0))

    return WORDS(cone), lower


@compiled_as(_table_of)
def table_of(cone: Any) -> Pointer:
    """For None, a pointer that must not be read."""
    return NO_WORDS if cone is None else simd.pointer(getattr(cone, CONE_TABLE))


@overload_attribute(ConeType, "dim", strict=False, jit_options=simd.FLAGS | {"forceinline": True})
def _dim(cone: Any) -> Any:
    return as_if_in_the_package(lambda cone: table_of(cone)[2])

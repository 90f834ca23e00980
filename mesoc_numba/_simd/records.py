"""What compiled code lacks for named tuples, and for values that may be None.

Whether a value is None is part of its type, so these are all settled while compiling, and cost
nothing when the code runs. Each body defines its operation, and runs when the JIT is off.
"""

from typing import Any, TypeVar

from numba import types
from numba.extending import intrinsic

from .emit import Builder, Value, compiled_as

T = TypeVar("T")


@intrinsic(prefer_literal=True)
def _replaced(_: Any, record: Any, field: Any, value: Any) -> Any:
    k = record.fields.index(field.literal_value)

    def lower(context: Any, builder: Builder, signature: Any, arguments: Any) -> Value:
        return builder.insert_value(arguments[0], arguments[2], k)

    return record(record, field, record[k]), lower


@compiled_as(_replaced)
def replaced(record: T, field: str, value: object) -> T:
    """A copy of a named tuple with another value, of the same type, in one field."""
    copy: T = record._replace(**{field: value})  # type: ignore[attr-defined]
    return copy


def _one_of(given: tuple[Any, Any], k: int | None) -> Any:
    """The signature and the code of a function that returns argument k, or None."""
    given = types.unliteral(given[0]), types.unliteral(given[1])

    def lower(context: Any, builder: Builder, signature: Any, arguments: Any) -> Value:
        return context.get_dummy_value() if k is None else arguments[k]

    return (types.none if k is None else given[k])(*given), lower


@compiled_as(intrinsic(lambda _, a, value: _one_of((a, value), None if a == types.none else 1)))
def if_given(a: object, value: Any) -> Any:
    """`value`, or None if a is None."""
    return None if a is None else value


@compiled_as(intrinsic(lambda _, a, value: _one_of((a, value), 1 if a == types.none else None)))
def if_absent(a: object, value: Any) -> Any:
    """`value` if a is None, and otherwise None."""
    return value if a is None else None


@compiled_as(intrinsic(lambda _, a, default: _one_of((a, default), int(a == types.none))))
def given_or(a: T | None, default: T) -> T:
    """a, or `default` if a is None."""
    return default if a is None else a


@intrinsic
def _if_integers(_: Any, rows: Any) -> Any:
    is_whole = rows != types.none and isinstance(rows[0].dtype, types.Integer)

    def lower(context: Any, builder: Builder, signature: Any, arguments: Any) -> Value:
        return arguments[0] if is_whole else context.get_dummy_value()

    return (rows if is_whole else types.none)(rows), lower


@compiled_as(_if_integers)
def if_integers(rows: Any) -> Any:
    """The Rows, if they hold integers; otherwise None."""
    return rows if rows is not None and rows.data.dtype.kind in "iu" else None

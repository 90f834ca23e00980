"""Operations on memory that threads share."""

from .emit import INT, MEMORY, Builder, Value, compiled_as, operation
from .memory import Pointer


@operation(INT, MEMORY, INT)
def _fetch_add(builder: Builder, counter: Value, step: Value) -> Value:
    return builder.atomic_rmw("add", counter, step, "acq_rel")


@compiled_as(_fetch_add)
def fetch_add(counter: Pointer, step: int) -> int:
    """Add atomically, and return what was there. It also hands over all that was written before."""
    counter[0] += step
    return int(counter[0]) - step


@operation(INT, MEMORY, INT)
def fetch_or(builder: Builder, word: Value, flags: Value) -> Value:
    return builder.atomic_rmw("or", word, flags, "monotonic")

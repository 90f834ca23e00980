"""Caches that take no lock."""

from collections.abc import Callable
from functools import wraps
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")


def memoized(function: Callable[P, T]) -> Callable[P, T]:
    """Give every caller the same result for the same arguments, and keep it for good.

    When threads race, `functools.cache` gives each the result that it made, and keeps only one. The
    others are then freed, although a plan may hold their addresses. Here the function may still run
    twice, but the later result is dropped before anyone has seen it. There is no lock, so there is
    no order to keep with Numba's, and none for a fork to inherit.
    """
    results: dict[Any, T] = {}

    @wraps(function)
    def first_result(*arguments: P.args, **keywords: P.kwargs) -> T:
        key = (arguments, *keywords.items())
        if key not in results:
            results.setdefault(key, function(*arguments, **keywords))
        return results[key]

    return first_result


if TYPE_CHECKING:
    from functools import cached_property as cached_property
else:

    class cached_property:
        """Before Python 3.12 the standard one has a lock, which `torch.compile` cannot trace."""

        def __init__(self, function: Any) -> None:
            self.function, self.name, self.__doc__ = function, function.__name__, function.__doc__

        def __get__(self, instance: Any, owner: type | None = None) -> Any:
            if instance is None:
                return self
            value = self.function(instance)
            object.__setattr__(instance, self.name, value)
            return value

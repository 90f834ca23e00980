"""Tell users who call the Python interface from compiled code what to call instead."""

from collections.abc import Callable, Iterable
from typing import Any, NoReturn

from numba.core.errors import TypingError
from numba.extending import overload, overload_method

from .frozen import ConeType

# The functions of `kernels`, with the arguments that they need.
IN_KERNELS = {
    "project": "cone, v",
    "jvp": "cone, v, dv",
    "project_mesoc": "v, p",
    "project_monotone": "v",
    "project_monotone_nonneg": "v",
    "isotonic_regression": "y",
    "prox_sorted_l1": "v, penalties",
    "project_permutahedron": "v, vertex",
    "soft_rank": "v",
    "soft_sort": "v",
}


def refuse_in_compiled_code(functions: Iterable[Callable[..., Any]], cone: type) -> None:
    for function in functions:
        overload(function)(_refusal(function.__name__))
    for name, method in vars(cone).items():
        if callable(method) and not name.startswith("_"):
            overload_method(ConeType, name)(_refusal(name))


def _refusal(name: str) -> Callable[..., NoReturn]:
    def refuse(*arguments: Any, **keywords: Any) -> NoReturn:
        twin = "project" if name == "project_esoc" else name
        advice = f"mesoc_numba.kernels has what it can call: {', '.join(IN_KERNELS)}"
        if twin in IN_KERNELS:
            advice = f"call mesoc_numba.kernels.{twin}({IN_KERNELS[twin]}, out, work) instead"
        raise TypingError(f"compiled code cannot call this `{name}`; {advice}")

    return refuse

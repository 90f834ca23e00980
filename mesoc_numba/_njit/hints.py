"""Tell users who call the Python interface from compiled code what to call instead."""

from collections.abc import Callable
from typing import Any, NoReturn

from numba.core.errors import TypingError
from numba.extending import overload, overload_attribute, overload_method, typeof_impl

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


def refuse_calls(*functions: Callable[..., Any]) -> None:
    for function in functions:
        overload(function)(_refusal(function.__name__, _advice_for(function.__name__)))


def refuse_cones(base: type, *classes: type) -> None:
    """A cone can be passed to compiled code, but that cannot make one or call its methods."""
    advice = "make the cone in Python, and pass it to your function"
    for kind in classes:
        overload(kind)(_refusal(kind.__name__, advice))
    overload_attribute(ConeType, "dual", strict=False)(_refusal("dual", advice))
    for name, method in vars(base).items():
        if callable(method) and not name.startswith("_"):
            overload_method(ConeType, name)(_refusal(name, _advice_for(name)))


def refuse_curves(kind: type) -> None:
    advice = "pass a curve's knots and levels as arrays, and call np.interp(x, knots, levels)"
    typeof_impl.register(kind)(_refusal(kind.__name__, advice))


def _advice_for(name: str) -> str:
    twin = "project" if name == "project_esoc" else name
    if twin in IN_KERNELS:
        return f"call mesoc_numba.kernels.{twin}({IN_KERNELS[twin]}, out, work) instead"
    return (
        f"mesoc_numba.kernels has what it can call: {', '.join(IN_KERNELS)}. "
        "Call anything else from Python, on a whole batch at once"
    )


def _refusal(name: str, advice: str) -> Callable[..., NoReturn]:
    def refuse(*arguments: Any, **keywords: Any) -> NoReturn:
        raise TypingError(f"compiled code cannot call this `{name}`; {advice}")

    return refuse

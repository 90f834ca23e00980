"""Check the arguments that are not arrays, and say what is wrong with them."""

import math
import numbers
import operator
from typing import Any

from .._simd.limits import LARGEST
from .arrays import one_number
from .scalars import is_real

_ONLY_IN_NUMPY = "; only mesoc_numba.isotonic_regression and isotonic_curves can choose a direction"


def integer(value: Any, name: str, least: int, most: float = math.inf) -> int:
    if type(value) is int and least <= value <= most:
        return value
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not is_real(value):
        raise TypeError(f"{name} must be an integer, not {value!r}")
    number = operator.index(value)
    if not least <= number <= most:
        allowed = f"at least {least}" if most == math.inf else f"from {least} to {most}"
        raise ValueError(f"{name} must be {allowed}, not {number}")
    return number


def real(value: Any, name: str) -> float:
    try:
        number = float(value if is_real(value) else one_number(value, name))
    except OverflowError:
        raise ValueError(f"{name} is too large for float64") from None
    if number != number:  # `torch.compile` cannot trace `math.isnan`
        raise ValueError(f"{name} must be a number, not nan")
    return number


def bounds(y_min: Any, y_max: Any) -> tuple[float, float]:
    """They are always finite, so that a mean of the largest floats cannot round to infinity."""
    low = -LARGEST if y_min is None else max(real(y_min, "y_min") + 0.0, -LARGEST)
    high = LARGEST if y_max is None else min(real(y_max, "y_max") + 0.0, LARGEST)
    if low > high:
        raise ValueError(f"no finite value lies between y_min = {y_min} and y_max = {y_max}")
    return low, high


def positive(value: Any, name: str) -> float:
    number = real(value, name)
    if not 0 < number < math.inf:
        raise ValueError(f"{name} must be positive and finite, not {value!r}")
    return number


def fraction(value: Any, name: str) -> float:
    number = real(value, name)
    if not 0 < number < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1, not {value!r}")
    return number


def flag(value: Any, name: str, allowed: str = "True or False") -> bool:
    if not is_real(value) or value not in (0, 1):
        hint = _ONLY_IN_NUMPY if name == "increasing" and _is_auto(value) else ""
        raise TypeError(f"{name} must be {allowed}, not {value!r}{hint}")
    return bool(value)


def direction(increasing: Any) -> bool | None:
    """None stands for "auto"."""
    if _is_auto(increasing):
        return None
    return flag(increasing, "increasing", "True, False or 'auto'")


def _is_auto(value: Any) -> bool:
    return isinstance(value, str) and value == "auto"


def vector_axis(axis: Any, ndim: int, name: str, word: str = "axis") -> int:
    if ndim == 0:
        raise ValueError(f"{name} must be a vector or a batch of vectors, not a single number")
    return integer(axis, f"{word}, for {name},", -ndim, ndim - 1) % ndim

"""Check the arguments that are not arrays, and say what is wrong with them."""

import math
import numbers
import operator
from typing import Any

from .._core.limits import LARGEST
from .arrays import one_number
from .scalars import is_real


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


def flag(value: Any, name: str) -> bool:
    if not is_real(value) or value not in (0, 1):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def vector_axis(axis: Any, ndim: int, name: str, word: str = "axis") -> int:
    if ndim == 0:
        raise ValueError(f"{name} must be a vector or a batch of vectors, not a single number")
    return integer(axis, f"{word}, for {name},", -ndim, ndim - 1) % ndim

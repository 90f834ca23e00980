"""The options of a fit, once they are checked."""

from typing import Any, NamedTuple

from .._inputs.options import bounds, direction, flag, fraction


class FitOptions(NamedTuple):
    increasing: bool | None  # None if each group's own data are to decide
    quantile: float | None  # None for least squares
    low: float
    high: float
    skipna: bool
    check_finite: bool
    unimodal: bool = False


def checked(
    increasing: Any, quantile: Any, y_min: Any, y_max: Any, skipna: Any, check_finite: Any
) -> FitOptions:
    return FitOptions(
        direction(increasing),
        None if quantile is None else fraction(quantile, "quantile"),
        *bounds(y_min, y_max),
        flag(skipna, "skipna"),
        flag(check_finite, "check_finite"),
    )

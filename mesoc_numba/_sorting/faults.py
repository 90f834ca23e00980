"""What only the functions that sort refuse, or warn of."""

import numpy as np

from .._inputs.arrays import Array
from .._inputs.errors import BadVectorError, warn
from .._inputs.faults import first_vector


def check_penalties(penalties: Array) -> None:
    def are_good(chunk: Array) -> Array:
        good = np.isfinite(chunk) & (chunk >= 0)
        good[..., 1:] &= ~(chunk[..., 1:] > chunk[..., :-1])
        return np.asarray(good)

    if (index := first_vector(penalties, lambda chunk: ~are_good(chunk).all(axis=-1))) is None:
        return
    vector = penalties[index]
    entry = int(are_good(vector).argmin())
    fault = f"has {vector[entry]} at entry {entry}"
    if np.isfinite(vector[entry]) and vector[entry] >= 0:
        raise BadVectorError(
            "penalties", index, f"{fault}, after {vector[entry - 1]}; they must never rise"
        )
    raise BadVectorError("penalties", index, f"{fault}; each must be finite and at least 0")


def counts_to(eps: float) -> int:
    """The highest rank up to which a float type, with this spacing at 1, holds every integer."""
    return int(2 / eps)


def warn_of_rounded_ranks(dtype: str, most: int) -> None:
    warn(
        f"{dtype} holds whole numbers only up to {most:,}, so the ranks beyond that are rounded "
        "and may tie; convert v to a wider type"
    )

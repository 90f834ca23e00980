"""Read the design matrix of a least-squares problem."""

from typing import Any

import numpy as np

from .._core.least_squares.design import MOST_UNKNOWNS
from . import labels
from .arrays import Array, real_array


def design_matrix(design: Any, y: Any, n: int) -> Array:
    if n > MOST_UNKNOWNS:
        raise ValueError(
            f"least_squares is for up to {MOST_UNKNOWNS:,} unknowns, but the cone has dim {n:,}. "
            "For more, use a sparse conic solver such as Clarabel or SCS, or take projected "
            "gradient steps with cone.project"
        )
    labels.check_design(design, y)
    matrix = real_array(design, "design")
    if matrix.ndim != 2 or matrix.shape[1] != n:
        raise ValueError(
            f"design must be one matrix, with a column for each of the cone's {n} entries, "
            f"but it has shape {matrix.shape}"
        )
    if not (finite := np.isfinite(matrix)).all():
        row, column = np.unravel_index(finite.argmin(), matrix.shape)
        raise ValueError(
            f"design has {matrix[row, column]} in row {row}, column {column}; "
            "every entry must be finite"
        )
    return matrix

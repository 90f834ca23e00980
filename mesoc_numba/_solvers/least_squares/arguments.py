"""Read the arguments of a least-squares problem, and find what is wrong with them."""

from typing import Any

import numpy as np

from ..._inputs import faults, gap_faults, labels, shapes
from ..._inputs.arrays import Array, real_array
from ..._inputs.errors import BadVectorError
from .series import MOST_UNKNOWNS


def read_series(
    n: int, design: Any, weights: Any, y: Any, x0: Any, skipna: bool
) -> dict[str, Array]:
    """Each as an array with its own batch axes, which broadcast together. None is copied."""
    if n > MOST_UNKNOWNS:
        raise ValueError(
            f"least_squares is for up to {MOST_UNKNOWNS:,} unknowns, but the cone has dim {n:,}. "
            "For more, use a sparse conic solver such as Clarabel or SCS, or take projected "
            "gradient steps with cone.project"
        )
    weights, x0 = _lined_up(design, weights, y, x0)
    design, y = real_array(design, "design", skipna), real_array(y, "y", skipna)
    if design.ndim < 2 or design.shape[-1] != n:
        raise ValueError(
            "design must be one matrix, or a batch of them, with a column for each of the cone's "
            f"{n} entries, but it has shape {design.shape}"
        )
    m = design.shape[-2]
    y = y[:, 0] if y.shape == (m, 1) and m != 1 else shapes.vectors(y, "y", -1)
    if y.shape[-1] != m:
        raise ValueError(
            f"the vectors of y have {y.shape[-1]} entries, but design has {m} rows; "
            "each vector lies along the last axis of y"
        )
    if weights is None:
        weights = np.ones(m)
    else:
        given = {"y": y, "weights": real_array(weights, "weights", skipna)}
        if (weights := shapes.together(given, -1)["weights"]).shape[-1] != m:
            raise ValueError(f"weights has {weights.shape[-1]} entries, but design has {m} rows")
    x0 = np.zeros(n) if x0 is None else real_array(x0, "x0", skipna)
    x0 = shapes.vectors(x0, "x0", -1, n, takes_axis=False)
    return {"design": design, "weights": weights, "y": y, "x0": x0}


def _lined_up(design: Any, weights: Any, y: Any, x0: Any) -> tuple[Any, Any]:
    """The weights and x0, with any named dimensions where y has them."""
    is_column = getattr(y, "shape", ())[1:] == (1,) and getattr(design, "shape", ())[-2:-1] != (1,)
    if is_column and hasattr(y, "squeeze"):
        y = y.squeeze()
    labels.check_design(design, y)
    if getattr(weights, "shape", None) == getattr(design, "shape", ())[-2:-1]:
        labels.check_design(design, weights, "weights")
    labels.warn_if_reordered({"y": y, "weights": weights}, -1)
    labels.warn_if_reordered({"y": y, "x0": x0}, -1)
    if not is_column:
        weights = labels.aligned(weights, "weights", y, "y", -1)
    return weights, labels.aligned(x0, "x0", y, "y", -1)


def check_series(inputs: dict[str, Array], skipna: bool, check_finite: bool) -> None:
    """Raise for whatever a kernel refuses."""
    design = inputs["design"]
    missing = np.where(np.isnan(design.max(axis=-1, initial=0)), np.nan, 0.0)
    gap_faults.check({"weights": inputs["weights"], "y": inputs["y"], "x": missing}, skipna, False)
    if not check_finite:
        return

    def is_bad(entries: Array) -> Array:
        return np.asarray(np.isinf(entries) if skipna else ~np.isfinite(entries))

    if (index := faults.first_vector(design, lambda x: is_bad(x).any(axis=-1))) is not None:
        column = int(is_bad(design[index]).argmax())
        fault = f"has {design[index][column]} in row {index[-1]}, column {column}"
        raise BadVectorError("design", index[:-1], f"{fault}; {_rule(design[index][column])}")
    for name in "y", "x0":
        index = faults.first_vector(inputs[name], lambda x: is_bad(x).any(axis=-1))
        if index is not None:
            vector = inputs[name][index]
            entry = int(is_bad(vector).argmax())
            fault = f"has {vector[entry]} at entry {entry}; {_rule(vector[entry])}"
            raise BadVectorError(name, index, fault)


def _rule(entry: float) -> str:
    gaps = "skipna=True to leave out what is missing, or " if entry != entry else ""
    return f"every entry must be finite. Pass {gaps}check_finite=False to skip such a series"

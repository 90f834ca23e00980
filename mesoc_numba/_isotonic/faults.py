"""Find what a fit with x, offsets or gaps must refuse, and say in which group it is."""

from functools import partial

import numpy as np

from .._inputs import gap_faults
from .._inputs.arrays import Array
from .groups.ranking import MISSING, index_in
from .options import FitOptions


def check_fit(
    inputs: dict[str, Array], options: FitOptions, place: gap_faults.Place | None = None
) -> None:
    """Arrays have the vector axis last. If x has been ranked, it has been checked too."""
    if "marks" in inputs and "weights" in inputs:
        inputs = inputs | {"x": np.where(_lacks_x(inputs), np.float16("nan"), np.float16(0))}
    place = place or partial(_place_in_group, inputs.get("offsets"))
    gap_faults.check(inputs, options.skipna, options.check_finite, place)


def _lacks_x(inputs: dict[str, Array]) -> Array:
    marks = inputs["marks"]
    offsets = inputs.get("offsets", np.array([0, marks.shape[-1]]))
    places = index_in(marks) + np.repeat(offsets[:-1], np.diff(offsets))
    gaps = np.empty(marks.shape, bool)
    np.put_along_axis(gaps, places, marks & MISSING != 0, -1)
    return gaps


def _place_in_group(offsets: Array | None, entry: int) -> str:
    if offsets is None:
        return f"entry {entry}"
    return f"entry {entry}, in group {np.searchsorted(offsets, entry, 'right') - 1}"

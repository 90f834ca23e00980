"""Find new labels among those of a fit: the labels of its groups, or the categories of its x."""

from collections.abc import Hashable, Sequence

import numpy as np

from ..._inputs.column import Array, Column
from ..._inputs.errors import first_place, warn
from .. import tables
from ..columns import by
from ..columns.origins import Origin

UNKNOWN = -1  # the number of a label that is missing, or that no curve has
OR_NAN = "with skipna=True it gives NaN"


class Lookup:
    """The numbers of some labels."""

    def __init__(
        self, known: tuple[Array, ...], origins: Sequence[Origin], name: str, noun: str
    ) -> None:
        keys = by.hashable(known)
        self._numbers: dict[Hashable, int] = dict(zip(keys, range(len(keys)), strict=True))
        self._types = [*map(by.types_of, known)]
        self._zoned = [origin.zoned for origin in origins]
        self._name, self._noun = name, noun

    def number(self, label: object) -> int:
        """For one plain label, or a tuple of one for each column. Anything else is UNKNOWN."""
        if len(self._zoned) == 1:
            return self._numbers.get(by.key_of(label, self._zoned[0]), UNKNOWN)
        if type(label) is not tuple or len(label) != len(self._zoned):
            return UNKNOWN
        return self._numbers.get(tuple(map(by.key_of, label, self._zoned)), UNKNOWN)

    def numbers(self, columns: Sequence[Column], skipna: bool) -> Array:
        """For labels in these columns. Each that differs is looked up once."""
        own, distinct = tables.numbered(self._broadcast(columns), self._name, skipna)
        found = [self._numbers.get(key, UNKNOWN) for key in by.hashable(distinct)]
        if UNKNOWN in found:
            k = found.index(UNKNOWN)
            if not skipna:
                raise ValueError(
                    f"{self._name} has {by.text_of(distinct, k)} at {first_place(own == k)}"
                    f", which is no {self._noun} of the fit"
                    f"{self.mismatch([x[k : k + 1] for x in distinct])}; {OR_NAN}"
                )
            if mismatch := self.mismatch(distinct):
                warn(
                    f"{self._name} gives only NaN, for it has no {self._noun} of the fit{mismatch}"
                )
        return np.asarray(np.array([*found, UNKNOWN])[own])

    def mismatch(self, labels: Sequence[Array]) -> str:
        """A clause for a message, if their types alone rule out a match; or else nothing."""
        for own, known in zip(map(by.types_of, labels), self._types, strict=True):
            if own and known and set(own.values()).isdisjoint(known.values()):
                given, fitted = (" or ".join(sorted(names)) for names in (own, known))
                return f": its type is {given}, but in the fit the type was {fitted}"
        return ""

    def _broadcast(self, columns: Sequence[Column]) -> Sequence[Column]:
        if len({x.values.shape for x in columns}) == 1:
            return columns
        named = {f"column {k} of {self._name}": x.values.shape for k, x in enumerate(columns)}
        try:
            shape = np.broadcast_shapes(*named.values())
        except ValueError:
            raise ValueError(f"these shapes do not broadcast together: {named}") from None
        return [column.rearranged(lambda x: np.broadcast_to(x, shape)) for column in columns]

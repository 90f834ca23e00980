"""Text where numbers or times belong. One stray "<1" makes a whole column of a file text."""

import re
import reprlib
from collections import Counter
from typing import Any

import numpy as np

from . import times
from .column import Array
from .errors import first_place
from .scalars import is_real

_DATE = re.compile(r"\s*\d{1,4}([-/.])\d{1,2}(\1\d{1,4})?([ T].*)?|\s*\d{1,2}:\d\d.*")
_CONVERTERS = {"numbers": "pandas.to_numeric", "dates": "pandas.to_datetime"}


def refuse_text(
    entries: Array, missing: Array | None, rule: str, for_words: str = "; pass numbers, not text"
) -> None:
    """Raise if any of these objects is text, and blame the first that keeps them from converting.

    `rule` says what the argument must hold. `for_words` is the advice if nothing would convert.
    """
    if not any(issubclass(kind, str | bytes) for kind in set(map(type, entries.flat))):
        return
    present = np.ones(entries.shape, bool) if missing is None else ~missing
    is_text = present & np.asarray(np.frompyfunc(_is_text, 1, 1)(entries), bool)
    if not is_text.any():
        return
    kinds = np.asarray(np.frompyfunc(_kind_of, 1, 1)(entries), object)
    counts = Counter(kinds[present].tolist())
    meant = max(_CONVERTERS, key=counts.__getitem__)
    is_stray = is_text & (kinds != meant)
    blamed = is_stray if is_stray.any() else is_text
    entry = entries[blamed][0]
    fault = f"{rule}, not {type(entry).__name__} {reprlib.repr(entry)} at {first_place(blamed)}"
    if not counts[meant]:
        raise TypeError(fault + for_words)
    steps = "Mend or drop such entries, and convert the rest" if is_stray.any() else "Convert it"
    raise TypeError(
        f"{fault}; pass {meant}, not text. {steps} to {meant}, as {_CONVERTERS[meant]} does"
    )


def _is_text(entry: Any) -> bool:
    return isinstance(entry, str | bytes)


def _kind_of(entry: Any) -> str:
    """What it holds, or would if it were converted."""
    if not _is_text(entry):
        return "numbers" if is_real(entry) else "dates" if times.is_time(entry) else "others"
    try:
        float(entry)
    except ValueError:
        is_date = _DATE.fullmatch(entry.decode("latin1") if isinstance(entry, bytes) else entry)
        return "dates" if is_date else "others"
    return "numbers"

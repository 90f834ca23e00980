"""Curves on every kind of x and label. `tests/curves_1.json` holds what `to_dict` first gave."""

import datetime
import uuid
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pint

import mesoc_numba as mn

Y, DAYS = np.array([0.1, 3, 1, 7]), np.array([0, 1, 3, 8], "M8[D]")
ZONED = pd.DatetimeIndex(DAYS, tz="UTC").tz_convert("Asia/Tokyo")
X = {
    "floats": np.array([-0.0, 5e-324, 0.1, 1e308]),
    "infinite": np.array([-np.inf, 0, 1, np.inf]),
    "integers": np.array([-3, 0, 1, 5], "i1"),
    "long": np.array([-(2**63), 0, 2**60 + 1, 2**63 - 1]),
    "unsigned": np.array([0, 1, 2**63 + 1, 2**64 - 1], "u8"),
    "days": DAYS,
    "months": np.array([0, 1, 3, 8], "M8[M]"),
    "nanoseconds": (np.array([0, 1, 3, 8]) + 2**60).view("M8[ns]"),
    "durations": np.array([0, 1, 3, 8], "m8[15m]"),
    "zoned": ZONED,
    "categories": pd.Categorical([*"dcba"], [*"dcbxa"], ordered=True),
    "numbered categories": pd.Categorical([9, 5, 7, 1], [9, 5, 7, 1], ordered=True),
    "bins": pd.cut([0.5, 1.5, 2.5, 3.5], [0, 1, 2, 3, np.inf]),
    "intervals": pd.interval_range(0, 4, closed="left"),
    "periods of time": pd.interval_range(ZONED[0], periods=4),
    "quantity": pint.Quantity(np.arange(4.0), "mg"),
}
PAIRS = {
    "strings": ["b\0", "é\ud800"],
    "integers": np.array([2**63 - 1, -7]),
    "small": np.array([200, 7], "u1"),
    "floats": np.array([0.1, np.inf], "f4"),
    "booleans": [True, False],
    "bytes": [b"\xff", b""],
    "days": DAYS[:2],
    "zoned": ZONED[:2],
    "huge": [10**30, Fraction(1, 3)],
    "decimals": [Decimal("1.10"), Decimal("-Infinity")],
    "uuids": [uuid.UUID(int=5), uuid.UUID(int=2**127)],
    "mixed": [7.5, "7.5"],
    "text and dates": ["never", datetime.date(2020, 2, 29)],
    "text and times": [datetime.datetime(2020, 2, 29, 1, 2, 3, 4), "never"],
    "text and durations": [datetime.timedelta(-3, 1), "never"],
    "text and timestamps": [pd.Timestamp(1), "never"],
    "tuples": pd.Categorical([("a", 1), ("b", (2, None))]),
    "bins": pd.cut([1, 2], [0, 1, 2]),
}


def of_pairs(pair):
    return pair.take([0, 1, 0, 1]) if hasattr(pair, "take") else pair * 2


def samples():
    """Each is some curves, and the arguments of a call of them."""
    found = {f"x {name}": (mn.isotonic_curves(Y, x=x), x, None) for name, x in X.items()}
    for name in "floats", "days", "categories":
        found[f"centred {name}"] = mn.isotonic_curves(Y, x=X[name], centered=True), X[name], None
    table = pd.DataFrame({"drug": [*"abab"], ("day", 2): DAYS[[0, 0, 0, 0]]})
    for name, by in ({k: of_pairs(x) for k, x in PAIRS.items()} | {"table": table}).items():
        found[f"by {name}"] = mn.isotonic_curves(Y, x=range(4), by=by), [1, 2, 1.5, 2.5], by
    frame = pd.DataFrame({"up": Y, "down": -Y, 3: np.nan}, dtype="f4")
    batch = mn.isotonic_curves(frame, x=range(4), increasing="auto", skipna=True, axis=0)
    numbered = mn.isotonic_curves(Y, x=range(4), offsets=[0, 0, 4])
    return found | {
        "batch": (batch, frame.iloc[:2], None),
        "offsets": (numbered, 0.5, [0, 1]),
        "no groups": (mn.isotonic_curves([], x=[], by=[]), 0.5, "a"),
        "no batch": (mn.isotonic_curves(np.empty((0, 4)), x=range(4)), 0.5, None),
    }

"""Every kind of column, in each encoding that Python, NumPy, pandas, polars, Arrow and Dask offer.

A kind has three distinct values, in rising order if it has an order. They are as close as the kind
allows, so that any rounding merges them. An encoding makes a column from a list of such values, in
which None is a null.
"""

import datetime as dt
from collections.abc import Callable
from contextlib import nullcontext
from decimal import Decimal
from functools import partial
from typing import NamedTuple
from zoneinfo import ZoneInfo

import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pytest


class Encoding(NamedTuple):
    make: Callable
    takes_null: bool = True


class Kind(NamedTuple):
    values: list
    encodings: dict[str, Encoding]
    is_real: bool = False  # it may be y
    is_ordered: bool = True  # it may be x


def warns_if_one_has_a_zone(*columns):
    zoned = {getattr(next(iter(column)), "tzinfo", None) is not None for column in columns}
    return pytest.warns(UserWarning, match="time zone") if len(zoned) > 1 else nullcontext()


def objects(values):
    return np.fromiter(values, object, len(values))


def masked(dtype, values):
    filler = next(x for x in values if x is not None)
    data = np.array([filler if x is None else x for x in values], dtype)
    return np.ma.masked_array(data, [x is None for x in values])


def lazily(make):
    return lambda values: da.from_array(make(values), chunks=2, asarray=False)


def if_available(make):
    """The encodings that `make` gives, or none if the library is too old to have them."""
    try:
        return make()
    except AttributeError:
        return {}


def in_python():
    return {
        "list": Encoding(list),
        "numpy object": Encoding(objects),
        "pandas object": Encoding(lambda values: pd.Series(objects(values), dtype=object)),
        "dask object": Encoding(lazily(objects)),
    }


def in_numpy(*dtypes):
    found = {}
    for dtype in map(np.dtype, dtypes):
        plain, has_nan = partial(np.array, dtype=dtype), dtype.kind in "fmM"
        found |= {
            f"numpy {dtype}": Encoding(plain, has_nan),
            f"numpy masked {dtype}": Encoding(partial(masked, dtype)),
            f"dask {dtype}": Encoding(lazily(plain), has_nan),
            f"dask masked {dtype}": Encoding(lazily(partial(masked, dtype))),
        }
    return found


def in_pandas(*dtypes, takes_null=True):
    holders = {"series": pd.Series, "index": pd.Index, "array": pd.array}
    return {
        f"pandas {name} {dtype!r}": Encoding(partial(holder, dtype=dtype), takes_null)
        for dtype in dtypes
        for name, holder in holders.items()
    }


def in_polars(*dtypes):
    return {f"polars {dtype}": Encoding(partial(pl.Series, dtype=dtype)) for dtype in dtypes}


def in_arrow(*kinds):
    found = {}
    for kind in kinds:
        found |= arrow_layouts(str(kind), partial(pa.array, type=kind))
    return found | coded_in_arrow(partial(pa.array, type=kinds[0]))


def arrow_layouts(name, make):
    return {
        f"arrow {name}": Encoding(make),
        f"arrow sliced {name}": Encoding(lambda values: make(values[-1:] + values).slice(1)),
        f"arrow chunked {name}": Encoding(partial(in_chunks, make)),
        f"pandas arrow {name}": Encoding(
            lambda x: pd.Series(pd.arrays.ArrowExtensionArray(make(x)))
        ),
    }


def in_chunks(make, values):
    return pa.chunked_array([make(values[:2]), make([]), make(values[2:])])


def coded_in_arrow(make):
    return arrow_layouts("dictionary", lambda values: make(values).dictionary_encode()) | {
        "arrow null in dictionary": Encoding(
            lambda values: make(values).dictionary_encode("encode")
        ),
        "arrow run ends": Encoding(lambda values: pc.run_end_encode(make(values))),
    }


def unordered(values):
    """Its categories are in falling order, so its codes will not do for its values."""
    return in_pandas(pd.CategoricalDtype(pd.Index(values[::-1])))


def ordered(values):
    dtype = pd.CategoricalDtype(values, ordered=True)
    arrow = arrow_layouts("ordered", lambda x: pa.array(pd.Categorical(x, dtype=dtype)))
    return in_pandas(dtype) | arrow


def _reals(values, encodings):
    return Kind(values, in_python() | encodings, is_real=True)


def _times(values, encodings):
    return Kind(values, in_python() | unordered(values) | encodings)


_LONG = [2**60, 2**60 + 1, 2**60 + 2]
_WORDS = ["low", "middle", "high"]
_MICROSECOND = dt.timedelta(microseconds=1)
_BINS = [*pd.interval_range(0, 3)]
_LONDON = ZoneInfo("Europe/London")
_ONE_THIRTY = dt.datetime(2024, 10, 27, 1, 30, tzinfo=_LONDON)  # it came twice that night
_ZONED = [_ONE_THIRTY, _ONE_THIRTY.replace(fold=1), _ONE_THIRTY.replace(hour=2)]


def _by_way_of_utc(encodings):
    def convert(make, values):
        return make([x and x.astimezone(dt.timezone.utc) for x in values])

    return {name: Encoding(partial(convert, x.make)) for name, x in encodings.items()}


def _records(make):
    return Encoding(lambda values: make([x and {"a": x[0], "b": x[1]} for x in values]))


def _numpy_strings():
    return {
        "numpy strings": Encoding(partial(np.array, dtype=np.dtypes.StringDType(na_object=None)))
    }


def _named_categories():
    dtype = pl.Categorical(pl.Categories("drugs"))
    return {"polars named categories": Encoding(partial(pl.Series, dtype=dtype))}


KINDS = {
    "floats": _reals(
        [-0.5, 0.25, 3.0],
        in_numpy("f8", ">f8", "f4")
        | in_pandas("float64", "Float64", "Float32", "Sparse[float64]")
        | unordered([-0.5, 0.25, 3.0])
        | in_polars(pl.Float64, pl.Float32)
        | in_arrow(pa.float64(), pa.float32()),
    ),
    "small integers": _reals(
        [-3, 0, 7],
        in_numpy("i1", "i4")
        | in_pandas("int16", takes_null=False)
        | in_pandas("Int8")
        | in_polars(pl.Int8, pl.Int32)
        | in_arrow(pa.int8(), pa.int32()),
    ),
    "long integers": _reals(
        _LONG,
        in_numpy("i8", "u8")
        | in_pandas("int64", "Sparse[int64]", takes_null=False)
        | in_pandas("Int64", "UInt64")
        | unordered(_LONG)
        | in_polars(pl.Int64, pl.UInt64)
        | if_available(lambda: in_polars(pl.Int128))
        | in_arrow(pa.int64(), pa.uint64()),
    ),
    "unsigned integers": _reals(
        [2**64 - 3, 2**64 - 2, 2**64 - 1],
        in_numpy("u8") | in_pandas("UInt64") | in_polars(pl.UInt64) | in_arrow(pa.uint64()),
    ),
    "bools": _reals(
        [False, True],
        in_numpy(bool) | in_pandas("boolean") | in_polars(pl.Boolean) | in_arrow(pa.bool_()),
    ),
    "decimals": _reals(
        [Decimal("0.25"), Decimal("1.50"), Decimal("2.75")],
        in_polars(pl.Decimal(9, 2)) | in_arrow(pa.decimal128(9, 2), pa.decimal256(50, 2)),
    ),
    "long decimals": _reals(
        [*map(Decimal, _LONG)], in_polars(pl.Decimal(38, 0)) | in_arrow(pa.decimal128(38, 0))
    ),
    "dates": _times(
        [dt.date(2024, 2, 28), dt.date(2024, 2, 29), dt.date(2024, 3, 1)],
        in_numpy("M8[D]") | in_polars(pl.Date) | in_arrow(pa.date32(), pa.date64()),
    ),
    "datetimes": _times(
        [dt.datetime(2024, 5, 1) + k * _MICROSECOND for k in range(3)],
        in_numpy("M8[us]", "M8[ns]")
        | in_pandas("M8[us]", "M8[ns]")
        | in_polars(pl.Datetime("us"), pl.Datetime("ns"))
        | in_arrow(pa.timestamp("us"), pa.timestamp("ns")),
    ),
    "zoned datetimes": Kind(
        _ZONED,
        in_python()
        | _by_way_of_utc(
            in_pandas(pd.DatetimeTZDtype("us", _LONDON), pd.DatetimeTZDtype("ns", "Asia/Tokyo"))
            | in_polars(pl.Datetime("us", "Europe/London"))
            | in_arrow(pa.timestamp("s", "Europe/London"))
        ),
    ),
    "durations": _times(
        [dt.timedelta(days=50_000) + k * _MICROSECOND for k in range(3)],
        in_numpy("m8[us]")
        | in_pandas("m8[us]")
        | in_polars(pl.Duration("us"))
        | in_arrow(pa.duration("us")),
    ),
    "times of day": _times(
        [dt.time(9, 0, second) for second in range(3)],
        in_polars(pl.Time) | in_arrow(pa.time64("us"), pa.time32("s")),
    ),
    "periods": _times(
        [*pd.period_range("2024-01", periods=3, freq="M")],
        in_pandas("period[M]")
        | arrow_layouts("period", lambda x: pa.array(pd.array(x, "period[M]"))),
    ),
    "intervals": Kind(
        _BINS,
        in_python()
        | in_pandas("interval[float64, right]")
        | unordered(_BINS)
        | ordered(_BINS)
        | arrow_layouts("interval", lambda x: pa.array(pd.array(x, "interval[float64, right]"))),
    ),
    "ordered words": Kind(_WORDS, ordered(_WORDS) | in_polars(pl.Enum(_WORDS))),
    "ordered numbers": Kind([30, 10, 20], ordered([30, 10, 20]), is_real=True),
    "text": Kind(
        ["", "7", "seven"],
        in_python()
        | in_numpy("U5")
        | if_available(_numpy_strings)
        | in_pandas("string[python]", "string[pyarrow]", "category")
        | in_pandas("str", takes_null=pd.__version__ >= "3")  # before that, a None became "None"
        | in_polars(pl.String, pl.Categorical)
        | if_available(_named_categories)
        | in_arrow(pa.string(), pa.large_string())
        | if_available(lambda: arrow_layouts("view", partial(pa.array, type=pa.string_view()))),
        is_ordered=False,
    ),
    "bytes": Kind(
        [b"aa", b"ab", b"ba"],
        in_python()
        | in_numpy("S2")
        | in_polars(pl.Binary)
        | in_arrow(pa.binary(), pa.large_binary(), pa.binary(2)),
        is_ordered=False,
    ),
    "records": Kind(
        [("a", 2**60), ("a", 2**60 + 1), ("b", 2**60)],
        in_python()
        | {
            "numpy records": Encoding(partial(np.array, dtype="U1, i8"), False),
            "pandas levels": Encoding(pd.MultiIndex.from_tuples, False),
            "pandas frame": Encoding(pd.DataFrame, False),
            "polars struct": _records(pl.Series),
            "polars frame": _records(lambda rows: pl.Series(rows).struct.unnest()),
            "arrow struct": _records(pa.array),
            "arrow table": _records(
                lambda rows: pa.table(pa.array(rows).flatten(), names=["a", "b"])
            ),
        },
        is_ordered=False,
    ),
}

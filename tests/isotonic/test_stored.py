"""Curves as JSON."""

import copy
import enum
import json
import pickle
from decimal import Decimal
from functools import reduce
from operator import getitem

import numpy as np
import pandas as pd
import pint
import pytest
from numpy.testing import assert_array_equal

import mesoc_numba as mn

from ..support import ROOT
from .samples import ZONED, Y, samples

from_dict = mn.IsotonicCurves.from_dict
SAMPLES = samples()


def through_text(curves):
    """The parser reads every number as a double, as JavaScript's does."""
    text = json.dumps(curves.to_dict(), allow_nan=False)
    return from_dict(json.loads(text, parse_int=lambda digits: int(float(digits))))


def assert_same(got, want, x, by):
    def arrays(curves):
        labels = curves.labels if isinstance(curves.labels, tuple) else [curves.labels]
        kept = curves.knots, curves.levels, curves.offsets, *labels, curves(x, by=by, skipna=True)
        return map(np.asarray, kept)

    assert got.shape == want.shape
    for a, b in zip(arrays(got), arrays(want), strict=True):
        assert_array_equal(a, b, strict=True)
        assert [*map(type, a.flat)] == [*map(type, b.flat)]
        assert a.dtype == object or a.tobytes() == b.tobytes()


@pytest.mark.parametrize("name", SAMPLES)
def test_curves_come_back_bit_for_bit(name):
    curves, x, by = SAMPLES[name]
    stored = json.loads((ROOT / "tests" / "curves_1.json").read_text("utf-8"))[name]
    for back in through_text(curves), from_dict(stored), pickle.loads(pickle.dumps(curves)):
        assert_same(back, curves, x, by)
    assert through_text(curves).to_dict() == curves.to_dict()


def test_what_the_columns_were_is_kept():
    with pytest.raises(ValueError, match="x_new is in gram, but x was in milligram"):
        through_text(SAMPLES["x quantity"][0])(pint.Quantity(1.0, "g"))
    with pytest.warns(UserWarning, match="x_new has no time zone"):
        through_text(SAMPLES["x zoned"][0])(ZONED.tz_localize(None))
    curves, frame, _ = SAMPLES["batch"]
    with pytest.warns(UserWarning, match="different orders"):
        through_text(curves)(frame.iloc[:, ::-1], skipna=True)


def test_labels_that_json_cannot_hold():
    plain, text = enum.Enum("Plain", "a b"), enum.Enum("Text", {"a": "A", "b": "B"}, type=str)
    with pytest.raises(TypeError, match=r"no form for <Plain\.a: 1>.*or pickle"):
        mn.isotonic_curves([1, 2], x=[0, 0], by=[*plain]).to_dict()
    back = through_text(mn.isotonic_curves([1, 2], x=[0, 0], by=[*text]))
    assert (back.labels.tolist(), back(0, by=text.b)) == (["A", "B"], 2)
    named = mn.isotonic_curves(pd.DataFrame([[1, 2]], columns=[*plain]), x=[0], axis=0)
    assert through_text(named)(0).tolist() == [1, 2]


def test_long_doubles_as_labels():
    labels = np.array([1, 2], np.longdouble) / 3
    assert through_text(mn.isotonic_curves([1, 2], x=[0, 0], by=labels))(0, by=labels[1]) == 2


def changed(data, path, value):
    data = copy.deepcopy(data)
    parent = reduce(getitem, path[:-1], data)
    parent.pop(path[-1]) if value is ... else parent.__setitem__(path[-1], value)
    return data


@pytest.mark.parametrize(
    ("path", "value", "fault"),
    [
        (["format"], "other", "no stored curves"),
        (["version"], 2, "later mesoc-numba"),
        (["version"], "1", "'version' must be of type int"),
        (["offsets"], ..., "'offsets' is missing"),
        (["offsets"], [0, 4], "2 offsets, but 2 curves need 3"),
        (["offsets", 1], 9, "never fall"),
        (["offsets", 2], 2**70, "in 'offsets', a value is out of the range"),
        (["batch"], [-1, -1], "the batch cannot have the shape"),
        (["axis"], 0, "the axis must be"),
        (["knots", "type"], "O", "in 'knots', the type 'O' is unknown"),
        (["knots", "type"], "int8", "the knots cannot be of type int8"),
        (["knots", "values", 1], 0, "knot 1 does not lie beyond"),
        (["knots", "values", 1], 0.5, "0.5 is no integer"),
        (["levels", "values", 1], ..., "4 knots, but 3 levels"),
        (["levels", "values", 1], "inf", "level 1 is not finite"),
        (["levels", "values", 1], None, "in 'levels', None is no number"),
        (["labels", 0, "values", 1], "a", "two of the labels are the same"),
        (["categories"], {"type": "string", "values": ["a"]}, "knot 1 is not the number of a"),
    ],
)
def test_damage_is_named(path, value, fault):
    data = mn.isotonic_curves(Y, x=range(4), by=[*"abab"]).to_dict()
    with pytest.raises(ValueError, match=fault):
        from_dict(changed(data, path, value))


def test_foreign_data_are_refused():
    for data, fault in [("{}", "json.loads"), (None, "a dict"), ({}, "no stored curves")]:
        with pytest.raises(ValueError, match=fault):
            from_dict(data)
    data = changed(SAMPLES["x floats"][0].to_dict(), ["levels", "values", 1], 9)
    with pytest.raises(ValueError, match="curve 0 both rise and fall"):
        from_dict(data)


def paths(data, path=()):
    if isinstance(data, dict | list):
        for key in data if isinstance(data, dict) else range(len(data)):
            yield (*path, key)
            yield from paths(data[key], (*path, key))


@pytest.mark.parametrize(
    "name",
    ["batch", "by table", "by tuples", "by huge", "x periods of time", "x days", "no groups"],
)
def test_any_change_gives_a_value_error_or_sound_curves(name):
    data, refused = SAMPLES[name][0].to_dict(), 0
    others = [..., None, True, -1, 10**400, 0.5, "nan", "1/0", "object", "float32", [], [[]], {}]
    for path in paths(data):
        for value in others:
            try:
                curves = from_dict(changed(data, path, value))
            except ValueError:
                refused += 1
                continue
            assert curves.offsets[-1] == len(curves.knots) == len(curves.levels)
            assert from_dict(curves.to_dict()).shape == curves.shape
            if curves.labels is None:
                assert np.shape(curves.inverse(2.0, skipna=True)) == curves.shape
    assert refused > 100


def without_nulls(record):
    return {key: value for key, value in record.items() if value is not None}


@pytest.mark.parametrize(
    "store",
    [
        {"parse_int": float},
        {"parse_int": Decimal, "parse_float": Decimal},
        {"object_hook": without_nulls},
    ],
    ids=["floats", "decimals", "no nulls"],
)
@pytest.mark.parametrize("name", SAMPLES)
def test_what_a_database_changes_is_no_damage(name, store):
    curves, x, by = SAMPLES[name]
    back = from_dict(json.loads(json.dumps(curves.to_dict()), **store))
    assert_same(back, curves, x, by)
    assert back.to_dict() == curves.to_dict()


def test_a_small_document_cannot_claim_a_huge_batch():
    data = SAMPLES["no groups"][0].to_dict()
    assert from_dict(data | {"batch": [500]}).shape == (500, 0)
    with pytest.raises(ValueError, match="there are no curves"):
        from_dict(data | {"batch": [10**8]})


@pytest.mark.parametrize("depth", [100, 5000])
def test_errors_are_short(depth):
    nested = wide = "a"
    for _ in range(depth):
        nested = {"type": "tuple", "value": [nested]}
        wide = [wide] * 6
    data = SAMPLES["by mixed"][0].to_dict()
    huge = [
        {"type": "date", "value": "9" * 10**5},
        {"type": "integer", "value": Decimal("1e999999")},
    ]
    for label in nested, wide, *huge:
        data["labels"][0]["values"][0] = label
        with pytest.raises(ValueError, match="damaged") as error:
            from_dict(data)
        assert len(str(error.value)) < 400

"""Every kind of column, in every encoding and role, with a null or none, alone and in a list."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import isotonic_regression
from scipy.stats import rankdata

import mesoc_numba as mn

from .encodings import KINDS

NULL = -1
Y = np.array([9.0, 1, 4, 3, 7, 6, 5])


class Case:
    """A column whose entry k is the value that has the rank `ranks[k]` in its kind."""

    def __init__(self, kind, encoding, has_null, in_list):
        self.kind, self.in_list, self.skipna = kind, in_list, has_null
        self.ranks = np.array([2, 0, NULL if has_null else 1, 0, 2, 1, 1]).clip(
            None, len(kind.values) - 1
        )
        self.present = self.ranks != NULL
        self.values = [None if k == NULL else kind.values[k] for k in self.ranks]
        self.column = encoding.make(self.values)
        self.given = [self.column, self.column] if in_list else self.column

    def check(self, result, where_present):
        want = np.full(len(Y), np.nan)
        want[self.present] = where_present
        want = np.array([want, want]) if self.in_list else want
        assert np.shape(result) == want.shape
        assert_allclose(np.asarray(result, float), want, 1e-6)

    def levels(self):
        """The mean of Y at each rank. Those rise, so they are the fit."""
        return np.array([Y[self.ranks == k].mean() for k in range(len(self.kind.values))])

    def plain_column(self):
        """Each of the kind's values once, in its first encoding."""
        return next(iter(self.kind.encodings.values())).make(self.kind.values)


def as_y(case):
    if not case.kind.is_real:
        with pytest.raises(TypeError, match=r"y must hold real numbers"):
            np.asarray(mn.isotonic_regression(case.given, skipna=True))
        return
    numbers = [x for x in case.values if x is not None]
    fit = isotonic_regression([*map(float, numbers)]).x
    case.check(mn.isotonic_regression(case.given, skipna=case.skipna), fit)
    if case.skipna:
        with pytest.raises((ValueError, TypeError), match=r"nan|masked|None"):
            np.asarray(mn.isotonic_regression(case.given))
    else:
        ranks = rankdata([sorted(numbers).index(x) for x in numbers])
        case.check(mn.soft_rank(case.given, strength=1e-9), ranks)


def as_x(case):
    if not case.kind.is_ordered:
        with pytest.raises(TypeError, match=r"x must hold numbers or times"):
            mn.isotonic_regression(Y, x=case.given, skipna=True)
        return
    fit = mn.isotonic_regression(Y, x=case.given, skipna=case.skipna)
    case.check(fit, case.levels()[case.ranks[case.present]])
    curves = mn.isotonic_curves(Y, x=case.given, skipna=case.skipna)
    assert_array_equal(
        curves(case.plain_column()), [case.levels()] * 2 if case.in_list else case.levels()
    )
    if case.skipna:
        with pytest.raises(ValueError, match=r"\bx "):
            mn.isotonic_curves(Y, x=case.given)


def as_new_x(case):
    if not case.kind.is_ordered:
        with pytest.raises(TypeError, match=r"x_new must hold numbers"):
            mn.isotonic_curves(Y, x=Y)(case.given, skipna=True)
        return
    curve = mn.isotonic_curves(case.levels(), x=case.plain_column())
    case.check(curve(case.given, skipna=case.skipna), case.levels()[case.ranks[case.present]])
    if case.skipna:
        with pytest.raises(ValueError, match=r"x_new is missing at entry (2|\(0, 2\))"):
            curve(case.given)


def as_by(case):
    """With one x for all, a group's fit is its mean. A list of columns groups by all of them."""
    x, want = np.zeros(len(Y)), np.where(case.present, case.levels()[case.ranks], np.nan)
    assert_allclose(mn.isotonic_regression(Y, x=x, by=case.given, skipna=case.skipna), want)

    plain = [case.plain_column()] * 2 if case.in_list else case.plain_column()
    if case.in_list and isinstance(plain[0], list):
        plain = tuple(plain)
    fitted_on_it = mn.isotonic_curves(Y, x=x, by=case.given, skipna=case.skipna)
    assert_array_equal(fitted_on_it(0.0, by=plain), case.levels())
    fitted_on_plain = mn.isotonic_curves(case.levels(), x=x[: len(case.levels())], by=plain)
    assert_array_equal(fitted_on_plain(x, by=case.given, skipna=case.skipna), want)
    if case.skipna:
        with pytest.raises(ValueError, match="by is missing at entry 2"):
            mn.isotonic_regression(Y, by=case.given)


@pytest.mark.parametrize("role", [as_y, as_x, as_new_x, as_by])
@pytest.mark.parametrize("name", KINDS)
def test_every_encoding(name, role):
    kind, faults = KINDS[name], []
    for (label, encoding), has_null, in_list in product(
        kind.encodings.items(), [False, True], [False, True]
    ):
        if has_null and not encoding.takes_null:
            continue
        case = Case(kind, encoding, has_null, in_list)
        if role is as_by and in_list and isinstance(case.column, list):
            case.given = tuple(case.given)  # a list of lists would have a row of labels in each
        try:
            role(case)
        except (Exception, pytest.fail.Exception) as error:
            faults.append(f"{label}, {has_null=}, {in_list=}: {error!r:.200}")
    assert not faults, "\n".join(faults)

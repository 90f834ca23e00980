"""The three ways in which a call with a budget runs. `interrupted.py` sends the signals."""

import _thread
from unittest.mock import Mock

import numpy as np
import pytest

import mesoc_numba as mn
from mesoc_numba._runtime import interrupt

from ..support import assert_same_bits


def by_dykstra():
    v = np.random.default_rng(0).standard_normal((600, 30))
    cone = mn.MonotoneNonnegCone(30)
    return mn.solvers.project_intersection(cone, v, np.ones(30), 1, method="dykstra").x


@pytest.mark.parametrize("can_start", [True, False])
def test_a_call_that_outruns_its_budget_starts_again_on_another_thread(can_start, monkeypatch):
    start = Mock(wraps=_thread.start_new_thread) if can_start else Mock(side_effect=RuntimeError)
    monkeypatch.setattr(interrupt, "_thread", Mock(wraps=_thread, start_new_thread=start))
    want = by_dykstra()
    assert start.call_count == 0
    monkeypatch.setattr(interrupt, "SMALL_BUDGET", 1000)
    assert_same_bits(by_dykstra(), want)
    assert start.call_count == 1

"""Threads share a few long rows in phases: with the same bits, few launches, and tasks for all."""

import tracemalloc
from functools import partial

import numpy as np
import pytest
import scipy.optimize
import scipy.stats

import mesoc_numba as mn
from asv_benchmarks.benchmarks.threads import jobs, pretended_team
from mesoc_numba._calls.route import forget_plans
from mesoc_numba._runtime import threads
from mesoc_numba._runtime.chunks import CHUNK, VERY_LONG

from ..support import assert_same_bits, python
from .long_calls import N, calls

TEAM = 64


def whole_rows(call, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(threads, "are_few", lambda rows: False)
        forget_plans()
        try:
            return call()
        finally:
            forget_plans()


@pytest.mark.parametrize("n", [VERY_LONG, N])
@pytest.mark.parametrize("name", calls(1000))
def test_phases_give_the_bits_of_whole_rows(name, n, monkeypatch):
    call = calls(n)[name]
    want = whole_rows(call, monkeypatch)
    assert_same_bits(call(), want)
    with pretended_team(TEAM) as launches:
        assert_same_bits(call(), want)
    assert launches or (n == VERY_LONG and name in ("both terms", "distances"))


def test_a_long_sort_agrees_with_scipy(rng):
    x = np.r_[rng.standard_normal(N).round(5), -1 - rng.integers(999, size=N) * 2.0**-52]
    y, (_, point, count) = rng.random(len(x)) + x, np.unique(x, False, True, True)
    assert np.array_equal(mn.soft_rank(x, strength=1e-30), scipy.stats.rankdata(x))
    want = scipy.optimize.isotonic_regression(np.bincount(point, y) / count, weights=count).x
    np.testing.assert_allclose(mn.isotonic_regression(y, x=x), want[point], rtol=0, atol=1e-12)


@pytest.mark.parametrize(
    "function", [mn.soft_rank, mn.soft_sort, mn.prox_sorted_l1, mn.ProductCone.project]
)
def test_a_bad_row_is_all_nan_and_spoils_no_other(function, rng):
    v = rng.standard_normal((3, 2 * N))
    if function is mn.prox_sorted_l1:
        function = partial(function, penalties=np.linspace(1, 0, 2 * N))
    elif function is mn.ProductCone.project:
        function = mn.ProductCone([mn.MonotoneCone(N)] * 2).project
    v[0, -3] = np.inf
    with pytest.raises(mn.BadVectorError):
        function(v)
    got = function(v, check_finite=False)
    assert np.isnan(got[0]).all()
    assert_same_bits(got[1], function(v[1]))


def test_penalties_may_not_rise_between_two_chunks():
    penalties = np.where(np.arange(N) < CHUNK, 1.0, 2.0)
    with pytest.raises(ValueError, match="penalties"):
        mn.prox_sorted_l1(np.ones(N), penalties)


@pytest.mark.parametrize("name", jobs(1))
def test_a_large_team_has_tasks_for_all_in_few_launches(name):
    counts = []
    for n in 2 * TEAM * CHUNK, 3 * TEAM * CHUNK:
        with pretended_team(TEAM) as launches:
            jobs(n)[name]()
        assert min(map(len, launches)) >= TEAM - 1  # the first slab of labels needs no renumbering
        counts.append(len(launches))
    assert counts[0] == counts[1] <= 16


@pytest.mark.parametrize(
    "function",
    [
        mn.project_monotone,
        mn.soft_rank,
        partial(mn.isotonic_regression, x=np.arange(VERY_LONG) // 2),
        lambda v: mn.isotonic_regression(
            v.ravel(), offsets=np.arange(0, v.size + 1, 2 * v[0].size)
        ),
    ],
)
def test_more_rows_make_more_tasks_and_no_more_launches(function, rng):
    counts = []
    for rows in TEAM // 4, TEAM + 2:
        with pretended_team(TEAM) as launches:
            function(rng.standard_normal((rows, VERY_LONG)))
        assert max(map(len, launches)) >= 4 * rows
        counts.append(len(launches))
    assert counts[0] == counts[1] <= 20


@pytest.mark.parametrize(
    ("team", "rows", "want"),
    [(1, 1, True), (2, 2, False), (2, 3, True), (64, 60, False), (64, 65, True), (64, 129, False)],
)
def test_whole_rows_are_taken_if_they_keep_the_threads_busy(team, rows, want, monkeypatch):
    monkeypatch.setattr(threads, "most", lambda: team)
    assert threads.are_few(rows) == want


def test_a_room_that_cannot_be_had_is_a_memory_error(monkeypatch, no_plans):
    monkeypatch.setattr("mesoc_numba._sorting.operations.long_room", lambda n: 2**57)
    with pytest.raises(MemoryError, match="no room"):
        mn.soft_rank(np.zeros(N))


def test_a_phase_that_fails_to_compile_stops_its_queue_and_is_tried_again():
    """The later phases would use an order that was never written as indices."""
    script = """
import numpy as np, pytest, mesoc_numba as mn
from mesoc_numba._runtime import lazy

def load(variant, load=lazy.address_of):
    if variant.name.endswith("read_out"):
        raise OSError("the disk is full")
    return load(variant)

v = np.random.default_rng(0).permutation(100_000) + 1.0
with pytest.MonkeyPatch.context() as patch, pytest.raises(OSError, match="disk is full"):
    patch.setattr(lazy, "address_of", load)
    mn.soft_rank(v, strength=0.5)
print((mn.soft_rank(v, strength=0.5) == v).all())
"""
    assert python("-c", script, MALLOC_PERTURB_="1").strip() == "True"


def test_phases_free_all_that_they_take():
    every = calls().values()
    for call in every:
        call()
    tracemalloc.start()
    for call in every:
        call()
    left = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert left < N // 2

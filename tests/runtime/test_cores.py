"""A call uses no more threads than the process can run at once, and wakes no more than it uses."""

import math
import os
from unittest.mock import Mock

import numba
import numpy as np
import pytest

import mesoc_numba as mn
from mesoc_numba._runtime import cores, interrupt, launch, threads

V1 = {"cpu/cpu.cfs_period_us": "100000\n"}


@pytest.mark.parametrize(
    ("cgroup", "files", "want"),
    [
        ("0::/", {"cpu.max": "150000 100000\n"}, 1.5),
        ("0::/", {"cpu.max": "max 100000\n"}, math.inf),
        ("0::/a/b", {"a/cpu.max": "200000 100000", "a/b/cpu.max": "400000 100000"}, 2),
        ("0::/a/b", {"a/b/cpu.max": "50000 100000", "c/cpu.max": "1 100000"}, 0.5),
        ("0::/", {"cpu.max": "nonsense"}, math.inf),
        ("4:cpu,cpuacct:/docker/absent", V1 | {"cpu/cpu.cfs_quota_us": "300000\n"}, 3),
        ("4:cpu,cpuacct:/", V1 | {"cpu/cpu.cfs_quota_us": "-1\n"}, math.inf),
        ("5:cpuset:/", V1 | {"cpu/cpu.cfs_quota_us": "300000\n"}, math.inf),
        (None, {}, math.inf),
    ],
)
def test_the_quota_of_either_version_of_cgroups(cgroup, files, want, tmp_path):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | ({"proc/self/cgroup": cgroup} if cgroup else {})).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert cores.quota(tmp_path) == want


@pytest.mark.parametrize(
    ("affinity", "quota", "want"), [(64, 2.1, 3), (4, 9, 4), (99, math.inf, 64)]
)
def test_the_least_limit_counts(affinity, quota, want, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(affinity), raising=False)
    monkeypatch.setattr(cores, "quota", lambda: quota)
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 64)
    assert threads.most() == want


def test_a_launch_wakes_only_its_own_threads_and_restores_the_count(monkeypatch):
    monkeypatch.setattr(threads, "most", lambda: 64)
    monkeypatch.setattr(threads, "start_pool", Mock())
    monkeypatch.setattr(numba, "get_num_threads", lambda: 48)
    monkeypatch.setattr(numba, "set_num_threads", set_count := Mock())
    with threads.reserve(5, 10**9) as count:
        assert (count, set_count.call_args.args) == (5, (5,))
    assert set_count.call_args.args == (48,)


@pytest.mark.skipif(threads.most() < 2, reason="there is only one core")
def test_a_long_solve_keeps_the_callers_count(monkeypatch):
    monkeypatch.setattr(interrupt, "SHORT_CALL", 0)
    monkeypatch.setattr(interrupt, "_is_main_thread", lambda: True)
    monkeypatch.setattr(launch, "new_team", new_team := Mock(wraps=launch.new_team))
    v, before = np.random.default_rng(0).standard_normal((50_000, 4)), numba.get_num_threads()
    try:
        for count in 1, 2:
            numba.set_num_threads(count)
            mn.solvers.project_intersection(mn.MESOC(2, 2), v, [1, 1, 0, 0], 1)
            assert new_team.call_count == count - 1
    finally:
        numba.set_num_threads(before)

"""Programs that `test_processes` runs, each in a process of its own. A failure is an exit code."""

import concurrent.futures
import contextlib
import functools
import hashlib
import importlib.util
import multiprocessing
import sys
import threading
import time

import numba
import numpy as np
import pytest

SHAPES = [(5, 3), (70, 3)]


@functools.cache
def batch(p, q):
    return np.random.default_rng(p).standard_normal((2_200_000 // (p + q), p + q))


def digest(_=None):
    import mesoc_numba as mn

    results = (mn.project_mesoc(batch(p, q), p) for p, q in SHAPES)
    return hashlib.sha256(b"".join(x.tobytes() for x in results)).hexdigest()


def threads():
    with concurrent.futures.ThreadPoolExecutor(8) as pool:
        assert set(pool.map(digest, range(24))) == {digest()}


def in_workers(method):
    context = multiprocessing.get_context(method)
    with context.Pool(2) as pool:
        results = pool.map_async(digest, range(2)).get(timeout=200)
    with concurrent.futures.ProcessPoolExecutor(1, mp_context=context) as pool:
        return {*results, pool.submit(digest).result(timeout=200)}


def workers():
    want = digest()
    for method in {"fork", "spawn"} & set(multiprocessing.get_all_start_methods()):
        assert in_workers(method) == {want}


def import_after_fork():
    numba.njit(parallel=True)(lambda x: x + 1)(np.ones(9))
    assert in_workers("fork") == {digest()}


def thread_counts():
    from mesoc_numba._runtime import threads as _threads

    reserve, used, digests = _threads.reserve, [], set()

    @contextlib.contextmanager
    def spy(*cost):
        with reserve(*cost) as threads:
            used.append(threads)
            yield threads

    _threads.reserve = spy
    digests.add(digest())
    assert set(used) == {numba.config.NUMBA_NUM_THREADS}
    for count in range(1, numba.config.NUMBA_NUM_THREADS + 1):
        used.clear()
        numba.set_num_threads(count)
        digests.add(digest())
        assert set(used) == {count}
    assert len(digests) == 1


def gil():
    """With switching off, another thread can run during a call only if the call lets it."""
    import mesoc_numba as mn

    v, out, ticks = batch(5, 3), batch(5, 3).copy(), []
    mn.project_mesoc(v, 5, out=out)

    def tick():
        while True:
            ticks.append(None)
            time.sleep(1e-4)

    sys.setswitchinterval(1e4)
    threading.Thread(target=tick, daemon=True).start()
    before = len(ticks)
    for _ in range(10_000):
        mn.project_mesoc(v, 5, out=out)
        if len(ticks) > before:
            return
    raise AssertionError("the GIL was held throughout")


def _count_of_other_threads():
    """Set PyTorch to one thread, if it is installed. Return a function that reads the count."""
    if importlib.util.find_spec("torch") is None:
        return lambda: 1
    import torch

    torch.set_num_threads(1)
    return torch.get_num_threads


def _own_parallel_loop():
    assert numba.njit(parallel=True)(lambda x: x + 1)(np.ones(9)).sum() == 18


def serial_call():
    import mesoc_numba as mn

    count = _count_of_other_threads()
    mn.project_monotone(batch(5, 3)[:12_500])
    with pytest.raises(ValueError, match="not initialized"):
        numba.threading_layer()
    assert count() == 1
    multiprocessing.set_start_method("spawn")
    if sys.platform == "linux":
        child = multiprocessing.get_context("fork").Process(target=_own_parallel_loop)
        child.start()
        child.join(200)
        assert child.exitcode == 0
    digest()


def parallel_call():
    count = _count_of_other_threads()
    digest()
    assert count() == 1
    multiprocessing.set_start_method("spawn")


if __name__ == "__main__":
    for name in sys.argv[1:]:
        globals()[name]()
    print(numba.threading_layer())

"""Programs that `test_processes` runs, each in a process of its own. A failure is an exit code."""

import concurrent.futures
import contextlib
import functools
import gc
import hashlib
import importlib.util
import multiprocessing
import sys
import threading
import time
from pathlib import Path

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


def first_calls():
    """One call of each kind whose plan holds an address, or whose kernel is made on first use."""
    import mesoc_numba as mn

    y = np.random.default_rng(0).integers(-9, 9, (4, 300))
    product = mn.ProductCone([mn.MESOC(3, 2), mn.MonotoneCone(295)])
    return [
        lambda: mn.project_monotone(y[:, :9].astype("f2")),
        lambda: mn.project_monotone(y > 0),
        lambda: product.project(y),
        lambda: mn.isotonic_regression(y, x=y[::-1]),
        lambda: mn.isotonic_regression(y[0], by=y[1]),
        lambda: mn.isotonic_curves(y[0], x=y[1])(y[2]),
        lambda: mn.soft_rank(1.0 * y),
    ]


def racing_first_calls():
    """Each memoized function waits for the other threads, so that all of them miss its cache."""
    import mesoc_numba as mn

    def dawdle(frame, event, _):
        if frame.f_back.f_code.co_name == "first_result":
            time.sleep(0.01)

    def run(call):
        start.wait()
        return call()

    mn.project_monotone(np.ones(9, "f4"))
    calls, start = first_calls(), threading.Barrier(4)
    sys.setswitchinterval(1e-6)
    threading.settrace(dawdle)
    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        raced = [[*pool.map(run, [call] * 4)] for call in calls]
    gc.collect()
    litter = [np.full(n, 7e7, "f4") for n in (256, 65_536) for _ in range(50)]
    later = [call() for call in calls]
    importlib.import_module("mesoc_numba._calls.route").forget_plans()
    for results, again, call in zip(raced, later, calls, strict=True):
        assert all((x == call()).all() for x in [*results, again])
    y = np.random.default_rng(0).integers(-9, 9, (4, 300))[:, :9]
    assert np.allclose(later[0], mn.project_monotone(y), atol=1e-5)
    del litter


def small_stack():
    """The manual promises that this much is enough, to compile and to run."""
    import mesoc_numba as mn

    def calls():
        for n in 9, 128, 200, 5000:
            v = np.random.default_rng(n).standard_normal((40, n))
            assert np.allclose(mn.soft_rank(v, strength=1e-9), v.argsort().argsort() + 1)
            assert np.allclose(mn.isotonic_regression(v, x=v), v)

    threading.stack_size(128 * 1024)
    with concurrent.futures.ThreadPoolExecutor(1) as pool:
        pool.submit(calls).result()
    digest()


def no_openmp():
    digest()
    assert "numba.np.ufunc.omppool" not in sys.modules
    if sys.platform == "linux":
        assert "omp" not in Path("/proc/self/maps").read_text().replace("comp", "")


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

    _threads.reserve, _threads.cores.usable = spy, lambda: 1000  # so that every thread is used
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

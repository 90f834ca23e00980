"""Calls that need a kernel at a time when another thread cannot compile it."""

import sys

import pytest

from ..support import python

# No process can have stored this kernel, so it must be compiled.
UNSTORED = """
import gc, os, threading, time, numba, numpy as np, mesoc_numba as mn
from mesoc_numba._runtime import compile, compiler_lock, store

read = store.read
store.read = lambda name: None if "screen" in name or "project_plainly" in name else read(name)
store.write = lambda *arguments: None
"""

FORK = """
generate, started = compile.codegen.generate, threading.Event()

def slowly(variant):
    started.set()
    time.sleep(1.5)
    return generate(variant)

v = np.array([1e300, 3e300])
mn.project_monotone([1.0, 2])
compile.codegen.generate = slowly
threading.Thread(target=mn.project_monotone, args=[v]).start()
started.wait()
if not os.fork():
    try:
        print(gc.isenabled(), mn.project_monotone(v, out=v))
    except RuntimeError as error:
        print(gc.isenabled(), error)
    os._exit(0)
os.wait()
"""


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_a_fork_while_another_thread_compiles():
    assert python("-u", "-c", UNSTORED + FORK, timeout=200).strip() == "True [2.e+300 2.e+300]"
    impatient = UNSTORED + "compiler_lock._LONGEST_DELAY_OF_A_FORK = 0.1" + FORK
    assert python("-u", "-c", impatient, timeout=200).startswith("True this process was forked")


def test_a_large_call_inside_an_overload():
    script = """
def total():
    pass

@numba.extending.overload(total)
def _():
    value = mn.project_monotone(np.tile([1e300, 3e300], (500_000, 1))).max()
    return lambda: value

print(numba.njit(lambda: total())())
"""
    assert python("-c", UNSTORED + script, timeout=200, NUMBA_NUM_THREADS="3").strip() == "2e+300"


def test_a_holder_that_waits_for_the_caller_gives_an_error():
    script = """
def call():
    try:
        mn.project_monotone([1e300, 3e300])
    except RuntimeError as error:
        print(error)

mn.project_monotone([1.0, 2])
compiler_lock._IDLE_LIMIT = 1
with compiler_lock.COMPILER_LOCK:
    (thread := threading.Thread(target=call)).start()
    thread.join()
"""
    assert "python -m mesoc_numba compile" in python("-c", UNSTORED + script, timeout=200)


def test_a_destructor_at_shutdown():
    script = """
import numpy as np, mesoc_numba as mn

class Late:
    def __del__(self):
        print(mn.project_monotone(np.tile([1e300, 3e300], (500_000, 1)))[-1, 0])

mn.project_monotone(np.ones((500_000, 2)))
late = Late()
"""
    python("-c", "import mesoc_numba as mn; mn.project_monotone([1e300, 3e300])")  # stores it
    assert python("-c", script, timeout=200, NUMBA_NUM_THREADS="3").strip() == "2e+300"


@pytest.mark.skipif(sys.platform == "win32", reason="it uses an interval timer")
def test_ctrl_c_under_gevent():
    pytest.importorskip("gevent")
    script = """
from gevent import monkey; monkey.patch_all()
import gevent, signal, warnings
from tests.runtime.interrupted import tangent

def interrupt():
    signal.setitimer(signal.ITIMER_REAL, 0.5)
    try:
        tangent(1, 10**12)
    except KeyboardInterrupt:
        print("stopped")

warnings.simplefilter("ignore")
signal.signal(signal.SIGALRM, signal.default_int_handler)
tangent(1, 10)
interrupt()
gevent.spawn(interrupt).join()
"""
    assert python("-c", script, timeout=200).split() == ["stopped"] * 2

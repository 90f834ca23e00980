"""`python -m mesoc_numba compile`: a pool of processes, each of which takes a kernel at a time.

Each kernel is stored as soon as it is compiled, so a run that is interrupted loses little.
"""

import argparse
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from pathlib import Path
from time import perf_counter

from .._runtime import store, threads
from .._runtime.compile import object_code
from .._runtime.jobs import Variant
from .._runtime.memo import memoized
from .._simd.target import JIT, LEVEL, X86, X86_LEVELS
from .catalogue import variants_for

_USUAL_JOBS = 8  # each takes 85 MB or more
_INTERRUPTED = 130  # the shell's exit status for Ctrl-C


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m mesoc_numba")
    command = parser.add_subparsers(required=True, metavar="compile").add_parser(
        "compile",
        help="compile kernels ahead of time",
        description="Compile all that the named functions can need, so that no call has to wait.",
    )
    command.add_argument(
        "names", nargs="*", metavar="name", help="a public function, class or module; default: all"
    )
    command.add_argument(
        "--portable", action="store_true", help="on x86, compile for both AVX2 and AVX-512"
    )
    command.add_argument(
        "--into", type=Path, metavar="DIR", help="store them here, and not in the cache"
    )
    command.add_argument(
        "--jobs",
        type=int,
        default=min(threads.most(), _USUAL_JOBS),
        metavar="N",
        help=f"how many processes compile; default: one for each usable core, up to {_USUAL_JOBS}",
    )
    options, later_names = parser.parse_known_args(arguments)
    names = (*options.names, *later_names)
    if options.jobs < 1:
        command.error(f"--jobs must be at least 1, not {options.jobs}")
    if not JIT:
        command.error("NUMBA_DISABLE_JIT is set, so nothing can be compiled")
    try:
        target = options.into or store.own_cache()
        _variants(names)
    except (OSError, ValueError) as error:
        command.error(str(error))

    try:
        for level in sorted(X86_LEVELS) if options.portable and X86 else [LEVEL]:
            _compile_all(names, level, target.absolute(), options.jobs)
    except KeyboardInterrupt:
        print("Interrupted. Run the same command again to go on from here.", file=sys.stderr)
        return _INTERRUPTED
    except BrokenProcessPool:
        advice = "Run the command again, with fewer --jobs, to go on from here."
        print(f"A worker was killed, perhaps for lack of memory. {advice}", file=sys.stderr)
        return 1
    except OSError as error:
        print(f"The kernels could not be stored in {target}: {error}", file=sys.stderr)
        return 1
    return 0


def _compile_all(names: tuple[str, ...], level: str, target: Path, jobs: int) -> None:
    variants, began, new = _variants(names), perf_counter(), 0
    with _workers(level, min(jobs, len(variants))) as pool:
        tasks = {pool.submit(_store, names, k, target): x.name for k, x in enumerate(variants)}
        for done, task in enumerate(as_completed(tasks), 1):
            if (seconds := task.result()) is not None:
                print(f"[{done}/{len(tasks)}] {tasks[task]}, {seconds:.1f} s", flush=True)
                new += 1
    print(
        f"{len(variants)} kernels for {level} are in {target}; "
        f"{new} were added, in {perf_counter() - began:.0f} s.",
        flush=True,
    )


@contextmanager
def _workers(level: str, count: int) -> Iterator[ProcessPoolExecutor]:
    """A process reads its level as it imports Numba, so it must be in the environment by then."""
    before = os.environ.copy()
    if level != LEVEL:
        features = [f"+{name}" for name in " ".join(X86_LEVELS[level]).split()]
        os.environ.update(NUMBA_CPU_NAME=level, NUMBA_CPU_FEATURES=",".join(features))
    count = min(count, 61)  # Windows allows no more
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _follow_the_parent)
    try:
        yield pool
    except BaseException:
        for worker in multiprocessing.active_children():
            worker.terminate()
        raise
    finally:
        pool.shutdown()
        os.environ.clear()
        os.environ.update(before)


def _follow_the_parent() -> None:
    """Leave Ctrl-C to it, and end if it is killed."""

    def wait() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=wait, daemon=True).start()


def _store(names: tuple[str, ...], k: int, target: Path) -> float | None:
    """Put variant k in the store. Return the seconds that this took, or None if it was there."""
    variant, began = _variants(names)[k], perf_counter()
    name = store.file_name(variant)
    if store.read_from(target, name):
        return None
    compiled = object_code(variant, into=target)
    if not store.read_from(target, name):  # it was found in another store, or the write failed
        store.write(target, name, compiled)
    return perf_counter() - began


@memoized
def _variants(names: tuple[str, ...]) -> list[Variant]:
    return variants_for(names)

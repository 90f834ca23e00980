"""The address of a kernel: loaded from the store, or on first use compiled and put there.

Kernels call each other by address, so that each is compiled once however it is combined.
"""

import logging
import warnings
from pathlib import Path
from time import perf_counter
from typing import Any

from .._simd import JIT
from . import codegen, compiler_lock, objects, probe, store, threads
from .cpython import with_large_frame
from .jobs import Kernel, Variant
from .objects import ObjectCode

_log = logging.getLogger("mesoc_numba")
_addresses: dict[tuple[Kernel, Any], int] = {}
_kernels: dict[str, Kernel] = {}  # by the name of their file
_compiled: dict[str, ObjectCode] = {}  # what this process compiled, which may not have been stored
_warned_of: set[str] = set()


def address_of(variant: Variant) -> Any:
    """What `invoke` needs to run the kernel."""
    if not JIT:
        return variant.kernel
    if (key := variant.key) not in _addresses:
        if variant.parallel:
            threads.start_pool()  # which tells LLVM of Numba's scheduler
        _addresses.setdefault(key, objects.load(object_code(variant)))
    return _addresses[key]


def object_code(variant: Variant, into: Path | None = None) -> ObjectCode:
    """Find it, or else compile it and put it in the cache, or in the store `into`."""
    name = store.file_name(variant)
    if _kernels.setdefault(name, variant.kernel) is not variant.kernel:
        raise RuntimeError(f"two kernels are named {variant.name}, and would share a file")
    if found := _find(name):
        return found
    target = into or store.cache()
    with compiler_lock.held(), store.turn_to_compile(target, name):
        if found := _find(name) or store.read_from(into, name):
            return found
        compiled = _compiled[name] = _compile(variant)
        _keep(compiled, name, target)
    return compiled


def _keep(compiled: ObjectCode, name: str, target: Path | None) -> None:
    """A host with nowhere to write is no fault. A cache that is there but is ignored may be one."""
    try:
        store.write(target or store.own_cache(), name, compiled)
    except OSError as error:
        _log.info("%s was not stored, so the next process compiles it too: %s", name, error)
        if isinstance(error, store.UnsafeCacheError) and str(error) not in _warned_of:
            _warned_of.add(str(error))
            warnings.warn(f"every process compiles its kernels afresh: {error}", stacklevel=1)


def _find(name: str) -> ObjectCode | None:
    return _compiled.get(name) or store.read(name)


@with_large_frame
def _compile(variant: Variant) -> ObjectCode:
    began = perf_counter()
    with compiler_lock.collector_paused():
        probe.check()
        if variant.parallel:
            threads.start_pool()  # or Numba would, without undoing its side effects
        compiled = codegen.generate(variant)
    _log.info("compiled %s in %.2f s", variant.name, perf_counter() - began)
    return compiled

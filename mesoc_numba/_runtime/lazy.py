"""Kernels that are compiled when compiled code first calls them, since many never are.

Such a kernel is called through a slot. At first the slot holds a stub, which has Python compile the
kernel or load it from the store, puts it in the slot, and calls it.

Python does that on a new thread, while the stub waits in machine code. On the caller's own thread,
the first bytecode would raise a pending Ctrl-C, which cannot pass through compiled code and would
be lost. This way it stays pending until the caller is back in Python, as in any compiled loop. A
new thread also has a stack that is large enough for the compiler, which a pool's may not.
"""

import ctypes
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba.extending import intrinsic

from .._simd import JIT, Pointer, simd
from .._simd.emit import I64, Builder, Value
from . import compiler_lock, objects
from .compile import address_of
from .cpython import release_lock
from .jobs import WORDS, Kernel, Variant, flatten
from .memo import memoized
from .operation import FAILED

# `load(lock)` puts the kernel's address in `loaded`, unless it fails, and releases the lock.
# It runs on this thread after all if no other can be started, or if another would wait for ever:
# because this one holds Numba's compiler, or because the interpreter is shutting down.
_LOAD_AND_CALL = f"""
declare ptr @PyThread_allocate_lock()
declare i32 @PyThread_acquire_lock(ptr, i32)
declare void @PyThread_free_lock(ptr)
declare i32 @PyThread_start_new_thread(ptr, ptr)

define i64 @{objects.ENTRY}(ptr %holds_compiler, ptr %is_finalizing, ptr %load, ptr %loaded,
        i64 %job, i64 %start, i64 %stop, i64 %work) {{
    %known = load i64, ptr %loaded  ; a caller may have kept the stub's address
    switch i64 %known, label %check [i64 0, label %begin]
begin:
    %lock = call ptr @PyThread_allocate_lock()
    call i32 @PyThread_acquire_lock(ptr %lock, i32 1)
    %holds = call i32 %holds_compiler()
    %ends = call i32 %is_finalizing()
    %must_stay = or i32 %holds, %ends
    switch i32 %must_stay, label %load_here [i32 0, label %start_thread]
start_thread:
    %thread = call i32 @PyThread_start_new_thread(ptr %load, ptr %lock)
    switch i32 %thread, label %wait [i32 -1, label %load_here]
load_here:
    call void %load(ptr %lock)
    br label %wait
wait:
    call i32 @PyThread_acquire_lock(ptr %lock, i32 1)
    call void @PyThread_free_lock(ptr %lock)
    br label %check
check:
    %kernel = load ptr, ptr %loaded
    %failed = icmp eq ptr %kernel, null
    br i1 %failed, label %fail, label %run
run:
    %flags = call i64 %kernel(i64 %job, i64 %start, i64 %stop, i64 %work)
    ret i64 %flags
fail:
    ret i64 {FAILED}
}}
"""

_C_KERNEL = ctypes.CFUNCTYPE(*[ctypes.c_int64] * 5)
_C_LOAD = ctypes.CFUNCTYPE(None, ctypes.c_void_p)
_stubs: list[Any] = []  # a stub's machine code lives only as long as this object
_variants: dict[int, Sequence[Variant | None]] = {}  # in each table, by the table's id
_tables: dict[Any, Pointer] = {}
_failures: list[BaseException] = []


class CompileError(RuntimeError):
    """For whoever sees the flag FAILED. A stub cannot raise through compiled code itself.

    Users' caches hold this class's name and module, so neither may change.
    """

    latest: BaseException | None = None  # kept, because Numba makes an exception twice to raise it

    def __init__(self) -> None:
        if _failures:
            CompileError.latest = _failures.pop()
        super().__init__(f"a kernel was not compiled, so the result is incomplete: {self.latest!r}")


def slots(variants: Sequence[Variant | None]) -> Pointer:
    """A table with a slot for each, which lasts as long as the process. None is never called."""
    if not JIT:
        return simd.pointer(np.array([x and x.kernel for x in variants], object))
    table, loaded = np.empty(len(variants), np.int64), np.zeros(len(variants), np.int64)
    for k, variant in enumerate(variants):
        load = _C_LOAD(partial(_load, variant, simd.pointer(table), simd.pointer(loaded), k))
        # A partial of a C function runs no bytecode.
        _stubs.append(stub := _C_KERNEL(partial(_load_and_call(), load, simd.start_of(loaded[k:]))))
        table[k] = ctypes.c_int64.from_buffer(stub).value
    _variants[id(table)] = variants
    return simd.pointer(table)


def slots_on(job: Any, *kernels: Kernel) -> Pointer:
    """A slot for each kernel, on jobs like this one."""
    key = kernels, flatten(job, [])
    if key not in _tables:
        _tables.setdefault(key, slots([Variant(kernel, job) for kernel in kernels]))
    return _tables[key]


def variants_behind(job: Any) -> Iterator[Variant]:
    """All that a kernel may call through the tables in its job, directly or not."""
    fields: list[Any] = []
    flatten([job], fields)
    for field in fields:
        for variant in filter(None, _variants.get(id(field), ())):
            yield variant
            yield from variants_behind(variant.job)


def export(name: str, table: Pointer) -> Callable[[], Pointer]:
    """A function that gives the table. It finds it by name, so a user's cache can hold it."""
    if not JIT:
        return lambda: table
    binding.add_symbol(name, simd.start_of(table))

    def lower(context: Any, builder: Builder, signature: Any, arguments: Any) -> Value:
        return builder.module.globals.get(name) or ir.GlobalVariable(builder.module, I64, name)

    found: Callable[[], Pointer] = intrinsic(lambda _: (WORDS(), lower))
    return found


def _load(variant: Variant | None, table: Pointer, loaded: Pointer, k: int, lock: int) -> None:
    try:
        if variant is None:
            raise RuntimeError(f"a kernel called slot {k}, which is empty")
        if not _failures:  # or each further row of the call would try again
            table[k] = loaded[k] = address_of(variant)
    except BaseException as error:
        _failures[:] = [error]
    finally:
        release_lock(lock)


@memoized
def _load_and_call() -> Callable[..., int]:
    module = binding.parse_assembly(_LOAD_AND_CALL)
    code = objects.target_machine(opt=0).emit_object(module)
    address = objects.load(objects.ObjectCode(code, objects.symbols_outside(module)))
    words = [ctypes.c_void_p] * 4 + [ctypes.c_int64] * 4
    tests = map(ctypes.CFUNCTYPE(ctypes.c_int32), (compiler_lock.may_be_held, sys.is_finalizing))
    return partial(ctypes.CFUNCTYPE(ctypes.c_int64, *words)(address), *tests)

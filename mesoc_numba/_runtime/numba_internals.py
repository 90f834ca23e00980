"""All that the runtime takes from the private parts of Numba and llvmlite.

Each has a fallback, or else `probe` finds it broken. `_simd/linking.py` has the rest, which only a
process that compiles should import. docs/development.md lists what each buys.
"""

import importlib
import threading
from types import ModuleType
from typing import Any

from llvmlite import binding

from .._simd.emit import INT, Builder, Value
from .._simd.extending import cgutils

try:
    from numba.core.compiler_lock import global_compiler_lock
except ImportError:
    global_compiler_lock = threading.RLock()


def _rlock_in(wrapper: Any) -> Any:
    inner = getattr(wrapper, "_lock", wrapper)
    return inner if hasattr(inner, "_is_owned") else None


# Numba's lock on its compiler, and the `RLock`s behind it and behind every call of LLVM. Either of
# those is None if it cannot be found.
COMPILER_LOCK: Any = global_compiler_lock
COMPILER_RLOCK = _rlock_in(COMPILER_LOCK)
LLVM_RLOCK = _rlock_in(getattr(binding.ffi.lib, "_lock", None))

_THREADING_LAYERS = {"omp": "omppool", "tbb": "tbbpool", "workqueue": "workqueue"}


def threading_layer(name: str) -> ModuleType | None:
    """Import the layer's extension module, as Numba would. None if that cannot be done."""
    try:
        return importlib.import_module(f"numba.np.ufunc.{_THREADING_LAYERS[name]}")
    except (ImportError, KeyError):
        return None


def helper_address(symbol: str) -> int | None:
    """Where a function of Numba's C library is."""
    helpers = getattr(importlib.import_module("numba._helperlib"), "c_helpers", {})
    address: int | None = helpers.get(symbol.removeprefix("numba_"))
    return address


def code_of(compiled: Any) -> Any:
    """The LLVM module of a function that Numba has compiled, with all that it calls."""
    if hasattr(compiled.library, "_get_module_for_linking"):
        return compiled.library._get_module_for_linking().clone()
    return binding.parse_assembly(compiled.library.get_llvm_str())


def call_compiled(builder: Builder, compiled: Any, arguments: list[Value]) -> tuple[Value, Value]:
    """Call such a function by Numba's convention. Give whether it raised, and its result."""
    context, result = compiled.target_context, compiled.signature.return_type
    given = compiled.signature.args
    shape = context.call_conv.get_function_type(result, given)
    function = cgutils.get_or_insert_function(builder.module, shape, compiled.fndesc.llvm_func_name)
    status, value = context.call_conv.call_function(builder, function, result, given, arguments)
    return status.is_error, context.cast(builder, value, result, INT)

"""Object code: a compiled kernel as bytes, and how it is loaded into this process.

A kernel needs nothing of Numba to run, so loading one does not start Numba's compiler.
"""

from typing import Any, NamedTuple

from llvmlite import binding

from .._simd.target import LEVEL, X86
from .cpython import api_address
from .numba_internals import helper_address

ENTRY = "kernel"  # the one symbol that object code defines
_engines: list[Any] = []  # machine code lives only as long as its engine


class ObjectCode(NamedTuple):
    code: bytes  # an object file
    symbols: tuple[str, ...]  # the functions outside it that it calls


class MissingSymbolError(RuntimeError):
    """LLVM itself would abort the process."""


def target_machine(level: str = LEVEL, opt: int = 3) -> Any:
    """These are the options of Numba's own engine, but for the CPU."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    triple = binding.get_process_triple()
    return binding.Target.from_triple(triple).create_target_machine(
        cpu=level if X86 else "generic",
        opt=opt,
        reloc="static" if X86 else "pic" if triple.startswith("ppc") else "default",
        codemodel="jitdefault",
        jit=True,
    )


def symbols_outside(module: Any) -> tuple[str, ...]:
    declared = [x.name for x in (*module.functions, *module.global_variables) if x.is_declaration]
    return tuple(name for name in declared if not name.startswith("llvm."))


def load(compiled: ObjectCode) -> int:
    """The address of its entry. Each kernel has an engine of its own, so threads need no lock."""
    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), target_machine())
    for name in compiled.symbols:
        _provide(name)
    engine.add_object_file(binding.ObjectFileRef.from_data(compiled.code))
    engine.finalize_object()
    _engines.append(engine)
    return int(engine.get_function_address(ENTRY))


def _provide(name: str) -> None:
    """LLVM finds the C library by itself, but learns of the rest only if Numba compiles."""
    if binding.address_of_symbol(name):
        return
    address = api_address(name) or helper_address(name)
    if not address:
        raise MissingSymbolError(f"a kernel calls {name}, which this process lacks")
    binding.add_symbol(name, address)

"""From a kernel's Python source to object code for this level of CPU.

Numba turns the kernel and all that it calls into LLVM code. That gets an entry with the C signature
that all kernels share, and is then optimised and assembled once, as a whole.
"""

from typing import Any

from llvmlite import binding, ir

from .._simd.emit import F64, I64, INT
from .._simd.jit import dispatcher
from .jobs import WORK, Variant, read_job, type_of
from .numba_internals import call_compiled, code_of
from .objects import ENTRY, ObjectCode, symbols_outside, target_machine
from .operation import FAILED


def generate(variant: Variant) -> ObjectCode:
    """The caller must hold Numba's compiler lock."""
    module = optimised_module(variant)
    return ObjectCode(bytes(target_machine().emit_object(module)), symbols_outside(module))


def optimised_module(variant: Variant) -> Any:
    """Print it for the LLVM code, or give it to `target_machine().emit_assembly`."""
    kernel = dispatcher(variant.kernel, forceinline=True, parallel=variant.parallel)
    kernel.compile((type_of(variant.job), INT, INT, WORK))
    [compiled] = kernel.overloads.values()
    module = binding.parse_assembly(str(_entry(compiled)))
    module.link_in(code_of(compiled))
    _optimise(module)
    if any(x.name.startswith("numba.dynamic.globals") for x in module.global_variables):
        raise RuntimeError(f"{variant.name} holds an address that no other process could use")
    return module


def _entry(compiled: Any) -> Any:
    """`int64 entry(words, start, stop, work)`. An exception, which would be a bug, gives FAILED."""
    context, signature = compiled.target_context, compiled.signature
    module = context.create_module("entry")
    shape = ir.FunctionType(I64, [I64.as_pointer(), I64, I64, F64.as_pointer()])
    entry = ir.Function(module, shape, ENTRY)
    builder, (words, *others) = ir.IRBuilder(entry.append_basic_block()), entry.args

    job = read_job(context, builder, words, signature.args[0])
    has_raised, flags = call_compiled(builder, compiled, [job, *others])
    builder.ret(builder.select(has_raised, I64(FAILED), flags))
    return module


def _optimise(module: Any) -> None:
    """Functions are made internal only afterwards, or LLVM would inline every rare path too."""
    options = binding.create_pipeline_tuning_options(speed_level=3)
    options.loop_vectorization, options.slp_vectorization = True, False
    machine = target_machine()
    builder = binding.create_pass_builder(machine, options)
    builder.getModulePassManager().run(module, builder)

    for value in (*module.functions, *module.global_variables):
        if value.name != ENTRY and not value.is_declaration and not value.name.startswith("llvm."):
            value.linkage = "internal"
    passes = binding.create_new_module_pass_manager()
    passes.add_global_dead_code_eliminate_pass()
    passes.run(module, binding.create_pass_builder(machine, options))

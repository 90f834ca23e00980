"""Compile private functions sooner, by leaving out work that Numba would throw away.

Numba links, optimises and assembles every function with all that it calls. But a private function
only ever runs as part of a kernel or of a user's function, where all that is done again.
"""

from collections.abc import Iterator
from functools import lru_cache, partial
from itertools import pairwise
from types import ModuleType, SimpleNamespace
from typing import Any

from llvmlite import binding
from numba import types
from numba.core import ir
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.ir_utils import build_definitions
from numba.core.registry import CPUDispatcher
from numba.core.untyped_passes import TranslateByteCode

# Passes for array expressions, closures and reference counts, which kernels do not have, and the
# pass that keeps each function's IR for `inspect_types`.
_UNUSED = {
    "AnnotateTypes",
    "IRLegalization",
    "InlineClosureLikes",
    "InlineInlinables",
    "InlineOverloads",
    "LiteralPropagationSubPipelinePass",
    "LiteralUnroll",
    "MakeFunctionToJitFunction",
    "NopythonRewrites",
    "WithLifting",
}


def dispatcher(function: Any, options: dict[str, Any]) -> Any:
    return _Private(function, targetoptions=options, pipeline_class=_ForLinking)


def try_out(options: dict[str, Any]) -> None:
    """Raise unless this Numba compiles and links in the way that the classes here assume."""
    inner = dispatcher(lambda x: x + x, options)
    outer = dispatcher(lambda x: inner(x), options)
    outer.compile((types.int64,))
    [library], [callee] = ([x.library for x in f.overloads.values()] for f in (outer, inner))
    if not isinstance(library, _Unfinished) or callee not in library.callees:
        raise TypeError("Numba did not use the libraries that it was given")
    module = library._get_module_for_linking()
    names = [x.fndesc.llvm_func_name for f in (outer, inner) for x in f.overloads.values()]
    if any(module.get_function(name).is_declaration for name in names):
        raise TypeError("a function was not linked")
    if not hasattr(JITCodeLibrary, "_get_module_for_linking"):
        raise TypeError("a user's function would not link these libraries")


class _Private(CPUDispatcher):
    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        """Compile once for all integers, where Numba would once more for each constant."""
        return super().get_call_template(tuple(map(types.unliteral, arguments)), keywords)


class _ForLinking(Compiler):
    _typing: Any = None  # shared by the functions that are being compiled, under Numba's lock

    def __init__(self, typing: Any, target: Any, _: Any, *others: Any) -> None:
        typing = self._typing or _RememberingCalls(typing)
        super().__init__(typing, target, _Unfinished(target.codegen(), "private"), *others)
        own = self.state.targetctx  # a copy, for this function alone
        own.get_abi_sizeof = partial(_size_of, target)

    def compile_extra(self, function: Any) -> Any:
        outer, _ForLinking._typing = self._typing, self.state.typingctx
        try:
            return super().compile_extra(function)
        finally:
            _ForLinking._typing = outer

    def define_pipelines(self) -> list[Any]:
        [pipeline] = super().define_pipelines()
        pipeline.passes = [step for step in pipeline.passes if step[0].__name__ not in _UNUSED]
        pipeline.add_pass_after(_FoldNamespaces, TranslateByteCode)
        pipeline.finalize()
        return [pipeline]


@lru_cache(256)
def _size_of(target: Any, kind: Any) -> Any:
    """Numba asks this for each variable, and LLVM parses a new module to answer."""
    return target.get_abi_sizeof(kind)


class _RememberingCalls:
    """Numba's typing context. That tries every template of an operator each time that it meets one.

    This lasts only until the outermost private function is compiled. Later, a user's function with
    other flags may have changed which code a signature stands for.
    """

    def __init__(self, context: Any) -> None:
        self._context, self._signatures = context, dict[Any, Any]()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, arguments: Any, keywords: Any) -> Any:
        key = function, *arguments, *dict(keywords).items()
        if key not in self._signatures:
            found = self._context.resolve_function_type(function, arguments, keywords)
            self._signatures[key] = found
        return self._signatures[key]


@register_pass(mutates_CFG=False, analysis_only=False)
class _FoldNamespaces(FunctionPass):
    """Make `simd.load` one global, so that no later pass has a module to look it up in."""

    _name = f"{__name__}.fold_namespaces"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            steps = [*block.find_insts(ir.Assign)]
            for first, second in pairwise(steps):
                module, attribute = first.value, second.value
                is_module = isinstance(module, ir.Global) and isinstance(module.value, ModuleType)
                is_read = (
                    getattr(attribute, "op", "") == "getattr" and attribute.value == first.target
                )
                if is_module and is_read and first.target.is_temp:
                    found = getattr(module.value, attribute.attr)
                    second.value = ir.Global(attribute.attr, found, attribute.loc)
                    block.remove(first)
        state.func_ir._definitions = build_definitions(state.func_ir.blocks)
        return True


class _Unfinished(JITCodeLibrary):
    """The LLVM code of one function, as Numba wrote it. It is never given to Numba's engine."""

    codegen = SimpleNamespace(set_env=lambda name, environment: None)

    def __init__(self, codegen: Any, name: str) -> None:
        super().__init__(codegen, name)
        self.callees: dict[Any, None] = {}  # their libraries, in order and without repeats

    def add_linking_library(self, library: Any) -> None:
        self.callees[library] = None

    def add_ir_module(self, module: Any) -> None:
        self._final_module = own = binding.parse_assembly(str(module))
        for function in own.functions:
            if function.linkage == binding.Linkage.external and not function.is_declaration:
                function.linkage = "linkonce_odr"  # so that several callers may each bring a copy

    def finalize(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0

    def _get_module_for_linking(self) -> Any:
        """This function and all below it. LLVM links only what is called, so callers go first."""
        module = self._final_module.clone()
        for library in reversed([*_callees_first(self, set())][:-1]):
            is_ours = isinstance(library, _Unfinished)
            own = library._final_module if is_ours else library._get_module_for_linking()
            module.link_in(own, preserve=True)
        return module


def _callees_first(library: Any, seen: set[Any]) -> Iterator[Any]:
    if library not in seen:
        seen.add(library)
        for callee in getattr(library, "callees", ()):
            yield from _callees_first(callee, seen)
        yield library

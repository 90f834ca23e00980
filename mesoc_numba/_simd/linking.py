"""Compile private functions sooner, by leaving out work that Numba would throw away.

Numba links, optimises and assembles every function with all that it calls. But a private function
only ever runs as part of a kernel or of a user's function, where all that is done again.
"""

from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

from llvmlite import binding
from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher

# Passes for array expressions, closures and the like, which kernels do not have.
_UNUSED = {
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
    def __init__(self, typing: Any, target: Any, _: Any, *others: Any) -> None:
        super().__init__(typing, target, _Unfinished(target.codegen(), "private"), *others)

    def define_pipelines(self) -> list[Any]:
        [pipeline] = super().define_pipelines()
        pipeline.passes = [step for step in pipeline.passes if step[0].__name__ not in _UNUSED]
        pipeline.finalize()
        return [pipeline]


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

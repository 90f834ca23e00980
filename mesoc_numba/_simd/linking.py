"""Compile private functions sooner, by leaving out work that Numba would throw away."""

from typing import Any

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
    """Code that only runs once it is linked into a kernel, and is optimised there.

    Optimising and assembling it at each level of calls on the way is a third of a first call.
    """

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        self._shared_module = self._final_module.clone()
        for module, linkage in [
            (self._shared_module, "linkonce_odr"),
            (self._final_module, "available_externally"),
        ]:
            for function in module.functions:
                if not function.is_declaration:
                    function.linkage = linkage

"""Compiling no more than is needed. Left to itself, numba would take twice as long.

It optimises each function, with all that it calls, and makes machine code of it. A kernel reaches the user's code
through half a dozen wrappers, and would pay for that code as many times. So only the outermost function is finished;
the others are parts of it. The engine's code is also plain enough to do without several of numba's passes.
"""

from typing import Any

from llvmlite import binding
from numba.core import codegen, compiler

_ENVIRONMENT = "_ZN08NumbaEnv"
"""How the globals begin in which numba notes each function's environment. It writes to them at once."""
_NEEDLESS = {
    "InlineClosureLikes", "RewriteSemanticConstants", "DeadBranchPrune", "WithLifting", "MakeFunctionToJitFunction",
    "InlineInlinables", "FindLiterallyCalls", "LiteralUnroll", "InlineOverloads", "NopythonRewrites",
}  # fmt: skip
"""The passes for closures, array expressions and literal arguments."""


class _Library(codegen.JITCodeLibrary):  # type: ignore[misc]
    def _optimize_functions(self, module: Any) -> None:
        """The passes over the finished module do this too."""
        module.data_layout = self._codegen._data_layout


class _PartLibrary(_Library):
    """Keeps its code for its callers to optimise, and gives LLVM's engine only those globals."""

    def _optimize_final_module(self) -> None:
        return

    def _finalize_final_module(self) -> None:
        whole: Any = self._final_module  # type: ignore[has-type]
        self._finalize_dynamic_globals()
        lines = [str(one) for one in whole.global_variables if one.name.startswith(_ENVIRONMENT)]
        self._final_module = binding.parse_assembly("\n".join([str(self.create_ir_module(self.name)), *lines]))
        super()._finalize_final_module()
        self._final_module = whole


class _EngineLibrary(_Library):
    """One round of optimisation. numba's second is for reference counts, and the engine keeps none."""

    vectorised = False

    def _optimize_final_module(self) -> None:
        options = binding.create_pipeline_tuning_options()
        options.speed_level = 3 if self.vectorised else 2
        options.loop_vectorization = options.loop_interleaving = self.vectorised
        options.loop_unrolling = False
        builder = binding.create_pass_builder(self._codegen._tm, options)
        builder.getModulePassManager().run(self._final_module, builder)


class _VectorLibrary(_EngineLibrary):
    vectorised = True


class PartCompiler(compiler.Compiler):  # type: ignore[misc]
    """The `pipeline_class` for any function of a model's kernels."""

    def compile_extra(self, function: Any) -> Any:
        if self.state.flags.forceinline:
            self.state.library = _PartLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


class EnginePartCompiler(compiler.Compiler):  # type: ignore[misc]
    """The same for what the engine's loops call."""

    library: type = _PartLibrary

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)

    def define_pipelines(self) -> list[Any]:
        manager = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        manager.passes = [(step, text) for step, text in manager.passes if step.__name__ not in _NEEDLESS]
        manager.finalize()
        return [manager]


class EngineCompiler(EnginePartCompiler):
    """The same for those loops themselves."""

    library = _EngineLibrary


class VectorCompiler(EnginePartCompiler):
    """The same for loops over many mutants or classes, which repay vector instructions."""

    library = _VectorLibrary

"""Compiler pipelines that do no more than is needed. numba's own would take twice as long.

numba optimises each function, with all that it calls, and makes machine code of it. A kernel reaches the user's code
through half a dozen wrappers, so the user's code would be optimised half a dozen times. So here only the outermost
function is optimised and made into machine code. The functions that it calls are *parts*, which are kept as LLVM code,
to be included in the outermost function. The engine's code is also plain enough to do without several of numba's
passes.

A "library" is numba's holder for the LLVM code of one function.
"""

from typing import Any

from llvmlite import binding
from numba.core import codegen, compiler

_ENVIRONMENT_PREFIX = "_ZN08NumbaEnv"
"""The start of the name of each LLVM global for a function's "environment", numba's record of its Python objects."""

_NEEDLESS_PASSES = {
    "InlineClosureLikes", "RewriteSemanticConstants", "DeadBranchPrune", "WithLifting", "MakeFunctionToJitFunction",
    "InlineInlinables", "FindLiterallyCalls", "LiteralUnroll", "InlineOverloads", "NopythonRewrites",
}  # fmt: skip
"""numba's passes for closures, array expressions and literal arguments, none of which the engine's code has."""


class _Library(codegen.JITCodeLibrary):  # type: ignore[misc]
    """A library that doesn't optimise each function on its own, since the passes over the whole module do that."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout


class _PartLibrary(_Library):
    """The library of a part: its code is left for its callers to optimise, and is not made into machine code."""

    def _optimize_final_module(self) -> None:
        return

    def _finalize_final_module(self) -> None:
        """Give LLVM only this module's globals for numba's function environments, which numba writes to at once."""
        full_module: Any = self._final_module  # type: ignore[has-type]
        self._finalize_dynamic_globals()
        environments = [
            str(variable) for variable in full_module.global_variables if variable.name.startswith(_ENVIRONMENT_PREFIX)
        ]
        empty_module = str(self.create_ir_module(self.name))
        self._final_module = binding.parse_assembly("\n".join([empty_module, *environments]))
        super()._finalize_final_module()
        self._final_module = full_module


class _EngineLibrary(_Library):
    """The library of one of the engine's loops or kernels."""

    vectorised = False

    def _optimize_final_module(self) -> None:
        """Run one round of optimisation. numba's second round is for reference counts, and the engine keeps none."""
        options = binding.create_pipeline_tuning_options()
        options.speed_level = 3 if self.vectorised else 2
        options.loop_vectorization = self.vectorised
        options.loop_interleaving = self.vectorised
        options.loop_unrolling = False
        builder = binding.create_pass_builder(self._codegen._tm, options)
        builder.getModulePassManager().run(self._final_module, builder)


class _VectorLibrary(_EngineLibrary):
    """The library of one of the engine's loops or kernels that uses vector instructions."""

    vectorised = True


class PartCompiler(compiler.Compiler):  # type: ignore[misc]
    """The `pipeline_class` for the functions of a model's kernels. Those that are inlined are compiled as parts."""

    def compile_extra(self, function: Any) -> Any:
        if self.state.flags.forceinline:
            self.state.library = _PartLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


class EnginePartCompiler(compiler.Compiler):  # type: ignore[misc]
    """The `pipeline_class` for the functions that the engine's loops and kernels call."""

    library_class: type = _PartLibrary

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.library_class(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)

    def define_pipelines(self) -> list[Any]:
        """Return numba's usual pipeline, without the passes that the engine's code doesn't need."""
        manager = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        manager.passes = [
            (compiler_pass, description)
            for compiler_pass, description in manager.passes
            if compiler_pass.__name__ not in _NEEDLESS_PASSES
        ]
        manager.finalize()
        return [manager]


class EngineCompiler(EnginePartCompiler):
    """The `pipeline_class` for the engine's loops and kernels."""

    library_class = _EngineLibrary


class VectorCompiler(EnginePartCompiler):
    """The `pipeline_class` for the engine's loops over many mutants or classes, which repay vector instructions."""

    library_class = _VectorLibrary

"""What LLVM does with our code: far less than numba would ask of it, for a short first run.

All uses of numba's private methods are here. They are why pyproject.toml caps its version.
"""

from typing import Any

import llvmlite.binding as llvm
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from kernels.codegen import cache


def target_machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    cpu, features = cache.processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    # As numba does: on x86 only static relocation works in a JIT.
    reloc = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(cpu, features, opt=2, reloc=reloc, jit=True)


class _Unfinished(JITCodeLibrary):
    """Code that is only ever linked into its caller, which optimises it there.

    numba would optimise each function, and turn it into machine code, again at every depth of
    calls. That is half of all compiling.
    """

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = str(self.codegen.target_data)

    def _finalize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # it keeps a copy for the callers
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"
        super()._finalize_final_module()

    def _optimize_final_module(self) -> None:
        pass


class ForInlining(Compiler):
    def define_pipelines(self) -> Any:
        self.state.library = _Unfinished(self.state.targetctx.codegen(), "inlined")
        return super().define_pipelines()


class _Lean(JITCodeLibrary):
    """A driver. Its vectors are explicit, so LLVM's search for more only multiplies the code."""

    def _optimize_final_module(self) -> None:
        options = llvm.create_pipeline_tuning_options(speed_level=2)
        options.loop_unrolling = options.loop_vectorization = options.slp_vectorization = False
        passes = llvm.create_pass_builder(target_machine(), options)
        passes.getModulePassManager().run(self._final_module, passes)


class ForDriver(Compiler):
    def define_pipelines(self) -> Any:
        self.state.library = _Lean(self.state.targetctx.codegen(), "driver")
        self.state.library.enable_object_caching()
        return super().define_pipelines()


def load_or_compile(function: Any, types: tuple[Any, ...]) -> None:
    """Before it looks in its cache, numba would import all that it needs to compile anything.

    That is a third of a second, and 40 MB.
    """
    if kept := function._cache._load_overload(types, function.targetctx):
        function.add_overload(kept)
    else:
        function.compile(types)

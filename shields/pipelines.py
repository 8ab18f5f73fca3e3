"""numba's compiler, less the work that our kernels do not need."""

import gc
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.typed_passes import NativeLowering
from numba.core.untyped_passes import InlineInlinables

from shields.lowering import DirectExtremes, KernelLowering

# Passes for closures, `with`, array expressions and other things that no kernel has.
_UNNEEDED = {"WithLifting", "InlineClosureLikes", "MakeFunctionToJitFunction", "LiteralUnroll"}
_UNNEEDED |= {"FindLiterallyCalls", "NopythonRewrites", "InlineOverloads"}


class ForPython(Compiler):
    """Pauses the garbage collector, which would search the compiler's many objects in vain."""

    def define_pipelines(self) -> Any:
        """The usual passes, less those that would find nothing to do."""
        (manager,) = super().define_pipelines()
        manager.passes = [
            (KernelLowering if each is NativeLowering else each, description)
            for each, description in manager.passes
            if each.__name__ not in _UNNEEDED
        ]
        manager.add_pass_after(DirectExtremes, InlineInlinables)
        manager.finalize()
        return [manager]

    def compile_extra(self, func: Any) -> Any:
        """Compile a function."""
        collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(func)
        finally:
            if collecting:
                gc.enable()


class ForKernels(ForPython):
    """Makes no machine code, since each caller links in the function's LLVM code."""

    def compile_extra(self, func: Any) -> Any:
        """Compile a function that only other kernels call."""
        self.state.library = _LinkOnly(self.state.targetctx.codegen(), func.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(func)


class _LinkOnly(JITCodeLibrary):
    """If numba renames these methods, it only takes longer to compile."""

    def _finalize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # It keeps a copy, for the callers and for the disk cache.
        for function in self.get_defined_functions():
            function.linkage = "available_externally"
        super()._finalize_final_module()

    def _optimize_final_module(self) -> None:
        """Left to the caller, which optimises all that it links in."""

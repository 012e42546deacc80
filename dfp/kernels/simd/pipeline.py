"""numba's compiler, without the work that inlining would throw away.

numba optimises every function that a kernel calls and makes machine code for it, and does so again at each level of
calls. Here only the whole kernel is optimised, once.
"""

from types import SimpleNamespace
from typing import Any

from numba.core import codegen, compiler

_WIDEST_VECTOR = 64  # bytes


class _Whole(codegen.JITCodeLibrary):
    def add_ir_module(self, module: Any) -> None:
        # Otherwise a register that is put aside on the stack may straddle two cache lines.
        for function in module.functions:
            if not function.is_declaration:
                function.attributes.alignstack = _WIDEST_VECTOR
                function.attributes.add("nounwind")  # true of them all; llvmlite writes no alignment without some flag
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout


class _Part(_Whole):
    """It is only ever linked into another library, and so has no addresses of its own."""

    codegen = SimpleNamespace(set_env=lambda name, environment: None)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class KernelCompiler(compiler.Compiler):
    library_class = _Whole

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.library_class(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class InlineCompiler(KernelCompiler):
    library_class = _Part

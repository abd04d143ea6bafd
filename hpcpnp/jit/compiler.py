"""Numba's compiler, less the work that only makes a first run wait.

A kernel has numbers, arrays, tuples and loops, but no closure, no array expression and nothing to free.
So it needs a third of numba's passes, and one run of LLVM's optimiser once its parts have been taken in.
"""

import gc
from functools import partial
from types import BuiltinFunctionType
from typing import Any

from llvmlite.binding import parse_assembly
from numba.core import typed_passes, types, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import CompilerBase
from numba.core.compiler_machinery import PassManager, register_pass

from hpcpnp.jit.lowering import Context, Lowering, use_own_builtins

REPEATED = ("resolve_getitem", "resolve_static_getitem", "resolve_setitem", "resolve_getattr")
WRAPPER = "_ZN7cpython"  # how the name of the function that Python calls begins


class _Typing:
    """A typing context that remembers. Numba asks the same many times, and tries dozens of templates."""

    known: dict[tuple, Any] = {}

    def __init__(self, context: Any) -> None:
        self.context = context

    def __getattr__(self, name: str) -> Any:
        return partial(self._recall, name) if name in REPEATED else getattr(self.context, name)

    def resolve_function_type(self, function: Any, args: tuple, kws: dict) -> Any:
        if isinstance(function, types.Dispatcher):  # or else each constant would compile its own copy
            args = tuple(map(types.unliteral, args))
        return self._recall("resolve_function_type", function, tuple(args), kws)

    def resolve_value_type(self, value: Any) -> Any:
        """Numba looks up a function only after wording an error. Imports change it, so it is not kept."""
        function = self.context._lookup_global(value) if isinstance(value, BuiltinFunctionType) else None
        return self.context.resolve_value_type(value) if function is None else function

    def _recall(self, name: str, *args: Any, **kws: Any) -> Any:
        key = name, _hashable(args), _hashable(kws)
        if self.known.get(key) is None:
            self.known[key] = getattr(self.context, name)(*args, **kws)
        return self.known[key]


def _hashable(value: Any) -> Any:
    if isinstance(value, dict | tuple):
        return tuple(map(_hashable, value.items() if isinstance(value, dict) else value))
    return value if isinstance(value, types.Type) or callable(value) else repr(value)


@register_pass(mutates_CFG=True, analysis_only=False)
class _Inference(typed_passes.NopythonTypeInference):
    _name = "hpcpnp_inference"

    def run_pass(self, state: Any) -> bool:
        use_own_builtins(state.func_ir)
        context = state.typingctx
        state.typingctx = _Typing(context)
        try:
            return bool(super().run_pass(state))
        finally:
            state.typingctx = context


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "hpcpnp_lowering"
    lowering_class = Lowering


PASSES = (
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    untyped_passes.GenericRewrites,
    untyped_passes.ReconstructSSA,
    _Inference,
    typed_passes.PreLowerStripPhis,
    _Lowering,
    typed_passes.NoPythonBackend,
)


class _Code(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """Left to the pass over the whole kernel, which does it all again."""
        module.data_layout = self._codegen._data_layout


class _KernelCode(_Code):
    def _optimize_final_module(self) -> None:
        """Python alone calls a kernel, so all of it may melt into the function that takes the call."""
        for function in self._final_module.functions:
            if not function.is_declaration and not function.name.startswith(WRAPPER):
                function.linkage = "internal"
        passes = self._codegen._module_pass_manager()
        manager, *builder = passes if isinstance(passes, tuple) else [passes]  # numba 0.61 has no builder
        manager.run(self._final_module, *builder)

    def _get_module_for_linking(self) -> Any:
        """Nothing takes it in, so of its source the cache need keep only the name to be called."""
        (name,) = (each.name for each in self._final_module.functions if each.name.startswith(WRAPPER))
        return parse_assembly(f'define void @"{name}"() {{ ret void }}')


class _PartCode(_Code):
    def _optimize_final_module(self) -> None:
        """Keep a copy for the callers to take in, and make no machine code of it alone."""
        self._finalized = True
        self._get_module_for_linking()
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"


class KernelCompiler(CompilerBase):
    code: Any = _KernelCode

    def define_pipelines(self) -> list[PassManager]:
        manager = PassManager("kernel")
        for each in PASSES:
            manager.add_pass(each, each.name())
        manager.finalize()
        return [manager]

    def compile_extra(self, function: Any) -> Any:
        state = self.state
        state.targetctx.__class__ = Context  # of a copy that serves this function alone
        state.library = self.code(state.targetctx.codegen(), function.__name__)
        state.library.enable_object_caching()
        collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if collecting:
                gc.enable()


class PartCompiler(KernelCompiler):
    code = _PartCode

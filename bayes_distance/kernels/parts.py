"""Compile a kernel and all that it calls as one piece.

Numba optimises every function and makes machine code of it, and then does both again inside each
caller, and each caller's caller. Here a function that a kernel calls is only a *part*: it is
translated for LLVM, and the rest is done once, for the kernel that Python calls.
"""

from collections.abc import Callable

from llvmlite.binding import Linkage, ModuleRef
from numba.core import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, CompileResult, StateDict
from numba.core.compiler_machinery import FunctionPass, PassManager, register_pass
from numba.core.registry import CPUDispatcher
from numba.core.typed_passes import NopythonRewrites, NopythonTypeInference
from numba.core.types.containers import DictType, List, ListType, Set
from numba.core.types.misc import UnicodeType, unliteral

from .interrupts import interruptible

_LOOPING = ("getiter", "iternext", "exhaust_iter")
_COLLECTIONS = (List, Set, DictType, ListType, UnicodeType)


class _Library(JITCodeLibrary):
    def _optimize_functions(self, module: ModuleRef) -> None:
        """As Numba's, without setting up an optimiser for each function that is only declared."""
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)

    def _optimize_final_module(self) -> None:
        """As Numba's, but the kernel then calls its own copies of the functions that it uses.

        Otherwise, in the process that compiles it, it calls earlier copies, which round otherwise.
        """
        super()._optimize_final_module()
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr:
                function.linkage = Linkage.internal


class _PartLibrary(_Library):
    """LLVM instructions that are linked into callers, and never run by themselves."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class WholeCompiler(Compiler):
    """For a function that Python or the sampler calls."""

    def define_pipelines(self) -> list[PassManager]:
        """Kernels write their loops out, so the search for array expressions to fuse is skipped."""
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [step for step in pipeline.passes if step[0] is not NopythonRewrites]
        pipeline.finalize()
        return [pipeline]

    def compile_extra(self, function: Callable[..., object]) -> CompileResult:
        if self.state.library is None:
            self.state.library = _Library(self.state.targetctx.codegen(), function.__qualname__)
            self.state.library.enable_object_caching()
        return super().compile_extra(function)


def _owns_memory(state: StateDict) -> bool:
    """Whether a typed function may make an array, or hand one back. Views of arguments do not."""

    def is_counted(kind: types.Type) -> bool:
        return state.targetctx.data_model_manager[kind].contains_nrt_meminfo()

    for step, signature in state.calltypes.items():
        if signature is None:  # a constant index into a tuple
            continue
        operation = getattr(step, "op", "assignment")
        if operation in ("getitem", "static_getitem", "assignment"):
            beside_the_array = signature.args[1:]  # an array among these calls for a copy
            if any(map(is_counted, beside_the_array)):
                return True
        elif operation not in _LOOPING and is_counted(signature.return_type):
            return True
    has_list = any(isinstance(kind, _COLLECTIONS) for kind in state.typemap.values())
    return has_list or is_counted(state.return_type)


@register_pass(mutates_CFG=False, analysis_only=True)
class _Borrow(FunctionPass):
    """Count no references in a function whose arrays are all kept alive by its caller."""

    _name = "bayes_distance_borrow"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: StateDict) -> bool:
        if not _owns_memory(state):
            state.targetctx = state.targetctx.subtarget(enable_nrt=False)
        return False


class _PartCompiler(WholeCompiler):
    def define_pipelines(self) -> list[PassManager]:
        (pipeline,) = super().define_pipelines()
        pipeline.add_pass_after(_Borrow, NopythonTypeInference)
        pipeline.finalize()
        return [pipeline]

    def compile_extra(self, function: Callable[..., object]) -> CompileResult:
        context = self.state.targetctx
        self.state.library = _PartLibrary(context.codegen(), function.__qualname__)
        self.state.flags.no_compile = True
        compiled = super().compile_extra(function)
        # Callers look a function up by its entry point. With none, its description stands in.
        context.insert_user_function(compiled.fndesc, compiled.fndesc, [compiled.library])
        return compiled._replace(entry_point=compiled.fndesc)


class _Part(CPUDispatcher):
    def add_overload(self, compiled: CompileResult) -> None:
        self.overloads[tuple(compiled.signature.args)] = compiled

    def get_call_template(self, args: tuple[types.Type, ...], kws: dict[str, types.Type]) -> object:
        """A constant argument is taken as any number is, so that it needs no version of its own."""
        return super().get_call_template(tuple(map(unliteral, args)), kws)


class Compiled(CPUDispatcher):
    """A function that is compiled whole for Python, and as a part for other kernels."""

    def __init__(self, function: Callable[..., object], options: dict[str, object]) -> None:
        super().__init__(function, targetoptions=options, pipeline_class=WholeCompiler)
        as_part = options | {"no_cpython_wrapper": True}
        self._part = _Part(function, targetoptions=as_part, pipeline_class=_PartCompiler)

    def compile(self, signature: object) -> object:
        """As Numba's, but Ctrl-C stops it."""
        with interruptible():
            return super().compile(signature)

    @property
    def _numba_type_(self) -> types.Dispatcher:
        """What compiled code sees under this function's name."""
        return types.Dispatcher(self._part)

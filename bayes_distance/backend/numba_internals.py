"""All that rests on Numba's internals. `compiler.py` does without it if those have moved."""

import hashlib
import os
import pickle
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import llvmlite
import numba
import numpy as np
from llvmlite.binding import Linkage, ModuleRef
from numba.core import serialize, types
from numba.core.base import BaseContext
from numba.core.caching import NullCache
from numba.core.ccallback import CFunc
from numba.core.codegen import Codegen, JITCodeLibrary
from numba.core.compiler import Compiler, CompileResult
from numba.core.compiler_machinery import PassManager
from numba.core.environment import Environment
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys
from numba.core.typed_passes import NopythonRewrites
from numba.core.types.misc import unliteral
from numba.core.typing import Signature

from .cache import cache_folder, unchanged_since_import
from .waiting import NOTICE, interruptible

# Compile a kernel and all that it calls as one piece.
#
# Numba optimises every function and makes machine code of it, and then does both again inside each
# caller, and each caller's caller. Here a function that a kernel calls is only a *part*: it is
# translated for LLVM, and the rest is done once, for the kernel that Python calls.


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


class _PartCompiler(WholeCompiler):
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


# Compiled functions on disk, in a form that survives damage and simultaneous writers.
#
# Numba's own cache trusts its files, and shares an index between the signatures of a function. Here
# each signature has one file, which starts with a checksum. A file that fails it counts as missing.

_TOOLCHAIN = (sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__)
_CHECKSUM_BYTES = 32


def read_checked(path: Path) -> bytes | None:
    """What `write_checked` wrote, or None if the file is missing or damaged."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    return content if checksum == _checksum(path, content) else None


def write_checked(path: Path, content: bytes) -> None:
    """Write the whole file or none of it. A full disk only means compiling again next time."""
    scratch = path.with_suffix(f".{uuid.uuid4().hex[:8]}.tmp")
    with suppress(OSError):
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            scratch.write_bytes(_checksum(path, content) + content)
            os.replace(scratch, path)
        finally:
            scratch.unlink(missing_ok=True)


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()


class DiskCache(NullCache):
    """One function's compiled code. Numba calls these methods.

    Within `folder`, `key` must tell the function from every other, and from its other versions.
    """

    def __init__(self, folder: Path, name: str, key: str) -> None:
        self.folder, self.name, self.key = folder, name, key

    @property
    def cache_path(self) -> str:
        """The folder."""
        return str(self.folder)

    def load_overload(self, signature: object, context: BaseContext) -> CompileResult | None:
        """The code for these argument types, or None if it has to be compiled."""
        content = read_checked(self._path(signature, context.codegen()))
        if content is None:
            NOTICE.compiling()
            return None
        # Loading needs only Numba's runtime. Its own cache sets up the whole compiler, in a second.
        rtsys.initialize(context)
        try:
            stored_signature, *parts = pickle.loads(content)
        except (ImportError, AttributeError):  # it refers to something that is no longer there
            return None
        if stored_signature != signature:  # two types may print alike
            return None
        return CompileResult._rebuild(context, *parts)

    def save_overload(self, signature: object, compiled: CompileResult) -> None:
        """Keep the code, unless it holds this process's addresses or may not match its stamp."""
        holds_addresses = compiled.library.has_dynamic_globals or not all(
            block.can_cache for block in compiled.lifted
        )
        if holds_addresses or not unchanged_since_import():
            return
        *parts, environments = compiled._reduce()
        content = serialize.dumps((signature, *parts, tuple(map(self._to_store, environments))))
        write_checked(self._path(signature, compiled.codegen), content)

    def _to_store(self, environment: Environment) -> Environment:
        """What is kept of the Python environment of a function that this one calls."""
        return environment

    def _path(self, signature: object, codegen: Codegen) -> Path:
        processor = codegen.magic_tuple()
        identity = repr((self.key, signature, processor, _TOOLCHAIN))
        digest = hashlib.sha256(identity.encode()).hexdigest()[:32]
        return self.folder / f"{self.name[:40]}-{digest}.nbc"


class _StandAloneCache(DiskCache):
    """Code that loads without importing the modules of the functions that it calls.

    Numba imports each for its globals, which compiled code never reads. PyTensor's take a while.
    """

    def _to_store(self, environment: Environment) -> Environment:
        detached = Environment({"__name__": __name__})
        detached.env_name = environment.env_name
        detached.consts.extend(environment.consts)
        return detached


def cached_c_function(function: Callable[..., int], signature: Signature, key: str) -> CFunc:
    """`function` with a C entry point, from the cache folder if it is there under `key`."""
    kinds = signature.args, signature.return_type
    compiled = CFunc(function, kinds, locals={}, options={}, pipeline_class=WholeCompiler)
    cache = _StandAloneCache(cache_folder(), function.__name__, key)
    compiled._cache = cache  # type: ignore[attr-defined]
    compiled.compile()
    return compiled

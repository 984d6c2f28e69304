"""Compiled functions on disk, in a form that survives damage and simultaneous writers.

Numba's own cache trusts its files, and shares an index between the signatures of a function. Here
each signature has one file, which starts with a checksum. A file that fails it counts as missing.
"""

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
from numba.core import serialize
from numba.core.base import BaseContext
from numba.core.caching import NullCache
from numba.core.ccallback import CFunc
from numba.core.codegen import Codegen
from numba.core.compiler import CompileResult
from numba.core.environment import Environment
from numba.core.runtime import rtsys
from numba.core.typing import Signature

from .folders import cache_folder
from .notice import NOTICE
from .parts import WholeCompiler
from .sources import unchanged_since_import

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

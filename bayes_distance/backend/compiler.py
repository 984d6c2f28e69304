"""The one choice between our way of compiling and Numba's stock way.

`numba_internals.py` and `kernel_op.py` shorten compiling and guard against damaged files, but
they rest on Numba's internals. If any of those has moved, Numba's documented interface takes over.
The results are the same, and the waits are longer.
"""

import logging
import pkgutil
from collections.abc import Callable
from typing import TYPE_CHECKING

import numba

from .cache import PACKAGE, cache_folder, stamp_of
from .waiting import interruptible

if TYPE_CHECKING:
    from numba.core.ccallback import CFunc
    from numba.core.typing import Signature


# What we call or override in Numba's classes, beyond the names that we import.
_INTERNALS = {
    "base:BaseContext": ["insert_user_function"],
    "codegen:CPUCodegen": ["_function_pass_manager", "magic_tuple"],
    "codegen:JITCodeLibrary": [
        *("_optimize_functions", "_optimize_final_module", "_finalize_final_module"),
        *("enable_object_caching", "get_pointer_to_function", "has_dynamic_globals"),
    ],
    "compiler:Compiler": ["compile_extra", "define_pipelines"],
    "compiler:CompileResult": ["_rebuild", "_reduce"],
    "registry:CPUDispatcher": ["_numba_type_", "add_overload", "get_call_template"],
}

try:
    for _owner, _names in _INTERNALS.items():
        for _name in _names:
            pkgutil.resolve_name(f"numba.core.{_owner}.{_name}")
    from .numba_internals import Compiled, DiskCache, cached_c_function
except (ImportError, AttributeError, TypeError) as error:
    IS_STOCK = True
    logging.getLogger("bayes_distance").warning(
        "bayes_distance does not know the internals of Numba %s (%s), so it uses Numba's stock "
        "compiler and cache. The results are the same, but each run takes longer to start.",
        numba.__version__,
        error,
    )
else:
    IS_STOCK = False


def dispatcher[R](function: Callable[..., R], options: dict[str, object]) -> Callable[..., R]:
    """`function`, compiled on first use with these options of `numba.jit`, and kept on disk."""
    is_ours = function.__module__.startswith(f"{PACKAGE.name}.")  # a stamp covers no other source
    if IS_STOCK:
        if is_ours:  # Numba names its files after the function, and watches only its own module
            function.__qualname__ += f"_{stamp_of(function)}"
        return numba.jit(function, cache=is_ours, **options)
    compiled = Compiled(function, options)
    if is_ours:
        key = f"{function.__module__}.{function.__qualname__} {stamp_of(function)}"
        compiled._cache = DiskCache(cache_folder(), function.__name__, key)
    return compiled


def c_function(function: Callable[..., int], signature: "Signature", key: str) -> "CFunc":
    """`function` with a C entry point. Numba's stock cache cannot keep one that was generated."""
    with interruptible():
        if IS_STOCK:
            return numba.cfunc(signature)(function)
        return cached_c_function(function, signature, key)

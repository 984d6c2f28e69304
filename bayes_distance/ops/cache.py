"""Checksums for the code that PyTensor compiles, so that a damaged file is rebuilt.

PyTensor caches each Op and each graph through Numba, which raises an error on a truncated file and
runs a corrupted one. Neither library has a hook for this, so Numba's choice of cache is wrapped.
PyTensor's functions keep their keys and their folder. All other functions are left alone.
"""

from types import FunctionType

import numba.core.dispatcher
import pytensor
from numba.core.caching import FunctionCache
from pytensor.link.numba.cache import CACHED_SRC_FUNCTIONS, NUMBA_CACHE_PATH

from ..kernels.cache import DiskCache


def _cache_for(function: FunctionType) -> DiskCache | FunctionCache:
    if function not in CACHED_SRC_FUNCTIONS or not pytensor.config.numba__cache:
        return FunctionCache(function)
    key = repr((CACHED_SRC_FUNCTIONS[function], function.__code__.co_code, pytensor.__version__))
    return DiskCache(NUMBA_CACHE_PATH, function.__name__, key, announce=False)


def check_pytensor_cache() -> None:
    """From now on, keep the functions that PyTensor generates in files with checksums."""
    numba.core.dispatcher.FunctionCache = _cache_for

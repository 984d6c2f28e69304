"""PyTensor Ops over the kernels: shapes, pullbacks and Numba dispatch. Knows no surveys.

`log_pairings` and `expm_product` are public, for models of your own.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from ..kernels.folders import cache_folder

if TYPE_CHECKING:
    from .pairing_sum import log_pairings as log_pairings
    from .products import expm_product as expm_product

cache_folder()  # before PyTensor is imported, which fails if it has no folder to write to

# Names are imported on first use, since a fit needs `linking.py` but not PyTensor.
_HOMES = {"log_pairings": "pairing_sum", "expm_product": "products"}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'bayes_distance.ops' has no attribute '{name}'")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)

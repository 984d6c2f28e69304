"""PyTensor Ops over the kernels: shapes, pullbacks and Numba dispatch. Knows no surveys."""

from ..kernels.folders import cache_folder

cache_folder()  # before PyTensor is imported, which fails if it has no folder to write to

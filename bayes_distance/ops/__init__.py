"""PyTensor Ops over the kernels: shapes, pullbacks and Numba dispatch. Knows no surveys."""

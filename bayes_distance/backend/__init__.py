"""Numerics that know no surveys: compiling, kernels, and the PyTensor Ops over them."""

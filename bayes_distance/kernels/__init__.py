"""Numba numerics: arrays in, arrays out, each value beside its gradient. Knows no PyTensor."""

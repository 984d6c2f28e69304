"""Numba numerics: arrays in and arrays out, with each value beside its gradient."""

"""The stationary distributions of chains whose generators are held as bands (see `recursion`)."""

import numpy as np

from .jit import Floats, Ints, kernel
from .markov import invert

TINY = 1e-300  # stands for a probability that underflows, so that its log is finite


@kernel
def stationary_of(switch: Floats, offsets: Ints) -> tuple[Floats, Floats]:
    """π by (chain, state), and (Q - c)⁻¹ by chain, as in `markov`."""
    chains, bands, size = switch.shape
    stationary, inverse = np.zeros((chains, size)), np.empty((chains, size, size))
    for c in range(chains):
        shift = 0.0 if size > 1 else 1.0
        for rate in switch[c].flat:
            shift += rate / size**2
        shifted = np.full((size, size), -shift)
        for band in range(bands):
            for k in range(size):
                shifted[k, (k + offsets[band]) % size] += switch[c, band, k]
                shifted[k, k] -= switch[c, band, k]
        invert(shifted, inverse[c])
        for k in range(size):
            for j in range(size):
                stationary[c, j] -= shift * inverse[c, k, j]
    return stationary, inverse


@kernel
def stationary_back(
    switch: Floats, offsets: Ints, chain: Ints, on_logs: Floats, on_switch: Floats
) -> None:
    """Move `on_logs[state, line]`, the pulls on log π, to the rates, by dπ = -π dQ (Q - c)⁻¹."""
    stationary, inverse = stationary_of(switch, offsets)
    chains, size = stationary.shape
    on_stationary, through = np.zeros((chains, size)), np.empty(size)
    for k in range(size):
        for line in range(len(chain)):
            c = chain[line]
            on_stationary[c, k] += on_logs[k, line] / max(stationary[c, k], TINY)
    for c in range(chains):
        for j in range(size):
            through[j] = 0.0
            for k in range(size):
                through[j] += inverse[c, j, k] * on_stationary[c, k]
        for band in range(len(offsets)):
            for k in range(size):
                to = (k + offsets[band]) % size
                on_switch[c, band, k] -= stationary[c, k] * (through[to] - through[k])

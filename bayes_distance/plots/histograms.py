"""The bins of a histogram of distances: the user's, or ones that show the peak."""

from collections.abc import Sequence

import numpy as np

from ..data.arrays import Floats
from ..data.errors import InputError, whole_number

type GivenBins = int | Sequence[float] | Floats | None

_CROWDED_SHARE, _CROWDED_COUNT = 0.25, 12  # a default bin that holds more than both is halved
_FEWEST_VALUES = 6  # in a bin that is halved. With fewer, the halves would only show rounding
_MOST_HALVINGS = 4
_MOST_BINS = 1000


def histogram_edges(data: Floats, usual: Floats, given: GivenBins) -> Floats:
    """`usual` are the design's edges: even ones, or those in which the data were recorded."""
    middles = (usual[:-1] + usual[1:]) / 2  # which stand for the distances of a binned survey
    are_binned = bool(np.isclose(data[:, None], middles).any(axis=1).all())
    if given is None:
        return usual if are_binned else _with_crowded_bins_halved(data, usual)
    edges = _read_edges(given, usual[0], usual[-1])
    if are_binned and not np.isclose(edges[:, None], usual).any(axis=1).all():
        raise InputError(
            "bins: the distances were recorded in bins, which can be merged but not cut. Choose "
            f"the edges from {', '.join(f'{edge:g}' for edge in usual)}."
        )
    return edges


def _with_crowded_bins_halved(data: Floats, edges: Floats) -> Floats:
    most = max(_CROWDED_SHARE * len(data), _CROWDED_COUNT)
    for _ in range(_MOST_HALVINGS):
        is_crowded = np.histogram(data, edges)[0] > most
        is_crowded &= np.histogram(np.unique(data), edges)[0] >= _FEWEST_VALUES
        edges = np.union1d(edges, ((edges[:-1] + edges[1:]) / 2)[is_crowded])
    return edges


def _read_edges(given: GivenBins, lower: float, upper: float) -> Floats:
    if np.ndim(given) == 0:  # type: ignore[arg-type]
        return np.linspace(lower, upper, whole_number("bins", given, 1, _MOST_BINS) + 1)
    try:
        edges = np.array(given, dtype=float)
    except (TypeError, ValueError):
        edges = np.zeros(0)
    are_rising = edges.ndim == 1 and len(edges) > 1 and (np.diff(edges) > 0).all()
    if not (are_rising and np.isfinite(edges).all() and edges[0] < upper and edges[-1] > lower):
        raise InputError(
            f"bins: {given!r} are not the edges of bins. Give the number of bins, or rising "
            f"distances from {lower:g} to {upper:g}."
        )
    return np.unique(edges.clip(lower, upper))  # nothing outside these limits is analysed

"""Where chains start, for a curve whose posterior may have several peaks."""

import math
from collections.abc import Callable

import numpy as np
from scipy import optimize

from ..data.arrays import Floats
from .laplace import LogDensity

type Start = Callable[[int | None], Floats]  # from a seed to a chain's first point

_SEARCHES = 8
_NEGLIGIBLE = 10.0  # a peak this far below the highest, in log density, holds next to no weight
_JITTER = 0.1  # of the usual spread of the starts


def from_high_peaks(density: LogDensity, start: Start, centre: Floats) -> Start:
    """Starts near the peaks that are climbed from the usual ones, without the negligible peaks.

    A chain cannot leave a low peak if the data are many. Peaks of comparable height are all kept,
    so that R-hat still shows a posterior with several.
    """

    def loss(point: Floats) -> tuple[float, Floats]:
        value, gradient = density(point)
        if not (math.isfinite(value) and np.isfinite(gradient).all()):
            return 1e12, np.zeros(len(point))
        return -value, -gradient

    options = {"maxiter": 60}
    peaks = [
        optimize.minimize(loss, start(seed), jac=True, method="L-BFGS-B", options=options)
        for seed in range(_SEARCHES)
    ]
    lowest_loss = min(peak.fun for peak in peaks)
    high = [peak.x for peak in peaks if peak.fun < lowest_loss + _NEGLIGIBLE]

    def near_a_peak(seed: int | None) -> Floats:
        chosen = high[np.random.default_rng(seed).integers(len(high))]
        return chosen + _JITTER * (start(seed) - centre)

    return near_a_peak

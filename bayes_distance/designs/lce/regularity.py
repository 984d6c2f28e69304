"""How far density would be out if dives were regular. The likelihood takes bouts to be exponential.

Cameras see how many animals are up, and how many of those are up again after the lag. With another
shape of bout, the same `surface_fraction` gives another share that are up again. The model explains
that share by a wrong fraction, and density is out in inverse proportion.
"""

import numpy as np
from scipy import linalg, optimize
from scipy.special import expit

from ...data.arrays import Floats
from ...kernels import cameras

REGULAR = 11  # exponential phases in a bout, which give it a CV of 0.3
_NOTABLE = 0.05


def up_again(fraction: float, cycles: float, phases: int) -> float:
    """The probability that an animal at the surface is there `cycles` dive cycles later."""
    rate = np.repeat([phases / fraction, phases / (1 - fraction)], phases)
    generator = np.roll(np.diag(rate), 1, axis=1) - np.diag(rate)
    return float(linalg.expm(generator * cycles)[:phases, :phases].sum() / phases)


def relative_bias(fitted: float, cycles: float, phases: int = REGULAR) -> float:
    """That of density, at one lag and a `fitted` fraction, if bouts have this many phases."""
    share = up_again(fitted, cycles, 1)
    true = optimize.brentq(lambda each: up_again(each, cycles, phases) - share, 1e-4, 1 - 1e-4)
    return true / fitted - 1


def regular_dive_notes(eta: Floats, lag: Floats) -> list[str]:
    """A note if the shape of bouts matters at the usual lag. `eta` is by (cell, predictor)."""
    typical = np.median(eta, axis=0)
    fraction, cycle = expit(typical[cameras.SURFACE]), np.exp(typical[cameras.CYCLE])
    if not (0.01 < fraction < 0.99 and cycle > 0):
        return []
    usual = float(np.quantile(lag, 0.5, method="lower"))
    bias = relative_bias(fraction, usual / cycle)
    if abs(bias) < _NOTABLE:
        return []
    return [
        f"Surface and dive times are taken to be exponential. If they are regular, with a CV of "
        f"0.3, a lag of {usual:g} s puts density about {abs(bias):.0%} too "
        f"{'high' if bias > 0 else 'low'}. A lag of several dive cycles avoids that."
    ]

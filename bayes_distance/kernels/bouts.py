"""The likelihood of a tag's bouts at the surface and below, as exponential dwell times.

With dive cycle τ and surface fraction γ, the mean bouts are m = τγ and τ(1 - γ). If n bouts in a
state ended, and T seconds were spent in it, that state contributes -n log m - T / m. The last bout
of a record adds to T and not to n, as it was cut short.
"""

import math

from .jit import Floats, kernel, logistic

ENDED, SECONDS = range(2)  # the rows of `totals`


@kernel
def bouts_log_likelihood(eta: Floats, totals: Floats, gradient: Floats) -> float:
    """`eta` starts with log τ and logit γ. `totals[2, state]` has n and T. Adds to `gradient`."""
    up, down = logistic(eta[1])
    value = 0.0
    for state in range(2):
        log_mean = eta[0] + math.log(up if state == 0 else down)
        ended, expected = totals[ENDED, state], totals[SECONDS, state] * math.exp(-log_mean)
        value -= ended * log_mean + expected
        on_log_mean = expected - ended
        gradient[0] += on_log_mean
        gradient[1] += on_log_mean * (down if state == 0 else -up)
    return value

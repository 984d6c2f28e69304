"""One step of `recursion` for lanes that run side by side, with each part's adjoint beside it.

A step is the fourth-order one of `expm`, but its exponential is applied to α by uniformisation:
with P = I + A / R, α exp(A) = Σ_k Poisson(k; R) α P^k. No term is negative, and each costs one
product with the generator's bands. A vector over (state, lane) is flat.
"""

import math
from typing import NamedTuple

import numpy as np

from .jit import Floats, Ints, kernel

MOST_EVENTS = 5000.0  # expected in one step. Faster rates give NaN, and not an endless wait

_COMMUTATOR = math.sqrt(3) / 12  # its weight in the Magnus expansion
_LAST_TERM = 1e-9  # the series ends at a Poisson probability below this


class Rates(NamedTuple):
    """The chains of a bundle's lanes, or the pulls on them."""

    switch: Floats  # [band, state × lane]
    cue: Floats  # [state × lane]


class Step(NamedTuple):
    """One row of a bundle."""

    events: float  # R
    stay: Floats  # [state × lane]: the diagonal of P
    flow: Floats  # [band, state × lane]: the rest of P
    twist: Floats  # [state × lane]: the diagonal similarity that stands for the commutator
    log_factor: Floats  # [lane]: what was taken out of the exponential, as common to all states


@kernel
def step_of(rates: Rates, length: Floats, mean: Floats, change: Floats) -> Step:
    (bands, count), lanes = rates.switch.shape, len(length)
    stay, flow, twist = np.empty(count), np.empty((bands, count)), np.empty(count)
    log_factor, last = np.full(lanes, -np.inf), rates.cue[count - lanes :]
    for at in range(0, count, lanes):
        cue = rates.cue[at:]
        for i in range(lanes):
            log_factor[i] = max(log_factor[i], -length[i] * mean[i] * cue[i])
    for at in range(0, count, lanes):  # for now, `stay` holds the expected number of exits
        cue, exits, own_twist = rates.cue[at:], stay[at:], twist[at:]
        for i in range(lanes):
            exits[i] = max(length[i] * mean[i] * cue[i] + log_factor[i], 0.0)
        for i in range(lanes):
            epsilon = _COMMUTATOR * length[i] * change[i] * (cue[i] - last[i])
            own_twist[i] = math.sqrt(1.0 + epsilon * epsilon) + epsilon
        for band in range(bands):
            rate, own_flow = rates.switch[band, at:], flow[band, at:]
            for i in range(lanes):
                own_flow[i] = length[i] * rate[i]
                exits[i] += own_flow[i]
    events = 1e-5
    for i in range(count):
        events = max(events, stay[i])
    scale = 1.0 / events if events <= MOST_EVENTS else np.nan
    for i in range(count):
        stay[i] = 1.0 - stay[i] * scale
    for band in range(bands):
        own_flow = flow[band]
        for i in range(count):
            own_flow[i] *= scale
    return Step(events if events <= MOST_EVENTS else 1.0, stay, flow, twist, log_factor)


@kernel
def step_back(
    rates: Rates,
    step: Step,
    steps: tuple[Floats, Floats, Floats],
    pulls: tuple[Floats, Floats, Floats],
    out: tuple[Rates, Floats, Floats],
) -> None:
    """The reverse of `step_of`, whose arguments are `rates` and `steps`.

    `pulls` are on `stay`, `flow` and the log of `twist`. `out` has those on the rates, the mean and
    the change, which are added to. R and the log factor cancel, so they are held constant.
    """
    (length, mean, change), (on_stay, on_flow, on_log_twist) = steps, pulls
    on_rates, on_mean, on_change = out
    count, lanes, scale = len(on_stay), len(length), 1.0 / step.events
    last, on_last, on_epsilon = rates.cue[count - lanes :], np.zeros(lanes), np.empty(lanes)
    for at in range(0, count, lanes):
        cue, on_cue, on_own = rates.cue[at:], on_rates.cue[at:], on_stay[at:]
        twist, on_twist = step.twist[at:], on_log_twist[at:]
        for i in range(lanes):  # the slope of log twist in ε is 2 / (twist + 1 / twist)
            slope = 2.0 * twist[i] / (1.0 + twist[i] * twist[i])
            on_epsilon[i] = on_twist[i] * slope * _COMMUTATOR * length[i]
        for i in range(lanes):
            on_cue[i] += on_epsilon[i] * change[i] - on_own[i] * scale * length[i] * mean[i]
        for i in range(lanes):
            on_mean[i] -= on_own[i] * scale * length[i] * cue[i]
        for i in range(lanes):
            on_change[i] += on_epsilon[i] * (cue[i] - last[i])
            on_last[i] -= on_epsilon[i] * change[i]
        for band in range(len(on_flow)):
            on_switch, own = on_rates.switch[band, at:], on_flow[band, at:]
            for i in range(lanes):
                on_switch[i] += (own[i] - on_own[i]) * scale * length[i]
    on_cue = on_rates.cue[count - lanes :]
    for i in range(lanes):
        on_cue[i] += on_last[i]


@kernel
def poisson_weights(events: float) -> Floats:
    """The probabilities of 0, 1, ... events, as far as they matter, with a sum of 1."""
    mode = int(events)
    weights = np.empty(mode + 16 + int(8 * math.sqrt(events)))
    weights[mode], total, last = 1.0, 1.0, mode
    for k in range(mode, 0, -1):
        weights[k - 1] = weights[k] * k / events if weights[k] > 1e-200 else 0.0
        total += weights[k - 1]
    while weights[last] > _LAST_TERM * total and last + 1 < len(weights):
        last += 1
        weights[last] = weights[last - 1] * (events / last)
        total += weights[last]
    for k in range(last + 1):
        weights[k] /= total
    return weights[: last + 1]


@kernel
def powers_of(alpha: Floats, step: Step, shifts: Ints, terms: int) -> Floats:
    """α P^k by (k, state × lane), with α untwisted. `shifts` are the bands' offsets × the lanes."""
    stay, count = step.stay, len(alpha)
    powers = np.empty((terms, count))
    first = powers[0]
    for i in range(count):
        first[i] = alpha[i] / step.twist[i]
    for k in range(1, terms):
        old, new = powers[k - 1], powers[k]
        for i in range(count):
            new[i] = old[i] * stay[i]
        for band in range(len(shifts)):
            flow, shift, rest = step.flow[band], np.uint64(shifts[band]), count - shifts[band]
            for i in range(np.uint64(rest)):
                new[i + shift] += old[i] * flow[i]
            for i in range(shift):
                new[i] += old[i + np.uint64(rest)] * flow[i + np.uint64(rest)]
    return powers


@kernel
def powers_back(
    powers: Floats, step: Step, shifts: Ints, poisson: Floats, on_mixed: Floats
) -> tuple[Floats, Floats, Floats]:
    """From the pull on Σ_k poisson[k] × powers[k], those on the first power, `stay` and `flow`."""
    stay, count = step.stay, len(on_mixed)
    on_stay, on_flow = np.zeros(count), np.zeros((len(shifts), count))
    later, earlier = np.empty(count), np.empty(count)
    for i in range(count):
        later[i] = poisson[-1] * on_mixed[i]
    for k in range(len(poisson) - 2, -1, -1):
        power, weight = powers[k], poisson[k]
        for i in range(count):
            earlier[i] = weight * on_mixed[i] + stay[i] * later[i]
            on_stay[i] += power[i] * later[i]
        for band in range(len(shifts)):
            flow, own = step.flow[band], on_flow[band]
            shift, rest = np.uint64(shifts[band]), np.uint64(count - shifts[band])
            for i in range(rest):
                earlier[i] += flow[i] * later[i + shift]
                own[i] += power[i] * later[i + shift]
            for i in range(shift):
                earlier[i + rest] += flow[i + rest] * later[i]
                own[i + rest] += power[i + rest] * later[i]
        later, earlier = earlier, later
    return later, on_stay, on_flow


@kernel
def mixed(powers: Floats, weights: Floats, twist: Floats) -> Floats:
    """α at the end of the step, before any cue. Adding to the first term keeps small changes."""
    out, first = np.zeros(len(twist)), powers[0]
    for k in range(1, len(weights)):
        power, weight = powers[k], weights[k]
        for i in range(len(out)):
            out[i] += weight * power[i]
    if weights[0] > 0.99:
        rest = 0.0
        for k in range(1, len(weights)):
            rest += weights[k]
        for i in range(len(out)):
            out[i] = (first[i] + (out[i] - rest * first[i])) * twist[i]
    else:
        for i in range(len(out)):
            out[i] = (weights[0] * first[i] + out[i]) * twist[i]
    return out

"""The Markov recursion along many lines, for any hazard and any chain, and its adjoint.

A *line* is the path of one animal, as a run of steps. Along it, with h the team's hazard,

    over a step    dα/ds = α (Q - diag(λ) h)
    at a cue       α ← α diag(λ)

`uniformisation` takes each step. The generator is held as *bands*: `switch[chain, band, state]` is
the rate from a state to the one `offsets[band]` further on, cyclically. Phases in series make just
one band.

Lines run side by side as the *lanes* of a *bundle*, so that loops use vector instructions. A
bundle's steps are stored row by row, and a vector over (state, lane) is flat.

A line starts from the stationary distribution, unless it is among the last `len(stencil)`. Those
start from α interpolated in a table that the earlier lines fill, as in `chains`.
"""

import numpy as np

from .chains import interpolate, interpolate_back
from .jit import Floats, Ints, exp, kernel, log
from .stationary import TINY, stationary_back, stationary_of
from .uniformisation import (
    Rates,
    mixed,
    poisson_weights,
    powers_back,
    powers_of,
    step_back,
    step_of,
)

LINE, LANES, STEP, ROWS = range(4)  # a bundle's first line, its lines, its first step, its rows
BLIND, CERTAIN, GIVEN = range(3)  # places of the hazards 0 and 1, and of the first that is given


@kernel
def _team_hazards(hazard: Floats, place: Ints) -> tuple[Floats, Floats, Floats]:
    """The hazards by place, and by step the team's mean and its change between the Gauss points."""
    given = np.empty(GIVEN + hazard.size)
    given[BLIND], given[CERTAIN] = 0.0, 1.0
    for i, value in enumerate(hazard.flat):
        given[GIVEN + i] = value
    mean, change = np.empty(len(place)), np.empty(len(place))
    for i in range(len(place)):
        early1, early2 = given[np.uint64(place[i, 0, 0])], given[np.uint64(place[i, 0, 1])]
        late1, late2 = given[np.uint64(place[i, 1, 0])], given[np.uint64(place[i, 1, 1])]
        early, late = early1 + early2 - early1 * early2, late1 + late2 - late1 * late2
        mean[i], change[i] = 0.5 * (early + late), early - late
    return given, mean, change


@kernel
def _hazards_back(given: Floats, place: Ints, on_mean: Floats, on_change: Floats) -> Floats:
    """The reverse of `_team_hazards`: the pull on each hazard that was given, as a vector."""
    pull = np.zeros(len(given))
    for i in range(len(place)):
        for point in range(2):
            first, second = np.uint64(place[i, point, 0]), np.uint64(place[i, point, 1])
            on_team = 0.5 * on_mean[i] + (-on_change[i] if point else on_change[i])
            pull[first] += on_team * (1.0 - given[second])
            pull[second] += on_team * (1.0 - given[first])
    return pull[GIVEN:]


@kernel
def _rates_of(switch: Floats, cue_rate: Floats, chain: Ints) -> Rates:
    (_, bands, size), lanes = switch.shape, len(chain)
    rates = Rates(np.empty((bands, size * lanes)), np.empty(size * lanes))
    for k in range(size):
        for i in range(lanes):
            rates.cue[k * lanes + i] = cue_rate[chain[i], k]
            for band in range(bands):
                rates.switch[band, k * lanes + i] = switch[chain[i], band, k]
    return rates


@kernel
def _scaled(offsets: Ints, lanes: int) -> Ints:
    shifts = np.empty(len(offsets), np.int64)
    for band in range(len(offsets)):
        shifts[band] = offsets[band] * lanes
    return shifts


@kernel
def _leave_logs(logs: Floats, alpha: Floats, log_sum: Floats) -> None:
    """From `logs[state, lane]`, fill α with its largest entry at 1, and the log of that factor."""
    size, lanes = logs.shape
    for i in range(lanes):
        log_sum[i] = -np.inf
        for k in range(size):
            log_sum[i] = max(log_sum[i], logs[k, i])
        for k in range(size):
            alpha[k * lanes + i] = exp(logs[k, i] - log_sum[i])


@kernel
def carry(
    hazard: Floats,
    switch: Floats,
    cue_rate: Floats,
    offsets: Ints,
    bundles: Ints,
    chain: Ints,
    length: Floats,
    is_cue: Ints,
    place: Ints,
    cell: Ints,
    stencil: Ints,
    weights: Floats,
) -> tuple[Floats, Floats, Floats, Floats]:
    """log Σα at the end of each line, and then three arrays that `carry_back` reads.

    Those are α at each line's start, α after each step, and what scaled that to a sum of 1.

    hazard[row, node]              one observer's probability of seeing a cue at some point
    switch[chain, band, state]     the rates of switching, per unit of `length`
    cue_rate[chain, state]
    offsets[band]
    bundles[bundle, 4]
    chain[line]
    length[step]
    is_cue[step]                   whether a cue ends it
    place[step, 2, observer]       the hazard's place at each Gauss point: `GIVEN` + its position
    cell[step]                     where α after it goes in the table, or -1
    stencil, weights               by line that starts from the table: see `chains.interpolate`
    """
    size, lines, followed = cue_rate.shape[1], len(chain), len(chain) - len(stencil)
    _, mean, change = _team_hazards(hazard, place)
    stationary, _ = stationary_of(switch, offsets)
    log_sum, start = np.empty(lines), np.empty(size * lines)
    path, scale = np.empty(size * len(length)), np.empty(len(length))
    log_start, table = np.empty((size, lines)), np.empty((size, len(length)))
    for k in range(size):
        for line in range(followed):
            log_start[k, line] = log(max(stationary[chain[line], k], TINY))

    for b in range(len(bundles)):
        line, lanes = bundles[b, LINE], bundles[b, LANES]
        for k in range(size if line == followed else 0):
            interpolate(table[k], stencil, weights, log_start[k, followed:])
        rates, count = _rates_of(switch, cue_rate, chain[line : line + lanes]), size * lanes
        alpha, total = start[size * line : size * line + count], log_sum[line : line + lanes]
        _leave_logs(log_start[:, line : line + lanes], alpha, total)
        shifts = _scaled(offsets, lanes)
        for at in range(bundles[b, STEP], bundles[b, STEP] + bundles[b, ROWS] * lanes, lanes):
            step = step_of(rates, length[at : at + lanes], mean[at:], change[at:])
            poisson = poisson_weights(step.events)
            moved = mixed(powers_of(alpha, step, shifts, len(poisson)), poisson, step.twist)
            alpha, inverse = path[size * at : size * at + count], scale[at : at + lanes]
            norm, ends_in_cue = np.full(lanes, TINY), is_cue[at:]
            for k in range(0, count, lanes):
                own, cue = moved[k:], rates.cue[k:]
                for i in range(lanes):
                    own[i] *= cue[i] if ends_in_cue[i] else 1.0
                    norm[i] += own[i]
            for i in range(lanes):
                inverse[i] = 1.0 / norm[i]
                total[i] += step.log_factor[i] + log(norm[i])
            for k in range(0, count, lanes):
                own, out = moved[k:], alpha[k:]
                for i in range(lanes):
                    out[i] = own[i] * inverse[i]
            for k in range(size if cell[at] >= 0 and len(stencil) else 0):
                own = alpha[k * lanes :]
                for i in range(lanes):
                    norm[i] = total[i] + log(max(own[i], TINY))
                for i in range(lanes):
                    table[k, np.uint64(cell[at + i])] = norm[i]
    return log_sum, start, path, scale


@kernel
def carry_back(
    hazard: Floats,
    switch: Floats,
    cue_rate: Floats,
    offsets: Ints,
    bundles: Ints,
    chain: Ints,
    length: Floats,
    is_cue: Ints,
    place: Ints,
    cell: Ints,
    stencil: Ints,
    weights: Floats,
    start: Floats,
    path: Floats,
    scale: Floats,
    pull: Floats,
) -> tuple[Floats, Floats, Floats]:
    """From the `pull` on each line's result, those on `hazard`, `switch` and `cue_rate`."""
    size, lines, followed = cue_rate.shape[1], len(chain), len(chain) - len(stencil)
    given, mean, change = _team_hazards(hazard, place)
    on_switch, on_cue_rate = np.zeros(switch.shape), np.zeros(cue_rate.shape)
    on_mean, on_change = np.zeros(len(length)), np.zeros(len(length))
    on_log_start, on_table = np.empty((size, lines)), np.zeros((size, len(length)))

    for b in range(len(bundles) - 1, -1, -1):
        line, lanes, first = bundles[b, LINE], bundles[b, LANES], bundles[b, STEP]
        rates, count = _rates_of(switch, cue_rate, chain[line : line + lanes]), size * lanes
        on_rates = Rates(np.zeros(rates.switch.shape), np.zeros(count))
        shifts, at_start = _scaled(offsets, lanes), start[size * line : size * line + count]
        beta, on_mixed, on_log_twist = np.empty(count), np.empty(count), np.empty(count)
        for k in range(size):  # β is the pull on the scaled α
            for i in range(lanes):
                beta[k * lanes + i] = pull[line + i]
        for at in range(first + (bundles[b, ROWS] - 1) * lanes, first - 1, -lanes):
            after = path[size * at : size * at + count]
            before = at_start if at == first else path[size * at - count : size * at]
            for k in range(size if cell[at] >= 0 and len(stencil) else 0):
                for i in range(lanes):
                    own = k * lanes + i
                    beta[own] += on_table[k, cell[at + i]] / max(after[own], TINY)
            steps = length[at : at + lanes], mean[at:], change[at:]
            step = step_of(rates, steps[0], steps[1], steps[2])
            poisson, twist = poisson_weights(step.events), step.twist
            powers = powers_of(before, step, shifts, len(poisson))
            for i in range(count):
                on_log_twist[i] = beta[i] * after[i]
            inverse, ends_in_cue = scale[at:], is_cue[at:]
            for k in range(0, count, lanes):
                cue, own_beta, out = rates.cue[k:], beta[k:], on_mixed[k:]
                own_twist, on_cue, on_log = twist[k:], on_rates.cue[k:], on_log_twist[k:]
                for i in range(lanes):
                    factor = cue[i] if ends_in_cue[i] else 1.0
                    out[i] = own_beta[i] * inverse[i] * factor * own_twist[i]
                for i in range(lanes):  # a rate of exactly 0 is fixed, and needs no slope
                    on_cue[i] += on_log[i] / max(cue[i], TINY) if ends_in_cue[i] else 0.0
            on_first, on_stay, on_flow = powers_back(powers, step, shifts, poisson, on_mixed)
            for i in range(count):
                beta[i] = on_first[i] / twist[i]
                on_log_twist[i] -= beta[i] * before[i]
            pulls = on_stay, on_flow, on_log_twist
            step_back(rates, step, steps, pulls, (on_rates, on_mean[at:], on_change[at:]))

        for k in range(size):
            for i in range(lanes):
                own, of_chain = k * lanes + i, chain[line + i]
                on_log_start[k, line + i] = beta[own] * at_start[own]
                on_cue_rate[of_chain, k] += on_rates.cue[own]
                for band in range(len(offsets)):
                    on_switch[of_chain, band, k] += on_rates.switch[band, own]
        for k in range(size if line == followed else 0):
            interpolate_back(on_table[k], stencil, weights, on_log_start[k, followed:])

    stationary_back(switch, offsets, chain[:followed], on_log_start, on_switch)
    on_hazard = _hazards_back(given, place, on_mean, on_change)
    return on_hazard.reshape(hazard.shape), on_switch, on_cue_rate

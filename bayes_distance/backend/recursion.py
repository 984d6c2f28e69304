"""The Markov recursion along many lines, and its adjoint."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_type
from pytensor.graph.basic import Apply
from pytensor.tensor import TensorLike, TensorVariable

from .jit import Floats, Ints, exp, kernel, log, summing
from .kernel_op import KernelOp, Tensor

# One step of `recursion` for lanes that run side by side, with each part's adjoint beside it.
#
# A step is the fourth-order one of `expm`, but its exponential is applied to α by uniformisation:
# with P = I + A / R, α exp(A) = Σ_k Poisson(k; R) α P^k. No term is negative, and each costs one
# product with the generator's bands. A vector over (state, lane) is flat.

MOST_EVENTS = 5000.0  # expected in one step. Faster rates give NaN, and not an endless wait

_COMMUTATOR = math.sqrt(3) / 12  # its weight in the Magnus expansion
BAND, SOURCE, TARGET, LENGTH = range(4)  # the columns of `runs_of`
_LAST_TERM = 1e-9  # the series ends at a Poisson probability below this


class LaneRates(NamedTuple):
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
def step_of(rates: LaneRates, length: Floats, mean: Floats, change: Floats) -> Step:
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
    rates: LaneRates,
    step: Step,
    steps: tuple[Floats, Floats, Floats],
    pulls: tuple[Floats, Floats, Floats],
    out: tuple[LaneRates, Floats, Floats],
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
def runs_of(switch: Floats, offsets: Ints, lanes: int) -> Ints:
    """The stretches of the bands that are not zero in every chain, by (run, 4).

    Each has its band, its first source, its first target and its length, in a flat vector.
    """
    chains, bands, size = switch.shape
    runs, count = np.zeros((bands * size, 4), np.int64), 0
    for band in range(bands):
        goes_on = False
        for source in range(size):
            target, is_used = (source + offsets[band]) % size, False
            for chain in range(chains):
                is_used |= switch[chain, band, source] != 0.0
            if is_used and (target == 0 or not goes_on):
                runs[count, BAND] = band
                runs[count, SOURCE], runs[count, TARGET] = source * lanes, target * lanes
                count += 1
            if is_used:
                runs[count - 1, LENGTH] += lanes
            goes_on = is_used
    return runs[:count]


@kernel
def powers_of(alpha: Floats, step: Step, runs: Ints, terms: int) -> Floats:
    """α P^k by (k, state × lane), with α untwisted."""
    stay, count = step.stay, len(alpha)
    powers = np.empty((terms, count))
    first = powers[0]
    for i in range(count):
        first[i] = alpha[i] / step.twist[i]
    for k in range(1, terms):
        old, new = powers[k - 1], powers[k]
        for i in range(count):
            new[i] = old[i] * stay[i]
        for r in range(len(runs)):
            flow = step.flow[runs[r, BAND]]
            source, target = np.uint64(runs[r, SOURCE]), np.uint64(runs[r, TARGET])
            for i in range(np.uint64(runs[r, LENGTH])):
                new[target + i] += old[source + i] * flow[source + i]
    return powers


@kernel
def powers_back(
    powers: Floats, step: Step, runs: Ints, poisson: Floats, on_mixed: Floats
) -> tuple[Floats, Floats, Floats]:
    """From the pull on Σ_k poisson[k] × powers[k], those on the first power, `stay` and `flow`."""
    stay, count = step.stay, len(on_mixed)
    on_stay, on_flow = np.zeros(count), np.zeros(step.flow.shape)
    later, earlier = np.empty(count), np.empty(count)
    for i in range(count):
        later[i] = poisson[-1] * on_mixed[i]
    for k in range(len(poisson) - 2, -1, -1):
        power, weight = powers[k], poisson[k]
        for i in range(count):
            earlier[i] = weight * on_mixed[i] + stay[i] * later[i]
            on_stay[i] += power[i] * later[i]
        for r in range(len(runs)):
            flow, own = step.flow[runs[r, BAND]], on_flow[runs[r, BAND]]
            source, target = np.uint64(runs[r, SOURCE]), np.uint64(runs[r, TARGET])
            for i in range(np.uint64(runs[r, LENGTH])):
                earlier[source + i] += flow[source + i] * later[target + i]
                own[source + i] += power[source + i] * later[target + i]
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


# The stationary distributions of chains whose generators are held as bands (see `recursion`).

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


@kernel
def invert(matrix: Floats, inverse: Floats) -> None:
    """Gauss-Jordan elimination with pivoting, which destroys `matrix`."""
    size = len(matrix)
    for k in range(size):
        for j in range(size):
            inverse[k, j] = 1.0 if k == j else 0.0
    for k in range(size):
        # Swap the row with the largest pivot into place, and divide it by that pivot.
        best = k
        for row in range(k + 1, size):
            best = row if abs(matrix[row, k]) > abs(matrix[best, k]) else best
        pivot = matrix[best, k]
        for j in range(size):
            top, other = matrix[best, j] / pivot, inverse[best, j] / pivot
            matrix[best, j], inverse[best, j] = matrix[k, j], inverse[k, j]
            matrix[k, j], inverse[k, j] = top, other
        # Clear the pivot's column in the other rows.
        for row in range(size):
            factor = matrix[row, k] if row != k else 0.0
            for j in range(size):
                matrix[row, j] -= factor * matrix[k, j]
                inverse[row, j] -= factor * inverse[k, j]


# The Markov recursion along many lines, for any hazard and any chain, and its adjoint.
#
# A *line* is the path of one animal, as a run of steps. Along it, with h the team's hazard,
#
#     over a step    dα/ds = α (Q - diag(λ) h)
#     at a cue       α ← α diag(λ)
#
# `uniformisation` takes each step. The generator is held as *bands*: `switch[chain, band, state]`
# is the rate from a state to the one `offsets[band]` further on, cyclically. Phases in series make
# just one band.
#
# Lines run side by side as the *lanes* of a *bundle*, so that loops use vector instructions. A
# bundle's steps are stored row by row, and a vector over (state, lane) is flat.
#
# A line starts from the stationary distribution, unless it is among the last `len(stencil)`. Those
# start from α interpolated in a table that the earlier lines fill, as in `chains`.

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
def _rates_of(switch: Floats, cue_rate: Floats, chain: Ints) -> LaneRates:
    (_, bands, size), lanes = switch.shape, len(chain)
    rates = LaneRates(np.empty((bands, size * lanes)), np.empty(size * lanes))
    for k in range(size):
        for i in range(lanes):
            rates.cue[k * lanes + i] = cue_rate[chain[i], k]
            for band in range(bands):
                rates.switch[band, k * lanes + i] = switch[chain[i], band, k]
    return rates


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
        runs = runs_of(switch, offsets, lanes)
        for at in range(bundles[b, STEP], bundles[b, STEP] + bundles[b, ROWS] * lanes, lanes):
            step = step_of(rates, length[at : at + lanes], mean[at:], change[at:])
            poisson = poisson_weights(step.events)
            moved = mixed(powers_of(alpha, step, runs, len(poisson)), poisson, step.twist)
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
        on_rates = LaneRates(np.zeros(rates.switch.shape), np.zeros(count))
        runs, at_start = runs_of(switch, offsets, lanes), start[size * line : size * line + count]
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
            powers = powers_of(before, step, runs, len(poisson))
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
            on_first, on_stay, on_flow = powers_back(powers, step, runs, poisson, on_mixed)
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


STENCIL = 6  # rows of the table that an animal is interpolated from


@summing
def interpolate(table: Floats, start: Ints, weights: Floats, out: Floats) -> None:
    """Fill `out[animal]` from `table[cell]`, by polynomials down and across the table.

    `start[animal]` is the first cell of its stencil. `weights[animal, STENCIL + column]` holds the
    weights of the stencil's rows, and then those of the columns.
    """
    columns = np.uint64(weights.shape[1] - STENCIL)
    for a in range(len(start)):
        at, total = np.uint64(start[a]), 0.0
        for c in range(columns):
            down = 0.0
            for row in range(np.uint64(STENCIL)):
                down += weights[a, row] * table[at + row * columns + c]
            total += down * weights[a, np.uint64(STENCIL) + c]
        out[a] = total


@kernel
def interpolate_back(table: Floats, start: Ints, weights: Floats, pull: Floats) -> None:
    """The transpose of `interpolate`: spread `pull[animal]` over `table[cell]`, adding to it."""
    columns = np.uint64(weights.shape[1] - STENCIL)
    for a in range(len(start)):
        for row in range(np.uint64(STENCIL)):
            at, weight = np.uint64(start[a]) + row * columns, pull[a] * weights[a, row]
            for c in range(columns):
                table[at + c] += weight * weights[a, np.uint64(STENCIL) + c]


# The Op for the Markov recursion of MMPP. Its arrays are described above.

_DIFFERENTIABLE = 3  # the hazards, the rates of switching and the rates of cues


class _RecursionOp(KernelOp):
    def make_node(self, vector: TensorLike, *data: TensorLike) -> Apply:
        inputs = [*map(pt.as_tensor_variable, (vector, *data))]
        return Apply(self, inputs, [kind() for kind in self.outputs])

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[k < _DIFFERENTIABLE] * len(node.outputs) for k in range(len(node.inputs))]


class MarkovRecursion(_RecursionOp):
    """Its first output is log Σα at the end of each line. The rest serve the gradient."""

    kernel = staticmethod(carry)
    outputs = (pt.dvector,) * 4

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[TensorVariable]:
        pulled = _MarkovRecursionBack()(*inputs, *outputs[1:], cotangents[0])
        return [*pulled, *(disconnected_type() for _ in inputs[_DIFFERENTIABLE:])]


class _MarkovRecursionBack(_RecursionOp):
    kernel = staticmethod(carry_back)
    outputs = (pt.dmatrix, pt.dtensor3, pt.dmatrix)

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[TensorVariable]:
        raise NotImplementedError(f"This model holds {MarkovRecursion()}.")

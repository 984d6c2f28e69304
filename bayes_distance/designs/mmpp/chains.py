"""Simulate each animal's dives and cues, event by event."""

import bisect
import itertools
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from ...data.arrays import Floats, Integers
from ...data.errors import InputError
from ..dives.phases import Phases

MOST_EVENTS = 50_000_000
_MOST_SPELLS_IN_VIEW = 10_000  # of one animal in one state
_MOST_SPELLS_OF_TAGS = 2_000_000
_SPELLS_AT_ONCE = 256
_TOO_MANY = "values: they imply too many dives and cues to simulate. Rates are per second."


@dataclass(frozen=True)
class SimulatedChains:
    """A Markov chain for each animal. A *spell* is one stay in a state. Rates are per second."""

    switch: Floats  # [animal, from, to]: each row is in proportion to the rates of switching
    leave: Floats  # [animal, state]: the sum of the rates of switching from it
    cue_rate: Floats  # [animal, state]
    stationary: Floats  # [animal, state]: π, which solves π Q = 0 and Σ π = 1

    @classmethod
    def of(cls, eta: Floats, states: int) -> "SimulatedChains":
        """From link-scale parameters by (animal, parameter), in the order of `declare_chain`."""
        switch = np.zeros((len(eta), states, states))
        if states == 2:
            cycle, surface_fraction = np.exp(eta[:, 0]), expit(eta[:, 1])
            switch[:, 0, 1] = 1 / (cycle * surface_fraction)
            switch[:, 1, 0] = 1 / (cycle * (1 - surface_fraction))
        else:
            for at, (k, j) in enumerate(itertools.permutations(range(states), 2)):
                switch[:, k, j] = np.exp(eta[:, at])
        leave = switch.sum(axis=2)
        equations = np.swapaxes(switch - leave[:, :, None] * np.eye(states), 1, 2)
        right_side = np.zeros((len(eta), states, 1))
        equations[:, -1], right_side[:, -1] = 1.0, 1.0  # Σ π = 1 replaces one redundant equation
        stationary = np.linalg.solve(equations, right_side)[..., 0]
        return cls(switch, leave, np.exp(eta[:, -states:]), stationary)

    def in_phases(self, phases: Phases) -> "SimulatedChains":
        """These chains of two states, with each state divided into its phases."""
        if phases.is_exponential:
            return self
        switch = np.broadcast_to(phases.switch, (len(self.leave), *phases.switch.shape))
        leave = self.leave[:, phases.kind] * phases.switch.sum(axis=1)
        stationary = self.stationary[:, phases.kind] * phases.time_share
        return SimulatedChains(switch, leave, self.cue_rate[:, phases.kind], stationary)


def _pick(weights: Floats, rng: np.random.Generator) -> Integers:
    """A column for each row, with probabilities in proportion to `weights`."""
    totals = np.cumsum(weights, axis=1)
    luck = rng.uniform(size=(len(weights), 1)) * totals[:, -1:]
    return (totals[:, :-1] < luck).sum(axis=1)


def cue_times(
    chains: SimulatedChains, duration: Floats, rng: np.random.Generator
) -> tuple[Integers, Floats]:
    """The animal and time of every cue, in order, while each animal is in view for `duration`."""
    seconds = chains.stationary * duration[:, None]  # expected in each state
    events = (seconds * (chains.cue_rate + chains.leave)).sum()
    if not events < MOST_EVENTS or (seconds * chains.leave).max(initial=0) > _MOST_SPELLS_IN_VIEW:
        raise InputError(_TOO_MANY)
    state, clock = _pick(chains.stationary, rng), np.zeros(len(duration))
    in_view = np.arange(len(duration))
    animals, times = [in_view[:0]], [clock[:0]]
    while len(in_view):  # one spell for each animal that is still in view
        now, left = state[in_view], duration[in_view] - clock[in_view]
        with np.errstate(divide="ignore"):
            spell = rng.standard_exponential(len(in_view)) / chains.leave[in_view, now]
        watched = np.minimum(spell, left)
        cues = rng.poisson(chains.cue_rate[in_view, now] * watched)
        animals.append(np.repeat(in_view, cues))
        into_spell = rng.uniform(size=cues.sum()) * np.repeat(watched, cues)
        times.append(clock[animals[-1]] + into_spell)
        clock[in_view] += spell
        state[in_view] = _pick(chains.switch[in_view, now], rng)
        in_view = in_view[spell < left]
    animal, time = np.concatenate(animals), np.concatenate(times)
    # One key sorts faster than two: its whole part is the animal, and its fraction the time.
    order = np.argsort(animal + time / (2 * duration[animal]))
    return animal[order], time[order]


def gaps_between_cues(
    chains: SimulatedChains, counts: Integers, rng: np.random.Generator
) -> Floats:
    """For one animal after another, the seconds between `counts` + 1 of its cues in a row.

    At a cue, the state is distributed as π λ. Each later cue comes when ∫ λ dt has grown by a
    standard exponential variable, so only the spells need to be simulated.
    """
    at_cue = chains.stationary * chains.cue_rate
    with np.errstate(divide="ignore", invalid="ignore"):
        spells = counts / at_cue.sum(axis=1) * (chains.stationary * chains.leave).sum(axis=1)
    if not spells.sum() < _MOST_SPELLS_OF_TAGS:
        raise InputError(_TOO_MANY)
    if chains.leave.shape[1] == 1:
        return rng.standard_exponential(counts.sum()) / np.repeat(chains.cue_rate[:, 0], counts)
    gaps = []
    for animal, state in enumerate(_pick(at_cue, rng)):
        needed = np.cumsum(rng.standard_exponential(counts[animal]))
        gaps.append(np.diff(_times_to_reach(chains, animal, state, needed, rng), prepend=0.0))
    return np.concatenate(gaps)


def _times_to_reach(
    chains: SimulatedChains, animal: int, state: int, needed: Floats, rng: np.random.Generator
) -> Floats:
    """The seconds until ∫ λ dt is each of `needed`, for one animal that starts in `state`."""
    leave, cue_rate = chains.leave[animal], chains.cue_rate[animal]
    totals = np.cumsum(chains.switch[animal], axis=1)
    thresholds = (totals[:, :-1] / totals[:, -1:]).tolist()
    clock, times = 0.0, []
    while len(needed):
        path = []
        for luck in rng.uniform(size=_SPELLS_AT_ONCE).tolist():
            path.append(state)
            state = bisect.bisect(thresholds[state], luck)
        spells = rng.standard_exponential(len(path)) / leave[path]
        ends, reached = clock + np.cumsum(spells), np.cumsum(spells * cue_rate[path])
        due = needed[needed <= reached[-1]]
        spell = np.searchsorted(reached, due)
        times.append(ends[spell] - (reached[spell] - due) / cue_rate[path][spell])
        clock, needed = ends[-1], needed[len(due) :] - reached[-1]
    return np.concatenate(times)

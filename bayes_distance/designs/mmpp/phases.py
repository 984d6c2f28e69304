"""Bouts at the surface and below: their shape, and their simulation."""

import bisect
import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special
from scipy.special import expit

from ...data.arrays import Flags, Floats, Integers
from ...data.errors import InputError, choice, is_number

# The shape of bouts: each is a run of exponential *phases*, which keeps the process Markov.

KINDS = ("surface", "dive")
LEAST_CV, MOST_CV = 0.1, 5.0
REGULAR_CV = 0.2  # more regular bouts than these take much longer to fit, and change little
_CLOSE_ENOUGH = 0.05  # the relative error in a CV that a whole number of phases may leave
_EXPONENTIALS = 4  # in the mixture for a CV above 1
_SHORTEST = 0.02  # of the mean bout. A shorter phase would slow the recursion and change nothing
_SKEWED = 0.6, 1.3  # between these CVs, bouts may have both a peak and a long tail
_EM_STEPS = 300


@dataclass(frozen=True, eq=False)
class BoutShape:
    """The distribution of a bout's length over its mean, as a mixture of *branches*.

    A branch is a run of equal exponential phases, so its length has a gamma distribution.
    """

    weights: Floats
    phases: Integers
    means: Floats

    @classmethod
    def of_cv(cls, cv: float) -> "BoutShape":
        """The gamma distribution with this CV, or a close likeness."""
        shape = cv**-2
        whole = max(round(shape), 1)
        if abs(whole**-0.5 / cv - 1) <= _CLOSE_ENOUGH:
            return cls(np.ones(1), np.array([whole]), np.ones(1))
        if cv < 1:  # k - 1 or k phases of one rate, in the shares that give this CV (Tijms, 2003)
            k, square = math.ceil(shape), cv**2
            fewer = (k * square - math.sqrt(k * (1 + square) - k**2 * square)) / (1 + square)
            phases = np.array([k - 1, k])
            return cls(np.array([fewer, 1 - fewer]), phases, phases / (k - fewer))
        # A gamma variable of shape a < 1 is an exponential one times a Beta(a, 1 - a) one.
        with np.errstate(divide="ignore", invalid="ignore"):
            nodes, weights = special.roots_jacobi(_EXPONENTIALS, -shape, shape - 1)
        return cls._of(weights, np.ones(_EXPONENTIALS, dtype=np.int64), (nodes + 1) / (2 * shape))

    @classmethod
    def fitted(cls, lengths: Floats, cv: float) -> "BoutShape":
        """To bouts over their means, whose CV is `cv`.

        The CV says enough of regular bouts. For others, mixtures are fitted by EM, and the shape
        with the best BIC is chosen.
        """
        gamma = cls.of_cv(min(max(cv, REGULAR_CV), MOST_CV))
        if cv < _SKEWED[0]:
            return gamma
        mixtures = [gamma] if len(gamma.phases) == _EXPONENTIALS else []
        if cv > _SKEWED[1]:
            return mixtures[0]._improved(lengths)
        mixtures += [cls._of(np.ones(3), np.full(3, k), np.array([0.5, 1, 3])) for k in (2, 3)]
        shapes = [gamma, *(each._improved(lengths) for each in mixtures)]
        free = np.array([0, *(2 * len(each.phases) - 2 for each in mixtures)])
        fit = [special.logsumexp(each._log_terms(lengths), axis=1).sum() for each in shapes]
        return shapes[np.argmax(fit - free * math.log(len(lengths)) / 2)]

    @classmethod
    def _of(cls, weights: Floats, phases: Integers, means: Floats) -> "BoutShape":
        """Scaled to have a mean of 1."""
        weights, means = weights / weights.sum(), np.maximum(means, _SHORTEST * phases)
        return cls(weights, phases, means / (weights @ means))

    def _log_terms(self, lengths: Floats) -> Floats:
        """By (bout, branch): the log of the branch's weight times its density."""
        k, rate, t = self.phases, self.phases / self.means, lengths[:, None]
        return (
            np.log(self.weights * rate / special.gamma(k))
            + special.xlogy(k - 1, rate * t)
            - rate * t
        )

    def _improved(self, lengths: Floats) -> "BoutShape":
        """The weights and means that fit best."""
        shape = self
        for _ in range(_EM_STEPS):
            share = special.softmax(shape._log_terms(lengths), axis=1) + 1e-12
            shape = self._of(share.sum(axis=0), self.phases, lengths @ share / share.sum(axis=0))
        return shape

    @property
    def cv(self) -> float:
        """The coefficient of variation."""
        return math.sqrt(self.weights @ (self.means**2 * (1 + 1 / self.phases)) - 1)

    @property
    def branch(self) -> Integers:
        """By phase."""
        return np.repeat(np.arange(len(self.phases)), self.phases)

    @property
    def rank(self) -> Integers:
        """By phase: how many come before it in its branch."""
        return np.concatenate([np.arange(count) for count in self.phases])

    @property
    def rates(self) -> Floats:
        """By phase: the rate of leaving it."""
        return (self.phases / self.means)[self.branch]

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Lengths of bouts over their mean."""
        branch = rng.choice(len(self.weights), count, p=self.weights)
        return rng.gamma(self.phases[branch], (self.means / self.phases)[branch])


@dataclass(frozen=True, eq=False)
class Phases:
    """The phases of a bout at the surface, followed by those of a dive."""

    surface: BoutShape
    dive: BoutShape

    @property
    def shapes(self) -> tuple[BoutShape, BoutShape]:
        """In the order of `KINDS`."""
        return self.surface, self.dive

    @property
    def is_exponential(self) -> bool:
        """Whether these are the two states of Borchers and Langrock."""
        return len(self.kind) == 2

    @cached_property
    def kind(self) -> Integers:
        """By phase: 0 at the surface and 1 below."""
        return np.repeat([0, 1], [shape.phases.sum() for shape in self.shapes])

    @property
    def time_share(self) -> Floats:
        """By phase: its share of the time that is spent in its kind of bout."""
        return np.concatenate([each.weights[each.branch] / each.rates for each in self.shapes])

    @cached_property
    def switch(self) -> Floats:
        """The rates by (from, to), if both kinds of bout had a mean of 1."""
        entry = np.concatenate([s.weights[s.branch] * (s.rank == 0) for s in self.shapes])
        ends_bout: Flags = np.roll(entry > 0, -1)
        to_other_kind = entry * (self.kind[:, None] != self.kind)
        onward = np.where(ends_bout[:, None], to_other_kind, np.eye(len(entry), k=1))
        return np.concatenate([shape.rates for shape in self.shapes])[:, None] * onward

    def describe(self) -> str:
        """Their CVs, in words."""
        return f"{self.surface.cv:.2g} at the surface and {self.dive.cv:.2g} below"


EXPONENTIAL = Phases(BoutShape.of_cv(1), BoutShape.of_cv(1))


def read_phases(given: object) -> Phases:
    """From the argument `bout_cv`, unless that is "tags"."""
    if given is None:
        return EXPONENTIAL
    if is_number(given):
        given = dict.fromkeys(KINDS, given)
    if not isinstance(given, Mapping):
        raise InputError(
            f"bout_cv: {given!r} is neither 'tags' nor the CVs of the bouts' lengths. Give them as "
            "in {'surface': 0.5, 'dive': 0.3}."
        )
    for kind, cv in given.items():
        choice("bout_cv", kind, KINDS)
        if not is_number(cv) or not LEAST_CV <= cv <= MOST_CV:
            raise InputError(
                f"bout_cv['{kind}']: {cv!r} is not from {LEAST_CV:g} to {MOST_CV:g}. Give the "
                "standard deviation of the bouts' lengths over their mean. For bouts of fixed "
                "length, 0.2 is close enough."
            )
    return Phases(*(BoutShape.of_cv(float(given.get(kind, 1))) for kind in KINDS))


# Simulate each animal's dives and cues, event by event.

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


def bouts_within(
    chains: SimulatedChains,
    phases: Phases,
    at_surface: Flags,
    seconds: Floats,
    rng: np.random.Generator,
) -> tuple[Flags, Floats, Integers]:
    """Records of `seconds` that start `at_surface` or not, for two-state chains.

    Returns whether each bout is at the surface, its duration, and the bounds on each animal's.
    """
    cycles = seconds / (1 / chains.leave).sum(axis=1)
    if not 2 * cycles.sum() < _MOST_SPELLS_OF_TAGS:
        raise InputError(_TOO_MANY)
    surface, durations = [], []
    for animal, leave in enumerate(chains.leave):
        states = np.tile([0, 1] if at_surface[animal] else [1, 0], int(cycles[animal]) + 1)
        edges = np.zeros(1)
        while edges[-1] < seconds[animal]:
            spells = _relative_lengths(phases, states, rng) / leave[states]
            edges = np.append(edges, edges[-1] + np.cumsum(spells))
        durations.append(np.diff(edges[edges < seconds[animal]], append=seconds[animal]))
        surface.append(np.resize(states, len(durations[-1])) == 0)
    bounds = np.cumsum([0, *map(len, durations)])
    return np.concatenate(surface), np.concatenate(durations), bounds


def _relative_lengths(phases: Phases, states: Integers, rng: np.random.Generator) -> Floats:
    """The lengths of bouts in these two `states`, over their means."""
    if phases.is_exponential:
        return rng.standard_exponential(len(states))
    return np.choose(states, [shape.draw(len(states), rng) for shape in phases.shapes])

"""The shape of bouts: each is a run of exponential *phases*, which keeps the process Markov."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, special

from ...data.arrays import Flags, Floats, Integers
from ...data.errors import InputError, choice, is_number

KINDS = ("surface", "dive")
LEAST_CV, MOST_CV = 0.1, 5.0
REGULAR_CV = 0.2  # more regular bouts than these take much longer to fit, and change little
_CLOSE_ENOUGH = 0.05  # the relative error in a CV that a whole number of phases may leave
EXPONENTIALS = 4  # in the mixture for a CV above 1, unless a design needs its short bouts finer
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
    def of_cv(cls, cv: float, exponentials: int = EXPONENTIALS) -> "BoutShape":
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
            nodes, weights = special.roots_jacobi(exponentials, -shape, shape - 1)
        return cls._of(weights, np.ones(exponentials, dtype=np.int64), (nodes + 1) / (2 * shape))

    @classmethod
    def fitted(cls, lengths: Floats, cv: float, exponentials: int = EXPONENTIALS) -> "BoutShape":
        """To bouts over their means, whose CV is `cv`.

        The CV says enough of regular bouts. For others, mixtures are fitted by EM, and the shape
        with the best BIC is chosen.
        """
        gamma = cls.of_cv(min(max(cv, REGULAR_CV), MOST_CV), exponentials)
        if cv < _SKEWED[0]:
            return gamma
        mixtures = [gamma] if len(gamma.phases) == exponentials else []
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

    def draw_remainders(self, count: int, rng: np.random.Generator) -> Floats:
        """What is left of bouts that are met at random moments. Those favour the long bouts."""
        branch = rng.choice(len(self.weights), count, p=self.weights * self.means)
        whole = rng.gamma(self.phases[branch] + 1, (self.means / self.phases)[branch])
        return whole * rng.uniform(size=count)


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

    @property
    def offsets(self) -> Integers:
        """The generator's bands: how many phases further on, cyclically, a switch may lead."""
        source, target = np.nonzero(self.switch)
        return np.unique((target - source) % len(self.kind))

    @property
    def unit_rates(self) -> Floats:
        """`switch` by (band, phase), as `backend/recursion.py` holds a generator."""
        source = np.arange(len(self.kind))
        return self.switch[source, (source + self.offsets[:, None]) % len(source)]

    def up_again(self, t: float, up: float, down: float) -> float:
        """U(t) of `Surfacing.again`, for one pair of mean bouts."""
        rates = self.switch / np.array([up, down])[self.kind, None]
        carried = linalg.expm((rates - np.diag(rates.sum(axis=1))) * t)
        at_surface = self.kind == 0
        return float((self.time_share * at_surface) @ carried @ at_surface)

    def lengths(self, kind: Integers, rng: np.random.Generator, is_met: bool = False) -> Floats:
        """Those of bouts of each `kind` over their means, or what is left of them when met."""
        if self.is_exponential:
            return rng.standard_exponential(len(kind))
        draw = BoutShape.draw_remainders if is_met else BoutShape.draw
        return np.choose(kind, [draw(shape, len(kind), rng) for shape in self.shapes])

    def describe(self) -> str:
        """Their CVs, in words."""
        return f"{self.surface.cv:.2g} at the surface and {self.dive.cv:.2g} below"


EXPONENTIAL = Phases(BoutShape.of_cv(1), BoutShape.of_cv(1))


def read_phases(given: object, exponentials: int = EXPONENTIALS) -> Phases:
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
    return Phases(*(BoutShape.of_cv(float(given.get(kind, 1)), exponentials) for kind in KINDS))

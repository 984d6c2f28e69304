"""The likelihood of tracks under a Markov-modulated Poisson process (Borchers and Langrock, 2015).

An animal switches states by a Markov chain with generator Q, and gives cues at the rate λ in each.
The row vector α starts at the chain's stationary distribution where the animal comes into view:

    between cues    dα/dt = α (Q - diag(λ) h),   h = 1 - (1 - h1)(1 - h2)
    at a cue        α ← α diag(λ) Π_j (h_j if observer j saw it, else 1 - h_j)

A track has the density f = Σα where watching ends, and g(x) is 1 - Σα abeam with no cue seen. Both
are averaged over the kinds of animal. The classes are graphs: see `survey/expression.py`.
`../tracks/likelihood.py` divides f by esw, and `kernels/mmpp.py` is the accelerator.
"""

from typing import NamedTuple, Protocol

import pytensor.tensor as pt

from ...backend.kernel_op import Tensor
from ...backend.recursion import MarkovRecursion
from ...parameters.curves import CurveAt
from ...survey.expression import Array
from ..dives.likelihood import BoutTimes, DiveCycle, TagBouts
from ..tracks.likelihood import TINY, Mixture, Positions, Terms


class Chains(Protocol):
    """Markov chains, one for each row of covariates and kind of animal."""

    @property
    def log_cue_rate(self) -> Array:
        """By (chain, state)."""

    def switch_rates(self) -> Tensor:
        """Per second, by (chain, band, state), as `backend/recursion.py` holds a generator."""


class SurfaceAndDive(NamedTuple):
    """`Chains` whose states are the phases of the two kinds of bout (see `dives/phases.py`)."""

    bouts: DiveCycle | BoutTimes
    at_surface: Array  # by phase
    unit_rates: Array  # by (band, phase), if both kinds of bout had a mean of 1
    log_cue_rate: Array

    def switch_rates(self) -> Tensor:
        up, down = self.bouts.mean_bouts()
        return self.unit_rates / pt.where(self.at_surface, up[:, None, None], down[:, None, None])


class FreeSwitching(NamedTuple):
    """`Chains` with a parameter for each pair of states."""

    log_switch_rate: Array
    log_cue_rate: Array

    def switch_rates(self) -> Tensor:
        return pt.exp(self.log_switch_rate)


class Lines(NamedTuple):
    """The steps along which α is carried. `backend/recursion.py` says what each array holds."""

    offsets: Array
    bundles: Array
    chain: Array
    length: Array
    is_cue: Array
    place: Array
    cell: Array
    stencil: Array
    weights: Array

    def log_sums(self, hazard: Tensor, chains: Chains, log_speed: Tensor) -> Tensor:
        """log Σα at the end of each line, but for the probabilities of who saw its cues."""
        # Rates are per unit of distance, so that f is a density of the cues' forward distances.
        switch = chains.switch_rates() / pt.exp(log_speed[:, None, None])
        cue_rate = pt.exp(chains.log_cue_rate - log_speed[:, None])
        return MarkovRecursion()(hazard, switch, cue_rate, *self)[0]


class DivingAnimals(NamedTuple):
    """The animals, and each observer's part in their cues, where its hazard is neither 0 nor 1."""

    line: Array  # by (animal, kind)
    animal: Array  # by part, as are the rest
    row: Array  # with `node`, the part's place among the `Positions`
    node: Array
    saw: Array


class TagCues(NamedTuple):
    """Tags' cue times. A tag is a track with h = 1, given its first cue."""

    line: Array
    first_cue: Array  # a line with only that

    def log_likelihood(self, log_sum: Tensor) -> Tensor:
        """By tag, from log Σα by line."""
        return log_sum[self.line] - log_sum[self.first_cue]


class DivingCues(NamedTuple):
    """The design's `Cues`."""

    hazard: CurveAt
    positions: Positions
    chains: Chains
    log_speed: Array  # by chain, in recorded distance. It is 0 for a tag, whose steps are times
    lines: Lines
    kinds: Mixture
    columns: Array  # the line of an unseen animal, by (pattern, column, kind)
    tracked: DivingAnimals | None
    tags: TagCues | TagBouts | None

    def terms(self) -> Terms:
        hazard = self.hazard(*self.positions.true())
        log_sum = self.lines.log_sums(hazard, self.chains, self.log_speed)
        g = self.kinds.mean(-pt.expm1(log_sum[self.columns]))
        log_tracks = None
        if (tracked := self.tracked) is not None:
            h = hazard[tracked.row, tracked.node]
            who_saw = pt.log(pt.maximum(pt.where(tracked.saw, h, 1 - h), TINY))
            log_tracks = self.kinds.log_mean(log_sum[tracked.line])[tracked.animal].inc(who_saw)
        return Terms(g, log_tracks, self.tags and self.tags.log_likelihood(log_sum))

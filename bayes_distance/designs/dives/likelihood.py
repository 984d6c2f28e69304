"""What follows from bouts at the surface and below, as graphs (see `survey/expression.py`)."""

from typing import NamedTuple

import pytensor.tensor as pt

from ...backend.kernel_op import Tensor, Tensors
from ...backend.recursion import BLIND, MarkovRecursion
from ...survey.expression import LOG_LIKELIHOOD, Array
from ..tracks.likelihood import log_sum_exp
from .phases import Phases

ENDLESS = 40.0  # stands in for an infinite predictor, whose gradient would not be a number


def finite(linked: Tensor) -> Tensor:
    """A predictor that may be fixed at the edge of its range."""
    return pt.clip(linked, -ENDLESS, ENDLESS)


class DiveCycle(NamedTuple):
    """Two kinds of bout, given by their sum and the surface's share of it."""

    log_dive_cycle: Array
    logit_surface_fraction: Array

    def mean_bouts(self) -> tuple[Tensor, Tensor]:
        """The mean seconds at the surface and below."""
        cycle, logit = pt.exp(finite(self.log_dive_cycle)), finite(self.logit_surface_fraction)
        return cycle * pt.sigmoid(logit), cycle * pt.sigmoid(-logit)


class BoutTimes(NamedTuple):
    """Two kinds of bout, given by their means."""

    log_surface_time: Array
    log_dive_time: Array

    def mean_bouts(self) -> tuple[Tensor, Tensor]:
        """The mean seconds at the surface and below."""
        return pt.exp(finite(self.log_surface_time)), pt.exp(finite(self.log_dive_time))


class TagBouts(NamedTuple):
    """Tags' bouts. Those that ended are gamma variables, and each stretch's last was cut short.

    Whatever their true shape, a gamma likelihood estimates the mean bouts without bias.
    """

    bouts: DiveCycle | BoutTimes  # by tag
    ended: tuple[Array, Array]  # at the surface and below: the bouts that ended, over their CV²
    seconds: tuple[Array, Array]  # likewise their total length
    constant: Array
    tag: Array  # by stretch
    ends_at_surface: Array
    # The last bout outlasts its record if it is then in any of its phases. By (stretch, phase):
    log_weight: Array
    phases_ended: Array
    exposure: Array  # the phases that would end in that time, if bouts had a mean of 1

    def log_likelihood(self, log_sum: Tensor | None = None) -> Tensor:
        """By tag."""
        means, total = self.bouts.mean_bouts(), self.constant
        for mean, count, seconds in zip(means, self.ended, self.seconds, strict=True):
            total = total - count * pt.log(mean) - seconds / mean
        of_last = pt.where(self.ends_at_surface, means[0][self.tag], means[1][self.tag])
        expected = self.exposure / of_last[:, None]
        in_phase = self.log_weight + self.phases_ended * pt.log(expected) - expected
        return total[self.tag].inc(log_sum_exp(in_phase))

    def tensors(self) -> Tensors:
        return {LOG_LIKELIHOOD: self.log_likelihood()}


class InPhases(NamedTuple):
    """The Markov chain whose states are the phases of the two kinds of bout (see `phases.py`)."""

    at_surface: Array  # by phase
    unit_rates: Array  # by (band, phase), if both kinds of bout had a mean of 1
    offsets: Array  # by band

    @classmethod
    def of(cls, phases: Phases) -> "InPhases | None":
        """None for exponential bouts, which need no chain."""
        chain = cls(phases.kind == 0, phases.unit_rates, phases.offsets)
        return None if phases.is_exponential else chain

    def up_twice(self, up: Tensor, down: Tensor) -> Tensor:
        """The probability of being at the surface at two moments, for vectors of mean bouts.

        Those are in units of the time between the moments. To the recursion, each moment is a cue
        that only an animal at the surface can give, and nobody watches between them.
        """
        switch = self.unit_rates / pt.where(self.at_surface, up[:, None, None], down[:, None, None])
        count = up.shape[0]
        cue_rate = pt.ones((count, 1)) * self.at_surface[None, :]
        log_sum = MarkovRecursion()(
            pt.zeros((1, 1)),  # hazard
            switch,
            cue_rate,
            self.offsets,
            pt.stack([0, count, 0, 2])[None, :],  # one bundle, with two steps for every chain
            pt.arange(count),
            pt.concatenate([pt.zeros((count,)), pt.ones((count,))]),  # length
            pt.ones((2 * count,), "int64"),  # is_cue
            pt.full((2 * count, 2, 2), BLIND, "int64"),
            pt.full((2 * count,), -1, "int64"),  # no step fills a table, and no line reads one
            pt.zeros((0,), "int64"),
            pt.zeros((0, 0)),
        )[0]
        return pt.exp(log_sum)


class Surfacing(NamedTuple):
    """How the animals of each row surface, on average over the parts of a mixture."""

    bouts: DiveCycle | BoutTimes  # by (row, part)
    weights: Array  # by part
    phases: InPhases | None

    def at(self, rows: Tensor) -> "Surfacing":
        """The same for some rows."""
        return self._replace(bouts=type(self.bouts)(*(each[rows] for each in self.bouts)))

    def mean(self, by_part: Tensor) -> Tensor:
        """The mean over the parts, which are on the last axis."""
        return (by_part * self.weights).sum(axis=-1)

    def fraction(self) -> Tensor:
        """γ, the share of the animals that are at the surface."""
        up, down = self.bouts.mean_bouts()
        return self.mean(up / (up + down))

    def mean_times(self) -> Tensors:
        """The derived quantities `surface_time` and `dive_time`."""
        up, down = self.bouts.mean_bouts()
        return {"surface_time": self.mean(up), "dive_time": self.mean(down)}

    def again(self, t: Tensor) -> tuple[Tensor, Tensor]:
        """U(t) and 1 - U(t): that an animal which was at the surface is there, or is below.

        The times are by (row, any). For exponential bouts with the means s and d,

            U(t) = γ + (1 - γ) exp(-t / s - t / d).
        """
        up, down = (each[:, None, :] / t[:, :, None] for each in self.bouts.mean_bouts())
        fraction = self.fraction()[:, None]
        if self.phases is not None:
            twice = self.phases.up_twice(pt.flatten(up), pt.flatten(down)).reshape(up.shape)
            again = self.mean(twice) / fraction
            return again, 1 - again
        above, below, forgotten = up / (up + down), down / (up + down), 1 / up + 1 / down
        twice, once = above + below * pt.exp(-forgotten), -below * pt.expm1(-forgotten)
        return self.mean(above * twice) / fraction, self.mean(above * once) / fraction

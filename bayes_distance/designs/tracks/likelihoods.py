"""A design's likelihood and g(x) as functions of theta: from its formula, or its accelerator."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pandas as pd

from ...data.arrays import Floats
from ...ops.tensors import Tensor, pt
from ...parameters.vector import Values
from ...survey.expression import LOG_LIKELIHOOD, Expression
from ...survey.likelihood import Likelihood, VectorKernel
from ..field_errors.outside import joined_record
from .formula import Cues, Detection, TrackLikelihood
from .grid import END, Grid
from .sample import Batch, Sample
from .tabulation import LEAST_SAVING, Tabulated

POINTWISE, G = 2, 3  # what an accelerator returns after the value and the gradient

# From theta, g by (who is on watch, row, column) and the weights that make esw, to figures by row.
type OwnFigures = Callable[[Floats, Floats, Floats], Values]


class CueProcess(Protocol):
    """How cues arise, which is where the designs for tracks differ."""

    @property
    def sample(self) -> Sample:
        """The survey's animals and parameters."""

    def formula(self, batch: Batch, grid: Grid) -> Cues:
        """The record of the design's formula, for a batch."""

    @property
    def has_accelerator(self) -> bool:
        """Whether the next two methods can stand for the formula, given a built-in hazard."""

    def likelihood(self, batch: Batch, grid: Grid) -> Likelihood:
        """The accelerator of a batch's likelihood.

        Its kernel returns the value, the gradient, the pointwise terms and g[pattern, column]. Its
        first array of data holds settings, of which the last says whether to find the gradient.
        """

    def tabulated(self, batch: Batch, grid: Grid) -> Tabulated:
        """The same, with p interpolated between patterns. It gives g only with no gradient."""

    def own_figures(self, frame: pd.DataFrame, tabulate: bool) -> OwnFigures:
        """What the design derives for each row of `frame`, besides widths and probabilities."""

    def strength(self, frame: pd.DataFrame, radius: Floats) -> Callable[[Floats], Floats]:
        """A function from theta to the probability that each row's cue could be seen at all."""


def is_accelerated(process: CueProcess) -> bool:
    """Whether hand-written kernels stand for the formula. This is the one place that chooses."""
    search = process.sample.search
    has_field_errors = bool(search.field.declared) or process.sample.doubts is not None
    return search.hazard.has_kernel and process.has_accelerator and not has_field_errors


@dataclass(frozen=True, eq=False)
class Formula:
    """Makes the expression of a batch. With no animals it gives only g(x) and `p_detect`."""

    process: CueProcess
    batch: Batch
    grid: Grid

    def __call__(self) -> Expression:
        batch, sample = self.batch, self.process.sample
        cues = self.process.formula(batch, self.grid)
        strip = sample.spacing.strip(batch.patterns, self.grid)
        if not len(batch.pattern):
            return Expression(Detection(cues, strip))
        own = TrackLikelihood(
            cues=cues,
            strip=strip,
            pattern=batch.pattern,
            gradient=sample.spacing.gradient(
                batch.patterns.iloc[batch.pattern], batch.tracks.x[:, None]
            ),
            weight=batch.weight,
            animal=batch.order,
            zeros=np.zeros(len(batch.place)),
        )
        return Expression(joined_record(own, sample.outside.parts, sample.parameters))

    def log_p(self, theta: Tensor) -> Tensor:
        """log `p_detect` by pattern."""
        return pt.log(self().tensors(theta)["p_detect"])

    def __reduce__(self) -> tuple[object, ...]:
        return _Made, (self(),)  # a process holds closures, and an expression only arrays


@dataclass(frozen=True, eq=False)
class _Made:
    """A `Formula` that has been through a pickle."""

    expression: Expression

    def __call__(self) -> Expression:
        return self.expression

    def log_p(self, theta: Tensor) -> Tensor:
        return pt.log(self.expression.tensors(theta)["p_detect"])


def batch_likelihood(process: CueProcess, batch: Batch, grid: Grid, tabulate: bool) -> Likelihood:
    """The likelihood of a batch. Only an accelerator can `tabulate`."""
    formula = Formula(process, batch, grid)
    if not is_accelerated(process):
        return Likelihood.of(formula())
    make = process.tabulated if tabulate else process.likelihood
    return dataclasses.replace(make(batch, grid), expression=formula)


def sample_likelihood(process: CueProcess) -> Likelihood:
    """That of the survey. It is tabulated if that saves enough."""
    batch, grid = process.sample.batch, process.sample.search.grid
    if is_accelerated(process) and len(batch.patterns) > LEAST_SAVING:
        tabulated = batch_likelihood(process, batch, grid, tabulate=True)
        if isinstance(tabulated, Tabulated) and tabulated.saving >= LEAST_SAVING:
            return tabulated
    return batch_likelihood(process, batch, grid, tabulate=False)


def without_gradient(accelerator: Likelihood) -> Likelihood:
    """The same arrays, for a kernel that skips its backward pass."""
    settings, *arrays = accelerator.data
    settings = settings.copy()
    settings[-1] = False
    return dataclasses.replace(accelerator, data=(settings, *arrays))


def terms_and_g(likelihood: Likelihood, batch: Batch) -> Callable[[Floats], tuple[Floats, Floats]]:
    """A function from theta to the pointwise log-likelihood, and g by (pattern, column)."""
    if likelihood.is_generated:
        assert likelihood.expression is not None
        expression = Expression(likelihood.expression().record, differentiate=False)
        return lambda theta: ((found := expression(theta))[LOG_LIKELIHOOD], found["g"])
    value = without_gradient(likelihood)
    return lambda theta: (batch.in_survey_order((found := value.run(theta))[POINTWISE]), found[G])


def detection_functions(
    process: CueProcess, frame: pd.DataFrame, grid: Grid, tabulate: bool = False
) -> Callable[[Floats], Floats]:
    """A function from theta to g by (row of `frame`, column of the grid)."""
    batch = Batch.without_animals(frame)
    if not is_accelerated(process):
        expression = Formula(process, batch, grid)()
        return lambda theta: expression(theta)["g"]
    likelihood = without_gradient(batch_likelihood(process, batch, grid, tabulate))
    return lambda theta: likelihood.run(theta)[G]


def log_probabilities(process: CueProcess, frame: pd.DataFrame, grid: Grid) -> VectorKernel:
    """The accelerator of log p by row of `frame`, which has covariates, speed and watch."""
    rows = Batch.without_animals(frame.assign(**{END: 0.0}))
    accelerator = process.tabulated(rows, grid).log_probabilities()
    return dataclasses.replace(accelerator, formula=Formula(process, rows, grid).log_p)

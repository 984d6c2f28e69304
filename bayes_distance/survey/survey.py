"""A survey: everything that follows from a design and its arguments, whole and unchanging."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..data.arrays import Floats
from ..data.effort import Effort
from ..data.fieldwork import Fieldwork
from ..data.summary import DataSummary
from ..kernels.notice import NOTICE
from ..parameters.vector import Parameters
from .curves import CurveCheck
from .inputs import Inputs, review_tables
from .interfaces import Estimator, Predictions, Review, Simulator
from .likelihood import Likelihood
from .records import Labels
from .redesign import Redesign
from .restriction import Restriction
from .spec import Spec

if TYPE_CHECKING:  # Matplotlib is slow to import, and a fit does not need it
    from matplotlib.axes import Axes


def unchanged(arguments: dict[str, Any], saved_format: int) -> dict[str, Any]:
    """The migration of a design whose saved arguments have always meant the same."""
    return arguments


def as_given(survey: "Survey", changes: Mapping[str, Any]) -> Redesign:
    """The planned survey of a design in which no change of argument calls for another."""
    return Redesign(changes)


@dataclass(frozen=True)
class Design[S: Spec]:
    """A kind of survey: its names, and the functions that turn its arguments into a `Survey`.

    Attributes
    ----------
    name, label, title
        As in "mrds" for analysis files, "MRDS" for the class, and "mark-recapture distance survey".
    assemble
        Reads the data and builds the survey. Its second argument is true if the data are only
        placeholders, which carry covariates for a simulation and should not be judged.
    placeholders
        Makes such data, from arguments with no data and a table of covariates.
    summarised
        Derived quantities of its own that `fit.summary()` lists.
    set_by_tags
        How the names begin of the parameters that its `tags` inform.
    migrate
        Turns the arguments of a fit saved in an older format into today's for the same model.
    choices, redesign
        What `bd.plan` can vary besides the arguments, and how to simulate and analyse a survey
        with such changes to its fieldwork.
    """

    name: str
    label: str
    title: str
    spec: type[S]
    assemble: Callable[[S, bool], "Survey"]
    placeholders: Callable[[S, pd.DataFrame], pd.DataFrame]
    summarised: Sequence[str] = ()
    set_by_tags: tuple[str, ...] = ()
    migrate: Callable[[dict[str, Any], int], dict[str, Any]] = unchanged
    choices: tuple[str, ...] = ()
    redesign: Callable[["Survey", Mapping[str, Any]], Redesign] = as_given

    def survey(self, spec: S, priors: Mapping[str, Any] | None = None) -> "Survey":
        """The survey of real data. `priors` are those in force when a fit was saved."""
        NOTICE.working_on(f"the {self.label} likelihood")
        survey = self.assemble(spec.with_tables_read(), False)
        review_tables(survey.spec, survey.inputs, survey.fieldwork, survey.data_summary)
        for block in survey.parameters.blocks.values():
            if block.formula is not None:
                survey.data_summary.notes += block.formula.notes()
                survey.data_summary.warnings += block.formula.warnings()
        if priors is not None:
            survey.parameters.restore(priors)
        return survey


@dataclass(frozen=True)
class SampledLatents:
    """The likelihood given each animal's latent variables, for a model that samples them."""

    likelihood: Likelihood
    pointwise: Callable[[Floats], Floats]


@dataclass(frozen=True)
class Figure:
    """A plot that only one design has. `draw` takes the survey, draws of theta and an axes."""

    caption: str
    draw: Callable[["Survey", Floats, "Axes | None"], "Axes"]


@dataclass(frozen=True)
class DataTable:
    """A summary of data that only one design has, for the report."""

    caption: str
    make: Callable[[], pd.DataFrame]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Survey:
    """What a design hands to the rest of the package."""

    design: Design[Any]
    spec: Spec  # with its tables read
    inputs: Inputs
    effort: Effort | None
    fieldwork: Fieldwork
    description: str  # the design's settings, in a line
    data_summary: DataSummary
    labels: Labels
    parameters: Parameters
    likelihood: Likelihood  # with any latent variables integrated out
    estimator: Estimator
    simulator: Simulator
    predictions: Predictions
    review: Review
    # What the likelihood is of, as plain values. Fits are compared only if these are equal.
    modelled: Callable[[], object]
    from_outside: Sequence[str] = ()  # the parameters that a calibration or locations inform
    has_counts: bool = False  # whether a density model has added the counts to the likelihood
    latents: SampledLatents | None = None
    figures: Mapping[str, Figure] = field(default_factory=dict)
    tables: Mapping[str, DataTable] = field(default_factory=dict)  # by heading
    # Changes of arguments, by label, that `sensitivity` refits: assumptions that no prior varies.
    alternatives: Mapping[str, Mapping[str, object]] = field(default_factory=dict)
    # From theta to the detection intercept and α, where observers may be dependent on the line.
    intercept_and_alpha: Callable[[Floats], Floats] | None = None
    curve_checks: Sequence[CurveCheck] = ()  # of the curves that can be invalid
    restriction: Restriction | None = None  # on the parameters, beyond each one's own range

    @property
    def sampled_likelihood(self) -> Likelihood:
        """The likelihood that the sampler sees."""
        return self.likelihood if self.latents is None else self.latents.likelihood

    @property
    def sampled_factor(self) -> Likelihood:
        """All that the sampler multiplies the priors by: that likelihood, and any restriction."""
        likelihood = self.sampled_likelihood
        return likelihood if self.restriction is None else self.restriction.tapering(likelihood)

    def curve_faults(self, theta: Floats) -> list[str]:
        """Where each curve is invalid at these parameters, if any is."""
        return [fault for check in self.curve_checks if (fault := check.fault(theta))]

    def curve_steps(self, theta: Floats) -> list[str]:
        """A warning for each curve that is too abrupt to integrate at these parameters."""
        return [warning for check in self.curve_checks for warning in check.step_warnings(theta)]

    def changed(self, **arguments: object) -> "Survey":
        """The survey that other arguments give."""
        return self.design.survey(dataclasses.replace(self.spec, **arguments))  # type: ignore[arg-type]

    def __reduce__(self) -> tuple[object, ...]:
        # The parts hold closures and compiled code, so a copy is built afresh.
        return self.design.survey, (self.spec, self.parameters.to_record())

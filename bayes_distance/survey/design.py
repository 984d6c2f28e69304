"""What a design fills in. docs/developing/developing.md has a small example.

The builder calls `read`, `declare`, `read_covariates`, `bind` and `judge` in that order, and then
asks for the rest.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar

import pandas as pd

from ..data.arrays import Floats
from ..data.effort import Effort
from ..data.fieldwork import Fieldwork
from ..data.summary import DataSummary
from ..parameters.blocks import Parameter
from ..parameters.formula import Formula
from ..parameters.vector import Effect, Parameters, Values
from .curves import CurveCheck, Restriction
from .distributions import DistanceDistribution
from .expression import Graph
from .interfaces import Curves, Estimator, Figure, Labels, Predictor, Redesign, Remarks, Simulator
from .likelihood import Likelihood, Summed, followed_by
from .spec import Inputs, Spec, check_columns, read_inputs

type Formulas = Mapping[str, Formula]
type Frames = dict[str, pd.DataFrame]  # by parameter, the covariates that its formula learns from


class Design[S: Spec](ABC):
    """How the animals of one survey were observed."""

    name: ClassVar[str]  # in analysis files and saved fits, as in "mrds"
    label: ClassVar[str]  # that of its public class, as in "MRDS"
    title: ClassVar[str]  # as in "distance sampling survey"
    spec_class: ClassVar[type[Spec]]
    summarised: ClassVar[Sequence[str]] = ()  # its derived quantities that a summary lists
    choices: ClassVar[Sequence[str]] = ()  # what `bd.plan` can vary, besides the arguments
    settings: ClassVar[Sequence[str]] = ()  # the columns of `predictor` that are not covariates

    takes_terms: ClassVar[bool] = True
    members: Mapping[str, Any] = {}  # if it joins several surveys: see `Member`

    # Set by `read`.
    effort: Effort | None
    observers: list[str]

    # Set by `read_covariates`.
    population: pd.DataFrame  # the covariates that plots average over
    reach: float | None = None  # the largest distance, if formulas can use distance
    latents: Sequence[Effect] = ()  # variables of single animals, if they are sampled

    dives: Any = None  # how its animals dive, where that is modelled: see `designs/dives/`

    # Set by the builder. The columns that terms need in the `population`, with True for a factor:
    wanted_by_terms: Mapping[str, bool] = {}
    # What makes the terms' graphs, which add to its own observations or have further ones:
    added: Sequence[Callable[[], Graph]] = ()
    further: Sequence[Callable[[], Graph]] = ()

    # Set by `bind`.
    parameters: Parameters
    curve_checks: Sequence[CurveCheck] = ()  # of the curves that can be invalid
    restriction: Restriction | None = None  # on the parameters, beyond each one's own range
    # From theta to the detection intercept and α, where observers may be dependent on the line.
    intercept_and_alpha: Callable[[Floats], Floats] | None = None

    def __init__(self, spec: S, placeholders: bool) -> None:
        """`placeholders` are data that only carry the covariates for a simulation."""
        self.spec, self.summary = spec, DataSummary()
        self.inputs = self.open_tables(placeholders)
        if not placeholders:
            check_columns(self.spec, self.inputs)
        self.read()

    def open_tables(self, placeholders: bool) -> Inputs:
        """The tables, with the sightings in the standard form."""
        return read_inputs(self.spec, self.summary, placeholders)

    @abstractmethod
    def read(self) -> None:
        """Read the effort and the sightings. What is found goes in `summary`."""

    @abstractmethod
    def declare(self) -> list[Parameter]:
        """Its parameters, with their default formulas and priors."""

    @abstractmethod
    def read_covariates(self, formulas: Formulas) -> Frames:
        """Check the formulas of those parameters, and read the columns that they use."""

    def bind(self, with_priors: Callable[[object], Parameters]) -> None:
        """Take the parameters, which include the terms'."""
        self.parameters = with_priors(self.spec.priors)

    def judge(self) -> None:  # noqa: B027 (a design may have no doubts)
        """Warn of what is doubtful in the data, or refuse it. Placeholders are not judged."""

    @abstractmethod
    def graph(self) -> Graph:
        """Its output `log_likelihood` has a term for each observation in `labels`."""

    def with_terms(self, graph: Graph) -> Graph:
        """A graph of the design's own observations, with what the terms add and follow it with."""
        if self.added:
            graph = Summed((graph, *(make() for make in self.added)))
        return followed_by(graph, self.further)

    def total_with_terms(self, graph: Graph) -> Graph:
        """The same in total, for a `graph` that has summed its observations."""
        return followed_by(graph, [*self.added, *self.further])

    def likelihood(self) -> Likelihood:
        """That of all the observations, with any latent variables integrated out."""
        return Likelihood(lambda: self.with_terms(self.graph()))

    def given_latents(self) -> Likelihood | None:
        """The same given the `latents`, if there are any."""
        return None

    def require_likelihood(self) -> None:  # noqa: B027 (most designs always have one)
        """Refuse a survey that can be described, but whose likelihood is out of reach."""

    @abstractmethod
    def labels(self) -> Labels:
        """Those of its observations and observers."""

    @abstractmethod
    def modelled(self) -> object:
        """What the likelihood is of, as plain values. Fits are compared only if these are equal."""

    @abstractmethod
    def estimator(self) -> Estimator:
        """What turns the parameters into totals."""

    @abstractmethod
    def simulator(self) -> Simulator:
        """What makes new surveys."""

    @abstractmethod
    def predictor(self, frame: pd.DataFrame) -> Predictor:
        """A function from theta to predicted quantities, with an entry for each row of `frame`."""

    def curves(self) -> dict[str, Curves]:
        """The plots of those quantities, by kind."""
        return {}

    def distributions(self) -> dict[str, DistanceDistribution]:
        """The independent distances that it explains, by their names in `Replicate.arrays`."""
        return {}

    def figures(self) -> dict[str, Figure]:
        """Its other plots."""
        return {}

    def review(self, thetas: Floats, posterior: Values) -> Remarks:
        """Notes and warnings that need the posterior."""
        return Remarks()

    def quadrature_warnings(self, thetas: Floats) -> list[str]:
        """Warnings if its numerical integrals are not accurate at these values."""
        return []

    def alternatives(self) -> dict[str, Mapping[str, object]]:
        """Changes of arguments, by label, that `sensitivity` refits, since no prior varies them."""
        return {}

    @abstractmethod
    def fieldwork(self) -> Fieldwork:
        """How the tables were understood."""

    @abstractmethod
    def description(self) -> str:
        """Its settings, in a line."""

    def full_title(self) -> str:
        """A name for this survey that follows "a"."""
        return self.title

    def methods(self) -> list[str]:
        """Its sentences in the report. Works that they cite are in `report/references.md`."""
        return [f"The settings were: {self.description()}."]

    def redesign(self, changes: Mapping[str, Any]) -> Redesign:
        """How to simulate and analyse a planned survey with these changes to its fieldwork."""
        return Redesign(changes)

    @classmethod
    @abstractmethod
    def placeholders(cls, spec: S, covariates: pd.DataFrame) -> pd.DataFrame:
        """A table of sightings that carries each row of `covariates`."""

    @classmethod
    def migrate(cls, arguments: dict[str, Any], saved_format: int) -> dict[str, Any]:
        """The arguments of a fit that was saved in an older format, as today's."""
        return arguments

"""What the designs share whose observers record distances, and those that weight sightings."""

from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from ..abundance.density.likelihood import Counts, Exposure, read_exposure
from ..abundance.population import ObservationModel, StripSimulator
from ..abundance.tally import Tally
from ..abundance.weighting import Probabilities, Weighting
from ..backend.kernel_op import Tensor, Tensors
from ..data.arrays import Floats, Integers
from ..data.errors import InputError
from ..data.summary import named
from ..parameters.curves import Curve
from ..parameters.vector import Parameters, Values
from ..survey.curves import CurveCheck
from ..survey.design import Design, Formulas
from ..survey.expression import Expression, Graph
from ..survey.interfaces import Curves, Predictor
from ..survey.likelihood import Likelihood
from .distance_errors import BIAS, FieldErrors, FieldSpec, Spread
from .duplicates import Matches

RECORDED = "p_recorded"  # the density of records, on the scale of a detection function
CONFIGURATIONS = {
    "independent": "Two observers searched independently.",
    "trial": "Observer 2 set up trials for observer 1, whose sightings alone were counted.",
    "removal": "Observer 2 knew of observer 1's sightings, and recorded those that were missed.",
}


def curve_in_words(given: str | Curve, noun: str) -> str:
    """A key function or a hazard, as the report names it."""
    if isinstance(given, Curve):
        return f"the analyst's own {noun}, '{given.name}'"
    if given == "flexible":
        return f"a flexible {noun}, which is a decreasing curve of estimated shape"
    if given == "exponential":
        return f"the negative exponential {noun}"
    source = " (Becker and Quang, 2009)" if given == "gamma" else ""
    return f"the {named(given)} {noun}{source}"


class WithDistances[S: FieldSpec](Design[S]):
    """A design that can have errors in distances, and a gradient in density from the line."""

    # Set by `read`.
    tally: Tally
    field: FieldErrors
    spread: Spread | None  # of groups across the strip, if there is a gradient
    truncation: float
    rounding: float | None = None
    estimators: Sequence[str] = ()  # the observers whose errors a calibration can tell apart
    matches: Matches | None = None

    located: Floats | None = None  # tracked animals' distances, to plot under the gradient

    @property
    def unsighted(self) -> pd.DataFrame:
        """A row for each level of a factor that the `population` lacks, but that p is needed at."""
        return self.population[:0]

    def check_gradient_formulas(self, formulas: Formulas) -> None:
        """Refuse a habitat gradient that could not be told from the density model."""
        if self.field.gradient is None or not (self.field.is_habitat and self.spec.models_counts):
            return
        for name in formulas.keys() & {each.name for each in self.field.gradient.declared}:
            raise InputError(
                f"{formulas[name].where}: in a density model, a habitat gradient must be the same "
                "everywhere. Remove this formula, and put its covariates in that of group_density."
            )

    def check_curve(self, check: CurveCheck) -> None:
        """Refuse a user's curve that is invalid under its priors, and check it after each fit."""
        check.require_valid_under_priors()
        self.curve_checks = [*self.curve_checks, check]

    def bind(self, with_priors: Callable[[object], Parameters]) -> None:
        super().bind(with_priors)
        if self.spread is not None and self.spread.gradient.where:
            curve, y = self.spread.gradient, {"y": np.linspace(1e-9, 1, 101) * self.spread.right}
            self.check_curve(CurveCheck(curve, self.parameters, self.population, y, most=np.inf))

    def crowding(self, theta: Floats, frame: pd.DataFrame) -> Floats:
        """The strip's density over the region's, for each row of covariates."""
        if self.spread is None or not self.field.is_habitat:
            return np.ones(len(frame))
        return Expression(self.spread.mean_gradient(self.parameters, frame)).in_numpy(theta)["mean"]

    def with_field_curves(self, curves: dict[str, Curves]) -> dict[str, Curves]:
        """The `curves`, and those that show detection, the gradient and the records apart."""
        if not self.field.declared:
            return curves
        spread = self.spread
        detection = curves["detection"]
        detection.lines = {RECORDED: "Expected sightings, scaled"} | detection.lines
        detection.caption = (
            "Detection at each true distance, over a histogram of the recorded distances. The "
            "histogram should follow the expected sightings, which allow for the field errors."
        )
        if spread is not None:
            curves["gradient"] = Curves(
                "distance",
                detection.grid,
                detection.x_label,
                "Density, relative to the strip's mean",
                {"gradient": "Fitted gradient"},
                data=self.located,
                bins=np.linspace(spread.left, spread.right, 13),
                radial=spread.radial,
                data_label="Locations, scaled",
                caption="How the density of animals changes with distance, apart from detection.",
            )
        return curves

    def alternatives(self) -> dict[str, Mapping[str, object]]:
        return {} if self.matches is None else {**self.matches.alternatives()}

    def field_methods(self) -> list[str]:
        """The sentences on the field errors that the model allows for."""
        sentences, spec = [*self.summary.methods], self.spec
        if self.rounding is not None:
            sentences.append("Each recorded distance stood for the interval that rounds to it.")
        if self.field.are_noisy:
            sentences.append("Recorded distances had lognormal errors (Borchers et al., 2010).")
        if spec.has_prior(BIAS) and spec.of_terms["calibration"] is None:
            sentences.append("Recorded distances were corrected for a multiplicative bias.")
        if spec.gradient is not None:
            cause = "responsive movement" if spec.gradient == "movement" else "habitat"
            sentences.append(f"Density changed with distance because of {cause}.")
        if self.matches is not None:
            sentences.append(
                "Doubtful duplicates were weighted by their probability of being true."
            )
        return sentences


class WeightedDesign[S: FieldSpec](WithDistances[S]):
    """A design that models detection given the sightings, each of which stands for 1/p groups.

    It is the estimator's `Detectability`. Its `population` has a row for each modelled group.
    """

    rows: Integers  # the data's row for each group in the likelihood
    stands_for: Floats | None = None  # by modelled group, if some may be more than one sighting
    written: Mapping[str, Sequence[str]] = {}  # cells by transect, for a simulated density model

    @abstractmethod
    def probabilities(self, theta: Floats) -> Probabilities:
        """How detectable each modelled group was."""

    @abstractmethod
    def figure_tensors(self, theta: Tensor) -> Tensors:
        """See `Detectability`."""

    @abstractmethod
    def pointwise(self, theta: Floats) -> Floats:
        """Each observation's log-likelihood."""

    def assess(self, theta: Floats) -> tuple[Floats, Probabilities]:
        """`pointwise` and `probabilities`. A design may find the two at once."""
        return self.pointwise(theta), self.probabilities(theta)

    def own_results(
        self, thetas: Floats, results: Values, rng: np.random.Generator | None
    ) -> Values:
        """Further results by draw, given those so far."""
        return {}

    @abstractmethod
    def observation_model(self, population: pd.DataFrame, tally: Tally) -> ObservationModel:
        """How the observers watch copies of these groups, which have this tally's `sizes`."""

    @abstractmethod
    def extent(self, theta: Floats) -> float:
        """How many groups must be simulated for each one that is to be in the strip."""

    def estimator(self) -> Weighting:
        return Weighting(self.tally, self)

    def simulator(self) -> StripSimulator:
        return StripSimulator(self.inputs, self.tally, self.population, self)

    # What a density model needs.

    @cached_property
    def exposure(self) -> Exposure | None:
        """The covariates at which the counts need p, if they are modelled."""
        return self.read_exposure() if self.spec.models_counts else None

    def read_exposure(self) -> Exposure:
        """It is called once the `population` is known."""
        return read_exposure(self.tally, self.population, self.summary)

    @property
    def everyone(self) -> pd.DataFrame:
        """All the covariates that simulated groups can have."""
        return self.population if self.exposure is None else self.exposure.rows

    @property
    def unsighted(self) -> pd.DataFrame:
        """A row for each level of a factor that only transects with no sightings have."""
        return self.population[:0] if self.exposure is None else self.exposure.unsighted

    @abstractmethod
    def exposed(self) -> Graph:
        """By row of `everyone`: `p_detect`, and `p` if that of being counted is another."""

    @cached_property
    def exposed_p(self) -> Expression:
        """That graph as a function of theta."""
        return Expression(self.exposed)

    def log_p(self, theta: Floats) -> Floats:
        """The log of that p."""
        found = self.exposed_p(theta)
        with np.errstate(divide="ignore"):
            return np.log(found.get("p", found["p_detect"]))

    def with_counts(
        self, sightings: Likelihood, counts: Counts, joined: Likelihood, terms: Predictor
    ) -> Likelihood:
        """The `joined` likelihood of the two, or a quicker one. `terms` gives its outputs."""
        return joined

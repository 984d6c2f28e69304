"""What a design hands to the verbs, so that they need not know which design it is."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from ..backend.kernel_op import Tensor, Tensors
from ..data.arrays import Floats
from ..data.lookalikes import formula_names
from ..parameters.vector import Values

if TYPE_CHECKING:  # Matplotlib is slow to import, and a fit does not need it
    from matplotlib.axes import Axes


# The plain records that a design hands to checks, plots and reports.


@dataclass(frozen=True)
class Remarks:
    """Notes and warnings that need the posterior."""

    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()


class SlowToRefit(dict[str, object]):
    """Changed arguments in `Survey.alternatives`, which are judged at the posterior mode alone."""


@dataclass(frozen=True)
class Labels:
    """The labels along the axes of results.

    `observations` are the entries of the pointwise log-likelihood. A design that derives a
    quantity on an axis of its own names that axis in `dims`, and labels it in `coords`.
    """

    observations: Sequence[str]
    observers: Sequence[str]
    dims: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    coords: Mapping[str, Sequence[str]] = field(default_factory=dict)


@dataclass
class Replicate:
    """A survey, real or simulated, summarised for predictive checks.

    `arrays` have the same shapes in every replicate. `statistics` are named in plain words.
    `by_observation` holds one number for each observation, such as its distance: it is the value
    of the PyMC variable `survey`. `sightings` are the columns that a replicate draws anew, with a
    row for each sighting, for a user's own statistics.
    """

    arrays: Values
    statistics: dict[str, float]
    by_observation: Floats
    sightings: dict[str, np.ndarray] = field(default_factory=dict)
    by_species: np.ndarray | None = None  # with a model of density, counts by (transect, species)


@dataclass
class Curves:
    """One plot of predicted quantities against one covariate.

    `lines` maps outputs of `Predictions.predictor` to labels. `data` are drawn as a histogram with
    edges `bins`, scaled to the first line. `points` maps a line to the result of `shares_by_bin`.
    `given` maps a line that is of some groups only to the output that is the probability of being
    one. The report shows `caption`, or else its own for that kind of plot. It leaves out one
    that `is_assumed`, since the data had no part in it.
    """

    covariate: str
    grid: Floats
    x_label: str
    y_label: str
    lines: dict[str, str]
    data: Floats | None = None
    bins: Floats | None = None
    radial: bool = False
    points: dict[str, tuple[Floats, ...]] = field(default_factory=dict)
    reference: float | None = None
    given: dict[str, str] = field(default_factory=dict)
    caption: str = ""
    data_label: str = "Sightings, scaled"
    is_assumed: bool = False


@dataclass(frozen=True)
class Figure:
    """A plot of a design's or a term's own. `draw` takes draws of theta and an axes."""

    caption: str
    draw: Callable[[Floats, "Axes | None"], "Axes"]


@dataclass(frozen=True)
class DataTable:
    """A summary of a term's data, for the report."""

    caption: str
    make: Callable[[], pd.DataFrame]


# What a design supplies, so that fitting and the workflow need not know which design it is.
#
# *theta* is the vector of parameters on their link scales (see `parameters/vector.py`), and
# *thetas* has a row for each draw.

type Predictor = Callable[[Floats], Values]


class TotalInputs(Protocol):
    """What a survey's totals are made from in a PyMC model."""

    theta: Tensor
    variables: Tensors  # the parameters and the multipliers, by their names in the posterior
    detection: Tensors  # the result of `Estimator.detection_tensors`

    @property
    def plausible(self) -> Floats:
        """Thetas from an approximation to the survey's own posterior, at which to size errors."""

    def normal(self, name: str, by_stratum: bool) -> Tensor:
        """A new standard normal variable."""


class Estimator(Protocol):
    """From parameters to the numbers that people quote."""

    @property
    def tally(self) -> Any:
        """What the totals are made from, apart from detection: see `abundance/tally.py`."""

    @property
    def known_truths(self) -> Sequence[str]:
        """The results of `derive` that are fixed by theta, and so are a study's true values."""

    def derive(
        self, thetas: Floats, rng: np.random.Generator | None, given: Values | None = None
    ) -> Values:
        """The pointwise `log_likelihood` and the derived quantities, with draws on the first axis.

        With `rng`, counts of animals are drawn. Without it, they are expectations. `given` holds
        draws of any multipliers that are not to be taken from their priors.
        """

    def pointwise(self, theta: Floats) -> Floats:
        """Just each observation's log-likelihood."""

    def detection(self, theta: Floats) -> dict[str, float]:
        """Just `esw`, `g0` and `p_detect`, where the design has them, and quickly."""

    def detection_tensors(self, theta: Tensor) -> Tensors:
        """`detection` with exact gradients, and anything else that `total_tensors` will need."""

    def total_tensors(self, inputs: TotalInputs) -> Tensors:
        """The densities and abundances that `derive` draws, for a PyMC model."""

    def totals_by(
        self, by: list[str], thetas: Floats, posterior: Values, rng: np.random.Generator
    ) -> tuple[list[str], Values]:
        """The levels of the columns `by`, and abundance and density by (draw, level)."""

    def stands_for(self, thetas: Floats) -> Floats:
        """About how many groups each counted sighting stands for."""

    def region(self) -> object:
        """What the estimate is of, as plain values. Fits are averaged only if these are equal."""


class Simulator(Protocol):
    """From parameters to new surveys."""

    def simulate(
        self, theta: Floats, rng: np.random.Generator, population: Mapping[str, float]
    ) -> pd.DataFrame:
        """A table that the constructor reads. `population` may hold n_covered or group_density."""

    def observed(self) -> Replicate:
        """The survey itself, summarised for checks."""

    def replicate(self, theta: Floats, rng: np.random.Generator) -> Replicate | None:
        """A simulated survey like this one, or None if it would be too large to make."""


@runtime_checkable
class ScalesDensity(Protocol):
    """What `bd.plan` needs of the simulator of a design whose density is a parameter."""

    def scaled(self, theta: Floats, relative: Floats, rng: np.random.Generator) -> pd.DataFrame:
        """A table in which each transect's density is `relative` to the model's own."""


# How a planned survey differs from its pilot.

type Masking = Callable[[pd.DataFrame, np.random.Generator], pd.DataFrame]


@dataclass(frozen=True)
class Redesign:
    """Changed arguments for the model that is `simulated`, and further ones for its analysis.

    `recorded` turns a simulated table into what the planned observers would have written down.
    """

    simulated: Mapping[str, Any] = field(default_factory=dict)
    analysed: Mapping[str, Any] = field(default_factory=dict)
    recorded: Masking | None = None


def without_observer(formulas: Mapping[str, str] | None) -> dict[str, str]:
    """The formulas without their terms in `observer`, for a survey that has only one."""
    reduced = {}
    for name, text in (formulas or {}).items():
        kept = [term for term in _terms(text) if "observer" not in formula_names({name: term})]
        reduced[name] = f"~ {' + '.join(kept) or '1'}"
    return reduced


def _terms(formula: str) -> list[str]:
    """What lies between the plus signs that are outside any brackets."""
    terms, depth = [""], 0
    for letter in formula.strip().removeprefix("~"):
        depth += (letter == "(") - (letter == ")")
        if letter == "+" and not depth:
            terms.append("")
        else:
            terms[-1] += letter
    return [term.strip() for term in terms]

"""What a design supplies, so that fitting and the workflow need not know which design it is.

*theta* is the vector of parameters on their link scales (see `parameters/vector.py`), and *thetas*
has a row for each draw.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Protocol, runtime_checkable

import numpy as np
import pandas as pd

from ..data.arrays import Floats
from ..ops.tensors import Tensor, Tensors
from ..parameters.priors import Bounded
from ..parameters.vector import Values
from .distributions import DistanceDistribution
from .records import Curves, Remarks, Replicate

type Predictor = Callable[[Floats], Values]
type Review = Callable[[Floats, Values], Remarks]  # from thetas and the posterior, by draw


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
    def multipliers(self) -> Mapping[str, Bounded | float]:
        """What divides abundance, by its name in the posterior. `derive` draws from the priors."""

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


class Predictions(Protocol):
    """From parameters to detection at given covariates."""

    @property
    def population(self) -> pd.DataFrame:
        """The covariates that plots average over, as `predictor` takes them."""

    @property
    def settings(self) -> Sequence[str]:
        """The columns that `predictor` takes besides covariates and positions, such as speed."""

    def predictor(self, frame: pd.DataFrame) -> Predictor:
        """A function from theta to predicted quantities, with an entry for each row of `frame`."""

    def curves(self) -> dict[str, Curves]:
        """The plots of curves that suit this survey, by kind."""

    def distributions(self) -> dict[str, DistanceDistribution]:
        """The distances that the model explains, by their names in `Replicate.arrays`."""

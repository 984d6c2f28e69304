"""What only a fit of unmatched detections can show: which are likely to be one group."""

from typing import TYPE_CHECKING

import pandas as pd

from ...api.fit import Fit
from ...data.arrays import Floats
from ...inference.draws import thinned
from ...survey.survey import Figure, Survey
from .estimator import LineEstimator
from .line import Line

if TYPE_CHECKING:  # Matplotlib is slow to import, and a fit does not need it
    from matplotlib.axes import Axes

_DRAWS_FOR_PAIRINGS = 1000


def estimator_of(survey: Survey) -> LineEstimator[Line]:
    """The estimator, which holds the detections and the pairs."""
    assert isinstance(survey.estimator, LineEstimator)
    return survey.estimator


def _draw_pairings(
    survey: Survey,
    thetas: Floats,
    ax: "Axes | None",
    transect: str | None = None,
    span: tuple[float, float] | None = None,
) -> "Axes":
    from .plots import plot_pairings

    estimator, unit = estimator_of(survey), survey.inputs.units.distance
    probability = estimator.pair_probabilities(thinned(thetas, _DRAWS_FOR_PAIRINGS))
    return plot_pairings(estimator.survey, estimator.pairs, probability, unit, ax, transect, span)


PAIRINGS = Figure(
    "The busiest stretch of line. Links join detections that may be one animal.", _draw_pairings
)


class PairedFit(Fit):
    """The `Fit` of `LCE` and `Unmatched`."""

    def pairings(self) -> pd.DataFrame:
        return estimator_of(self._survey).pairings(thinned(self._thetas(), _DRAWS_FOR_PAIRINGS))

    def plot_pairings(
        self,
        ax: "Axes | None" = None,
        *,
        transect: str | None = None,
        span: tuple[float, float] | None = None,
    ) -> "Axes":
        return _draw_pairings(self._survey, self._thetas(), ax, transect, span)

    pairings.__doc__ = Fit.pairings.__doc__
    plot_pairings.__doc__ = Fit.plot_pairings.__doc__

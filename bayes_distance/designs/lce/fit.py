"""What only a two-camera fit can show: which detections are likely to be one animal."""

from typing import TYPE_CHECKING

import pandas as pd

from ...api.fit import Fit
from ...data.arrays import Floats
from ...inference.draws import thinned
from ...survey.survey import Figure, Survey
from .results import CameraEstimator

if TYPE_CHECKING:  # Matplotlib is slow to import, and a fit does not need it
    from matplotlib.axes import Axes

_DRAWS_FOR_PAIRINGS = 1000


def estimator_of(survey: Survey) -> CameraEstimator:
    """A two-camera survey's estimator, which holds its detections and its pairs."""
    assert isinstance(survey.estimator, CameraEstimator)
    return survey.estimator


def _pairings(survey: Survey, thetas: Floats) -> pd.DataFrame:
    return estimator_of(survey).pairings(thinned(thetas, _DRAWS_FOR_PAIRINGS))


def _draw_pairings(
    survey: Survey,
    thetas: Floats,
    ax: "Axes | None",
    transect: str | None = None,
    span: tuple[float, float] | None = None,
) -> "Axes":
    from .plots import plot_pairings

    flown, unit = estimator_of(survey).survey, survey.inputs.units.distance
    return plot_pairings(flown, _pairings(survey, thetas), unit, ax, transect, span)


PAIRINGS = Figure(
    "The busiest stretch of line. Links join detections that may be one animal.", _draw_pairings
)


class LCEFit(Fit):
    """The `Fit` of an `LCE`."""

    def pairings(self) -> pd.DataFrame:
        return _pairings(self._survey, self._thetas())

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

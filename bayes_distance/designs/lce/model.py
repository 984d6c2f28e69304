"""The public face of the LCE design."""

import math
import warnings
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any

from ...api.model import Model
from ...data.arrays import Floats
from ...data.errors import InputError, SurveyWarning, whole_number
from ...data.seeds import Seed, generator
from ...data.table import Columns, Source
from ...data.units import Units
from ...inference.mle import MLE
from ...survey.survey import Survey
from ..pairings.model import PairedModel
from .assembly import DESIGN
from .ccr import estimate
from .ccr_result import CCR
from .flocks import flock_warnings
from .likelihood import NoSum
from .results import CameraEstimator
from .spec import LCESpec

if TYPE_CHECKING:  # PyMC is slow to import
    from ...inference.graph import Tensors


def estimator_of(survey: Survey) -> CameraEstimator:
    """A two-camera survey's estimator, which holds its detections and its pairs."""
    assert isinstance(survey.estimator, CameraEstimator)
    return survey.estimator


class LCE(PairedModel):
    """Two cameras pass the same strip a lag apart, and nobody knows which detections match.

    Single detections are Poisson with rates a1 and a2, and each candidate pair has a weight that
    reflects how animals move and dive. The likelihood sums exactly over every pairing.

    Parameters
    ----------
    data : path or DataFrame
        One row for each detection: `position` along the transect, `camera`, and perhaps `size`.
    length : float or str, optional
        The length of a single transect. For several, give each an `effort`.
    half_width, lag, speed : float or str
        Each may instead be a column, with a value for each transect.
    max_move : float or str
        Detections farther apart than this cannot be one animal.
    diving : {"markov", "independent", "none"}
        "independent" is for a lag longer than the dive cycle.
    sections : table, optional
        Covariates along the line: `start`, `end`, the covariates, and `transect` if several.
    formulas, priors : dict, optional
        For `group_density`, `surface_fraction`, `movement`, `dive_cycle` and `perception`.
        With "markov", `priors` must give `dive_cycle`. `group_density` is the region's mean, and
        each stratum has its own density about it. The formula "~ 1" pools the strata.
    effort, strata, units, columns : optional
        As for `MRDS`.
    across : str, optional
        The column of signed positions across the strip, from its centre line. They make pairings
        clearer, and let denser surveys be fitted.

    Examples
    --------
    >>> import bayes_distance as bd
    >>> flown = dict(length=500, half_width=0.125, lag=20, speed="100 knots", max_move=0.4,
    ...              units={"distance": "km"}, priors={"dive_cycle": 110})
    >>> values = {"group_density": 2, "surface_fraction": 0.7, "movement": 0.01}
    >>> bd.LCE(bd.simulate("lce", values, seed=1, **flown), **flown).mle().converged
    True
    """

    _design = DESIGN

    def __init__(
        self,
        data: Source,
        length: float | str | None = None,
        *,
        half_width: float | str | None = None,
        lag: float | str | None = None,
        speed: float | str | None = None,
        max_move: float | str | None = None,
        diving: str = "markov",
        sections: Source | None = None,
        formulas: Mapping[str, str] | None = None,
        priors: Mapping[str, object] | None = None,
        effort: Source | Sequence[Source] | None = None,
        strata: str | None = None,
        units: Mapping[str, str] | None = None,
        columns: Columns | None = None,
        across: str | None = None,
    ) -> None:
        spec = LCESpec(
            data=data,
            length=length,
            half_width=half_width,
            lag=lag,
            speed=speed,
            max_move=max_move,
            across=across,
            diving=diving,
            sections=sections,
            formulas=formulas,
            priors=priors,
            effort=effort,
            strata=strata,
            units=units,
            columns=columns,
        )
        super().__init__(spec)

    def _require_sum(self) -> None:
        """PyMC would not need the sum over pairings until it samples, which is late to refuse."""
        if isinstance(missing := estimator_of(self._survey).sum_if_possible, NoSum):
            missing.refuse()

    @property
    def pymc_model(self) -> Any:  # a pm.Model, which no design may import
        self._require_sum()
        return super().pymc_model

    def build(
        self, name: str | None = None, values: Mapping[str, object] | None = None
    ) -> "Tensors":
        self._require_sum()
        return super().build(name, values)

    pymc_model.__doc__ = Model.pymc_model.__doc__
    build.__doc__ = Model.build.__doc__

    def mle(self) -> MLE:
        self._require_sum()
        return super().mle()

    mle.__doc__ = PairedModel.mle.__doc__

    def _warnings_at(self, theta: Floats) -> list[str]:
        estimator = estimator_of(self._survey)
        rates = estimator.rates
        return flock_warnings(estimator.survey, rates.cell_predictors(theta), rates.cells)

    def ccr(
        self,
        radius: float | str | None = None,
        resamples: int = 200,
        *,
        seed: Seed = None,
        executor: Executor | None = None,
        progressbar: bool = True,
    ) -> CCR:
        """Cluster capture-recapture, which works at any density.

        It maximises a Palm likelihood of the distances between detections along the line, and takes
        intervals from a parametric bootstrap. It takes no covariates, and `perception` must be
        fixed. A prior on `dive_cycle` widens the intervals. Of the other priors, only fixed values
        and the ranges of `surface_fraction` and `movement` count.

        Parameters
        ----------
        radius : float or str, optional
            Pairs up to this far apart are used. By default, and at most, half of each line.
        resamples : int
            The number of simulated surveys. With 0 there are no intervals.
        seed : int, optional
            The same seed gives the same intervals, on any executor.
        executor : concurrent.futures.Executor, optional
        progressbar : bool

        Returns
        -------
        CCR
            With `estimates`, `intervals`, a `table` of both, `converged` and `warnings`.

        Examples
        --------
        >>> import bayes_distance as bd
        >>> bd.example("lce").ccr(resamples=0).converged
        True
        """
        survey, rng = self._unchanged_survey("ccr"), generator(seed)
        count = whole_number("resamples", resamples, 0, 10**6)
        result = estimate(survey, estimator_of(survey), radius, count, rng, executor, progressbar)
        for warning in result.warnings:
            if warning not in survey.data_summary.warnings:  # those were given with the model
                warnings.warn(warning, SurveyWarning, stacklevel=2)
        return result

    @staticmethod
    def convert_movement(
        lag: float,
        *,
        movement: Any = None,
        mean_speed: Any = None,
        sigma_palm: Any = None,
    ) -> dict[str, Any]:
        """Give any one measure of movement, as a number or an array, and get all three.

        `movement` is in distance per √s, `mean_speed` is the mean displacement along the line over
        `lag` seconds divided by the lag, and `sigma_palm` is the σ of R's palm package, which
        scatters each of an animal's two detections about a centre: `movement` × √(lag / 2).

        Examples
        --------
        >>> import bayes_distance as bd
        >>> round(bd.LCE.convert_movement(200, movement=0.01)["sigma_palm"], 6)
        0.1
        """
        lag = Units(None).quantity(lag, "time", "lag")
        per_movement = {
            "movement": 1.0,
            "mean_speed": math.sqrt(2 / (math.pi * lag)),
            "sigma_palm": math.sqrt(lag / 2),
        }
        given = zip(per_movement.values(), (movement, mean_speed, sigma_palm), strict=True)
        found = [value / factor for factor, value in given if value is not None]
        if len(found) != 1:
            raise InputError(f"convert_movement: give exactly one of {', '.join(per_movement)}.")
        return {name: found[0] * factor for name, factor in per_movement.items()}

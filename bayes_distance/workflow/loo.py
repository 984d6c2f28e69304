"""Leave-one-out scores by Pareto-smoothed importance sampling, in bounded memory."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from scipy import special

from ..abundance.overdispersion import at_overdispersion, independent_units
from ..data.errors import InputError
from ..inference.draws import Draws
from ..inference.labelling import OBSERVED
from ..inference.pointwise import KEPT_ENTRIES
from ..survey.interfaces import Estimator
from ..survey.survey import Survey

if TYPE_CHECKING:
    from arviz_stats.utils import ELPDData

_OBSERVATIONS_AT_ONCE = 2500
_FEWEST_DRAWS = 400
_DRAWS_FOR_LINES = 2000


def loo_of(draws: Draws, observations: Sequence[str]) -> "ELPDData":
    """ArviZ's `loo`, with the observations in the given order.

    A very large survey is scored on evenly spaced draws. Each of its observations has so little
    influence that a few hundred are enough.
    """
    from arviz_stats import loo

    pointwise = draws.log_likelihood
    if set(observations) != set(pointwise["observation"].values):
        raise InputError(
            "compare: a fit's draws are of other observations than its input now gives, as an "
            "earlier release read it otherwise. Fit it again."
        )
    diagnostics = draws.record.diagnostics
    step = min(math.ceil(pointwise.size / KEPT_ENTRIES), max(diagnostics.draws // _FEWEST_DRAWS, 1))
    spaced = {"draw": slice(None, None, step)}
    pointwise = pointwise.isel(spaced).load()
    posterior = draws.posterior[["n_covered"]].isel(spaced)
    efficiency = min(step * diagnostics.ess / diagnostics.draws, 1.0)

    parts = []
    for first in range(0, len(observations), _OBSERVATIONS_AT_ONCE):
        block = pointwise.sel(observation=list(observations[first : first + _OBSERVATIONS_AT_ONCE]))
        groups = {"posterior": posterior, "log_likelihood": block.to_dataset(name=OBSERVED)}
        part = loo(xr.DataTree.from_dict(groups), pointwise=True, reff=efficiency)
        parts.append(replace(part, log_weights=None))
    return _joined(parts)


def loo_of_lines(survey: Survey, draws: Draws, overdispersion: float) -> "ELPDData":
    """The same, leaving out each line with all of its sightings.

    The draws are reweighted under the model's own overdispersion. The lines are then scored under
    the given one, so that several models' scores are on one scale.
    """
    from arviz_stats import loo

    thetas = draws.thetas(survey.parameters, _DRAWS_FOR_LINES)
    unit, diagnostics = independent_units(survey.estimator), draws.record.diagnostics

    def by_line(estimator: Estimator) -> xr.DataArray:
        sums = [np.bincount(unit, estimator.pointwise(theta)) for theta in thetas]
        return xr.DataArray([sums], dims=("chain", "draw", "observation"))

    own = by_line(survey.estimator).to_dataset(name=OBSERVED)
    efficiency = min(diagnostics.ess / len(thetas), 1.0)
    groups = xr.DataTree.from_dict({"posterior": own, "log_likelihood": own})
    score = loo(groups, pointwise=True, reff=efficiency)
    terms = by_line(at_overdispersion(survey.estimator, overdispersion))
    log_weights = score.log_weights.transpose(*terms.dims).values[0]
    scores = special.logsumexp(log_weights + terms.values[0], axis=0)
    return _joined([replace(score, elpd_i=score.elpd_i.copy(data=scores), log_weights=None)])


def _joined(parts: "list[ELPDData]") -> "ELPDData":
    """The score of all the parts' observations together."""
    by_observation = xr.concat([part.elpd_i for part in parts], "observation")
    return replace(
        parts[0],
        elpd=float(by_observation.sum()),
        se=math.sqrt(by_observation.size * float(by_observation.var(ddof=1))),
        p=sum(part.p for part in parts),
        n_data_points=by_observation.size,
        warning=any(part.warning for part in parts),
        elpd_i=by_observation,
        pareto_k=xr.concat([part.pareto_k for part in parts], "observation"),
    )

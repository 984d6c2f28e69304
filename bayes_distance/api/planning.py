"""Plan the next survey."""

import warnings
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor

from ..data.errors import InputError, SurveyWarning
from ..workflow.planning.results import SurveyPlan
from ..workflow.planning.study import WARNING, plan_survey
from ..workflow.values import GivenValues
from .fit import Fit
from .model import Model


def plan(
    source: Fit | Model,
    values: GivenValues = None,
    vary: Mapping[str, Sequence[object]] | None = None,
    change: float | None = None,
    runs: int = 200,
    seed: int = 0,
    executor: Executor | None = None,
    *,
    clumping: float | None = None,
    progressbar: bool = True,
) -> SurveyPlan:
    """The precision, bias and power of surveys that are yet to be made, by simulation.

    Each run simulates a survey on copies of the pilot's transects, with its covariates and group
    sizes, and analyses it with the pilot's model by a quick approximation to the posterior.

    Parameters
    ----------
    source : Fit or Model
        From a fit, each run draws its truth from the posterior. A model needs `values`.
    values : dict, optional
        The truth, as for `model.simulate`.
    vary : dict, optional
        Lists of alternatives, of which every combination is tried. "effort" is a multiple of the
        pilot's transects. The others are any of the model's arguments, such as "lag", "speed" or
        "truncation", and "observers" for their number. For tracks, "double_platform" is the share
        of effort with both platforms on watch.
    change : float, optional
        The relative change in density between two surveys, such as -0.3, for the power.
    runs, seed : int
        Run k has the same truth in every combination, and no result depends on the executor.
    executor : concurrent.futures.Executor, optional
    clumping : float, optional
        The CV of density between transects. From a fit, it is the pilot's by default. From
        `values` it is otherwise 0, with a warning.
    progressbar : bool

    Examples
    --------
    >>> result = bd.plan(fit, vary={"effort": [1, 4]}, change=-0.3, runs=2, progressbar=False)
    >>> result.table[["sightings", "cv", "power"]].shape
    (2, 3)
    """
    if not isinstance(source, Fit | Model) or isinstance(source, Fit) == (values is not None):
        raise InputError(
            "plan: give either a fit, whose posterior is the truth, or a model with `values`. To "
            "plan from a fit at values of your own, give fit.model."
        )
    model, draws = (source.model, source._draws) if isinstance(source, Fit) else (source, None)
    result = plan_survey(
        model._unchanged_survey("plan"),
        draws,
        values,
        vary=vary,
        change=change,
        clumping=clumping,
        runs=runs,
        seed=seed,
        executor=executor,
        progressbar=progressbar,
    )
    for finding in result.findings:
        if finding.startswith(WARNING):
            warnings.warn(finding.removeprefix(WARNING), SurveyWarning, stacklevel=2)
    return result

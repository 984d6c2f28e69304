"""The public functions that take several fits, or fit many times."""

import os
import warnings
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import overload

from ..abundance.density.surface import SIZE
from ..data.arrays import generator
from ..data.errors import InputError, SurveyWarning, mapping
from ..data.summary import waiting
from ..inference.mle import MLE
from ..workflow.comparison import AICComparison, Comparison, compare_draws, compare_mles
from ..workflow.planning.results import SurveyPlan
from ..workflow.planning.runs import WARNING, plan_survey
from ..workflow.studies import Study, SurveyMaker, plan_study, run_study
from ..workflow.values import GivenValues
from .fit import Fit
from .model import Model


@overload
def compare(fits: Mapping[str, Fit], *, seed: int = 0) -> Comparison: ...
@overload
def compare(fits: Mapping[str, MLE], *, seed: int = 0) -> AICComparison: ...
def compare(fits: Mapping[str, Fit | MLE], *, seed: int = 0) -> Comparison | AICComparison:
    """Rank fits of one survey by LOO, weight them by stacking, and average their abundance.

    LOO scores how well a model predicts the animals that were seen. Models can predict those
    equally well and still differ on how many were missed, and the findings say when they do.

    Results of `model.mle()` are ranked and weighted by AIC instead. Any that has no clear peak, or
    whose α is confounded with detection, is left out of the average.

    If the models have `overdispersion`, LOO leaves out whole transects and the weights are
    pseudo-BMA+. AIC then becomes QAIC.

    Examples
    --------
    >>> full = bd.example("mrds", independence="full").fit(seed=1, progressbar=False)
    >>> bd.compare({"limiting": fit, "full": full}).table.index[0]
    'limiting'
    """
    fits = mapping("compare", fits, "{'name': fit, 'other': fit}")
    mles = {name: each for name, each in fits.items() if isinstance(each, MLE)}
    of_mles = {name: each._survey for name, each in mles.items() if each._survey is not None}
    if len(of_mles) == len(fits) > 1:
        return compare_mles(of_mles, mles)
    if len(fits) < 2 or not all(isinstance(fit, Fit) for fit in fits.values()):
        raise InputError(
            "compare: give at least two fitted models, as {'name': fit, 'other': fit}. They must "
            "all come from fit, or all from mle."
        )
    surveys = {name: fit._survey for name, fit in fits.items()}
    if len({survey.has_counts for survey in surveys.values()}) > 1:
        plain = next(name for name, survey in surveys.items() if not survey.has_counts)
        raise InputError(
            f"compare: '{plain}' does not model the counts on transects and another does, so "
            "their scores are not on one scale. Give it formulas={'group_density': '~ 1'}."
        )
    if len({SIZE in survey.parameters.blocks for survey in surveys.values()}) > 1:
        plain = next(name for name, each in surveys.items() if SIZE not in each.parameters.blocks)
        raise InputError(
            f"compare: '{plain}' does not model the sizes of groups and another does, so their "
            f"scores are not on one scale. Give it the formula '~ 1' for {SIZE}."
        )
    with waiting("comparing the fits"):
        return compare_draws(
            surveys, {name: fit._draws for name, fit in fits.items()}, generator(seed)
        )


def study(
    model: Model,
    values: GivenValues = None,
    *,
    runs: int = 100,
    seed: int = 0,
    survey: SurveyMaker | None = None,
    fit_with: Mapping[str, Mapping[str, object]] | None = None,
    sampler: Mapping[str, float] | None = None,
    executor: Executor | None = None,
    path: str | os.PathLike[str] | None = None,
    progressbar: bool = True,
) -> Study:
    """Make many surveys, fit each, and score the estimates.

    Parameters
    ----------
    model : Model
        It simulates the surveys, and is fitted to them.
    values : dict, optional
        The truth, as for `model.simulate`. With no parameters in it, each run draws them from the
        priors, which is simulation-based calibration.
    runs, seed : int
        Run k has the seed (seed, k), so no result depends on the order or on the executor.
    survey : callable, optional
        Makes the surveys instead. It takes a NumPy generator, and returns a table and a dict of
        true values. For mask-and-fit runs: `lambda rng: (bd.mask(data, 0.5, seed=rng), {})`.
    fit_with : dict, optional
        Label to changed constructor arguments. Each is fitted to every survey. They do not change
        the simulation, so one that describes the data, such as `lag`, gets a warning.
    sampler : dict, optional
        Any of `draws`, `tune`, `chains` and `target_accept`.
    executor : concurrent.futures.Executor, optional
        Start a process pool with the `spawn` method. With the extra `dask`, it may be a `Client`.
    path : folder, optional
        Each finished run is saved there, and calling again runs only the rest and the failures. It
        is refused if the model, the values or the settings have changed. Runs from another release
        are kept, with a warning.
    progressbar : bool

    Examples
    --------
    >>> model = bd.example("mrds", independence="full")
    >>> values = {"detection_coef": [2, 0, -0.005, 0], "n_covered": 200}
    >>> bd.study(model, values, runs=2, progressbar=False).runs["truth"].max()
    np.float64(...)
    """
    if not isinstance(model, Model) or (survey is not None and values is not None):
        raise InputError("study: give a model that is not yet fitted, and either values or survey.")
    _refuse_joint(model, "study")
    plan = plan_study(model._unchanged_survey("study"), values, survey, fit_with, sampler, seed)
    return run_study(plan, runs, executor, path, progressbar)


def _refuse_joint(model: Model, verb: str) -> None:
    if model._survey.members:
        raise InputError(f"{verb}: it takes one survey at a time. Give one, as in fit['ship'].")


# Plan the next survey.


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
        of effort with both platforms on watch. See the notes.
    change : float, optional
        The relative change in density between two surveys, such as -0.3, for the power.
    runs, seed : int
        Run k has the same truth in every combination, and no result depends on the executor.
    executor : concurrent.futures.Executor, optional
    clumping : float, optional
        The CV of density between transects. From a fit, it is the pilot's by default. From
        `values` it is otherwise 0, with a warning.
    progressbar : bool

    Notes
    -----
    This is what the entries of `vary` do.

    `effort`
        New lines copy the lengths and covariates of the pilot's in each stratum. A single line with
        a `length` is made longer or shorter.
    Arguments about the fieldwork
        With another `lag`, `speed`, `half_width`, `truncation`, `left`, `bins`, `trials`,
        `configuration`, `multipliers`, `intervals` or `time_in_view`, the survey is simulated and
        analysed with that value. `max_move` follows the square root of the lag.
    `tags`
        So many tags are simulated, each for as long as one of the pilot's records of bouts.
    `observers`
        In MultiObserver they are the pilot's first ones, and any more are like its first. In MRDS
        and for tracks, 1 keeps observer 1 alone, and MRDS then assumes that g(0) is 1.
    Arguments about the model
        With other `priors`, `formulas`, `key` or `independence`, only the analysis changes.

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
    _refuse_joint(model, "plan")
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

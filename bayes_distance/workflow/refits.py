"""How much of the answer is the prior's, by refitting under alternatives."""

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..abundance.density.grid import Grid
from ..abundance.tables import describe, headline
from ..data.errors import InputError, mapping
from ..inference.draws import Draws
from ..inference.fitting import fit_survey
from ..inference.sampler import SamplerSettings, checked_settings
from ..parameters.blocks import Block
from ..parameters.priors import is_prior, plain_copy
from ..survey.survey import Survey
from .jobs import run_all
from .predictions import with_total_over
from .sensitivity import Sensitivity

if TYPE_CHECKING:
    from ..inference.changes import OwnGraph

AS_FITTED = "as fitted"


def refit_sensitivity[F](
    survey: Survey,
    draws: Draws,
    alternatives: object,
    executor: Executor | None,
    as_fit: Callable[[Survey, Draws, "OwnGraph | None"], F],
    grid: Grid | None = None,
    graph: "OwnGraph | None" = None,
) -> Sensitivity[F]:
    """See `Fit.sensitivity`. `as_fit` wraps each refit for the result's `fits`.

    `graph` is the PyMC model that was sampled, if the user had changed it.
    """
    if draws.record.origin != "own" and (graph is None or graph.is_changed()):
        raise InputError(
            "sensitivity: these draws are of a PyMC model that was changed or extended, and the "
            "fit no longer has that model as it was. A refit would lose the changes, and the loss "
            "would be blamed on the priors. Make them to `pymc_model` and fit again, or sample "
            "your own model under each alternative, or use sensitivity() with no arguments."
        )
    surveys = _alternative_surveys(survey, alternatives)
    graphs = {label: _graph_for(label, each, survey, graph) for label, each in surveys.items()}
    settings = checked_settings(**draws.record.settings, cores=None if executor is None else 1)
    jobs = [(surveys[label], graphs[label], settings) for label in surveys]
    done = dict(run_all(_refit, jobs, executor, None))
    refitted, failures = {}, []
    for position, label in enumerate(surveys):
        result = done[position]
        if isinstance(result, BaseException):
            failures.append(f"The refit '{label}' failed: {result}")
        else:
            refitted[label] = result
    scored = {AS_FITTED: draws} | refitted
    if grid is not None:
        scored = {k: with_total_over(grid, surveys.get(k, survey), v) for k, v in scored.items()}
    table = _estimates(scored)
    leans_on = _far_moved(table)
    fits = {label: as_fit(surveys[label], each, graphs[label]) for label, each in refitted.items()}
    return Sensitivity(table, failures + _findings(table, leans_on), None, leans_on, fits)


def _graph_for(
    label: str, alternative: Survey, survey: Survey, graph: "OwnGraph | None"
) -> "OwnGraph | None":
    if graph is None:
        return None
    from ..inference.changes import grafted  # PyMC is slow to import

    try:
        return grafted(graph.model, survey, alternative)
    except InputError as error:
        raise InputError(f"alternative '{label}': {error}") from None


def _refit(survey: Survey, graph: "OwnGraph | None", settings: SamplerSettings) -> Draws:
    if graph is None:
        return fit_survey(survey, settings)
    from ..inference.traces import fit_changed  # PyMC is slow to import

    return fit_changed(survey, graph.model, settings, progressbar=False)


def _alternative_surveys(survey: Survey, alternatives: object) -> dict[str, Survey]:
    surveys = {}
    for label, changes in mapping(
        "priors", alternatives, "{'label': {'parameter': prior}}"
    ).items():
        where = f"priors['{label}']"
        if label == AS_FITTED or is_prior(changes):
            raise InputError(
                f"{where}: give each alternative a label of its own, and a dict of priors."
            )
        priors = _merged(survey, mapping(where, changes, "{'parameter': bd.Prior(...)}"))
        try:
            surveys[label] = survey.changed(priors=plain_copy(priors, "priors"))
        except InputError as error:
            raise InputError(f"alternative '{label}': {error}") from None
    return surveys


def _is_by_term(value: object) -> bool:
    return isinstance(value, Mapping) and not is_prior(value)


def _merged(survey: Survey, changes: Mapping[str, Any]) -> dict[str, Any]:
    """The survey's priors with `changes`. A dict by term changes only its own terms."""
    blocks = survey.parameters.blocks

    def variable(name: str, value: object) -> str:
        """A vector's priors may be under the parameter's name, or its coefficients'."""
        is_vector = name in blocks and (blocks[name].parameter.vector or _is_by_term(value))
        return blocks[name].variable if is_vector else name

    priors = {variable(name, value): value for name, value in (survey.spec.priors or {}).items()}
    for given_name, value in changes.items():
        name = variable(given_name, value)
        block = blocks.get(name.removesuffix("_coef"))
        if _is_by_term(value) and priors.get(name) is not None and block is not None:
            before = _by_term(priors[name], block)
            kept = {
                key: prior for key, prior in before.items() if key.partition("[")[0] not in value
            }
            value = kept | dict(value)
        priors[name] = value
    return priors


def _by_term(priors: Any, block: Block) -> Mapping[str, object]:
    """A vector's priors as a dict, however they were given."""
    if _is_by_term(priors):
        return priors
    if isinstance(priors, list | tuple | np.ndarray):
        return dict(zip(block.labels, priors, strict=True))
    return dict.fromkeys(block.labels, priors)


def _estimates(fits: Mapping[str, Draws]) -> pd.DataFrame:
    main = headline(fits[AS_FITTED].posterior)
    rows = {
        label: describe(draws.posterior[main].values.ravel()) | {"converged": draws.converged}
        for label, draws in fits.items()
    }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis(main)
    table.insert(3, "change", table["median"] / table.loc[AS_FITTED, "median"] - 1)
    return table


def _far_moved(table: pd.DataFrame) -> list[str]:
    """A tenth of the interval's width is beyond Monte Carlo error, as is a fifth at its ends."""
    estimates = table[["median", "lower", "upper"]]
    base = estimates.loc[AS_FITTED]
    moves = (estimates - base).abs() / (base["upper"] - base["lower"])
    return list(table.index[(moves > [0.1, 0.2, 0.2]).any(axis=1)])


def _findings(table: pd.DataFrame, leans_on: list[str]) -> list[str]:
    findings = [
        f"Under '{label}', median {table.index.name} changes by {table.loc[label, 'change']:+.0%}, "
        f"and the upper limit by {table.loc[label, 'upper'] / table['upper'].iloc[0] - 1:+.0%}."
        for label in leans_on
    ]
    if not leans_on and len(table) > 1:
        findings.append("No alternative moves the estimate by much, relative to its uncertainty.")
    unconverged = table.index[~table["converged"]]
    return findings + [f"The fit '{label}' has not converged." for label in unconverged]

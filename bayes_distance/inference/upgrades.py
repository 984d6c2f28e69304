"""Draws that an earlier release made, beside the survey that today's reads from the same input."""

from typing import Any

import numpy as np
import xarray as xr

from ..data.arrays import Floats
from ..data.errors import InputError
from ..parameters.coding import EARLIER_CODING
from ..survey.survey import Survey
from .draws import Draws, thinned
from .fingerprint import FINGERPRINT, fingerprint
from .labelling import OBSERVED, as_dataset, axes_of, by_chain
from .mle import evaluate
from .variables import free_variables

_COMPARED_DRAWS = 250


def with_earlier_coding(arguments: dict[str, Any], saved_format: int) -> dict[str, Any]:
    """Saved arguments, with a mark on each formula whose factors may now be coded otherwise."""
    if saved_format >= 3 or not arguments.get("formulas"):
        return arguments
    formulas = {  # only an interaction, or the lack of an intercept, can tell the codings apart
        name: text + EARLIER_CODING if set(text) & set(":*/^0-") else text
        for name, text in arguments["formulas"].items()
    }
    return arguments | {"formulas": formulas}


def require_same_parameters(survey: Survey, draws: Draws) -> None:
    """Refuse a survey whose parameters are not those of the draws."""
    posterior, coords = draws.posterior, axes_of(survey)[1]
    blocks = survey.parameters.blocks.values()
    names = [block.variable for block in blocks if not block.is_fixed]
    for name in [*names, *(effect.name for effect in survey.parameters.effects)]:
        if name not in posterior:
            if "constant_data" in draws.idata.children and name in draws.idata["constant_data"]:
                continue
            raise InputError(f"the model would now have a parameter '{name}'.")
        for dim in posterior[name].dims[2:]:
            if list(posterior[dim].values) != list(coords.get(str(dim), ())):
                raise InputError(f"the entries of '{name}' would now be others.")


def likelihood_difference(survey: Survey, draws: Draws) -> list[str]:
    """How the survey's likelihood departs from the one that made the draws, in words."""
    today = evaluate(survey, draws.thetas(survey.parameters)[0])["log_likelihood"]
    if draws.is_too_large:
        saved, today = draws.total_log_likelihood()[:1], today.sum(keepdims=True)
    else:
        saved = draws.log_likelihood.values[0, 0]
    if today.shape != saved.shape:
        return [f"there are {len(today):,} observations in place of {len(saved):,}"]
    if not np.allclose(np.sort(today), np.sort(saved), rtol=0, atol=1e-3):
        return ["the likelihood is another"]
    return []


def differences(survey: Survey, draws: Draws) -> list[str]:
    """How today's survey departs from the one that made the draws, in words."""
    thetas, found = draws.thetas(survey.parameters), likelihood_difference(survey, draws)
    main = "abundance" if "abundance" in draws.posterior else "density"
    derived = survey.estimator.derive(thinned(thetas, _COMPARED_DRAWS), np.random.default_rng(0))
    if main not in derived:
        return [*found, f"there is no {main}"]
    with np.errstate(all="ignore"):
        then, now = np.log(draws.flat()[main]), np.log(derived[main])
        change = np.median(now) - np.median(then)
        if abs(change) > 0.01 + 4 * np.hypot(_error_of_median(now), _error_of_median(then)):
            found.append(f"the same parameters give {np.exp(change):.2g} times the {main}")
    return found


def _error_of_median(draws: Floats) -> float:
    lower, upper = np.quantile(draws, [0.16, 0.84])
    return float(1.25 * (upper - lower) / 2 / np.sqrt(len(draws)))


def renew_fingerprint(survey: Survey, draws: Draws) -> None:
    """Let `fit_from` know the draws of another release, whose numerical methods may differ."""
    idata = draws.idata
    fixed = idata["constant_data"].to_dataset() if "constant_data" in idata else xr.Dataset()
    numbers = {FINGERPRINT: (f"{FINGERPRINT}_dim_0", fingerprint(survey))}
    idata["constant_data"] = fixed.drop_vars(FINGERPRINT, errors="ignore").assign(numbers)


def add_pymc_variables(survey: Survey, draws: Draws) -> None:
    """Give draws of format 1 the free and observed variables that PyMC's functions look for."""
    posterior, idata = draws.posterior, draws.idata
    chains = posterior.sizes["chain"]
    raw = survey.parameters.raw_of_theta(draws.thetas(survey.parameters))
    free = by_chain(survey, free_variables(survey.parameters, raw), chains)
    idata["posterior"].dataset = free.assign(posterior.data_vars)[[*posterior, *free]]
    if list(draws.log_likelihood["observation"].values) == list(survey.labels.observations):
        observed = as_dataset(survey, {OBSERVED: survey.simulator.observed().by_observation})
        idata["observed_data"].dataset = idata["observed_data"].to_dataset().assign(observed)

"""Fits from PyMC's traces: of a model that a user has changed, or of anyone's model."""

import dataclasses
import math
import zlib

import numpy as np
import pymc as pm
import xarray as xr

from ..data.errors import InputError
from ..parameters.vector import Values
from ..survey.survey import Survey
from .draws import Draws
from .fingerprint import (
    ALL_TOTALS,
    FINGERPRINT,
    MULTIPLIER_FINGERPRINT,
    REGION_FINGERPRINT,
    has_fingerprint,
    multiplier_fingerprint,
    region_fingerprint,
)
from .fitting import prior_group
from .posterior import Sampled, complete
from .pymc_totals import total_shapes
from .sampler import SamplerSettings, sample_graph
from .storage import keeping_draws
from .variables import OBSERVED, all_free_groups, standard_name

_CHANGED = (
    "The PyMC model was changed. That shaped these draws, but is not part of the pointwise "
    "log-likelihood, the listed priors or a saved model."
)
_FOREIGN = (
    "These draws come from another PyMC model, whose other data and priors may have shaped them. "
    "That model is not kept, so the listed priors are the survey's own, and refits are refused."
)


def fit_changed(
    survey: Survey, model: pm.Model, settings: SamplerSettings, progressbar: bool
) -> Draws:
    """Sample the survey's PyMC model as the user left it."""
    if OBSERVED not in (variable.name for variable in model.observed_RVs):
        raise InputError(f"pymc_model: it no longer observes '{OBSERVED}'. Build the model again.")
    _refuse_discrete(model)
    data = {variable.name: variable.get_value() for variable in model.data_vars}
    trace = sample_graph(model, survey, settings, progressbar)
    with keeping_draws(lambda: trace):
        draws = trace["posterior"].to_dataset()
        draws = draws[[name for name in draws if name in model.named_vars]]
        sampled = _read(survey, draws, data, "", trace["sample_stats"].to_dataset())
        densities, warnings = _prior_densities(model, draws)
    ours = {*sampled.values, *sampled.fixed, *sampled.free, *_detection_names(survey)}
    ours |= set(survey.estimator.tally.multipliers.priors)
    sampled = dataclasses.replace(
        sampled,
        log_prior=_log_prior(survey, densities, ""),
        settings=settings.to_record(),
        origin="changed",
        added=draws[[name for name in draws if name not in ours]],
        notes=[_CHANGED],
        warnings=[*sampled.warnings, *warnings],
        groups={"prior": prior_group(survey, settings)} if _has_own_fixed(survey, sampled) else {},
    )
    return complete(survey, sampled, settings.seed, settings.cores)


def _has_own_fixed(survey: Survey, sampled: Sampled) -> bool:
    """Whether the fixed values are still the survey's, so that its prior draws apply."""
    own = survey.parameters.values(survey.parameters.fixed_raw())
    return all(np.array_equal(own[name], value) for name, value in sampled.fixed.items())


def _refuse_discrete(model: pm.Model) -> None:
    if discrete := [variable.name for variable in model.discrete_value_vars]:
        raise InputError(
            f"pymc_model: '{discrete[0]}' is discrete, and fit uses NUTS, which needs continuous "
            "variables. Sum it out of the model, or let PyMC choose the samplers: "
            "model.fit_from(pm.sample(model=model.pymc_model))."
        )


def _prior_densities(model: pm.Model, draws: xr.Dataset) -> tuple[xr.Dataset, list[str]]:
    """PyMC's log prior of each free variable. The fit is whole without it, but has a warning."""
    tree = xr.DataTree.from_dict({"posterior": draws[[each.name for each in model.free_RVs]]})
    initial_values = dict(model.rvs_to_initial_values)
    try:
        # PyMC cannot copy a model that has initial values, and the densities do not need them.
        model.rvs_to_initial_values.update(dict.fromkeys(initial_values))
        densities = pm.stats.compute_log_prior(
            tree, model=model, extend_inferencedata=False, progressbar=False
        )
    except Exception as error:
        warning = (
            f"PyMC could not compute the log prior ({error!r}), so sensitivity() cannot examine "
            "the priors. The draws and totals are whole."
        )
        return xr.Dataset(), [warning]
    finally:
        model.rvs_to_initial_values.update(initial_values)
    return densities, []


def fit_foreign(survey: Survey, trace: object, name: str | None) -> Draws:
    """See `Model.fit_from`."""
    if not isinstance(trace, xr.DataTree) or "posterior" not in trace.children:
        raise InputError("trace: it has no posterior group. Give the result of pm.sample().")
    groups = {group: node.to_dataset() for group, node in trace.children.items()}
    prefix, empty = "" if name is None else f"{name}::", xr.Dataset()
    _refuse_other_data(survey, groups.get("observed_data", empty), prefix)
    data = {str(key): array.values for key, array in groups.get("constant_data", empty).items()}
    draws = groups["posterior"].transpose("chain", "draw", ...)
    _refuse_interventions(survey, draws, data, prefix)
    stats, densities = (_at_draws(groups, group, draws) for group in ("sample_stats", "log_prior"))
    observed = _observed_parameters(survey, groups.get("observed_data", empty), prefix)
    sampled = _read(survey, draws, data | observed, prefix, stats)
    _refuse_other_detection(survey, sampled, draws, prefix)
    _refuse_other_likelihood(survey, data, prefix)
    # Surveys in one trace need independent errors in their counts, or a trend would look certain.
    seed = zlib.crc32(prefix.encode() + survey.observed().by_observation.tobytes())
    totals, warnings = _totals(survey, draws, data, prefix)
    sampled = dataclasses.replace(
        sampled,
        log_prior=_log_prior(survey, densities, prefix),
        settings=sampled.settings | {"seed": seed},
        origin="foreign",
        totals=totals,
        notes=[_FOREIGN],
        warnings=[*sampled.warnings, *warnings],
    )
    return complete(survey, sampled, seed, cores=None)


def _at_draws(groups: dict[str, xr.Dataset], group: str, draws: xr.Dataset) -> xr.Dataset:
    """A group at the posterior's own draws, which may have been thinned without it."""
    if group not in groups:
        return xr.Dataset()
    found = groups[group]
    for dim in ("chain", "draw"):
        if not np.isin(draws[dim], found[dim]).all():
            raise InputError(
                f"trace: its {group} lacks some of the posterior's draws. Select the same draws "
                "in every group, as with trace.isel(draw=...)."
            )
        if not np.array_equal(draws[dim], found[dim]):
            found = found.sel({dim: draws[dim]})
    return found


def _observed_parameters(survey: Survey, observed: xr.Dataset, prefix: str) -> Values:
    """The parameters that `pm.observe` has set. ArviZ keeps a scalar as a vector of one."""
    own_values = survey.parameters.values(survey.parameters.fixed_raw())
    own_values |= {name: np.ones(()) for name in survey.estimator.tally.multipliers.priors}
    found = {}
    for name, own in own_values.items():
        if prefix + name in observed:
            value = observed[prefix + name].values
            found[prefix + name] = value.reshape(own.shape) if value.size == own.size else value
    return found


def _end_to_end(array: xr.DataArray) -> np.ndarray:
    return array.values.reshape(-1, *array.shape[2:]).astype(float)


def _read(
    survey: Survey, draws: xr.Dataset, data: Values, prefix: str, stats: xr.Dataset
) -> Sampled:
    """The survey's parameters among a trace's `draws` and constant `data`."""
    parameters = survey.parameters
    own_values = parameters.values(parameters.fixed_raw())
    known = {block.variable for block in parameters.blocks.values() if block.is_fixed}
    values, fixed = {}, {}
    for name, own in own_values.items():
        if prefix + name in draws:
            values[name] = _end_to_end(draws[prefix + name])
            shape = values[name].shape[1:]
        elif prefix + name in data:
            fixed[name] = np.asarray(data[prefix + name], dtype=float)
            shape = fixed[name].shape
        elif name in known:
            fixed[name], shape = own, own.shape
        else:
            raise _missing(prefix + name, name, draws)
        if shape != own.shape:
            raise InputError(
                f"trace: '{prefix}{name}' has the shape {shape}, but this model's has {own.shape}. "
                "Call fit_from on the model that was built under that name."
            )
    for name, array in values.items():
        if not np.isfinite(array).all():
            raise InputError(
                f"trace: some draws of '{prefix}{name}' are not finite. Mend the model or the "
                "sampler's settings, and sample again."
            )
    if not values:
        raise InputError("trace: none of the survey's parameters varies in it. Use evaluate.")
    sizes = {group.name: len(group.entries) for group in all_free_groups(parameters) if group.dim}
    sizes |= {standard_name(effect): len(effect.levels) for effect in parameters.effects}
    free = {
        name: _end_to_end(draws[prefix + name])
        for name, size in sizes.items()
        if prefix + name in draws and draws[prefix + name].shape[2:] == (size,)
    }
    chains, length = draws.sizes["chain"], draws.sizes["draw"]
    multipliers, warnings = _multipliers(survey, draws, data, prefix)
    return Sampled(
        multipliers=multipliers,
        warnings=warnings,
        chains=chains,
        values=values,
        fixed=fixed,
        free=free,
        log_prior={},
        stats=stats,
        settings={"draws": length, "chains": chains},
    )


def _multipliers(
    survey: Survey, draws: xr.Dataset, data: Values, prefix: str
) -> tuple[Values, list[str]]:
    """The trace's draws of the multipliers, unless they were built with other priors."""
    priors, count = (
        survey.estimator.tally.multipliers.priors,
        draws.sizes["chain"] * draws.sizes["draw"],
    )
    found = {}
    for name, prior in priors.items():
        if prefix + name in draws:
            found[name] = _end_to_end(draws[prefix + name])
        elif prefix + name in data and data[prefix + name] != prior:
            found[name] = np.full(count, data[prefix + name], dtype=float)
    if found and data.get(prefix + MULTIPLIER_FINGERPRINT) != multiplier_fingerprint(survey):
        return {}, [
            "The trace's multipliers are not known to be those of this model, so this model's "
            "were drawn afresh from their priors. To use the trace's, call fit_from on the model "
            "that was built, and keep the trace's constant_data."
        ]
    for name, values in found.items():
        if not (np.isfinite(values) & (values > 0)).all():
            raise InputError(
                f"trace: some draws of '{prefix}{name}' are not positive, but it divides the "
                "totals. Give build a tensor that stays above zero."
            )
    return found, []


def _totals(
    survey: Survey, draws: xr.Dataset, data: Values, prefix: str
) -> tuple[Values, list[str]]:
    """The totals, if the model read one: its other terms may then have shaped their errors."""
    if prefix + REGION_FINGERPRINT not in data:
        return {}, []
    is_own = data[prefix + REGION_FINGERPRINT] == region_fingerprint(survey)
    if not is_own or prefix + ALL_TOTALS not in draws:
        return {}, [
            "The totals were drawn afresh, so they lack what the rest of the PyMC model says of "
            "them. To use the trace's, call fit_from on the model that was built, with the same "
            f"effort and multipliers, and keep '{prefix}{ALL_TOTALS}' in the trace."
        ]
    joined, totals = _end_to_end(draws[prefix + ALL_TOTALS]), {}
    for name, shape in total_shapes(survey).items():
        own, joined = np.split(joined, [math.prod(shape)], axis=1)
        totals[name] = own.reshape(-1, *shape)
    return totals, []


def _missing(sought: str, name: str, draws: xr.Dataset) -> InputError:
    owners = [str(key).rpartition("::")[0] for key in draws if str(key).split("::")[-1] == name]
    found = " or ".join(repr(owner or None) for owner in owners)
    remedy = f"Give name={found}." if owners else "Sample a model that holds this survey's build()."
    return InputError(f"trace: it has no '{sought}'. {remedy}")


def _log_prior(survey: Survey, densities: xr.Dataset, prefix: str) -> Values:
    """PyMC's log prior of each free variable, by block as in our own fits."""
    log_prior: Values = {}
    for group in all_free_groups(survey.parameters):
        block = group.block
        if group.dim is not None and prefix + block.variable in densities:  # one of our own fits
            log_prior[block.variable] = _end_to_end(densities[prefix + block.variable])
        if prefix + group.name not in densities:
            continue
        density = _end_to_end(densities[prefix + group.name])
        if group.dim is None:
            log_prior[block.variable] = density
        elif density.shape[1:] == (len(group.entries),):
            empty = np.zeros((len(density), len(block.priors)))
            log_prior.setdefault(block.variable, empty)[:, group.entries] = density
    return log_prior


def _detection_names(survey: Survey) -> list[str]:
    parameters = survey.parameters
    return list(survey.estimator.detection(parameters.theta_of_raw(parameters.median_raw())))


def _refuse_other_data(survey: Survey, observed: xr.Dataset, prefix: str) -> None:
    if prefix + OBSERVED not in observed:
        return
    theirs, ours = observed[prefix + OBSERVED].values, survey.observed().by_observation
    if not np.array_equal(theirs, ours):
        raise InputError(
            f"trace: its '{prefix}{OBSERVED}' is another survey's data. Call fit_from on the model "
            "that was built under that name."
        )


def _refuse_other_likelihood(survey: Survey, data: Values, prefix: str) -> None:
    name = prefix + FINGERPRINT
    if name in data and not has_fingerprint(survey, data[name]):
        raise InputError(
            "trace: it was drawn under another likelihood than this model's. The two differ in "
            "their data, effort, units, formulas or another argument that shapes the draws. Call "
            "fit_from on the model that was built under that name, or sample this one."
        )


def _refuse_interventions(survey: Survey, draws: xr.Dataset, data: Values, prefix: str) -> None:
    """`pm.do` turns a variable into data. On these, that cannot shape the survey's results."""
    if prefix + OBSERVED in data or prefix + OBSERVED in draws:
        raise InputError(
            f"trace: its model did not observe '{prefix}{OBSERVED}', so the draws owe nothing to "
            "the survey. Sample a model that holds build() as it was made."
        )
    for name in _detection_names(survey):
        if prefix + name in data:
            raise InputError(
                f"trace: '{prefix}{name}' was set, but it follows from the parameters, and neither "
                "the likelihood nor abundance reads it. Set the parameters instead."
            )


def _refuse_other_detection(
    survey: Survey, sampled: Sampled, draws: xr.Dataset, prefix: str
) -> None:
    """The trace's own detection shows whether these are the parameters that its likelihood saw."""
    first = {name: array[0] for name, array in sampled.values.items()}
    detection = survey.estimator.detection(survey.parameters.theta(sampled.fixed | first))
    for name, ours in detection.items():
        theirs = _end_to_end(draws[prefix + name])[0] if prefix + name in draws else ours
        # A formula and its accelerator differ by the error of their quadratures.
        if not np.isclose(theirs, ours, rtol=1e-4, equal_nan=True):
            raise InputError(
                f"trace: its first '{prefix}{name}' is {theirs:.6g}, but its parameters give "
                f"{ours:.6g} in this model. Call fit_from on the model that was built under that "
                "name, and keep the trace's constant_data."
            )

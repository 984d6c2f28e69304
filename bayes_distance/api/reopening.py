"""Make a `Fit` from a saved one, whatever today's release makes of its input."""

import dataclasses
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn
from warnings import warn

import numpy as np
import xarray as xr

from ..builder import build_survey, specify
from ..data.arrays import Floats
from ..data.errors import InputError, SurveyWarning
from ..data.repeats import occasion_once_guessed
from ..data.table import Source, Table
from ..inference import storage
from ..inference.draws import Draws, computed_on_demand, thinned
from ..inference.fingerprint import FINGERPRINT, fingerprint
from ..inference.mle import evaluate
from ..inference.variables import OBSERVED, as_dataset, axes_of, by_chain, free_variables
from ..joint.design import JointSpec
from ..parameters.curves import Curve
from ..parameters.formula import EARLIER_CODING
from ..survey.spec import Spec
from ..survey.survey import Overview, Survey
from ..version import __version__
from .fit import Fit
from .model import Model

# Draws that an earlier release made, beside the survey that today's reads from the same input.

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


def _differences(survey: Survey, draws: Draws) -> list[str]:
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
        observed = as_dataset(survey, {OBSERVED: survey.observed().by_observation})
        idata["observed_data"].dataset = idata["observed_data"].to_dataset().assign(observed)


# Make a `Fit` from a saved one, whatever today's release makes of its input.


class DrawsOnlyFit(Fit):
    """A saved fit whose survey cannot be built again. Its draws, tables and report remain."""

    def __init__(
        self, saved: storage.Specification, idata: xr.DataTree, overview: Overview
    ) -> None:
        self._saved, self.idata, self._overview = saved, idata, overview

    @property
    def model(self) -> NoReturn:
        raise InputError(f"model: this needs the survey itself. {self._overview.warnings[0]}")

    def save(self, path: str | os.PathLike[str]) -> None:
        storage.write(path, self._saved, self.idata)

    def report(
        self, path: str | os.PathLike[str], grid: Source | None = None, *, progressbar: bool = True
    ) -> Path:
        if grid is not None:
            raise InputError(f"grid: this needs the survey itself. {self._overview.warnings[0]}")
        from ..report.page import write_report  # Matplotlib is slow to import

        return write_report(self._overview, self._draws, None, path)


def reopen(
    model: type[Model],
    saved: storage.Specification,
    draws: Draws,
    saved_format: int,
    curves: Mapping[str, Curve],
) -> Fit:
    """The fit, with a warning if an earlier release read its input otherwise.

    `curves` are the user's own, by argument, which a file cannot hold.
    """
    design = model._design
    if missing := _missing_curves(saved, curves):
        needed = ", ".join(f"{name}=curve" for name in missing)
        warning = (
            f"This fit was made with your own curve '{', '.join(missing.values())}', and a file "
            "holds no code. Its draws and totals are whole. For checks, predictions, plots and "
            f"refits, open it with bd.load(path, {needed})."
        )
        warn(warning, SurveyWarning, stacklevel=3)
        return DrawsOnlyFit(saved, draws.idata, _overview(model, saved, draws, warning))
    places = _curves_of(saved)
    rewritten = [k for own, k in places if curves[k]._identity != own[k].get("graph")]
    for own, name in places:
        own[name] = curves[name]
    arguments = design.migrate(dict(saved.arguments), saved_format)
    arguments = with_earlier_coding(arguments, saved_format)
    spec = specify(design, arguments, "its specification")  # newer arguments take their defaults
    _refuse_paths(spec.arguments(), spec.tables)
    for _, member in spec.specs().values() if isinstance(spec, JointSpec) else ():
        _refuse_paths(member.arguments(), member.tables)
    if saved_format <= 2:
        spec = _with_occasion_declared(spec)
    release = draws.record.versions["bayes_distance"]
    lost_changes = draws.record.origin == "changed"
    if saved_format == storage.FORMAT_VERSION and release == __version__:
        survey = build_survey(design, spec, saved.priors)
        _refuse_other_curves(rewritten, survey, draws)
        return _as_fit(model._of(survey, lost_changes), draws)

    try:
        survey = build_survey(design, spec, saved.priors)
        require_same_parameters(survey, draws)
    except InputError as error:
        warning = (
            f"This fit was saved by version {release}, and today its input would be refused or "
            f"give another model: {error} Its draws and totals are as saved, and may be wrong for "
            "that reason. It cannot be checked or refitted, so mend the input and fit again."
        )
        warn(warning, SurveyWarning, stacklevel=3)
        migrated = dataclasses.replace(saved, arguments=spec.arguments())
        return DrawsOnlyFit(migrated, draws.idata, _overview(model, migrated, draws, warning))
    _refuse_other_curves(rewritten, survey, draws)
    fit = _as_fit(model._of(survey, lost_changes), draws)
    if warnings := _compare_with_today(survey, draws, release):
        warn(warnings[0], SurveyWarning, stacklevel=3)
        fit._overview = dataclasses.replace(
            fit._overview, warnings=[*warnings, *fit._overview.warnings]
        )
    else:
        renew_fingerprint(survey, draws)
    if saved_format == 1:
        add_pymc_variables(survey, draws)
    return fit


def _with_occasion_declared(spec: Spec) -> Spec:
    """Up to format 2, labels such as 2024 or 'spring' made a column the occasion."""
    with suppress(InputError):  # building the survey gives the cause
        if headers := occasion_once_guessed(spec.effort_tables()):
            spec = spec.changed(columns={**(spec.columns or {}), "occasion": headers})
    return spec


def _sections(saved: storage.Specification) -> list[dict[str, Any]]:
    """The arguments of its survey, or of each one in a joint model."""
    return [*saved.arguments.get("surveys", {}).values()] or [saved.arguments]


def _curves_of(saved: storage.Specification) -> list[tuple[dict[str, Any], str]]:
    """Where the user's curves belong: a survey's arguments, and a name among them."""
    return [
        (own, name)
        for own in _sections(saved)
        for name, value in own.items()
        if isinstance(value, dict) and storage.CURVE in value
    ]


def _missing_curves(saved: storage.Specification, curves: Mapping[str, Curve]) -> dict[str, str]:
    """The names of the fit's curves that were not given, by argument."""
    fitted = {name: own[name] for own, name in _curves_of(saved)}
    for name, curve in curves.items():
        if name not in fitted:
            raise InputError(f"{name}: this fit has no curve of your own as its {name}. Remove it.")
        if not isinstance(curve, Curve) or list(curve.priors) != list(fitted[name]["priors"]):
            raise InputError(
                f"{name}: this is not the curve that was fitted. Give a bd.Curve with the "
                f"parameters {', '.join(fitted[name]['priors'])}, in that order."
            )
    return {name: value[storage.CURVE] for name, value in fitted.items() if name not in curves}


def _refuse_other_curves(rewritten: list[str], survey: Survey, draws: Draws) -> None:
    """A curve whose graph is not known to be the fitted one must give the same likelihood."""
    if rewritten and likelihood_difference(survey, draws):
        raise InputError(
            f"{', '.join(rewritten)}: this is not the curve that was fitted, as it gives another "
            "likelihood at the same draws. Give the same function. If it is the same, the fit is "
            "from an earlier release that computed it otherwise: fit it again."
        )


def _as_fit(model: Model, draws: Draws) -> Fit:
    if draws.is_too_large:
        thetas, chains = draws.thetas(model._survey.parameters), draws.posterior.sizes["chain"]
        draws.idata["log_likelihood"] = computed_on_demand(model._survey, thetas, chains)
    return model._fit_class(model, draws.idata)


def _refuse_paths(arguments: dict[str, Any], tables: tuple[str, ...]) -> None:
    """A saved fit holds its tables, and never names a file."""
    for name in tables:
        entries = arguments[name] if isinstance(arguments[name], list) else [arguments[name]]
        if not all(entry is None or isinstance(entry, Table) for entry in entries):
            raise InputError(f"its '{name}' is not a table. The file is damaged.")


def _compare_with_today(survey: Survey, draws: Draws, release: str) -> list[str]:
    differences = _differences(survey, draws)
    if not differences:
        return []
    return [
        f"This fit was saved by version {release}, and its input would now be read or totalled "
        f"differently: {', and '.join(differences)}. Its draws and totals are as saved, while "
        "checks, predictions and plots use today's reading. Run fit.model.fit() to correct it."
    ]


def _overview(
    model: type[Model], saved: storage.Specification, draws: Draws, warning: str
) -> Overview:
    """What can be said of a survey from its saved arguments alone."""
    design, units = model._design, _sections(saved)[0]["units"] or {}
    posterior = draws.posterior
    return Overview(
        title=design.title,
        heading=f"{design.label}: the draws of a saved fit",
        source=_sections(saved)[0]["data"].name,
        distance_unit=units.get("distance", "distance units"),
        area_unit=units.get("area", f"{units.get('distance', 'distance unit')}²"),
        variables=[
            f"{name}_coef" if f"{name}_coef" in posterior else name for name in saved.priors
        ],
        summarised=design.summarised,
        warnings=[warning],
    )

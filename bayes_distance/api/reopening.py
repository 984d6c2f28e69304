"""Make a `Fit` from a saved one, whatever today's release makes of its input."""

import dataclasses
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn
from warnings import warn

import xarray as xr

from ..data.errors import InputError, SurveyWarning
from ..data.repeats import occasion_once_guessed
from ..data.table import Source, Table
from ..inference import storage, upgrades
from ..inference.draws import Draws
from ..inference.pointwise import computed_on_demand
from ..parameters.curves import Curve
from ..survey.overview import Overview
from ..survey.spec import Spec
from ..survey.survey import Survey
from ..version import __version__
from .fit import Fit
from .model import Model, complete_arguments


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

    def report(self, path: str | os.PathLike[str], grid: Source | None = None) -> Path:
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
    rewritten = [k for k, v in curves.items() if v._identity != saved.arguments[k].get("graph")]
    saved = dataclasses.replace(saved, arguments=saved.arguments | dict(curves))
    arguments = design.migrate(dict(saved.arguments), saved_format)
    arguments = upgrades.with_earlier_coding(arguments, saved_format)
    # An argument that is newer than the fit takes its default.
    arguments = complete_arguments(model, arguments, "its specification")
    _refuse_paths(arguments, design.spec.TABLES)
    if saved_format <= 2:
        arguments = _with_occasion_declared(design.spec(**arguments))
    spec, release = design.spec(**arguments), draws.record.versions["bayes_distance"]
    lost_changes = draws.record.origin == "changed"
    if saved_format == storage.FORMAT_VERSION and release == __version__:
        survey = design.survey(spec, saved.priors)
        _refuse_other_curves(rewritten, survey, draws)
        return _as_fit(model._of(survey, lost_changes), draws)

    try:
        survey = design.survey(spec, saved.priors)
        upgrades.require_same_parameters(survey, draws)
    except InputError as error:
        warning = (
            f"This fit was saved by version {release}, and today its input would be refused or "
            f"give another model: {error} Its draws and totals are as saved, and may be wrong for "
            "that reason. It cannot be checked or refitted, so mend the input and fit again."
        )
        warn(warning, SurveyWarning, stacklevel=3)
        migrated = dataclasses.replace(saved, arguments=arguments)
        return DrawsOnlyFit(migrated, draws.idata, _overview(model, migrated, draws, warning))
    _refuse_other_curves(rewritten, survey, draws)
    fit = _as_fit(model._of(survey, lost_changes), draws)
    if warnings := _compare_with_today(survey, draws, release):
        warn(warnings[0], SurveyWarning, stacklevel=3)
        fit._overview = dataclasses.replace(
            fit._overview, warnings=[*warnings, *fit._overview.warnings]
        )
    else:
        upgrades.renew_fingerprint(survey, draws)
    if saved_format == 1:
        upgrades.add_pymc_variables(survey, draws)
    return fit


def _with_occasion_declared(spec: Spec) -> dict[str, Any]:
    """Up to format 2, labels such as 2024 or 'spring' made a column the occasion."""
    with suppress(InputError):  # building the survey gives the cause
        if headers := occasion_once_guessed(spec.effort_tables()):
            spec = dataclasses.replace(spec, columns={**(spec.columns or {}), "occasion": headers})
    return spec.arguments()


def _missing_curves(saved: storage.Specification, curves: Mapping[str, Curve]) -> dict[str, str]:
    """The names of the fit's curves that were not given, by argument."""
    fitted = {
        name: value
        for name, value in saved.arguments.items()
        if isinstance(value, dict) and storage.CURVE in value
    }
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
    if rewritten and upgrades.likelihood_difference(survey, draws):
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
    differences = upgrades.differences(survey, draws)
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
    design, units = model._design, saved.arguments["units"] or {}
    posterior = draws.posterior
    return Overview(
        title=design.title,
        heading=f"{design.label}: the draws of a saved fit",
        source=saved.arguments["data"].name,
        distance_unit=units.get("distance", "distance units"),
        area_unit=units.get("area", f"{units.get('distance', 'distance unit')}²"),
        variables=[
            f"{name}_coef" if f"{name}_coef" in posterior else name for name in saved.priors
        ],
        summarised=design.summarised,
        warnings=[warning],
    )

"""Which MRDS model the arguments ask for, and its parameters. docs/mrds.md explains the priors."""

import dataclasses
from collections.abc import Mapping

import pandas as pd

from ...abundance.density.exposure import with_unsighted
from ...abundance.density.terms import DensityTerms
from ...data.errors import InputError, choice
from ...data.units import Units
from ...parameters.blocks import Parameter
from ...parameters.formula import Formula
from ...parameters.vector import Parameters
from ..distances.adjustments import with_adjustment
from ..distances.assembly import Matched
from ..distances.dependence import INDEPENDENCE, check_point_independence, declare_dependence
from ..distances.field import Field
from ..distances.keys import DEFAULT_KEY, read_key
from ..distances.parameters import detection_parameter
from .form import Form
from .sightings import MatchedSightings
from .spec import MRDSSpec


def with_default_key(spec: MRDSSpec, observers: list[str]) -> MRDSSpec:
    """The arguments with one observer's default key named, so that a saved fit keeps it."""
    if spec.key is None and len(observers) == 1 and spec.independence is None:
        return dataclasses.replace(spec, key=DEFAULT_KEY)
    return spec


def choose_form(spec: MRDSSpec, matched: Matched) -> Form:
    """The form of the model, given the observers in the table."""
    configuration, observers = spec.configuration, matched.groups.observers
    window, source = matched.chosen.window, matched.inputs.data.name
    key = None if spec.key is None else read_key(spec.key, window.right)
    key = with_adjustment(key, spec.adjustment, window.right)
    independence = spec.independence
    if independence is None:
        independence = "point" if key else "limiting"
    choice("independence", independence, INDEPENDENCE)
    if len(observers) == 1:
        if key is None or configuration != "independent":
            raise InputError(
                f"{source}: no group has two observers' records, so this is a single-observer "
                "survey. For two, give a row for each with 'observer' and 'detected', or the "
                "columns 'seen1' and 'seen2'. For one, give no `independence` and no "
                "`configuration`."
            )
        configuration = "single"
    elif key and independence != "point":
        raise InputError(
            f"independence: a key function implies point independence, not '{independence}'. "
            "Remove one of the two arguments."
        )
    elif configuration != "independent" and not key and independence != "full":
        raise InputError(
            f"configuration: a {configuration} survey cannot estimate dependence between the "
            "observers. Give a key (point independence), or independence='full'."
        )
    recording = matched.recording(key is not None, observers)
    return Form(configuration, independence, key, recording, observers)


def declare(form: Form) -> list[Parameter]:
    """The model's parameters, with their default formulas and priors."""
    declared = []
    if form.configuration != "single":
        formula = "~ observer + distance" if form.configuration == "independent" else "~ distance"
        declared.append(detection_parameter(formula))
        declared += [] if form.key else declare_dependence(form.independence)
    return [*declared, *(form.key.declared if form.key else ()), *form.recording.field.declared]


def check_formulas(formulas: Mapping[str, Formula], form: Form) -> None:
    """Refuse a built-in variable where it would contradict the model."""
    of_field = [parameter.name for parameter in form.recording.field.declared]
    for name, formula in formulas.items():
        if name in of_field:
            continue
        banned = {}
        if name != "detection" and form.configuration != "single":
            banned["observer"] = "it belongs to the pair of observers"
        elif form.configuration in ("trial", "removal"):
            banned["observer"] = f"a {form.configuration} survey cannot tell the observers apart"
        if form.key and name in (each.name for each in form.key.declared):
            banned["distance"] = "the key function already holds distance"
        if name == "dependence" and form.independence == "constant":
            banned["distance"] = "independence is 'constant'"
        for variable, reason in banned.items():
            if variable in formula.wanted:
                raise InputError(
                    f"{formula.where}: it cannot use {variable}, as {reason}. Remove it."
                )


def build_parameters(
    sightings: MatchedSightings,
    declared: list[Parameter],
    formulas: Mapping[str, Formula],
    density: DensityTerms,
    field: Field,
    unsighted: pd.DataFrame,
    priors: Mapping[str, object] | None,
    units: Units,
    check: bool,
) -> Parameters:
    """Bind the formulas to the covariates. With `check`, collinear ones are refused.

    `unsighted` has the levels of factors that only transects with no sightings have.
    """
    form = sightings.form
    population = with_unsighted(sightings.population, unsighted)
    frames = dict.fromkeys(formulas, population) | field.frames(population)
    if form.configuration != "single":
        first, second = (
            with_unsighted(sightings.for_observer(j), form.for_observer(unsighted, j, 0.0))
            for j in (0, 1)
        )
        frames["dependence"] = first
        frames["detection"] = pd.concat([first, second]) if form.is_paired else first
    parameters = Parameters(
        [*declared, *density.declared],
        {**formulas, **density.formulas},
        frames | density.frames,
        priors,
        units,
        reach=sightings.window.right,
        check=check,
    )
    if "dependence" in formulas and form.independence == "point":
        check_point_independence(formulas["dependence"], frames["dependence"].assign(distance=0.0))
    return parameters

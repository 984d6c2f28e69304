"""The parameters of an unmatched survey. docs/unmatched.md explains their priors."""

import math
from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd

from ...data.errors import InputError, choice, mapping
from ...data.units import Units
from ...parameters.blocks import Parameter
from ...parameters.formula import Formula
from ...parameters.priors import Prior
from ...parameters.vector import Parameters, parse_formulas
from ..distances.covariates import for_observer
from ..distances.dependence import INDEPENDENCE, check_point_independence, declare_dependence
from ..distances.field import Field
from ..distances.parameters import detection_parameter
from ..pairings.strata import with_strata
from .spec import UnmatchedSpec
from .survey import ObserverSurvey

DENSITY, SPREAD, OFFSET, SIDE = "group_density", "position_sd", "position_offset", "side_sd"


def declare(spec: UnmatchedSpec, survey: ObserverSurvey) -> list[Parameter]:
    """The parameters, with default priors that suit the covered area and `max_gap`."""
    density = Prior("LogNormal", mu=math.log(300 / survey.region.covered.sum()), sigma=2.5)
    spread = Prior("LogNormal", mu=math.log(survey.reach / 7), sigma=0.75)
    shift = survey.reach / 4
    declared = [
        # With multipliers the result `group_density` is not the parameter, so their names differ.
        Parameter(DENSITY, "log", density, vector=bool(spec.multipliers)),
        detection_parameter("~ observer + distance"),
        *declare_dependence(choice("independence", spec.independence, INDEPENDENCE)),
        Parameter(SPREAD, "log", spread, effect_sd=0.5, kind="length"),
        Parameter(
            OFFSET,
            "identity",
            Prior("Normal", mu=0, sigma=shift),
            effect_sd=shift,
            limits=(-np.inf, np.inf),
            kind="length",
            unit=shift,
            if_omitted=0.0,
        ),
        *survey.recording.field.declared,
    ]
    if SIDE in mapping("priors", spec.priors, "{'parameter': bd.Prior(...)}"):
        declared.append(Parameter(SIDE, "log", None, takes_formula=False, kind="length"))
    return declared


def read_formulas(spec: UnmatchedSpec, declared: list[Parameter]) -> dict[str, Formula]:
    """The formulas, none of which may use a built-in variable that its parameter cannot have."""
    formulas = parse_formulas(declared, spec.formulas)
    banned: dict[str, tuple[str, ...]]
    banned = dict.fromkeys((DENSITY, SPREAD, OFFSET), ("observer", "distance"))
    is_constant = spec.independence == "constant"
    banned["dependence"] = ("observer", "distance") if is_constant else ("observer",)
    for name, variables in banned.items():
        for variable in variables:
            if name in formulas and variable in formulas[name].wanted:
                raise InputError(f"{formulas[name].where}: it cannot use {variable}. Remove it.")
    return formulas


def build_parameters(
    spec: UnmatchedSpec,
    survey: ObserverSurvey,
    declared: list[Parameter],
    formulas: Mapping[str, Formula],
    field: Field,
    units: Units,
    check: bool,
) -> Parameters:
    """Bind the formulas to the records' covariates, and to any that only empty cells have."""
    conditions, window = survey.conditions.frame, survey.recording.window
    unseen = np.setdiff1d(np.arange(len(conditions)), survey.condition)
    population = conditions.iloc[np.append(survey.condition, unseen)].reset_index(drop=True)
    distance = np.append(survey.distance, np.full(len(unseen), survey.distance.mean()))
    first, second = (for_observer(population, survey.observers, j, distance) for j in (0, 1))
    frames = dict.fromkeys(formulas, survey.cells.covariates) | field.frames(population)
    frames |= {"detection": pd.concat([first, second]), "dependence": first}
    pooled_of = partial(
        Parameters, declared, formulas, frames, units=units, reach=window.right, check=check
    )
    parameters = with_strata(pooled_of, spec.priors, survey, spec.models_counts)
    if spec.independence == "point":
        check_point_independence(formulas["dependence"], first.assign(distance=0.0))
    return parameters

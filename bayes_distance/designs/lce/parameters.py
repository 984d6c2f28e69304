"""The parameters of a two-camera survey. docs/lce.md explains their priors."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...data.errors import InputError
from ...data.units import Units
from ...parameters.blocks import Parameter
from ...parameters.formula import Formula
from ...parameters.predictors import Predictors, Rows
from ...parameters.priors import Prior
from ...parameters.vector import Parameters, parse_formulas
from ..pairings import strata
from .survey import CameraSurvey

CAMERA_COLUMNS = ("observer", "camera")  # either names the camera in a formula
ABSENT = {  # the parameters that each kind of diving does without
    "markov": (),
    "independent": ("dive_cycle",),
    "none": ("dive_cycle", "surface_fraction"),
}
# With no diving an animal is always up, and with no dive cycle it has no memory of having been.
_WHEN_ABSENT = {"surface_fraction": np.inf, "dive_cycle": -np.inf}


def declare(diving: str, covered: float, max_move: float, lag: float) -> list[Parameter]:
    """The parameters, with default priors that suit the covered area and the longest lag."""
    density = Prior("LogNormal", mu=math.log(300 / covered), sigma=2.5)
    movement = Prior("LogNormal", mu=math.log(max_move / 5 / math.sqrt(lag)), sigma=1)
    why = (
        "One lag cannot tell it from surface_fraction, so it has to come from tags or other "
        "studies. Give a value or a prior, as in priors={'dive_cycle': 110}, or use "
        "diving='independent' if the lag is longer than the dive cycle."
    )
    declared = [
        Parameter("group_density", "log", density),
        Parameter("surface_fraction", "logit", Prior("LogitNormal", mu=0, sigma=1.5), edges=(1,)),
        Parameter("movement", "log", movement, effect_sd=0.5),
        Parameter("dive_cycle", "log", None, effect_sd=0.5, kind="time", why=why),
        Parameter("perception", "logit", 1.0, edges=(1,)),
    ]
    return [parameter for parameter in declared if parameter.name not in ABSENT[diving]]


def read_formulas(declared: list[Parameter], given: object) -> dict[str, Formula]:
    """The formulas that are more than '~ 1'."""
    formulas = parse_formulas(declared, given)
    for name, formula in formulas.items():
        if name != "perception" and set(CAMERA_COLUMNS) & set(formula.wanted):
            raise InputError(f"{formula.where}: only perception can differ between the cameras.")
    return formulas


def for_camera(frame: pd.DataFrame, labels: list[str], camera: int) -> pd.DataFrame:
    """`frame`, with the columns that name camera 0 or 1."""
    column = pd.Categorical.from_codes(np.full(len(frame), camera), pd.Index(labels))
    return frame.assign(observer=column, camera=column)


def build_parameters(
    survey: CameraSurvey,
    declared: list[Parameter],
    formulas: Mapping[str, Formula],
    priors: object,
    units: Units,
    *,
    density_formula_given: bool,
    check: bool,
) -> Parameters:
    """The parameters, with an effect for each stratum unless the user has modelled the strata."""
    frame = survey.cells.covariates
    frames = dict.fromkeys(formulas, frame)
    frames["perception"] = pd.concat([for_camera(frame, survey.observers, j) for j in (0, 1)])
    pooled_of = partial(Parameters, declared, formulas, frames, units=units, check=check)
    return strata.with_strata(pooled_of, priors, survey, density_formula_given)


def pooled_in_format_1(arguments: dict[str, Any], saved_format: int) -> dict[str, Any]:
    """Saved arguments as today's. The strata of a fit in format 1 had no effects."""
    if saved_format > 1:
        return arguments
    return arguments | {"priors": {strata.EFFECT: 0, **(arguments.get("priors") or {})}}


def linear_predictors(
    parameters: Parameters, frame: pd.DataFrame, cameras: list[str]
) -> Predictors:
    """The kernels' `eta`: six predictors for each row of `frame`, then any effects of the strata.

    Density is per squared distance unit.
    """
    rows = Rows(parameters)
    per_distance = -math.log(parameters.units.area_factor())
    positions = [rows.add("group_density", frame, offset=per_distance)]
    for name in ("surface_fraction", "movement", "dive_cycle"):
        if name in parameters.blocks:
            positions.append(rows.add(name, frame))
        else:
            positions.append(rows.constant(np.full(len(frame), _WHEN_ABSENT[name])))
    for camera in (0, 1):
        positions.append(rows.add("perception", for_camera(frame, cameras, camera)))
    at = np.column_stack(positions).ravel()
    if strata.EFFECT in parameters.blocks:
        at = np.append(at, rows.latent(strata.EFFECT))
    return rows.predictors(at)

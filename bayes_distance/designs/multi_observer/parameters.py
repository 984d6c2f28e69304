"""The parameters. docs/multi-observer.md explains the priors."""

from collections.abc import Mapping

import pandas as pd

from ...abundance.density.exposure import with_unsighted
from ...abundance.density.terms import DensityTerms
from ...data.errors import InputError, is_number, mapping
from ...data.units import Units
from ...parameters.blocks import Parameter
from ...parameters.formula import Formula
from ...parameters.priors import Prior
from ...parameters.vector import Effect, Parameters
from ..distances.field import Field
from ..distances.parameters import detection_parameter
from .sightings import TeamSightings

SD, LATENT, LATENT_DIM = "detectability_sd", "detectability", "animal"


def declare(priors: object) -> list[Parameter]:
    """The parameters. A deviation that `priors` fixes at one number has no formula by default."""
    is_fixed = is_number(mapping("priors", priors, "{'parameter': bd.Prior(...)}").get(SD))
    deviation = Parameter(
        SD,
        "log",
        Prior("LogNormal", mu=0, sigma=0.75),
        "~ 1" if is_fixed else "~ distance",
        effect_sd=0.5,
        distance_sd=0.75,
        edges=(0,),
    )
    return [detection_parameter("~ observer + distance"), deviation]


def check_formulas(formulas: Mapping[str, Formula]) -> None:
    """Refuse a deviation that differs between observers."""
    if SD in formulas and "observer" in formulas[SD].wanted:
        raise InputError(
            f"{formulas[SD].where}: it cannot use observer, as all observers share a group's "
            "detectability. Remove it."
        )


def build_parameters(
    sightings: TeamSightings,
    declared: list[Parameter],
    formulas: Mapping[str, Formula],
    density: DensityTerms,
    field: Field,
    unsighted: pd.DataFrame,
    priors: Mapping[str, object] | None,
    units: Units,
    sampled: list[str] | None,
    check: bool,
) -> Parameters:
    """Bind the formulas. `sampled` labels the groups, if each has its detectability sampled.

    `unsighted` has the levels of factors that only transects with no sightings have.
    """
    team, covariates, distance = sightings.team, sightings.covariates, sightings.distance
    frames = {
        "detection": with_unsighted(
            team.by_observer(covariates, distance), team.by_observer(unsighted, 0.0)
        ),
        SD: with_unsighted(covariates.assign(distance=distance), unsighted.assign(distance=0.0)),
    }
    return Parameters(
        [*declared, *density.declared],
        {**formulas, **density.formulas},
        frames | field.frames(with_unsighted(covariates, unsighted)) | density.frames,
        priors,
        units,
        reach=team.window.right,
        latents=[] if sampled is None else [Effect(LATENT, LATENT_DIM, sampled)],
        check=check,
    )

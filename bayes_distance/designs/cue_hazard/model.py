"""The public face of the cue-hazard design."""

from collections.abc import Mapping, Sequence

from ...data.table import Columns, Source
from ...parameters.curves import Curve
from ..field_errors.matches import Grades
from ..tracks.model import TrackModel
from .assembly import DESIGN
from .spec import CueHazardSpec


class CueHazard(TrackModel):
    """Line transects of animals that differ in how often and how visibly they give cues.

    Cues are Poisson with rate ρ. A first sighting contributes ρ exp(-ρR) times the probability of
    who saw it, where R is the hazard integrated from the limit. Each later cue is a trial for the
    other observer. Both this and the strip width are averaged over the population.

    Parameters
    ----------
    data : path or DataFrame
        As for `MMPP`. A column `on_watch` (both, 1 or 2) marks single-platform effort.
    truncation, left, forward_limit, radial_limit, speed, hazard, resolution, configuration
        As for `MMPP`.
    heterogeneity : dict, optional
        Any of `cue_rate` ("gamma", "lognormal", "two_point"), `level` ("logit_normal",
        "two_point"), `scale` ("lognormal") and `cue` ("constant", "exponential", "gaussian").
    latent : {"marginal", "sampled"}
        Whether each animal's own effects are integrated out, or are PyMC variables.
    trials : {"recorded", "outcome"}
        Whether each later cue is a trial, or the data say only whether the other observer ever saw
        the animal: in its later rows, or in a column `duplicate`.
    tags : path or DataFrame, optional
        Tagged animals' cues, as `tag` and `time` in seconds. They inform `cue_rate` and its CV.
    priors : dict
        With no tags it must give `cue_rate`, which has to come from outside the survey.
    formulas, effort, units, columns, multipliers, sampled_fraction, strata, counts : optional
        As for `MMPP`.
    encounter_variance, overdispersion : optional
        As for `MRDS`.
    calibration, gradient, gradient_curve, locations, matches : optional
        As for `MRDS`. `distance_bias` scales radial distances, and random errors are not modelled.

    Examples
    --------
    >>> import bayes_distance as bd
    >>> search = dict(truncation=2000, forward_limit=3000, speed=5, priors={"cue_rate": 0.012},
    ...               heterogeneity={"cue_rate": "gamma"})
    >>> values = {"level": 0.37, "steepness": 0.005, "half_angle": 92.72,
    ...           "scale_coef": [6.54, -0.16], "cue_rate_cv": 0.5}
    >>> survey = bd.simulate("cue_hazard", values | {"n_covered": 500}, seed=1, **search)
    >>> round(float(bd.CueHazard(survey, **search).evaluate(values)["esw"]))
    453
    """

    _design = DESIGN

    def __init__(
        self,
        data: Source,
        truncation: float | str | None = None,
        *,
        forward_limit: float | str | None = None,
        radial_limit: float | str | None = None,
        speed: float | str | None = None,
        hazard: str | Curve = "logistic_polar",
        heterogeneity: Mapping[str, str] | None = None,
        latent: str = "marginal",
        resolution: float = 1.0,
        formulas: Mapping[str, str] | None = None,
        priors: Mapping[str, object] | None = None,
        effort: Source | Sequence[Source] | None = None,
        units: Mapping[str, str] | None = None,
        columns: Columns | None = None,
        multipliers: Mapping[str, object] | None = None,
        sampled_fraction: float | str | Mapping[str, float] = 1.0,
        strata: str | None = None,
        trials: str = "recorded",
        counts: str | None = None,
        encounter_variance: str = "R2",
        overdispersion: float | str | None = None,
        tags: Source | None = None,
        left: float | str | None = None,
        configuration: str = "independent",
        calibration: Source | None = None,
        gradient: str | None = None,
        gradient_curve: Curve | None = None,
        locations: Source | None = None,
        matches: Grades = None,
    ) -> None:
        spec = CueHazardSpec(
            data=data,
            truncation=truncation,
            forward_limit=forward_limit,
            radial_limit=radial_limit,
            speed=speed,
            hazard=hazard,
            heterogeneity=heterogeneity,
            latent=latent,
            resolution=resolution,
            formulas=formulas,
            priors=priors,
            effort=effort,
            units=units,
            columns=columns,
            multipliers=multipliers,
            sampled_fraction=sampled_fraction,
            strata=strata,
            trials=trials,
            counts=counts,
            encounter_variance=encounter_variance,
            overdispersion=overdispersion,
            tags=tags,
            left=left,
            configuration=configuration,
            calibration=calibration,
            gradient=gradient,
            gradient_curve=gradient_curve,
            locations=locations,
            matches=matches,
        )
        super().__init__(spec)

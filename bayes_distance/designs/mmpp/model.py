"""The public face of the MMPP design."""

from collections.abc import Mapping, Sequence

from ...data.table import Columns, Source
from ...parameters.curves import Curve
from ..field_errors.matches import Grades
from ..tracks.model import TrackModel
from .assembly import DESIGN
from .spec import MMPPSpec


class MMPP(TrackModel):
    """Line transects of animals that surface in bouts.

    An animal switches states by a Markov chain with generator Q, and gives cues at rate λ in each.
    Between sighted cues, dα/dt = α (Q - diag(λ) h), where h is the probability that a cue is seen.
    An animal contributes the sum of α where watching ends, over the effective strip half-width.

    Parameters
    ----------
    data : path or DataFrame
        One row for each sighted cue: `object`, `x, y` or `r, angle`, and `seen1, seen2` if there
        are two observers. With `columns={"observer": ...}`, a row for each platform's sighting.
    truncation, forward_limit, radial_limit : float or str
        The searched area. Give one of the two limits.
    speed : float or str
        The vessel's speed, unless it is a column.
    hazard : {"inverse_power", "exponential_power", "logistic_polar"} or Curve
        A prior or a formula for `aspect` gives it a forward scale of its own.
    left : float or str, optional
        The half-width of a blind strip, as under an aircraft. Nearer animals are left out.
    resightings : {"none", "same", "certain", "estimated"}
        What an observer's hazard becomes after its own first sighting of an animal.
    until : {"abeam", "both_seen"}
        When an animal stops being watched.
    configuration : {"independent", "trial"}
        In a trial survey observer 2 is a tracker, and only observer 1's sightings are counted. A
        track then ends when observer 1 sees the animal, and `esw` and `g0` are observer 1's.
    states : int
        1 is a Poisson process, and 2 is surface and dive. Up to 5.
    bout_cv : dict, float or "tags", optional
        The CVs of the lengths of bouts, as in `{"surface": 0.5, "dive": 0.3}`, or one for both.
        "tags" takes their shape from the tags' bouts. By default they are exponential, with CV 1.
    tags : table, optional
        Records of tagged animals, which join the likelihood. Either cue times (`tag`, `time`), or
        bouts in time order (`tag`, `surface`, `duration`). Times are in seconds.
    availability : table, optional
        Known parameter sets to mix over: any of `dive_cycle`, `surface_fraction` and `cue_rate`,
        and optionally `dive_cue_rate` and `weight`. Those of the three that it lacks are estimated.
    resolution : float
        Multiplies the fineness of the grid. A fit says if it should be raised.
    formulas, priors, effort, units, columns, multipliers, sampled_fraction, strata : optional
        As for `MRDS`.
    encounter_variance, overdispersion : optional
        As for `MRDS`.
    counts : str, optional
        As for `MRDS`, with a formula for `group_density`.
    calibration, gradient, gradient_curve, locations, matches : optional
        As for `MRDS`. `distance_bias` scales radial distances, and random errors are not modelled.

    Examples
    --------
    >>> import bayes_distance as bd
    >>> search = dict(truncation=2000, forward_limit=3000, speed=5, resightings="certain")
    >>> values = {"dive_cycle": 390, "surface_fraction": 0.35, "cue_rate": 0.025,
    ...           "level": 0.6, "shape": 3, "scale_coef": [6.55, -0.2]}
    >>> survey = bd.simulate("mmpp", values | {"n_covered": 500}, seed=1, **search)
    >>> round(float(bd.MMPP(survey, **search).evaluate(values)["esw"]))
    578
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
        hazard: str | Curve = "inverse_power",
        resightings: str = "none",
        until: str = "abeam",
        states: int = 2,
        tags: Source | None = None,
        availability: Source | None = None,
        resolution: float = 1.0,
        formulas: Mapping[str, str] | None = None,
        priors: Mapping[str, object] | None = None,
        effort: Source | Sequence[Source] | None = None,
        units: Mapping[str, str] | None = None,
        columns: Columns | None = None,
        multipliers: Mapping[str, object] | None = None,
        sampled_fraction: float | str | Mapping[str, float] = 1.0,
        strata: str | None = None,
        counts: str | None = None,
        left: float | str | None = None,
        bout_cv: Mapping[str, float] | float | str | None = None,
        configuration: str = "independent",
        calibration: Source | None = None,
        gradient: str | None = None,
        gradient_curve: Curve | None = None,
        locations: Source | None = None,
        matches: Grades = None,
        encounter_variance: str = "R2",
        overdispersion: float | str | None = None,
    ) -> None:
        spec = MMPPSpec(
            data=data,
            truncation=truncation,
            forward_limit=forward_limit,
            radial_limit=radial_limit,
            speed=speed,
            hazard=hazard,
            resightings=resightings,
            until=until,
            states=states,
            tags=tags,
            availability=availability,
            resolution=resolution,
            formulas=formulas,
            priors=priors,
            effort=effort,
            units=units,
            columns=columns,
            multipliers=multipliers,
            sampled_fraction=sampled_fraction,
            strata=strata,
            counts=counts,
            left=left,
            configuration=configuration,
            bout_cv=bout_cv,
            calibration=calibration,
            gradient=gradient,
            gradient_curve=gradient_curve,
            locations=locations,
            matches=matches,
            encounter_variance=encounter_variance,
            overdispersion=overdispersion,
        )
        super().__init__(spec)

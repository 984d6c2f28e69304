"""The public face of the MRDS design."""

from collections.abc import Mapping, Sequence

from ...api.model import Model
from ...data.table import Columns, Source
from ...parameters.curves import Curve
from ..distances.spec import Bins
from ..field_errors.matches import Grades
from .assembly import DESIGN
from .spec import MRDSSpec


class MRDS(Model):
    """Mark-recapture distance sampling.

    Observer j detects a group with probability p_j = logistic(`detection`), and both do with a
    probability that `dependence` (α + β × distance) moves between its bounds. A group contributes
    P(history | distance) π(distance) / p, where p is the probability that anyone detects it.

    Parameters
    ----------
    data : path or DataFrame
        Long (`object, observer, detected, distance`), wide (`distance, seen1, seen2`), or
        distances alone for one observer.
    truncation, left : float or str
        Sightings outside these distances are left out. `truncation="5%"` leaves out the farthest
        5%. Unset, they are the ends of the bins, and `left` is otherwise 0.
    independence : {"limiting", "point", "constant", "full"}
        By default "limiting", or "point" if there is a `key`.
    transect : {"line", "point"}
    configuration : {"independent", "trial", "removal"}
    key : str or Curve, optional
        The detection function: "flexible", "half_normal", "hazard_rate", "uniform", "exponential",
        "gamma", or one of your own. For one observer the default is "flexible", a monotone curve
        whose shape is estimated.
    adjustment : dict, optional
        A series that adjusts the key, and its orders, as in `{"cosine": [2, 3]}`. The other series
        are "hermite" and "polynomial". It adds the parameter `adjustment_coef`.
    bins : sequence or dict, optional
        Edges of distance intervals. If the distance column holds labels or codes, a dict of each
        one's limits, such as `{"A": (0, 10), "B": (10, 25), "C": (25, None)}`.
    closed : {"left", "right"}, optional
        The end of a bin that holds a distance on its edge. Unset, it is "left", with a warning if
        that matters. R's is "right".
    formulas, priors : dict, optional
        For `detection`, `dependence`, `key_scale` and `key_shape`. A formula for `group_density`
        makes the counts on transects part of the likelihood, and `group_size` can then have one.
    effort : table or list of tables, optional
        Transects, strata and the links from objects to transects.
    units, columns : dict, optional
        The units of `distance`, `effort` and `area`; and our column names to yours, or to None
        if no column is to be read as that. `occasion` names the column that tells repeat surveys
        apart, and `frequency` one of counts of sightings. `size` may be a list, which is summed.
    multipliers : dict, optional
        Numbers or priors that divide abundance, such as an outside estimate of availability.
        Each may be a dict by stratum, or the name of a column with a number for each transect.
    sampled_fraction : float, dict or str
        The share of each strip or circle that was searched, overall, by stratum, or as the name
        of a column with a share for each transect.
    strata : {"areas", "replicates"}, optional
        Whether strata are parts of the region, which add up, or repeat surveys of one area, which
        are averaged by effort. Unset, they are areas.
    counts : {"negative_binomial", "poisson"}, optional
        With a formula for `group_density`, the counts' distribution. The first is the default,
        and adds the parameter `dispersion`.
    rounding : float or str, optional
        Each distance stands for the interval of this width that rounds to it.
    errors : {"lognormal"}, optional
        Distances are estimates, with the standard deviation `distance_sd` on the log scale.
        Independent observers may then each give their own. `distance_bias`, the recorded over
        the true distance, is 1 unless it has a prior or a calibration. Both take formulas.
    calibration : table, optional
        Trials with the columns `true` and `recorded`, and any covariates. It implies `errors`.
    gradient : {"movement", "habitat"}, optional
        Density changes with distance from the line, by `gradient_ratio` and `gradient_scale`.
        The region has the strip's mean density, or else the density far from the line.
    gradient_curve : Curve, optional
        A gradient of your own, relative to the density far from the line.
    locations : table, optional
        Tracked animals' distances from the line, with the columns `distance` and `tag`.
    matches : dict or True, optional
        The probability that a duplicate is one animal, for each grade in the column `match`.
        True says that the column holds the probabilities.
    encounter_variance : {"R2", "S2", "O2"}
        The estimator of the variance between transects. The last two are for evenly spaced
        transects, which must be listed in their order on the ground.
    overdispersion : "estimate" or float, optional
        For sightings on one transect that are not independent, as from camera traps and cue
        counts. It multiplies the variance of detection, which then covaries with encounter rate.

    Examples
    --------
    >>> import bayes_distance as bd
    >>> values = {"detection_coef": [2, 0, -0.3], "dependence_coef": [0.5, 0.1], "n_covered": 200}
    >>> survey = bd.simulate("mrds", values, truncation=20, seed=1)
    >>> bd.MRDS(survey, truncation=20, independence="point").mle().converged
    True
    """

    _design = DESIGN

    def __init__(
        self,
        data: Source,
        truncation: float | str | None = None,
        *,
        independence: str | None = None,
        transect: str = "line",
        configuration: str = "independent",
        key: str | Curve | None = None,
        adjustment: Mapping[str, Sequence[int]] | None = None,
        left: float | str | None = None,
        bins: Bins | None = None,
        closed: str | None = None,
        formulas: Mapping[str, str] | None = None,
        priors: Mapping[str, object] | None = None,
        effort: Source | Sequence[Source] | None = None,
        units: Mapping[str, str] | None = None,
        columns: Columns | None = None,
        multipliers: Mapping[str, object] | None = None,
        sampled_fraction: float | str | Mapping[str, float] = 1.0,
        strata: str | None = None,
        counts: str | None = None,
        rounding: float | str | None = None,
        errors: str | None = None,
        calibration: Source | None = None,
        gradient: str | None = None,
        gradient_curve: Curve | None = None,
        locations: Source | None = None,
        matches: Grades = None,
        encounter_variance: str = "R2",
        overdispersion: float | str | None = None,
    ) -> None:
        spec = MRDSSpec(
            data=data,
            truncation=truncation,
            independence=independence,
            transect=transect,
            configuration=configuration,
            key=key,
            adjustment=adjustment,
            left=left,
            bins=bins,
            closed=closed,
            formulas=formulas,
            priors=priors,
            effort=effort,
            units=units,
            columns=columns,
            multipliers=multipliers,
            sampled_fraction=sampled_fraction,
            strata=strata,
            counts=counts,
            rounding=rounding,
            errors=errors,
            calibration=calibration,
            gradient=gradient,
            gradient_curve=gradient_curve,
            locations=locations,
            matches=matches,
            encounter_variance=encounter_variance,
            overdispersion=overdispersion,
        )
        super().__init__(spec)

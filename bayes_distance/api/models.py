"""The public class of each design. Their signatures come from the designs and their terms."""

import math
import warnings
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import TYPE_CHECKING, Any, cast

import pandas as pd

from ..data.arrays import Seed, generator
from ..data.errors import InputError, SurveyWarning, whole_number
from ..data.units import Units
from ..designs.cue_hazard.design import CueHazardDesign
from ..designs.lce.ccr import CCR, estimate
from ..designs.lce.design import LCEDesign
from ..designs.mmpp.design import MMPPDesign
from ..designs.mrds.design import MRDSDesign
from ..designs.multi_observer.design import MultiObserverDesign
from ..designs.pairings.estimator import PairedDesign
from ..designs.pairings.strata import EFFECT, with_empty_strata_at_zero
from ..designs.tagging import WINDOWS, CueTimes
from ..designs.tracks.design import TrackDesign
from ..designs.tracks.masking import SHARES, MaskingSweep, sweep_masks
from ..designs.unmatched.design import UnmatchedDesign
from ..inference.mle import MLE
from .fit import Fit
from .model import Model
from .plotting import warn_of

if TYPE_CHECKING:  # Matplotlib is slow to import, and a fit does not need it
    from matplotlib.axes import Axes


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
    intervals : sequence, optional
        At points, the edges in minutes of the intervals of a count, such as `[0, 2, 4, 6]`. The
        column `interval` (from 1) or `minute` says when each group was first detected. It adds
        `availability_rate`, in cues a minute, and `prompt_fraction`, the share of groups that give
        one at once, which is 0 unless it has a prior. Both take formulas.
    time_in_view : float or str, optional
        For diving animals, the seconds for which a point on the line is in view, or a column of
        them. It needs `tags`, or priors for `surface_time` and `dive_time`.
    tags, bout_cv, surface_depth : optional
        With `time_in_view`, as for `MMPP`. The tags must be bouts or depths.
    unidentified : dict, optional
        For each label in the column `species` that stands for one of several, a list of those, as
        in `{"fin or sei": ["fin", "sei"]}`. Its abundance is shared among them. Every design has
        this argument, and takes `species` in its formulas.

    Notes
    -----
    These are the default priors and their reasons. W is the truncation distance, and an *effect*
    is that of a factor's level, or of one standard deviation of a covariate, on the link scale.

    `detection`
        The intercept is Normal(0, 2), so an observer's g(0) may be from 0.02 to 0.98. Distance has
        Normal(-3/W, 4/W), since surveys are usually truncated where detection is low, but may be
        flat. Effects are Normal(0, 1.5), as they rarely change the odds 20-fold.
    `dependence`
        α is HalfNormal(1), or Normal(0, 1) under constant dependence, so the odds of a duplicate
        may be up to 7 times those under independence. β is HalfNormal(3/W), or Normal(0, 3/W) under
        point independence, so dependence may grow as fast as detection falls. Effects are weakly
        identified, and have Normal(0, 0.5).
    `key_scale`
        LogNormal(log W/2, 1) runs from a steep fall to almost none. The gamma key's mode has
        LogNormal(log W/5, 0.8), from W/25 to W. Effects are Normal(0, 0.75).
    `key_shape`
        The hazard rate's LogNormal(1, 0.6) runs from a spike (0.8) to a sharp shoulder (9), and its
        effects are Normal(0, 0.5). The gamma key's LogNormal(0.7, 0.7), above 1, runs from nearly
        flat to a narrow peak.
    `key_slope_coef`
        The first knot is Normal(0, 0.55), so near the line 1 - g grows as a power of distance from
        1 (a spike) to 5 (a flat shoulder). Each later one is Normal(0.6 × the one before, 0.8), so
        the slope changes gradually, from a third to six times the half-normal's. A prior that you
        give, as for `{"knot1": ...}`, is on that knot's own value.
    `adjustment_coef`
        A term of order j can reshape the whole curve alone. Cosines have Normal(0, 1/j), Hermite
        terms Normal(0, 1/√j!), and powers Normal(0, 2).
    `distance_sd`
        LogNormal(log 0.2, 0.6) runs from a rangefinder on a moving animal (6%) to rough guesses
        (65%). Effects are Normal(0, 0.4).
    `distance_bias`
        With a calibration it is LogNormal(0, 0.3), as estimates are rarely below half or above
        twice the truth. Effects are Normal(0, 0.2).
    `gradient_ratio`, `gradient_scale`
        The first is LogNormal(0, 1), from a seventh to seven times the density far away. The second
        is LogNormal(log W/4, 0.5), so the effect fades within the strip. Effects are
        Normal(0, 0.5).
    `availability_rate`, `prompt_fraction`
        The first is LogNormal(log 0.3, 1), from one cue in 25 minutes to two a minute. With a
        formula, the second is LogitNormal(-1, 1.25), from 3% to 80%.
    `group_density`
        At the covariates' means it is lognormal, with a median of 300 groups in the covered area
        and σ = 2.5. That allows 2 to 40,000 groups, whatever the units. Effects are Normal(0, 1),
        so each may change density sevenfold.
    `group_size`
        At the covariates' means it is lognormal, with a median of 4.5 and σ = 2, which allows
        solitary animals and schools of hundreds. Effects are Normal(0, 1).
    `dispersion`, `size_dispersion`
        LogNormal(1, 2) runs from 0.05, where a few transects or groups have most of the animals, to
        140, which is nearly Poisson. `mle` stops `dispersion` at 10,000.
    A smooth's standard deviation
        It is exponential, and so favours a straight line. Its mean equals an effect's prior
        standard deviation. For density, nonlinear effects of over twentyfold have a probability
        of 5%.

    Examples
    --------
    >>> import bayes_distance as bd
    >>> values = {"detection_coef": [2, 0, -0.3], "dependence_coef": [0.5, 0.1], "n_covered": 200}
    >>> survey = bd.simulate("mrds", values, truncation=20, seed=1)
    >>> bd.MRDS(survey, truncation=20, independence="point").mle().converged
    True
    """

    _design = MRDSDesign


class MultiObserverFit(Fit):
    """A `Fit` with the plot that only a team has."""

    def plot_team(self, ax: "Axes | None" = None) -> "Axes":
        """The team's detection function as its observers are added, in order.

        Examples
        --------
        >>> import bayes_distance as bd
        >>> fit = bd.example("multi_observer").fit(100, chains=1, seed=1, progressbar=False)
        >>> len(fit.plot_team().lines)
        3
        """
        return self._plot_curves("team", ax)


class MultiObserver(Model):
    """Distance sampling by two to twenty observers, who share each group's detectability.

    Each group has a standard normal `detectability` ε. Given it, observer j sees the group
    independently, with probability logistic(`detection` + `detectability_sd` × ε). A group
    contributes P(history | distance) π(distance) / p, where p is the probability that anyone on
    watch detects it.

    Parameters
    ----------
    data : path or DataFrame
        Long (`object, observer, detected, distance`) or wide (`distance, seen1, seen2, ...`). A
        miss is 0. A blank, or no row in long form, is an observer off watch.
    truncation, left : float or str
        Sightings outside these distances are left out. `truncation="5%"` leaves out the farthest
        5%. Unset, they are the ends of the bins, and `left` is otherwise 0.
    transect : {"line", "point"}
    bins : sequence or dict, optional
        Edges of distance intervals, or the limits of each label in the distance column.
    latent : {"marginal", "sampled"}
        Whether each group's `detectability` is integrated out, or is a PyMC variable. The
        posterior is the same, and both report it.
    closed : {"left", "right"}, optional
        The end of a bin that holds a distance on its edge.
    formulas, priors : dict, optional
        For `detection` (by default `~ observer + distance`) and `detectability_sd` (log link,
        `~ distance`). `priors={"detectability_sd": 0}` makes the observers independent. A formula
        for `group_density` makes the counts on transects part of the likelihood.
    effort, units, columns, multipliers, sampled_fraction, strata, counts
        As for `MRDS`.
    rounding, errors, calibration, gradient, gradient_curve, locations
    encounter_variance, overdispersion, intervals, time_in_view, tags, bout_cv, surface_depth
        As for `MRDS`.

    Notes
    -----
    The default priors are those of `MRDS`, and these for the logarithm of `detectability_sd`, σ.

    The intercept
        Normal(0, 0.75) lets σ on the line run from 0.23 to 4.3. The share of the variance in log
        odds that observers have in common, σ² / (σ² + π²/3), then runs from 2% to 85%, which covers
        nearly independent observers and those who almost always agree.
    Distance
        Normal(0, 0.75/W) lets σ rise or fall fourfold across a strip of half-width W.
    Other effects
        They are weakly identified, and Normal(0, 0.5) rarely lets one change σ threefold.

    Examples
    --------
    >>> import bayes_distance as bd
    >>> values = {"detection_coef": [2, 0, -1, -0.3], "detectability_sd_coef": [0, 0]}
    >>> survey = bd.simulate("multi_observer", values | {"n_covered": 500}, truncation=20, seed=1)
    >>> list(survey.columns)
    ['object', 'distance', 'seen1', 'seen2', 'seen3']
    >>> bd.MultiObserver(survey, truncation=20).mle().converged
    True
    """

    _design = MultiObserverDesign
    _fit_class = MultiObserverFit


class PairedFit(Fit):
    """The `Fit` of `LCE` and `Unmatched`."""

    @property
    def _paired(self) -> PairedDesign[Any]:
        return cast(PairedDesign[Any], self._survey.design)

    def pairings(self) -> pd.DataFrame:
        return self._paired.pairings(self._thetas())

    def plot_pairings(
        self,
        ax: "Axes | None" = None,
        *,
        transect: str | None = None,
        span: tuple[float, float] | None = None,
    ) -> "Axes":
        return self._paired.draw_pairings(self._thetas(), ax, transect, span)

    pairings.__doc__ = Fit.pairings.__doc__
    plot_pairings.__doc__ = Fit.plot_pairings.__doc__


class PairedModel(Model):
    """A model that sums over the pairings of two lists of detections."""

    _fit_class = PairedFit

    def mle(self, *, progressbar: bool = True) -> MLE:
        """Maximise the likelihood. Priors are ignored, but their ranges and fixed values are kept.

        A stratum with no detections has a density of zero.

        Examples
        --------
        >>> import bayes_distance as bd
        >>> bd.example("lce", priors={"dive_cycle": 110}).mle().converged
        True
        """
        design = cast(PairedDesign[Any], self._survey.design)
        parameters, counts = design.parameters, design.line.stratum_counts
        if EFFECT not in parameters.blocks or counts.all():
            result = super().mle(progressbar=progressbar)
        else:
            survey, priors = (
                self._unchanged_survey("mle"),
                with_empty_strata_at_zero(parameters, counts),
            )
            result = Model.mle(
                self._of(survey.rebuild(survey.spec, priors)), progressbar=progressbar
            )
            result = replace(result, aic=result.aic + 2 * int((counts == 0).sum()))
        values = {str(name): array.values for name, array in result.estimates.items()}
        warn_of(design.warnings_at(parameters.theta(values)))
        return result


class Unmatched(PairedModel):
    """Two observers search one line, and nobody decides which of their sightings are duplicates.

    Detection is that of `MRDS`. Each observer records a position along the line with the normal
    error `position_sd`, and a distance with the lognormal error `distance_sd`. The likelihood sums
    exactly over every way of pairing the two lists.

    Parameters
    ----------
    data : path or DataFrame, or a list of two
        A row for each record: `observer`, `distance`, `side` (or a signed distance), `position`
        (or `time`), and perhaps `size`. Two tables, one from each observer, need no `observer`.
    truncation : float or str
        Records beyond this distance are left out.
    max_gap : float or str
        Records farther apart than this along the line cannot be one group. With `speed`, it may
        be a time such as "10 s".
    length : float or str, optional
        The length of a single transect. For several, give each an `effort`.
    effort : table or list of tables, optional
        Transects and strata. A column `start` gives the time at which each transect began.
    speed : float or str, optional
        It turns times into positions. It may instead be a column, with a value for each transect.
    independence : {"point", "limiting", "constant", "full"}
    same : sequence of str
        Columns, such as the species, on which a group's two records must agree. Formulas for
        detection can use them.
    formulas, priors : dict, optional
        For `group_density`, `detection`, `dependence`, `distance_sd`, `distance_bias`,
        `position_sd` and `position_offset` (observer 2's position less observer 1's). A prior for
        `side_sd` allows for mistaken sides near the line. Strata are as in `LCE`.
    sections : table, optional
        Covariates along the line: `start`, `end`, the covariates, and `transect` if several.
    sampled_fraction : {1, 0.5}
        Give 0.5 if the observers watched only one side of the line.
    key, adjustment, gradient, gradient_curve, locations, calibration : optional
        As for `MRDS`.
    time_in_view, tags, bout_cv, surface_depth : optional
        As for `MRDS`.
    left, bins, closed, rounding, multipliers, strata, units, columns : optional
        As for `MRDS`.

    Notes
    -----
    The default priors are those of `MRDS` for detection and distances, those of `LCE` for density
    and strata, and these. Each parameter but `stratum_effect` and `side_sd` takes a formula.

    `position_sd`
        It is lognormal. At its median, `max_gap` is five standard deviations of the gap between
        duplicates, and 95% of it is within a factor of 4.4.
    `position_offset`
        It is Normal(0, `max_gap` / 4). In `evaluate` and `simulate` it is 0 unless it is given.

    Examples
    --------
    >>> import bayes_distance as bd
    >>> print(bd.example("unmatched"))
    Unmatched: two unmatched observers, point independence, ...
    """

    _design = UnmatchedDesign


class LCE(PairedModel):
    """Two cameras pass the same strip a lag apart, and nobody knows which detections match.

    Single detections are Poisson with rates a1 and a2, and each candidate pair has a weight that
    reflects how animals move and dive. The likelihood sums exactly over every pairing.

    Parameters
    ----------
    data : path or DataFrame
        One row for each detection: `position` along the transect, `camera`, and perhaps `size`.
    length : float or str, optional
        The length of a single transect. For several, give each an `effort`.
    half_width, lag, speed : float or str
        Each may instead be a column, with a value for each transect.
    max_move : float or str
        Detections farther apart than this cannot be one animal.
    diving : {"markov", "independent", "none"}
        "independent" is for a lag longer than the dive cycle.
    sections : table, optional
        Covariates along the line: `start`, `end`, the covariates, and `transect` if several.
    formulas, priors : dict, optional
        For `group_density`, `surface_fraction`, `movement`, `dive_cycle` and `perception`.
        With "markov" and no tags, `priors` must give `dive_cycle`, or else `dive_time` or
        `surface_time`. `group_density` is the region's mean, and each stratum has its own density
        about it. The formula "~ 1" pools the strata.
    tags, bout_cv, surface_depth : optional
        As for `MMPP`. The tags must be bouts or depths.
    effort, strata, units, columns : optional
        As for `MRDS`.
    across : str, optional
        The column of signed positions across the strip, from its centre line. They make pairings
        clearer, and let denser surveys be fitted.

    Notes
    -----
    These are the parameters and their default priors. Each but `stratum_effect` takes a formula,
    whose effects have a standard deviation of 1, or of 0.5 for `movement` and `dive_cycle`.

    `group_density`
        Groups per unit of area are lognormal, allowing 2 to 40,000 in the covered strip.
    `stratum_effect`
        Normal(0, 2.5) on the log scale is wide enough for a stratum's own detections to decide. It
        is centred on the strata's mean, so that many sparse strata do not inflate the total.
    `surface_fraction`
        The share of time that an animal is visible is LogitNormal(0, 1.5), which is nearly uniform.
    `movement`
        The rate of Brownian movement, in distance per √s, is lognormal. `max_move` is then 5
        standard deviations of the move between the passes, within a factor of 7.
    `dive_cycle`
        The mean time at the surface plus the mean dive, in seconds, has no default without tags.
    `perception`
        The probability of noticing a visible animal is fixed at 1. The formula `~ camera` estimates
        it for each camera.

    Examples
    --------
    >>> import bayes_distance as bd
    >>> flown = dict(length=500, half_width=0.125, lag=20, speed="100 knots", max_move=0.4,
    ...              units={"distance": "km"}, priors={"dive_cycle": 110})
    >>> values = {"group_density": 2, "surface_fraction": 0.7, "movement": 0.01}
    >>> bd.LCE(bd.simulate("lce", values, seed=1, **flown), **flown).mle().converged
    True
    """

    _design = LCEDesign

    def ccr(
        self,
        radius: float | str | None = None,
        resamples: int = 200,
        *,
        seed: Seed = None,
        executor: Executor | None = None,
        progressbar: bool = True,
    ) -> CCR:
        """Cluster capture-recapture, which works at any density.

        It maximises a Palm likelihood of the distances between detections along the line, and takes
        intervals from a parametric bootstrap. It takes no covariates, and `perception` must be
        fixed. Tags, or a prior on `dive_cycle` or on both mean bouts, are taken at their estimates,
        and widen the intervals. Of the other priors, only fixed values and the ranges of
        `surface_fraction` and `movement` count.

        Parameters
        ----------
        radius : float or str, optional
            Pairs up to this far apart are used. By default, and at most, half of each line.
        resamples : int
            The number of simulated surveys. With 0 there are no intervals.
        seed : int, optional
            The same seed gives the same intervals, on any executor.
        executor : concurrent.futures.Executor, optional
        progressbar : bool

        Returns
        -------
        CCR
            With `estimates`, `intervals`, a `table` of both, `converged` and `warnings`.

        Examples
        --------
        >>> import bayes_distance as bd
        >>> bd.example("lce").ccr(resamples=0).converged
        True
        """
        survey, rng = self._unchanged_survey("ccr"), generator(seed)
        count = whole_number("resamples", resamples, 0, 10**6)
        result = estimate(
            survey, cast(LCEDesign, survey.design), radius, count, rng, executor, progressbar
        )
        for warning in result.warnings:
            if warning not in survey.data_summary.warnings:  # those were given with the model
                warnings.warn(warning, SurveyWarning, stacklevel=2)
        return result

    @staticmethod
    def convert_movement(
        lag: float,
        *,
        movement: Any = None,
        mean_speed: Any = None,
        sigma_palm: Any = None,
    ) -> dict[str, Any]:
        """Give any one measure of movement, as a number or an array, and get all three.

        `movement` is in distance per √s, `mean_speed` is the mean displacement along the line over
        `lag` seconds divided by the lag, and `sigma_palm` is the σ of R's palm package, which
        scatters each of an animal's two detections about a centre: `movement` × √(lag / 2).

        Examples
        --------
        >>> import bayes_distance as bd
        >>> round(bd.LCE.convert_movement(200, movement=0.01)["sigma_palm"], 6)
        0.1
        """
        lag = Units(None).quantity(lag, "time", "lag")
        per_movement = {
            "movement": 1.0,
            "mean_speed": math.sqrt(2 / (math.pi * lag)),
            "sigma_palm": math.sqrt(lag / 2),
        }
        given = zip(per_movement.values(), (movement, mean_speed, sigma_palm), strict=True)
        found = [value / factor for factor, value in given if value is not None]
        if len(found) != 1:
            raise InputError(f"convert_movement: give exactly one of {', '.join(per_movement)}.")
        return {name: found[0] * factor for name, factor in per_movement.items()}


class TrackModel(Model):
    """What `MMPP` and `CueHazard` share."""

    def tag_rates(self, windows: float | Sequence[float] = WINDOWS) -> pd.DataFrame:
        """Each tag's cues per second, and the variance over the mean of its counts in windows.

        That ratio is 1 for Poisson cues. It is above 1 for bouts, and below 1 for a steady rhythm.
        The last row pools the tags, each about its own mean.

        Parameters
        ----------
        windows : list of float
            Their lengths, in seconds. A tag that does not last two of them has no ratio.

        Examples
        --------
        >>> import bayes_distance as bd, pandas as pd
        >>> tags = pd.DataFrame({"tag": "A", "time": range(0, 3001, 50)})
        >>> bd.example("cue_hazard", tags=tags, priors=None).tag_rates(100).loc["A"].tolist()
        [60.0, 3000.0, 0.02, 0.0]
        """
        tags = cast(TrackDesign[Any], self._survey.design).tags
        if not isinstance(tags, CueTimes):
            raise InputError("tag_rates: this model has no cue times. Give them as `tags`.")
        return tags.rates(windows)

    def masking_sweep(
        self,
        shares: Sequence[float] = SHARES,
        *,
        observer: int = 1,
        repeats: int = 20,
        seed: int = 0,
        executor: Executor | None = None,
        progressbar: bool = True,
    ) -> MaskingSweep:
        """What less double-platform effort would have cost.

        For each share of the sightings, the other platform is taken off watch with `bd.mask`, and
        the MLE is found again. For comparison both are masked too, which is a smaller survey. If
        the table only marks later duplicates, a survey that is simulated at its MLE is masked.

        Parameters
        ----------
        shares : list of float
            Each is above 0 and at most 1.
        observer : {1, 2}
            The platform that stays on watch, whose strip width is followed.
        repeats : int
            The number of random masks at each share.
        seed, executor, progressbar
            As for `bd.study`.

        Examples
        --------
        >>> import bayes_distance as bd
        >>> model = bd.example("cue_hazard", formulas=None, heterogeneity=None)
        >>> cv = model.masking_sweep([0.75], repeats=2, progressbar=False).table["cv"]
        >>> bool(cv["observer 2", 0.75] > cv["none", 0])
        True
        """
        survey = self._unchanged_survey("masking_sweep")
        return sweep_masks(survey, shares, observer, repeats, seed, executor, progressbar)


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
        Records of tagged animals, which join the likelihood. Either cue times (`tag`, `time`),
        bouts in time order (`tag`, `surface`, `duration`), or depths (`tag`, `time`, `depth`).
        Times are in seconds. `(1 | tag)` in a formula lets animals differ.
    surface_depth : float, optional
        The greatest depth at which an animal can be seen, in the unit of the tags' `depth`. Their
        records are cut into bouts there.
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

    Notes
    -----
    These are the default priors of the dives, whose effects have a standard deviation of 0.5.

    `dive_cycle`
        LogNormal(log 300, 1.25) runs from half a minute to an hour.
    `surface_fraction`
        LogitNormal(-0.5, 1.25) runs from 5% to 90%.
    `surface_time`, `dive_time`
        If only one is given, the other has what those two imply: LogNormal(log 100, 1.4) at the
        surface, or LogNormal(log 160, 1.4) below.
    `cue_rate`, `dive_cue_rate`
        At the surface, LogNormal(log 0.05, 1.25) runs from one cue in 4 minutes to one in 2
        seconds. The rate during a dive is fixed at 0.

    These are the hazard's, where W is the truncation distance. The standard deviation of effects
    is in brackets. `level` has a logit link, and the rest a log link.

    `level` (1)
        LogitNormal(0, 1.5) is nearly uniform.
    `scale` (0.5)
        LogNormal(log W/3, 1.25) runs from 3% of W to beyond W.
    `shape` (0.3)
        LogNormal(log 3, 0.6), or LogNormal(log 1.5, 0.5) for the exponential power, runs from heavy
        tails to a sharp edge. With a formula, the inverse power's is no longer kept above 1.
    `steepness` (0.5)
        Under LogNormal(log 10/W, 0.75), the decline takes from a tenth of W to all of it.
    `half_angle` (0.2)
        LogNormal(log 75, 0.35) runs from a narrow sector to behind the beam.
    `aspect` (0.5)
        With a formula, LogNormal(0, 0.75) lets observers see from a quarter to four times as far
        ahead as sideways.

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

    _design = MMPPDesign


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

    Notes
    -----
    The default priors are those of `MMPP` for the hazard, and these.

    `cue_rate`
        With tags, LogNormal(log 0.02, 1.5) runs from one cue in 15 minutes to one in 3 seconds.
    `cue_rate_cv`
        HalfNormal(0.5) runs from no variation to a CV of about 1.
    `level_sd`
        Under HalfNormal(1), one standard deviation changes the odds up to about sevenfold.
    `scale_sd`
        Under HalfNormal(0.3), one standard deviation makes an animal visible up to about 1.8 times
        as far away.
    `cue_constant`
        LogitNormal(0, 1.5) is nearly uniform.
    `cue_decay`
        It is lognormal, such that cues fade over about half of the truncation distance.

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

    _design = CueHazardDesign


# By the names that analysis files, saved fits, `bd.simulate` and `bd.example` use.
MODELS = {
    model._design.name: model for model in (MRDS, MultiObserver, LCE, MMPP, CueHazard, Unmatched)
}

"""The public face of the design with many observers."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from ...api.fit import Fit
from ...api.model import Model
from ...data.table import Columns, Source
from ...parameters.curves import Curve
from ..distances.spec import Bins
from .assembly import DESIGN
from .spec import MultiObserverSpec

if TYPE_CHECKING:  # Matplotlib is slow to import, and a fit does not need it
    from matplotlib.axes import Axes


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
    encounter_variance, overdispersion
        As for `MRDS`.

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

    _design = DESIGN
    _fit_class = MultiObserverFit

    def __init__(
        self,
        data: Source,
        truncation: float | str | None = None,
        *,
        transect: str = "line",
        left: float | str | None = None,
        bins: Bins | None = None,
        latent: str = "marginal",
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
        encounter_variance: str = "R2",
        overdispersion: float | str | None = None,
    ) -> None:
        spec = MultiObserverSpec(
            data=data,
            truncation=truncation,
            transect=transect,
            left=left,
            bins=bins,
            latent=latent,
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
            encounter_variance=encounter_variance,
            overdispersion=overdispersion,
        )
        super().__init__(spec)

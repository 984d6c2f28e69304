"""How much of the answer is the prior's, with no refit."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from ..abundance.density.grid import Grid
from ..abundance.tables import headline
from ..data.arrays import Floats
from ..data.summary import number
from ..inference import draws as diagnostics
from ..inference.draws import Draws
from ..parameters.vector import Parameters
from ..survey.survey import Survey
from . import centres as assumptions
from .centres import PRIOR, centre_table
from .predictions import expected_total, with_total_over
from .results import Result

# Raise a prior or the likelihood to a power, by reweighting draws (Kallioinen et al., 2024).
#
# ArviZ is slow to import, so it is imported when it is first used.

SENSITIVE = 0.05  # their threshold
NOTICEABLE = 0.01  # a pull must also move the estimate by this share, from weaker to stronger
POWERS = (0.5, 2.0)
_NUDGES = (1 / 1.01, 1.01)


def _weights(log_density: Floats, power: float) -> tuple[Floats, float]:
    """Pareto-smoothed weights that raise one factor of the posterior to `power`, and their k."""
    from arviz_stats.base import array_stats

    ratios = (power - 1) * (log_density - log_density.mean())
    flat = np.ptp(ratios) < 1e-9
    if flat or len(ratios) < 100:  # too few draws to fit a tail
        weights = np.exp(ratios - ratios.max())
        return weights / weights.sum(), 0.0 if flat else np.inf
    smoothed, k = array_stats.psislw(-ratios)  # it is written for leaving out, so it negates
    return np.exp(smoothed), float(k)


def _median(draws: Floats, weights: Floats) -> float:
    order = np.argsort(draws)
    return float(np.interp(0.5, np.cumsum(weights[order]) - weights[order] / 2, draws[order]))


@dataclass(frozen=True)
class Scaling:
    """Weights on the draws for one factor: nudged either way, and raised to each of `POWERS`."""

    nudged: tuple[Floats, Floats]
    weaker: Floats
    stronger: Floats
    pareto_k: float

    @classmethod
    def of(cls, log_density: Floats) -> "Scaling":
        """From the factor's log density at each draw."""
        down, up = (_weights(log_density, power)[0] for power in _NUDGES)
        (weaker, weaker_k), (stronger, stronger_k) = (_weights(log_density, p) for p in POWERS)
        return cls((down, up), weaker, stronger, max(weaker_k, stronger_k))

    def sensitivity(self, draws: Floats) -> float:
        """How fast a quantity's distribution moves with the power."""
        from arviz_stats.base import array_stats

        ranks = np.argsort(np.argsort(draws, kind="stable")) / len(draws)
        trimmed = np.quantile(draws, np.clip(ranks, 0.005, 0.995))  # one wild draw must not decide
        down, up = self.nudged
        return float(array_stats.power_scale_sense(trimmed[None], down[None], up[None], *_NUDGES))

    def medians(self, draws: Floats) -> tuple[float, float]:
        """A quantity's median with the factor weaker, and stronger."""
        return _median(draws, self.weaker), _median(draws, self.stronger)

    def shift(self, draws: Floats) -> float:
        """The relative change in a quantity's mean from weaker to stronger."""
        return float(abs((self.weaker - self.stronger) @ draws) / draws.mean())


# How much of the answer is the prior's, with no refit: by power-scaling and by moving centres.

MATERIAL = 0.02  # the change in the estimate that counts, when a value moves by a tenth
MAX_PARETO_K = 0.7
ALL_PRIORS, LIKELIHOOD = "all priors", "likelihood"
_PRIOR_LED, _BOTH = "strong prior, weak data", "prior and data both matter"


@dataclass(repr=False)
class Sensitivity[F](Result):
    """The result of `fit.sensitivity()`.

    Attributes
    ----------
    table : DataFrame
        After power-scaling, the sensitivity of each quantity to the priors and to the likelihood.
        Above 0.05 counts as sensitive. After refits, the estimate under each alternative.
    by_prior : DataFrame or None
        For each prior, the estimate's sensitivity, and its median with that prior raised to the
        power 0.5 (weaker) and 2 (stronger). `pareto_k` above 0.7 makes those medians unreliable.
    by_centre : DataFrame or None
        For each informative prior's median and each fixed value, the estimate's median if that
        value were moved by 10%, and the relative `change`. The other parameters respond.
    by_assumption : DataFrame or None
        The estimate under other readings of an assumption, such as more and less regular dives or
        doubtful duplicates all accepted and all rejected, and the relative `change`.
    leans_on : list of str
        The priors and fixed values, or the alternatives, that move the estimate.
    findings : list of str
    fits : dict
        The refits, by label.

    Examples
    --------
    >>> "dependence_coef[Intercept]" in fit.sensitivity().leans_on
    True
    """

    by_prior: pd.DataFrame | None
    leans_on: list[str]
    fits: dict[str, F]
    by_centre: pd.DataFrame | None = None
    by_assumption: pd.DataFrame | None = None

    def _tables(self) -> list[pd.DataFrame]:
        optional = (self.by_prior, self.by_centre, self.by_assumption)
        return [self.table, *(table for table in optional if table is not None and len(table))]


def power_scale[F](survey: Survey, draws: Draws, grid: Grid | None = None) -> Sensitivity[F]:
    """See `Fit.sensitivity`."""
    over_grid = None
    if grid is not None:
        draws = with_total_over(grid, survey, draws)
        over_grid = partial(expected_total, grid, survey)
    main, scalings = headline(draws.posterior), _scalings(draws)
    estimate = draws.posterior[main].values.ravel()
    median = float(np.median(estimate))
    quantities = _quantities(survey, draws, main)
    table = _by_quantity(quantities, scalings)
    # Encounter-rate noise would mask a prior's pull, so it is judged on the covered strip too.
    watched = [quantities[name] for name in (main, "n_covered") if name in quantities]
    by_prior = _by_prior(scalings, watched, estimate, main)
    pulling = _pulling(by_prior, scalings, watched)

    own_model = draws.record.origin == "own"
    thetas = draws.thetas(survey.parameters)
    by_centre = centre_table(survey, thetas, main, median, own_model, over_grid)
    material = by_centre[by_centre["change"].abs() >= MATERIAL]
    findings = _centre_findings(main, median, material)
    findings += _power_findings(main, median, by_prior.loc[pulling])
    findings += _unexamined(survey, draws, by_centre)
    by_assumption = assumptions.assumption_table(survey, draws, main, grid)
    decisive = by_assumption.index[by_assumption["change"].abs() >= assumptions.MATERIAL]
    if not findings and not len(decisive):
        findings.append(f"The estimate is not sensitive to its priors: the data decide {main}.")
    findings += assumptions.assumption_findings(by_assumption, main)
    findings += _asides(survey.parameters, table.drop(index=main, errors="ignore"), by_prior)
    leans_on = list(dict.fromkeys([*pulling, *material.index, *decisive]))
    return Sensitivity(
        table,
        findings,
        by_prior,
        leans_on,
        {},
        by_centre,
        by_assumption if len(by_assumption) else None,
    )


def _scalings(draws: Draws) -> dict[str, Scaling]:
    """Each prior that is not flat, all of them together, and the likelihood."""
    likelihood = draws.total_log_likelihood()
    priors = {}
    if "log_prior" in draws.idata.children:
        log_prior = draws.idata["log_prior"].to_dataset()
        entries = diagnostics.entries(log_prior, list(log_prior))
        priors = {name: array.ravel() for name, array in entries.items() if np.ptp(array) > 0}
    together = sum(priors.values(), np.zeros(len(likelihood)))
    factors = priors | {ALL_PRIORS: together, LIKELIHOOD: likelihood}
    return {name: Scaling.of(log_density) for name, log_density in factors.items()}


def _quantities(survey: Survey, draws: Draws, main: str) -> dict[str, Floats]:
    """The draws of the main results and of the parameters, where they vary."""
    names = [main, "n_covered", "esw", "g0"]
    names += [block.variable for block in survey.parameters.blocks.values()]
    return {
        name: array.ravel()
        for name, array in diagnostics.entries(draws.posterior, names).items()
        if np.isfinite(array).all() and not diagnostics.is_constant(array)
    }


def _by_quantity(quantities: Mapping[str, Floats], scalings: Mapping[str, Scaling]) -> pd.DataFrame:
    table = pd.DataFrame(index=pd.Index(quantities, name="quantity"))
    for column, factor in (("prior", ALL_PRIORS), ("likelihood", LIKELIHOOD)):
        table[column] = [scalings[factor].sensitivity(draws) for draws in quantities.values()]
    verdict = np.where(table["likelihood"] >= SENSITIVE, _BOTH, _PRIOR_LED)
    table["diagnosis"] = np.where(table["prior"] < SENSITIVE, "-", verdict)
    return table


def _by_prior(
    scalings: Mapping[str, Scaling], watched: list[Floats], estimate: Floats, main: str
) -> pd.DataFrame:
    rows = {
        name: [max(map(scaling.sensitivity, watched)), *scaling.medians(estimate), scaling.pareto_k]
        for name, scaling in scalings.items()
    }
    columns = ["sensitivity", f"{main}, weaker", f"{main}, stronger", "pareto_k"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("scaled")


def _pulling(
    by_prior: pd.DataFrame, scalings: Mapping[str, Scaling], watched: list[Floats]
) -> list[str]:
    """The single priors whose strength moves the estimate, or else all of them together."""
    pulling = [
        name
        for name in by_prior.index[by_prior["sensitivity"] >= SENSITIVE]
        if name != LIKELIHOOD and max(map(scalings[name].shift, watched)) >= NOTICEABLE
    ]
    return [name for name in pulling if name != ALL_PRIORS] or pulling


def _centre_findings(main: str, median: float, material: pd.DataFrame) -> list[str]:
    findings = []
    for name, row in material.sort_values("change", key=abs, ascending=False).iterrows():
        which = "the centre of the prior for" if row["kind"] == PRIOR else "the fixed value of"
        findings.append(
            f"The estimate is sensitive to {which} {name}: if that were {number(row['to'])} and "
            f"not {number(row['from'])}, median {main} would be about {number(row[main])} and not "
            f"{number(median)} ({row['change']:+.0%})."
        )
    return findings


def _power_findings(main: str, median: float, pulling: pd.DataFrame) -> list[str]:
    findings = []
    for name, _, weaker, stronger, _ in pulling.itertuples():
        which = "its priors taken together" if name == ALL_PRIORS else f"the prior for {name}"
        findings.append(
            f"The estimate is sensitive to {which}: median {main} is {number(median)}, but about "
            f"{number(weaker)} if that is half as strong and {number(stronger)} if twice as strong."
        )
        if abs(weaker - stronger) < NOTICEABLE * median:
            findings[-1] += " It moves the upper tail, or `n_covered`, more than that median."
    return findings


def _unexamined(survey: Survey, draws: Draws, by_centre: pd.DataFrame) -> list[str]:
    """What could not be judged. With any of it, the data cannot be said to decide."""
    findings = []
    if unknown := list(by_centre.index[by_centre["change"].isna()]):
        findings.append(
            f"These draws cannot show the effect of moving {', '.join(unknown)}. Fit with more "
            "draws, or refit with sensitivity(priors=...)."
        )
    if draws.record.origin == "own":
        return findings
    findings.append(
        "These draws are of a PyMC model that was changed or extended. Its own terms, the centres "
        "of the priors and the fixed values were not examined: vary them there, and sample again."
    )
    scaled = draws.idata["log_prior"] if "log_prior" in draws.idata.children else ()
    variables = [block.variable for block in survey.parameters.blocks.values()]
    if unscaled := [name for name in variables if name in draws.posterior and name not in scaled]:
        findings.append(
            f"The trace had no log prior for {', '.join(unscaled)}, so those priors were not "
            "scaled. Run compute_log_prior before fit_from, and use ArviZ's psense_summary for "
            "variables of your own."
        )
    return findings


def _asides(parameters: Parameters, by_quantity: pd.DataFrame, by_prior: pd.DataFrame) -> list[str]:
    findings = []
    priors = by_prior.drop(index=LIKELIHOOD)
    if shaky := list(priors.index[~(priors["pareto_k"] <= MAX_PARETO_K)]):
        findings.append(
            f"The reweighting is unreliable for {', '.join(shaky)} (Pareto k over "
            f"{MAX_PARETO_K}), and may understate the change. Refit with sensitivity(priors=...)."
        )
    if led := list(by_quantity.index[by_quantity["diagnosis"] == _PRIOR_LED]):
        findings.append(f"The data say little about {', '.join(led)}.")
    if zeros := _fixed_at_zero(parameters):
        findings.append(
            f"Values fixed at zero cannot be moved by a share: {', '.join(zeros)}. "
            "Refit to vary them."
        )
    return findings


def _fixed_at_zero(parameters: Parameters) -> list[str]:
    return [
        name
        for block in parameters.blocks.values()
        for k, (name, _) in enumerate(block.describe())
        if block.priors[k] == 0
        and not block.centre  # there the zero is only the reference for the others
        and (block.formula is None or block.is_at_least_zero(k) or not block.is_baseline(k))
    ]

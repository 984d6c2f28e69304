"""Compare models of one survey, by leave-one-out prediction or by AIC."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING
from warnings import catch_warnings, simplefilter

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from ..abundance.overdispersion import (
    NOT_INDEPENDENT,
    at_overdispersion,
    independent_units,
    overdispersion_of,
)
from ..abundance.tables import (
    QUANTITIES,
    abundance_table,
    describe,
    draws_by_stratum,
    headline,
    totals_table,
)
from ..abundance.weighting import TOTALS
from ..data.arrays import Floats
from ..data.errors import InputError, plural
from ..data.summary import number
from ..inference.draws import KEPT_ENTRIES, Draws
from ..inference.mle import MLE, UNRELIABLE_CORRELATION, curve_faults, mle_warnings
from ..inference.variables import OBSERVED
from ..survey.interfaces import Estimator
from ..survey.survey import Survey
from .results import Result

if TYPE_CHECKING:
    from arviz_stats.utils import ELPDData


# Leave-one-out scores by Pareto-smoothed importance sampling, in bounded memory.

_OBSERVATIONS_AT_ONCE = 2500
_FEWEST_DRAWS = 400
_DRAWS_FOR_LINES = 2000


def loo_of(draws: Draws, observations: Sequence[str]) -> "ELPDData":
    """ArviZ's `loo`, with the observations in the given order.

    A very large survey is scored on evenly spaced draws. Each of its observations has so little
    influence that a few hundred are enough.
    """
    from arviz_stats import loo

    pointwise = draws.log_likelihood
    if set(observations) != set(pointwise["observation"].values):
        raise InputError(
            "compare: a fit's draws are of other observations than its input now gives, as an "
            "earlier release read it otherwise. Fit it again."
        )
    diagnostics = draws.record.diagnostics
    step = min(math.ceil(pointwise.size / KEPT_ENTRIES), max(diagnostics.draws // _FEWEST_DRAWS, 1))
    spaced = {"draw": slice(None, None, step)}
    pointwise = pointwise.isel(spaced).load()
    posterior = draws.posterior[["n_covered"]].isel(spaced)
    efficiency = min(step * diagnostics.ess / diagnostics.draws, 1.0)

    parts = []
    for first in range(0, len(observations), _OBSERVATIONS_AT_ONCE):
        block = pointwise.sel(observation=list(observations[first : first + _OBSERVATIONS_AT_ONCE]))
        groups = {"posterior": posterior, "log_likelihood": block.to_dataset(name=OBSERVED)}
        part = loo(xr.DataTree.from_dict(groups), pointwise=True, reff=efficiency)
        parts.append(replace(part, log_weights=None))
    return _joined(parts)


def loo_of_lines(survey: Survey, draws: Draws, overdispersion: float) -> "ELPDData":
    """The same, leaving out each line with all of its sightings.

    The draws are reweighted under the model's own overdispersion. The lines are then scored under
    the given one, so that several models' scores are on one scale.
    """
    from arviz_stats import loo

    thetas = draws.thetas(survey.parameters, _DRAWS_FOR_LINES)
    unit, diagnostics = independent_units(survey.estimator), draws.record.diagnostics

    def by_line(estimator: Estimator) -> xr.DataArray:
        sums = [np.bincount(unit, estimator.pointwise(theta)) for theta in thetas]
        return xr.DataArray([sums], dims=("chain", "draw", "observation"))

    own = by_line(survey.estimator).to_dataset(name=OBSERVED)
    efficiency = min(diagnostics.ess / len(thetas), 1.0)
    groups = xr.DataTree.from_dict({"posterior": own, "log_likelihood": own})
    score = loo(groups, pointwise=True, reff=efficiency)
    terms = by_line(at_overdispersion(survey.estimator, overdispersion))
    log_weights = score.log_weights.transpose(*terms.dims).values[0]
    scores = special.logsumexp(log_weights + terms.values[0], axis=0)
    return _joined([replace(score, elpd_i=score.elpd_i.copy(data=scores), log_weights=None)])


def _joined(parts: "list[ELPDData]") -> "ELPDData":
    """The score of all the parts' observations together."""
    by_observation = xr.concat([part.elpd_i for part in parts], "observation")
    return replace(
        parts[0],
        elpd=float(by_observation.sum()),
        se=math.sqrt(by_observation.size * float(by_observation.var(ddof=1))),
        p=sum(part.p for part in parts),
        n_data_points=by_observation.size,
        warning=any(part.warning for part in parts),
        elpd_i=by_observation,
        pareto_k=xr.concat([part.pareto_k for part in parts], "observation"),
    )


# Rank models of one survey by leave-one-out prediction, and average over them.

_RESAMPLES = 2000


@dataclass(repr=False)
class Comparison(Result):
    """The result of `bd.compare`.

    Attributes
    ----------
    table : DataFrame
        From best to worst: LOO's expected log predictive density, its difference from the best
        with a standard error, the model's weight, the number of high Pareto k, and the estimate.
    posterior : xarray.Dataset
        Model-averaged draws of abundance and density.
    findings : list of str

    Examples
    --------
    >>> round(float(bd.compare({"one": fit, "same": fit}).table["weight"].sum()), 6)
    1.0
    """

    posterior: xr.Dataset
    _area_unit: str

    def abundance(self, prob: float = 0.95) -> pd.DataFrame:
        """The model-averaged table of abundance and density.

        Examples
        --------
        >>> bd.compare({"one": fit, "same": fit}).abundance().index.equals(fit.abundance().index)
        True
        """
        return abundance_table(self.posterior, self._area_unit, prob)

    def _tables(self) -> list[pd.DataFrame]:
        averaged = self.abundance().drop(columns=["mean", "sd"])
        return [self.table, averaged.rename_axis(["model-averaged", "stratum"])]


def compare_draws(
    surveys: Mapping[str, Survey], draws: Mapping[str, Draws], rng: np.random.Generator
) -> Comparison:
    """See `bd.compare`. Both mappings are by the models' names."""
    refuse_different(surveys)
    first = next(iter(surveys))
    main = headline(draws[first].posterior)
    overdispersion = common_overdispersion(surveys)
    table = _ranking(surveys, draws, overdispersion, main, rng)
    averaged = _mixture(draws, table["weight"], rng)
    findings = _findings(
        table, draws, main, "observation" if overdispersion is None else "transect"
    )
    if overdispersion is not None:
        findings.append(
            "Whole transects were left out in turn, and the sightings' log-likelihood was divided "
            f"by an overdispersion of {overdispersion:g}."
        )
    findings += if_not_independent([c for each in draws.values() for c in each.record.warnings])
    return Comparison(table, findings, averaged, surveys[first].inputs.units.area)


def common_overdispersion(surveys: Mapping[str, Survey]) -> float | None:
    """That of the model with the most parameters, under which all are scored."""
    values = {name: overdispersion_of(survey.estimator) for name, survey in surveys.items()}
    without = [name for name, value in values.items() if value is None]
    if len(without) == len(values):
        return None
    if without:
        raise InputError(
            f"compare: '{without[0]}' takes the sightings to be independent and another model does "
            "not, so their scores are not on one scale. Give every model `overdispersion`."
        )
    # Among models of one size, the smallest value is the least inflated by a poor fit.
    return values[min(values, key=lambda n: (-len(surveys[n].parameters.priors), values[n]))]


def if_not_independent(warnings: list[str]) -> list[str]:
    """A finding if any of the models' `warnings` is that their sightings are not independent."""
    if not any(warning.startswith(NOT_INDEPENDENT) for warning in warnings):
        return []
    return [
        f"WARNING: {NOT_INDEPENDENT}, so these scores exaggerate the differences between the "
        "models. Fit each with overdispersion='estimate'."
    ]


def refuse_different(surveys: Mapping[str, Survey]) -> None:
    """Refuse models whose scores are not on one scale, or whose totals are of different things."""
    (first, survey), *others = surveys.items()
    for name, other in others:
        if survey.modelled() != other.modelled():
            cause = (
                "their data or likelihood terms differ (design, sightings, truncation, bins, "
                "flight, units, tags, or which cues count), so their scores are not on one scale"
            )
        elif survey.estimator.region() != other.estimator.region():
            cause = (
                "their effort, areas, strata, group sizes, multipliers or encounter-rate "
                "estimators differ"
            )
        else:
            continue
        raise InputError(
            f"compare: '{first}' and '{name}' cannot be compared: {cause}. Fit both to one survey."
        )


def _ranking(
    surveys: Mapping[str, Survey],
    draws: Mapping[str, Draws],
    overdispersion: float | None,
    main: str,
    rng: np.random.Generator,
) -> pd.DataFrame:
    from arviz_stats import compare

    with catch_warnings():
        simplefilter("ignore")  # high Pareto k is reported in the findings, by model
        if overdispersion is None:
            observations = next(iter(surveys.values())).labels.observations
            scores = {name: loo_of(each, observations) for name, each in draws.items()}
            weight = compare(scores, method="stacking", round_to="none")["weight"]
        else:
            scores = {n: loo_of_lines(surveys[n], draws[n], overdispersion) for n in draws}
            weight = _bootstrapped_weights({n: s.elpd_i.values for n, s in scores.items()}, rng)
    ranked, rows = sorted(scores, key=lambda name: -scores[name].elpd), {}
    for name in ranked:
        score = scores[name]
        behind = (score.elpd_i - scores[ranked[0]].elpd_i).values
        estimate = describe(draws[name].posterior[main].values.ravel())
        rows[name] = {
            "elpd": score.elpd,
            "elpd_diff": behind.sum(),
            "diff_se": behind.std(ddof=min(1, len(behind) - 1)) * np.sqrt(len(behind)),
            "weight": weight[name] / weight.sum(),
            "high_pareto_k": int((score.pareto_k > score.good_k).sum()),
            main: estimate["median"],
            "lower": estimate["lower"],
            "upper": estimate["upper"],
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")


def _bootstrapped_weights(scores: Mapping[str, Floats], rng: np.random.Generator) -> pd.Series:
    """Pseudo-BMA+ (Yao et al., 2018). Stacking a few transects would give one model everything."""
    by_line = pd.DataFrame(scores)
    resampled = len(by_line) * rng.dirichlet(np.ones(len(by_line)), _RESAMPLES) @ by_line.to_numpy()
    return pd.Series(special.softmax(resampled, axis=1).mean(axis=0), by_line.columns)


def _mixture(
    draws: Mapping[str, Draws], weights: pd.Series, rng: np.random.Generator
) -> xr.Dataset:
    """One chain of totals, in which each model's share of the draws is its weight."""
    first = next(iter(draws.values())).posterior
    names = [n for n in first if str(n).removesuffix("_stratum") in (*QUANTITIES, "n_covered")]
    size = max(each.record.diagnostics.draws for each in draws.values())
    parts = []
    for name, count in zip(weights.index, rng.multinomial(size, weights), strict=True):
        totals = draws[name].posterior[names].stack(sample=("chain", "draw"), create_index=False)
        picked = np.resize(rng.permutation(totals.sizes["sample"]), count)
        totals = totals.drop_vars(["chain", "draw"]).isel(sample=picked)
        parts.append(totals.transpose("sample", ...))
    return xr.concat(parts, "sample").rename(sample="draw").expand_dims("chain")


def not_separated(estimates: pd.Series) -> list[str]:
    """The findings on models that score alike, given their estimates of one named total."""
    findings = [f"The data do not separate {', '.join(map(repr, estimates.index))}."]
    low, high = estimates.min(), estimates.max()
    if high > 1.1 * low:
        findings.append(
            f"Yet their {estimates.name} runs from {number(low)} to {number(high)}. The weights "
            "are then mostly noise, so choose on the assumptions, or report the range."
        )
    return findings


def _findings(table: pd.DataFrame, draws: Mapping[str, Draws], main: str, unit: str) -> list[str]:
    close = table[-table["elpd_diff"] <= np.maximum(2 * table["diff_se"], 2)]
    findings = [f"'{table.index[0]}' predicts the survey best."]
    if len(close) > 1:
        findings = not_separated(close[main])
    for name in table.index:
        if count := table.loc[name, "high_pareto_k"]:
            findings.append(
                f"WARNING: LOO is unreliable for '{name}': Pareto k is high for "
                f"{plural(int(count), unit)}."
            )
        if not draws[name].converged:
            findings.append(
                f"WARNING: '{name}' has not converged, so its score and weight mean little."
            )
    return findings


# Rank maximum likelihood fits of one survey by AIC, and average over them.

_CLOSE = 2.0  # a smaller difference in AIC does not separate two models


@dataclass(repr=False)
class AICComparison(Result):
    """The result of `bd.compare` on MLEs.

    Attributes
    ----------
    table : DataFrame
        From best to worst: AIC, its excess over the best, the weight, and the estimate with its
        standard error. Models that are left out come last, with a weight of zero. With
        overdispersion, `aic` and `aic_diff` hold QAIC.
    estimates, standard_errors : xarray.Dataset
        Model-averaged `n_covered`, abundance and density. The errors include the spread between
        the models (Buckland, Burnham and Augustin, 1997).
    findings : list of str

    Examples
    --------
    >>> kinds = ("full", "point")
    >>> result = bd.compare({k: bd.example("mrds", independence=k).mle() for k in kinds})
    >>> list(result.table.columns)
    ['aic', 'aic_diff', 'weight', 'abundance', 'se']
    """

    estimates: xr.Dataset
    standard_errors: xr.Dataset
    _area_unit: str

    def abundance(self) -> pd.DataFrame:
        """The model-averaged table of abundance and density, with standard errors.

        Examples
        --------
        >>> best = bd.example("mrds", independence="point").mle()
        >>> list(bd.compare({"one": best, "same": best}).abundance().columns)
        ['estimate', 'se', 'cv', 'unit']
        """
        estimates, errors = (
            draws_by_stratum(each.expand_dims(chain=1, draw=2))  # as if of draws that all agree
            for each in (self.estimates, self.standard_errors)
        )
        table = totals_table(estimates, self._area_unit, 0.95)
        se = [float(errors[name].sel(stratum=label)[0, 0]) for name, label in table.index]
        table = table.assign(estimate=table["median"], se=se, cv=se / table["median"])
        return table[["estimate", "se", "cv", "unit"]]

    def _tables(self) -> list[pd.DataFrame]:
        scores = self.table.assign(aic=self.table["aic"].map("{:.2f}".format))
        return [scores, self.abundance().rename_axis(["model-averaged", "stratum"])]


def compare_mles(surveys: Mapping[str, Survey], results: Mapping[str, MLE]) -> AICComparison:
    """See `bd.compare`. Both mappings are by the models' names."""
    refuse_different(surveys)
    faults = {name: fault for name, each in results.items() if (fault := _fault(each))}
    if len(faults) == len(results):
        raise InputError(
            "compare: none of these MLEs can be relied on, as their warnings said. Add a simpler "
            "model, or compare the results of fit."
        )
    first = next(iter(results))
    main = headline(results[first].estimates)
    overdispersion = common_overdispersion(surveys)
    scores = {name: _score(surveys[name], each, overdispersion) for name, each in results.items()}
    table = _aic_ranking(results, scores, faults, main)
    estimates, errors = _average(results, table["weight"].drop(list(faults)))
    findings = _aic_findings(table, faults, main)
    if overdispersion is not None:
        findings.append(f"The scores are QAIC, with an overdispersion of {overdispersion:g}.")
    findings += if_not_independent([c for each in results.values() for c in mle_warnings(each)])
    return AICComparison(table, findings, estimates, errors, surveys[first].inputs.units.area)


def _score(survey: Survey, result: MLE, overdispersion: float | None) -> float:
    """AIC, or QAIC, in which the overdispersion counts as a parameter."""
    if overdispersion is None:
        return result.aic
    assert result._details is not None
    penalty = result.aic + 2 * result.log_likelihood + 2
    terms = at_overdispersion(survey.estimator, overdispersion).pointwise(result._details.theta)
    return penalty - 2 * float(terms.sum())


def _fault(result: MLE) -> str:
    """Why a model is left out of the average, if it is."""
    if not result.converged:
        return "its likelihood has no clear peak"
    if curve_faults(result):
        return "its fitted curve is not valid"
    if abs(result.dependence_correlation) > UNRELIABLE_CORRELATION:
        correlation = result.dependence_correlation
        return f"the correlation of α with the detection intercept is {correlation:.2f}"
    return ""


def _aic_ranking(
    results: Mapping[str, MLE], scores: Mapping[str, float], faults: Mapping[str, str], main: str
) -> pd.DataFrame:
    names = sorted(results, key=lambda name: (name in faults, scores[name]))
    aic = np.array([scores[name] for name in names])
    behind = aic - aic[0]
    weight = np.exp(-np.where([name in faults for name in names], np.inf, behind) / 2)
    columns = {
        "aic": aic,
        "aic_diff": behind,
        "weight": weight / weight.sum(),
        main: [float(results[name].estimates[main]) for name in names],
        "se": [float(results[name].standard_errors[main]) for name in names],
    }
    return pd.DataFrame(columns, index=pd.Index(names, name="model"))


def _average(results: Mapping[str, MLE], weights: pd.Series) -> tuple[xr.Dataset, xr.Dataset]:
    """N = Σ w N_m, with the standard error Σ w sqrt(se_m² + (N_m - N)²)."""
    kept = [results[name] for name in weights.index]
    names = [name for name in TOTALS if name in kept[0].estimates]
    estimates = xr.concat([each.estimates[names] for each in kept], "model")
    errors = xr.concat([each.standard_errors[names] for each in kept], "model")
    weight = xr.DataArray(weights.to_numpy(), dims="model")
    mean = (weight * estimates).sum("model", skipna=False)
    spread = (errors**2 + (estimates - mean) ** 2) ** 0.5
    return mean, (weight * spread).sum("model", skipna=False)


def _aic_findings(table: pd.DataFrame, faults: Mapping[str, str], main: str) -> list[str]:
    close = table[(table["aic_diff"] <= _CLOSE) & ~table.index.isin(list(faults))]
    findings = [f"'{table.index[0]}' has the lowest AIC{' of those kept' if faults else ''}."]
    if len(close) > 1:
        findings = not_separated(close[main])
    for name, fault in faults.items():
        findings.append(f"WARNING: '{name}' is left out, as {fault}.")
        if table["aic_diff"][name] < -_CLOSE:
            findings.append(
                f"Yet '{name}' fits clearly better, so the average may be biased. Use fit for it."
            )
    return findings

"""Rank models of one survey by leave-one-out prediction, and average over them."""

from collections.abc import Mapping
from dataclasses import dataclass
from warnings import catch_warnings, simplefilter

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from ..abundance.overdispersion import NOT_INDEPENDENT, overdispersion_of
from ..abundance.tables import QUANTITIES, abundance_table, describe, headline
from ..data.arrays import Floats
from ..data.errors import InputError, plural
from ..data.formatting import number
from ..inference.draws import Draws
from ..survey.survey import Survey
from .loo import loo_of, loo_of_lines
from .results import Result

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

"""Rank models of one survey by leave-one-out prediction, and average over them."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from ..abundance.tables import QUANTITIES, abundance_table, describe, headline
from ..data.errors import InputError
from ..data.formatting import number
from ..inference.draws import Draws
from ..survey.survey import Survey
from .loo import loo_of
from .results import Result


@dataclass(repr=False)
class Comparison(Result):
    """The result of `bd.compare`.

    Attributes
    ----------
    table : DataFrame
        From best to worst: LOO's expected log predictive density, its difference from the best
        with a standard error, the stacking weight, the number of high Pareto k, and the estimate.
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
    table = _ranking(draws, surveys[first].labels.observations, main)
    averaged = _mixture(draws, table["weight"], rng)
    return Comparison(
        table, _findings(table, draws, main), averaged, surveys[first].inputs.units.area
    )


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
            cause = "their effort, areas, strata, group sizes or multipliers differ"
        else:
            continue
        raise InputError(
            f"compare: '{first}' and '{name}' cannot be compared: {cause}. Fit both to one survey."
        )


def _ranking(draws: Mapping[str, Draws], observations: Sequence[str], main: str) -> pd.DataFrame:
    from arviz_stats import compare

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # high Pareto k is reported in the findings, by model
        scores = {name: loo_of(each, observations) for name, each in draws.items()}
        weight = compare(scores, method="stacking", round_to="none")["weight"]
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


def _findings(table: pd.DataFrame, draws: Mapping[str, Draws], main: str) -> list[str]:
    close = table[-table["elpd_diff"] <= np.maximum(2 * table["diff_se"], 2)]
    findings = [f"'{table.index[0]}' predicts the survey best."]
    if len(close) > 1:
        findings = not_separated(close[main])
    for name in table.index:
        if count := table.loc[name, "high_pareto_k"]:
            findings.append(
                f"WARNING: LOO is unreliable for '{name}': {count} observations have a "
                "high Pareto k."
            )
        if not draws[name].converged:
            findings.append(
                f"WARNING: '{name}' has not converged, so its score and weight mean little."
            )
    return findings

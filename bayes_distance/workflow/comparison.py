"""Rank models of one survey by leave-one-out prediction, and average over them."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr

from ..core import tables
from ..core.fit import Fit
from ..data.errors import InputError, mapping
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
    _design: Any

    def abundance(self, prob: float = 0.95) -> pd.DataFrame:
        """The model-averaged table of abundance and density.

        Examples
        --------
        >>> bd.compare({"one": fit, "same": fit}).abundance().index.equals(fit.abundance().index)
        True
        """
        return tables.abundance_table(self._design, self.posterior, prob)

    def _tables(self) -> list[pd.DataFrame]:
        averaged = self.abundance().drop(columns=["mean", "sd"])
        return [self.table, averaged.rename_axis(["model-averaged", "stratum"])]


def _refuse_different(fits: Mapping[str, Fit]) -> None:
    (first, fit), *others = fits.items()
    for name, other in others:
        if fit._design.likelihood_terms() != other._design.likelihood_terms():
            cause = (
                "their data or likelihood terms differ (design, sightings, truncation, "
                "bins, units, "
                "tags, or which cues count), so their LOO scores are not on one scale"
            )
        elif fit._design.region() != other._design.region():
            cause = "their effort, areas, group sizes or multipliers differ"
        else:
            continue
        raise InputError(
            f"compare: '{first}' and '{name}' cannot be compared: {cause}. Fit both to one survey."
        )


def _loo(fit: Fit, labels: list[str]) -> Any:
    pointwise = fit.idata["log_likelihood"].to_dataset().sel(observation=labels)
    tree = xr.DataTree.from_dict(
        {"posterior": fit._posterior[["n_covered"]], "log_likelihood": pointwise}
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # high Pareto k is reported below, by model
        efficiency = min(
            fit._record["diagnostics"]["ess"] / fit._record["diagnostics"]["draws"], 1.0
        )
        return az.loo(tree, pointwise=True, reff=efficiency)


def compare(fits: Mapping[str, Fit], *, seed: int = 0) -> Comparison:
    """Rank fits of one survey by LOO, weight them by stacking, and average their abundance.

    LOO scores how well a model predicts the animals that were seen. Models can predict those
    equally well and still differ on how many were missed, and the findings say when they do.

    Examples
    --------
    >>> full = bd.example("mrds", independence="full").fit(seed=1, progressbar=False)
    >>> bd.compare({"limiting": fit, "full": full}).table.index[0]
    'limiting'
    """
    fits = mapping("compare", fits, "{'name': fit, 'other': fit}")
    if len(fits) < 2 or not all(isinstance(fit, Fit) for fit in fits.values()):
        raise InputError(
            "compare: give at least two fitted models, as {'name': fit, 'other': fit}."
        )
    _refuse_different(fits)
    first = next(iter(fits.values()))
    scores = {name: _loo(fit, first._design.observations) for name, fit in fits.items()}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        weight = az.compare(scores, method="stacking", round_to="none")["weight"]
    ranked = sorted(fits, key=lambda name: -scores[name].elpd)
    main, rows = tables.headline(first._posterior), {}
    for name in ranked:
        score = scores[name]
        behind = (score.elpd_i - scores[ranked[0]].elpd_i).values
        estimate = tables.describe(fits[name]._posterior[main].values.ravel())
        rows[name] = {
            "elpd": score.elpd,
            "elpd_diff": behind.sum(),
            "diff_se": behind.std() * np.sqrt(len(behind)),
            "weight": weight[name] / weight.sum(),
            "high_pareto_k": int((score.pareto_k > score.good_k).sum()),
            main: estimate["median"],
            "lower": estimate["lower"],
            "upper": estimate["upper"],
        }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")

    rng, parts = np.random.default_rng(seed), []
    names = [
        n
        for n in first._posterior
        if str(n).removesuffix("_stratum") in (*tables.QUANTITIES, "n_covered")
    ]
    size = max(fit._posterior[main].size for fit in fits.values())
    for name, count in zip(ranked, rng.multinomial(size, table["weight"]), strict=True):
        draws = fits[name]._posterior[names].stack(sample=("chain", "draw"), create_index=False)
        picked = np.resize(rng.permutation(draws.sizes["sample"]), count)
        parts.append(
            draws.drop_vars(["chain", "draw"]).isel(sample=picked).transpose("sample", ...)
        )
    posterior = xr.concat(parts, "sample").rename(sample="draw").expand_dims("chain")
    return Comparison(table, _findings(table, fits, main), posterior, first._design)


def _findings(table: pd.DataFrame, fits: Mapping[str, Fit], main: str) -> list[str]:
    close = table[-table["elpd_diff"] <= np.maximum(2 * table["diff_se"], 2)]
    findings = [f"'{table.index[0]}' predicts the survey best."]
    if len(close) > 1:
        findings = [f"The data do not separate {', '.join(map(repr, close.index))}."]
        if close[main].max() > 1.1 * close[main].min():
            low, high = (tables.number(value) for value in (close[main].min(), close[main].max()))
            findings.append(
                f"Yet their {main} runs from {low} to {high}. The weights are then "
                "mostly noise, so choose on the assumptions, or report the range."
            )
    for name, count in table["high_pareto_k"].items():
        if count:
            findings.append(
                f"WARNING: LOO is unreliable for '{name}': {count} observations have a "
                "high Pareto k."
            )
        if not fits[str(name)].converged:
            findings.append(
                f"WARNING: '{name}' has not converged, so its score and weight mean little."
            )
    return findings

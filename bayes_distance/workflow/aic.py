"""Rank maximum likelihood fits of one survey by AIC, and average over them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from ..abundance.overdispersion import at_overdispersion
from ..abundance.tables import draws_by_stratum, headline, totals_table
from ..abundance.variances import TOTALS
from ..data.errors import InputError
from ..inference.mle import MLE, UNRELIABLE_CORRELATION, curve_faults, mle_warnings
from ..survey.survey import Survey
from .comparison import common_overdispersion, if_not_independent, not_separated, refuse_different
from .results import Result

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
    table = _ranking(results, scores, faults, main)
    estimates, errors = _average(results, table["weight"].drop(list(faults)))
    findings = _findings(table, faults, main)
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


def _ranking(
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


def _findings(table: pd.DataFrame, faults: Mapping[str, str], main: str) -> list[str]:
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

"""How much of the answer is the prior's: by power-scaling, moving centres, and refitting."""

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats

from ..core import tables
from ..core.fit import Fit
from ..core.inference import fit_model
from ..core.model import Model
from ..data.errors import InputError, mapping
from ..inference import diagnostics
from ..inference.sampler import Settings
from ..parameters.priors import is_prior
from ..parameters.vector import Parameters
from .centres import PRIOR, centre_table
from .results import Result, run_all

SENSITIVE = 0.05  # the threshold of Kallioinen et al. (2024)
NOTICEABLE = 0.01  # a pull must also move the estimate by this share, from weaker to stronger
MATERIAL = 0.02  # the change in the estimate that counts, when a value moves by a tenth
POWERS = (0.5, 2.0)
MAX_PARETO_K = 0.7
_NUDGES = (1 / 1.01, 1.01)
ALL_PRIORS, LIKELIHOOD = "all priors", "likelihood"


@dataclass(repr=False)
class Sensitivity(Result):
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
    fits: dict[str, Fit]
    by_centre: pd.DataFrame | None = None

    def _tables(self) -> list[pd.DataFrame]:
        optional = (self.by_prior, self.by_centre)
        return [self.table, *(table for table in optional if table is not None and len(table))]


def _weights(log_density: np.ndarray, power: float) -> tuple[np.ndarray, float]:
    """Pareto-smoothed weights that raise one factor of the posterior to `power`, and their k."""
    ratios = (power - 1) * (log_density - log_density.mean())
    if np.ptp(ratios) < 1e-9 or len(ratios) < 100:
        weights = np.exp(ratios - ratios.max())
        return weights / weights.sum(), 0.0 if np.ptp(ratios) < 1e-9 else np.inf
    smoothed, k = array_stats.psislw(-ratios)  # it is written for leaving out, so it negates
    return np.exp(smoothed), float(k)


def _median(draws: np.ndarray, weights: np.ndarray) -> float:
    order = np.argsort(draws)
    return float(np.interp(0.5, np.cumsum(weights[order]) - weights[order] / 2, draws[order]))


def _power_scale(fit: Fit) -> Sensitivity:
    posterior, design = fit._posterior, fit._design
    main = tables.headline(posterior)
    log_prior = fit.idata["log_prior"].to_dataset()
    factors = {
        name: a.ravel()
        for name, a in diagnostics.entries(log_prior, list(log_prior)).items()
        if np.ptp(a) > 0
    }
    priors = list(factors)
    factors[ALL_PRIORS] = sum(factors.values(), np.zeros(posterior[main].size))
    factors[LIKELIHOOD] = np.asarray(fit.idata["log_likelihood"]["survey"]).sum(axis=2).ravel()
    nudged = {name: [_weights(d, p)[0] for p in _NUDGES] for name, d in factors.items()}

    def measure(draws: np.ndarray, factor: str) -> float:
        ranks = np.argsort(np.argsort(draws, kind="stable")) / len(draws)
        values = np.quantile(draws, np.clip(ranks, 0.005, 0.995))  # one wild draw must not decide
        (weaker, stronger), (low, high) = nudged[factor], _NUDGES
        return float(
            array_stats.power_scale_sense(values[None], weaker[None], stronger[None], low, high)
        )

    names = [main, "n_covered", "esw", "g0"] + [
        b.variable for b in design.parameters.blocks.values()
    ]
    entries = diagnostics.entries(posterior, [name for name in names if name in posterior])
    quantities = {
        name: a.ravel() for name, a in entries.items() if np.ptp(a) > 1e-12 * abs(a).max()
    }
    table = pd.DataFrame(
        [[measure(draws, ALL_PRIORS), measure(draws, LIKELIHOOD)] for draws in quantities.values()],
        index=pd.Index(quantities, name="quantity"),
        columns=["prior", "likelihood"],
    )
    verdicts = ["strong prior, weak data", "prior and data both matter"]
    both = (table["likelihood"] >= SENSITIVE).astype(int)
    table["diagnosis"] = np.where(table["prior"] < SENSITIVE, "-", np.array(verdicts)[both])

    # Encounter-rate noise would mask a prior's pull, so it is judged on the covered strip too.
    estimate = posterior[main].values.ravel()
    watched = [quantities[name] for name in (main, "n_covered") if name in quantities]
    rows, pulls = {}, {}
    for name, density in factors.items():
        scaled = [_weights(density, power) for power in POWERS]
        pull = max(measure(draws, name) for draws in watched)
        rows[name] = [pull, *(_median(estimate, w) for w, _ in scaled), max(k for _, k in scaled)]
        moved = max(abs((scaled[0][0] - scaled[1][0]) @ draws) / draws.mean() for draws in watched)
        pulls[name] = pull >= SENSITIVE and moved >= NOTICEABLE
    columns = ["sensitivity", f"{main}, weaker", f"{main}, stronger", "pareto_k"]
    by_prior = pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("scaled")
    leans_on = [name for name in priors if pulls[name]]
    if not leans_on and pulls[ALL_PRIORS]:
        leans_on = [ALL_PRIORS]
    median = float(np.median(estimate))
    by_centre = centre_table(design, fit._thetas(), main, median)
    material = by_centre[by_centre["change"].abs() >= MATERIAL]
    findings = _centre_findings(main, median, material) + _power_findings(
        main, median, rows, leans_on
    )
    leans_on = list(dict.fromkeys([*leans_on, *material.index]))
    if unknown := list(by_centre.index[by_centre["change"].isna()]):
        findings.append(
            f"These draws cannot show the effect of moving {', '.join(unknown)}. Fit with more "
            "draws, or refit with sensitivity(priors=...)."
        )
    if not findings:
        findings.append(f"The estimate does not lean on its priors: the data decide {main}.")
    findings += _reliability_findings(rows)
    if led := [name for name in table.index[table["diagnosis"] == verdicts[0]] if name != main]:
        findings.append(f"The data say little about {', '.join(led)}.")
    if zeros := _fixed_at_zero(design.parameters):
        findings.append(
            f"Values fixed at zero cannot be moved by a share: {', '.join(zeros)}. "
            "Refit to vary them."
        )
    return Sensitivity(table, findings, by_prior, leans_on, {}, by_centre)


def _fixed_at_zero(parameters: Parameters) -> list[str]:
    return [
        name
        for block in parameters.blocks.values()
        for k, (name, _) in enumerate(block.describe())
        if block.priors[k] == 0
        and (block.formula is None or block.is_at_least_zero(k) or not block.is_baseline(k))
    ]


def _centre_findings(main: str, median: float, material: pd.DataFrame) -> list[str]:
    number, findings = tables.number, []
    for name, row in material.sort_values("change", key=abs, ascending=False).iterrows():
        which = "the centre of the prior for" if row["kind"] == PRIOR else "the fixed value of"
        findings.append(
            f"The estimate leans on {which} {name}: if that were {number(row['to'])} and not "
            f"{number(row['from'])}, median {main} would be about {number(row[main])} and not "
            f"{number(median)} ({row['change']:+.0%})."
        )
    return findings


def _power_findings(
    main: str, median: float, rows: Mapping[str, list[float]], leans_on: list[str]
) -> list[str]:
    number, findings = tables.number, []
    for name in leans_on:
        _, weaker, stronger, _ = rows[name]
        which = "its priors taken together" if name == ALL_PRIORS else f"the prior for {name}"
        findings.append(
            f"The estimate leans on {which}: median {main} is {number(median)}, but about "
            f"{number(weaker)} if that is half as strong and {number(stronger)} if twice as strong."
        )
    return findings


def _reliability_findings(rows: Mapping[str, list[float]]) -> list[str]:
    shaky = [
        name for name, row in rows.items() if not row[3] <= MAX_PARETO_K and name != LIKELIHOOD
    ]
    if not shaky:
        return []
    return [
        f"The reweighting is unreliable for {', '.join(shaky)} (Pareto k over "
        f"{MAX_PARETO_K}), and may understate the change. Refit with sensitivity(priors=...)."
    ]


def _merged(model: Model, changes: Any, where: str) -> dict[str, Any]:
    """The model's priors with `changes`. A dict by term changes only its own terms."""
    blocks = model._design.parameters.blocks

    def own(name: str, value: Any) -> str:
        vector = name in blocks and (blocks[name].parameter.vector or _by_term(value))
        return blocks[name].variable if vector else name

    priors = {own(n, v): v for n, v in (model._design.arguments["priors"] or {}).items()}
    for name, value in mapping(where, changes, "{'parameter': bd.Prior(...)}").items():
        name, old = own(name, value), priors.get(own(name, value))
        if _by_term(value) and old is not None and name.removesuffix("_coef") in blocks:
            labels = blocks[name.removesuffix("_coef")].labels
            listed = old if isinstance(old, list | tuple | np.ndarray) else [old] * len(labels)
            old = old if _by_term(old) else dict(zip(labels, listed, strict=True))
            value = {k: v for k, v in old.items() if k.partition("[")[0] not in value} | dict(value)
        priors[name] = value
    return priors


def _by_term(value: Any) -> bool:
    return isinstance(value, Mapping) and not is_prior(value)


def _refit(model: Model, settings: Settings) -> Any:
    return fit_model(model, settings, False).idata


def _refits(fit: Fit, alternatives: Any, executor: Executor | None) -> Sensitivity:
    models = {}
    for label, changes in mapping(
        "priors", alternatives, "{'label': {'parameter': prior}}"
    ).items():
        if label == "as fitted" or is_prior(changes):
            raise InputError(
                f"priors['{label}']: give each alternative a label of its own, and a "
                "dict of priors."
            )
        priors = _merged(fit.model, changes, f"priors['{label}']")
        try:
            models[label] = fit.model._from_arguments(fit._design.arguments | {"priors": priors})
        except InputError as error:
            raise InputError(f"alternative '{label}': {error}") from None
    settings = Settings(**fit._record["settings"], cores=None if executor is None else 1)
    done = dict(run_all(_refit, [(model, settings) for model in models.values()], executor, None))
    fits, findings, main = {}, [], tables.headline(fit._posterior)
    for k, (label, model) in enumerate(models.items()):
        if isinstance(done[k], BaseException):
            findings.append(f"The refit '{label}' failed: {done[k]}")
        else:
            fits[label] = Fit(model, done[k])
    rows = {
        label: tables.describe(each._posterior[main].values.ravel()) | {"converged": each.converged}
        for label, each in ({"as fitted": fit} | fits).items()
    }
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis(main)
    base = table.iloc[0]
    table.insert(3, "change", table["median"] / base["median"] - 1)
    moves = (
        table[["median", "lower", "upper"]] - base[["median", "lower", "upper"]].astype(float)
    ).abs()
    # A tenth of the interval's width is well beyond Monte Carlo error, as is a fifth at its ends.
    leans_on = list(
        table.index[(moves / [1, 2, 2]).max(axis=1) > 0.1 * (base["upper"] - base["lower"])]
    )
    findings += [
        f"Under '{label}', median {main} changes by {table.loc[label, 'change']:+.0%}, "
        f"and the upper limit by {table.loc[label, 'upper'] / base['upper'] - 1:+.0%}."
        for label in leans_on
    ] or ["No alternative moves the estimate by much, relative to its uncertainty."] * bool(fits)
    findings += [
        f"The fit '{label}' has not converged." for label in table.index[~table["converged"]]
    ]
    return Sensitivity(table, findings, None, leans_on, fits)


def sensitivity(fit: Fit, priors: Any, executor: Executor | None) -> Sensitivity:
    """See `Fit.sensitivity`."""
    return _power_scale(fit) if priors is None else _refits(fit, priors, executor)

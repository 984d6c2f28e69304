"""Tables of totals, and of the survey's own figures."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from ..data.arrays import Floats, Integers
from ..data.errors import InputError, is_number
from ..data.summary import Estimates
from ..data.units import readable_area
from ..survey.survey import Survey, effort_unit
from .encounter import variances_by_stratum_and_total, weigh
from .strata import Region, stratum_weights

TOTAL = "Total"
READ_AS = "read_as"  # the attribute of draws by level that says how `by` was read
QUANTITIES = ("abundance", "density", "group_abundance", "group_density")


def describe(draws: Floats, prob: float = 0.95) -> dict[str, Floats]:
    """Summaries over the first axis, with an equal-tailed interval."""
    if not is_number(prob) or not 0 < prob < 1:
        raise InputError(f"prob: {prob!r} is not between 0 and 1. For a 95% interval, give 0.95.")
    with np.errstate(all="ignore"):
        median, lower, upper = np.quantile(draws, [0.5, (1 - prob) / 2, (1 + prob) / 2], axis=0)
        mean, sd = draws.mean(axis=0), draws.std(axis=0, ddof=1)
    return {"median": median, "lower": lower, "upper": upper, "mean": mean, "sd": sd}


def headline(posterior: xr.Dataset) -> str:
    """The name of the main result: abundance, or density if there are no areas."""
    return "abundance" if "abundance" in posterior else "density"


def total_label(labels: Sequence[str], has_effort: bool = True, dim: str = "stratum") -> str:
    """The label of the total, which differs from those of its parts."""
    total = TOTAL if has_effort else "Covered strip"
    while total in labels:
        total += " (all strata)" if dim == "stratum" else " (all levels)"
    return total


def _with_total(
    posterior: xr.Dataset, dim: str, labels: Sequence[str], parts: Mapping[str, np.ndarray]
) -> xr.Dataset:
    """Each quantity's `parts`, which are by (draw, label), followed by the posterior's total."""
    total = total_label(labels, "density" in posterior, dim)
    variables = {}
    for name in QUANTITIES:
        if name in posterior:
            whole = posterior[name].values
            own = parts[name].reshape(*whole.shape, -1) if labels else np.empty((*whole.shape, 0))
            variables[name] = (("chain", "draw", dim), np.dstack([own, whole]))
    coords = {name: np.arange(posterior.sizes[name]) for name in ("chain", "draw")}
    return xr.Dataset(variables, coords | {dim: np.array([*labels, total], dtype=object)})


def draws_by_stratum(posterior: xr.Dataset) -> xr.Dataset:
    """Abundance and density by (chain, draw, stratum). A lone stratum is just the total."""
    several = posterior.sizes.get("stratum", 1) > 1
    labels = [str(label) for label in posterior["stratum"].values] if several else []
    names = [name for name in QUANTITIES if f"{name}_stratum" in posterior]
    parts = {name: posterior[f"{name}_stratum"].values for name in names}
    return _with_total(posterior, "stratum", labels, parts)


def draws_by_level(
    posterior: xr.Dataset, labels: Sequence[str], parts: Mapping[str, np.ndarray]
) -> xr.Dataset:
    """Abundance and density by (chain, draw, level), from `parts` by (draw, level)."""
    return _with_total(posterior, "level", labels, parts)


def totals_table(draws: xr.Dataset, area_unit: str | None, prob: float) -> pd.DataFrame:
    """One row for each quantity and part. Groups are left out if every group is one animal."""
    rows = []
    main = headline(draws)
    dim = str(draws[main].dims[-1])
    individuals, groups = draws[main][..., -1], draws[f"group_{main}"][..., -1]
    grouped = not np.allclose(individuals, groups, rtol=1e-9, atol=0)
    for name in QUANTITIES if grouped else QUANTITIES[:2]:
        if name not in draws:
            continue
        unit = "groups" if name.startswith("group") else "individuals"
        unit += f" per {area_unit}" if name.endswith("density") else ""
        for k, label in enumerate(draws[dim].values):
            own = draws[name].values[..., k].ravel()
            row = describe(own, prob)
            with np.errstate(all="ignore"):
                row["cv"] = row["sd"] / row["mean"]
                row["percentile_20"] = np.quantile(own, 0.2)
            rows.append({"quantity": name, dim: label, **row, "unit": unit})
    table = pd.DataFrame(rows).set_index(["quantity", dim])
    table = Estimates(table.rename_axis(columns=draws.attrs.get(READ_AS)))  # so that it is printed
    table.attrs = dict(draws.attrs)
    return table


def with_readable_density(table: pd.DataFrame, area_unit: str) -> pd.DataFrame:
    """A `totals_table` for display, in a larger unit of area if its densities are tiny."""
    if "density" not in table.index:
        return table
    unit, factor = readable_area(area_unit, table.loc["density", "median"].max())
    is_density = table.index.get_level_values("quantity").str.endswith("density")
    table = table.copy()
    table.loc[is_density, table.columns.drop(["cv", "unit"])] *= factor
    table["unit"] = table["unit"].str.replace(f" per {area_unit}", f" per {unit}", regex=False)
    return table


def abundance_table(posterior: xr.Dataset, area_unit: str, prob: float) -> pd.DataFrame:
    """`totals_table` by stratum."""
    return totals_table(draws_by_stratum(posterior), area_unit, prob)


# The survey's own figures by stratum: effort, sightings, encounter rate and group size.

COLUMNS = (
    *("area", "covered_area", "effort", "transects", "sightings"),
    *("encounter_rate", "encounter_rate_cv", "mean_size", "mean_size_cv"),
)


def survey_table(survey: Survey) -> pd.DataFrame:
    """See `Fit.survey_table`."""
    tally = survey.estimator.tally
    sizes, transect, region = tally.counted.sizes, tally.counted.transect, tally.region
    unit, unit_size = effort_unit(survey)
    if region is None:
        rows = [_of_sizes(sizes)]
        labels = [total_label([], has_effort=False)]
    else:
        strata, stratum = region.effort.strata, region.effort.stratum[transect]
        parts = [*(sizes[stratum == s] for s in range(len(strata))), sizes]
        of_effort = _of_effort(region, transect, region.effort.length / unit_size)
        rows = [own | _of_sizes(part) for own, part in zip(of_effort, parts, strict=True)]
        labels = [*strata, total_label(strata if len(strata) > 1 else [])]
        if len(strata) == 1:
            rows, labels = rows[-1:], labels[-1:]
    table = pd.DataFrame(rows, pd.Index(labels, name="stratum")).reindex(columns=COLUMNS)
    table.attrs = {"area_unit": survey.inputs.units.area, "effort_unit": unit}
    return table


def _of_sizes(sizes: Floats) -> dict[str, float]:
    count = len(sizes)
    mean = sizes.mean() if count else np.nan
    error = sizes.std(ddof=1) / np.sqrt(count) if count > 1 else np.nan
    return {"sightings": count, "mean_size": mean, "mean_size_cv": error / mean}


def _of_effort(region: Region, transect: Integers, length: Floats) -> list[dict[str, float]]:
    """A row for each stratum and one for the total. `length` is each transect's effort."""
    effort, ones = region.effort, np.ones(len(transect))
    # An encounter rate is the density that certain detection would give, per unit of effort.
    per_effort = replace(region, covered=length)
    rates = weigh(ones[None], ones, transect, per_effort, np.zeros(1))
    lengths = np.bincount(effort.stratum, length)
    share = lengths / lengths.sum()
    with np.errstate(all="ignore"):
        own, total = variances_by_stratum_and_total(rates, share[None], per_effort)
        rate = np.append(rates.estimate[0], rates.estimate[0] @ share)
        cv = np.sqrt(np.append(own[0], total)) / rate
    has_variance = np.append(rates.lines > 1, (rates.lines > 1).any())
    area = np.full(len(rate), np.nan)
    if effort.area is not None:  # repeat surveys of one area do not add up
        area = np.append(effort.area, stratum_weights(region)["abundance"].sum())

    def with_sum(by_stratum: np.ndarray) -> np.ndarray:
        return np.append(by_stratum, by_stratum.sum())

    columns = {
        "area": area,
        "covered_area": with_sum(np.bincount(effort.stratum, region.covered)),
        "effort": with_sum(lengths),
        "transects": with_sum(effort.lines_by_stratum()),
        "encounter_rate": rate,
        "encounter_rate_cv": np.where(has_variance, cv, np.nan),
    }
    return [{name: values[k] for name, values in columns.items()} for k in range(len(rate))]

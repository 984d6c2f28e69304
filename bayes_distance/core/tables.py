"""A fit's results as tables."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ..data.effort import gather_covariates
from ..data.errors import InputError, is_number
from ..data.table import Source, read_table
from ..parameters.vector import wanted_columns
from .design import Design

TOTAL = "Total"
QUANTITIES = ("abundance", "density", "group_abundance", "group_density")
POSITIONS = ("distance", "forward")  # optional in `predict`, where they add curves
SETTINGS = {"lag": "time", "speed": "speed", "half_width": "length"}  # optional too


def describe(draws: np.ndarray, prob: float = 0.95) -> dict[str, Any]:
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


def _with_total(
    posterior: xr.Dataset, dim: str, labels: Sequence[str], parts: Mapping[str, np.ndarray]
) -> xr.Dataset:
    """Each quantity's `parts`, which are by (draw, label), followed by the posterior's total."""
    total = TOTAL if "density" in posterior else "Covered strip"
    while total in labels:
        total += " (all strata)" if dim == "stratum" else " (all levels)"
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
            row = describe(draws[name].values[..., k].ravel(), prob)
            with np.errstate(all="ignore"):
                row["cv"] = row["sd"] / row["mean"]
            rows.append({"quantity": name, dim: label, **row, "unit": unit})
    return pd.DataFrame(rows).set_index(["quantity", dim])


def abundance_table(design: Design, posterior: xr.Dataset, prob: float) -> pd.DataFrame:
    """`totals_table` by stratum, in a design's units."""
    return totals_table(draws_by_stratum(posterior), design.units.area, prob)


def predict_table(
    design: Design, thetas: np.ndarray, covariates: Source | dict[str, Any] | None, prob: float
) -> pd.DataFrame:
    """One row for each row of `covariates` and each predicted quantity."""
    if covariates is None or isinstance(covariates, dict):
        given = covariates or {}
        try:
            scalar = not any(np.ndim(value) for value in given.values())
            covariates = pd.DataFrame(given, index=[0] if scalar else None)
        except ValueError as error:
            raise InputError(f"covariates: {error}. Give lists of one length.") from None
    table = read_table(covariates, "covariates", design.columns)
    if not len(table):
        raise InputError(f"{table.name}: the table has no rows. Give a row for each prediction.")
    formulas = [b.formula for b in design.parameters.blocks.values() if b.formula is not None]
    variables = [v for formula in formulas for v in formula.variables.values()]
    factors = {name for v in variables if v.levels is not None for name in v.columns}
    needed = {name for v in variables for name in v.columns}
    wanted = wanted_columns(formulas, design.settings)
    wanted = {
        name: factor or name in factors
        for name, factor in wanted.items()
        if name in design.population and (name in needed or table.has(name))
    }
    for name in wanted:
        table.require(name)
    rows = np.arange(len(table))
    frame = gather_covariates(wanted, [(table, rows)], None, None)
    for name in POSITIONS:
        if table.has(name):
            frame[name] = table.numbers(name)
    for name in filter(table.has, design.settings):
        frame[name] = table.quantities(name, SETTINGS[name], design.units, rows)
    predict = design.predictor(frame)
    draws = [predict(theta) for theta in thetas]
    parts = [
        frame.assign(row=rows, quantity=name, **describe(np.array([d[name] for d in draws]), prob))
        for name in draws[0]
    ]
    return pd.concat(parts).sort_values("row", kind="stable").set_index(["row", "quantity"])


def number(value: Any) -> str:
    """A figure for reading: three significant digits, and whole numbers in full."""
    if not isinstance(value, float | np.floating):
        return str(value)
    value = float(value)
    if not np.isfinite(value):
        return "-" if np.isnan(value) else str(value)
    return f"{value:,.0f}" if 100 <= abs(value) < 1e12 else f"{value:.3g}"


def as_text(frame: pd.DataFrame) -> str:
    """A table for a terminal."""
    return frame.map(number).to_string()


def as_html(frame: pd.DataFrame) -> str:
    """A table for a page, with its labels escaped."""
    return frame.map(number).to_html(border=0, escape=True)

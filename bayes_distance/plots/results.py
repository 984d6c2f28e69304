"""Plots of estimates with their intervals."""

from collections.abc import Sequence

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, PercentFormatter

from ..abundance.tables import abundance_table, headline, with_readable_density
from ..data.arrays import Flags, Floats
from ..data.errors import InputError
from ..inference.draws import thinned
from ..parameters.predictors import PartialEffect, partial_effect
from ..survey.survey import Survey
from . import style

# Abundance by stratum.


def plot_abundance(posterior: xr.Dataset, area_unit: str, ax: Axes | None) -> Axes:
    """See `Fit.plot_abundance`."""
    main, colour = headline(posterior), style.COLOURS[0]
    wide, narrow = (
        with_readable_density(abundance_table(posterior, area_unit, prob), area_unit).loc[main]
        for prob in (0.95, 0.5)
    )
    ax, rows = style.axes(ax, (6.4, 1.4 + 0.45 * len(wide))), np.arange(len(wide))
    ax.hlines(rows, wide["lower"], wide["upper"], colour, linewidth=1.5)
    ax.hlines(rows, narrow["lower"], narrow["upper"], colour, linewidth=5)
    ax.scatter(wide["median"], rows, 45, "white", edgecolor=colour, linewidth=1.5, zorder=3)
    ax.set_yticks(rows, [style.plain(label) for label in wide.index])
    ax.xaxis.set_major_formatter("{x:,.10g}")
    label = f"{main.capitalize()} ({wide['unit'].iloc[0]})\nMedian, 50% and 95% intervals"
    ax.set(xlabel=label, ylim=(len(wide) - 0.4, -0.6), xlim=(0, None))
    return ax


def plot_species(main: str, totals: pd.DataFrame, survey: Survey, ax: Axes | None) -> Axes:
    """See `Fit.plot_species`. `totals` has draws, with a column for each species."""
    unit = "individuals" + (f" per {survey.inputs.units.area}" if main == "density" else "")
    return plot_levels(list(totals), totals.to_numpy(), f"{main.capitalize()} ({unit})", ax)


def plot_levels(
    names: Sequence[str], draws: Floats, label: str, ax: Axes | None, as_change: bool = False
) -> Axes:
    """Positive `draws` by (draw, level) in order on a log scale, and their geometric mean."""
    shares, (colour, other) = [0.5, 0.025, 0.975], style.COLOURS[:2]
    middle, lower, upper = np.quantile(draws, shares, axis=0)
    mean = np.quantile(np.exp(np.log(np.maximum(draws, 1e-300)).mean(axis=1)), shares)
    ax, rows = style.axes(ax, (6.4, 1.8 + 0.2 * len(names))), np.argsort(np.argsort(middle))
    ax.axvspan(mean[1], mean[2], color=other, alpha=0.15, linewidth=0)
    ax.axvline(mean[0], color=other, label="Geometric mean")
    ax.hlines(rows, lower, upper, colour, linewidth=1.2)
    ax.plot(middle, rows, "o", color=colour, markersize=4, label="Median and 95% interval")
    ax.set_yticks(rows, [style.plain(name) for name in names], fontsize="small")
    ax.set(xscale="log", xlabel=label, ylim=(-0.8, len(names) - 0.2))
    ax.xaxis.set_major_formatter("{x:,.10g}")
    if as_change:
        ax.axvline(1, color=style.GREY, linewidth=0.8, zorder=0)
        if upper.max() < 3 * lower.min():
            ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5]))
        else:
            ax.xaxis.set_major_locator(LogLocator(2))
        ax.xaxis.set_major_formatter(lambda ratio, _: f"{ratio - 1:+.0%}")
        ax.minorticks_off()
    ax.legend(frameon=False, loc="lower left", bbox_to_anchor=(0, 1), ncols=2)
    return ax


# Totals by occasion.

_MOST_LABELS = 12


def plot_trend(
    totals: pd.DataFrame,
    times: Floats | None,
    unit: str,
    rate: Floats | None,
    label: str,
    prob: float,
    ax: Axes | None,
) -> Axes:
    """See `Trend.plot`. `rate` holds draws of the relative change in one `unit` of the `times`."""
    ax, places = style.axes(ax), np.arange(len(totals)) if times is None else times
    interval, (colour, other) = f"{100 * prob:g}% interval", style.COLOURS[:2]
    ax.vlines(places, totals["lower"], totals["upper"], color=colour)
    ax.plot(places, totals["median"], "o", color=colour, label=f"Median and {interval}")
    if rate is not None and (totals["median"] > 0).all():
        # The lines turn about the middle of the series, so the band is that of the rate alone.
        span, level = np.linspace(min(places), max(places), 50), np.log(totals["median"]).mean()
        growth = 1 + np.quantile(rate, [(1 - prob) / 2, 0.5, (1 + prob) / 2])
        slow, middle, fast = np.exp(level) * growth[:, None] ** (span - np.mean(places))
        text = f"{growth[1] - 1:+.1%} per {style.plain(unit)}, with the rate's {interval}"
        ax.plot(span, middle, color=other, label=text, zorder=1)
        ax.fill_between(span, slow, fast, color=other, alpha=0.15, linewidth=0)
    shown = slice(None, None, 1 + (len(totals) - 1) // _MOST_LABELS)
    names = [style.plain(name) for name in totals.index[shown]]
    ax.set_xticks(places[shown], names, rotation=90 if len("".join(names)) > 50 else 0)
    ax.yaxis.set_major_formatter("{x:,.10g}")
    ax.set(xlabel="Occasion", ylabel=label, ylim=(0, None))
    ax.legend(frameon=False)
    return ax


# One term of a formula, with its band: what it adds to its parameter on the link scale.

_MOST_DRAWS = 1000
_MOST_MARKS = 2000
_MOST_NAMED = 6


def plot_effect(
    survey: Survey, thetas: Floats, term: str, parameter: str | None = None, ax: Axes | None = None
) -> Axes:
    """See `Fit.plot_effect`. `parameter` is needed only if several formulas hold `term`."""
    effect = partial_effect(survey.parameters, term, parameter)
    used = effect.weights.any(axis=0)  # a fixed parameter may be infinite on its link scale
    draws = thinned(thetas, _MOST_DRAWS)[:, used] @ effect.weights[:, used].T
    lower, middle, upper = np.quantile(draws, [0.025, 0.5, 0.975], axis=0)
    link = survey.parameters.blocks[effect.parameter].parameter.link
    label = f"Effect on {link} {effect.parameter}"
    if effect.held:
        label += f"\nat {style.plain(effect.held)}"
    ax = style.axes(ax)
    if effect.at.shape[1] == 2:
        _surface(ax, effect, middle, (lower > 0) | (upper < 0), label)
        return ax

    name, colour = effect.at.columns[0], style.COLOURS[0]
    if effect.is_by_level:
        places = np.arange(len(middle))
        ax.vlines(places, lower, upper, color=colour)
        ax.plot(places, middle, "o", color=colour, label="Median and 95% interval")
        ax.set_xticks(places, [style.plain(level) for level in effect.at[name]])
        ax.set_xlim(-0.5, len(places) - 0.5)
        ax.tick_params(axis="x", labelrotation=90 if len(places) > 8 else 0)
    else:
        ax.fill_between(effect.at[name], lower, upper, color=colour, alpha=0.2, linewidth=0)
        mean = "The mean, with its 95% band" if effect.by_level and not effect.held else ""
        ax.plot(effect.at[name], middle, color=colour, lw=2, label=mean or "Median and 95% band")
        _curves_by_level(ax, effect, thinned(thetas, _MOST_DRAWS // 5))
        marks, along_axis = _some(effect.data)[name], ax.get_xaxis_transform()
        ax.vlines(marks, 0, 0.025, transform=along_axis, color="black", linewidth=0.5, label="Data")
    ax.axhline(0, color=style.GREY, linewidth=0.8, zorder=0)
    ax.set(xlabel=style.plain(name), ylabel=label)
    ax.legend(frameon=False)
    return ax


def _curves_by_level(ax: Axes, effect: PartialEffect, thetas: Floats) -> None:
    """Each level's median curve. A few have colours, and of many, the extremes are named."""
    x, thetas = effect.at.iloc[:, 0].to_numpy(), np.nan_to_num(thetas, posinf=0, neginf=0)
    curves = {k: np.median(thetas @ weights.T, axis=0) for k, weights in effect.by_level.items()}
    by_end = sorted(curves, key=lambda level: curves[level][-1])
    named = list(curves) if len(curves) <= _MOST_NAMED else [by_end[-1], by_end[0]]
    for level in by_end:
        if level not in named:
            ax.plot(x, curves[level], color=style.GREY, lw=0.6, zorder=1)
    for k, level in enumerate(named, start=1):
        colour, line, _ = style.series(k)
        ax.plot(x, curves[level], line, color=colour, lw=1, label=style.plain(level))


def _some(data: pd.DataFrame) -> pd.DataFrame:
    """The distinct rows, thinned if they are too many to draw."""
    distinct = data.drop_duplicates()
    return distinct.iloc[:: 1 + len(distinct) // _MOST_MARKS]


def _surface(ax: Axes, effect: PartialEffect, middle: Floats, is_clear: Flags, label: str) -> None:
    """The median in colour, hatched where the 95% interval holds zero."""
    x_name, y_name = effect.at.columns
    table = effect.at.assign(**{" median": middle, " unclear": 1.0 - is_clear})
    median = table.pivot(index=y_name, columns=x_name, values=" median")
    unclear = table.pivot(index=y_name, columns=x_name, values=" unclear")
    limit = np.abs(middle).max() or 1.0
    mesh = ax.pcolormesh(median.columns, median.index, median, cmap="RdBu_r")
    mesh.set_clim(-limit, limit)
    ax.contourf(median.columns, median.index, unclear, [0.5, 1.5], colors="none", hatches=["//"])
    marks = _some(effect.data)
    ax.plot(marks[x_name], marks[y_name], ".", color="black", markersize=2)
    ax.figure.colorbar(mesh, ax=ax, label=label)
    ax.set(xlabel=style.plain(x_name), ylabel=style.plain(y_name))
    ax.set_title("Median, hatched where the 95% interval holds zero", loc="left", fontsize="medium")


# A plan's precision and power, against what was varied.

_Y_LABELS = {"cv": "CV of the total", "power": "Power to detect the change"}
_X_LABELS = {
    "effort": "Effort, as a multiple of the pilot's",
    "double_platform": "Share of effort with both platforms",
}


def plot_plan(table: pd.DataFrame, axes: Sequence[Axes] | None) -> list[Axes]:
    """See `SurveyPlan.plot`. There is a line for each combination of the other things varied."""
    shown, rows = [name for name in _Y_LABELS if name in table], table.reset_index()
    along, *others = sorted(map(str, table.index.names), key=lambda name: rows[name].nunique() == 1)
    if axes is None:
        size = (6.4, 4.0) if len(shown) == 1 else (9.0, 3.8)
        axes = plt.subplots(1, len(shown), figsize=size, layout="constrained", squeeze=False)[1][0]
    if len(axes) != len(shown):
        raise InputError(f"axes: give a list of {len(shown)}, for {' and '.join(shown)}.")
    if pd.api.types.is_numeric_dtype(rows[along]):
        rows = rows.sort_values(along, kind="stable")
    else:
        rows[along] = rows[along].map(style.plain)
    lines = list(rows.groupby(others, sort=False)) if others else [((), rows)]
    for ax, name in zip(map(style.axes, axes), shown, strict=True):
        for k, (key, own) in enumerate(lines):
            colour, line, marker = style.series(k)
            label = style.plain(", ".join(map(str, key)))
            bars = 1.96 * own[f"{name}_se"].fillna(0)
            ax.errorbar(own[along], own[name], bars, fmt=marker + line, color=colour, label=label)
            if name == "cv" and own["floor"].max() > 0:
                ax.plot(own[along], own["floor"], ":", color=colour, label=None if k else "Floor")
        ax.set(xlabel=_X_LABELS.get(along, along.capitalize()), ylabel=_Y_LABELS[name])
        ax.set_ylim(0, 1.02 if name == "power" else None)
        ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        ax.locator_params(axis="y", steps=[1, 2, 5])
    if axes[0].get_legend_handles_labels()[0]:
        axes[0].legend(frameon=False, title=", ".join(others).capitalize(), alignment="left")
    return list(axes)

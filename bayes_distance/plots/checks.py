"""Plots of how well a model fits."""

import math
import textwrap
from collections.abc import Sequence

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy import special

from ..data.arrays import Floats
from ..data.errors import InputError
from ..inference.draws import thinned
from ..survey.distributions import Bins, DistanceDistribution
from ..survey.survey import Survey
from . import style

# The statistics of predictive checks.


def plot_check(
    table: pd.DataFrame,
    replicates: pd.DataFrame,
    implied: pd.DataFrame | None,
    threshold: float,
    ax: Axes | Sequence[Axes] | None,
) -> Axes | np.ndarray:
    """See `Check.plot`. A statistic is flagged if its tail probability is under `threshold`."""
    if isinstance(ax, Axes):
        return _tail_probabilities(table, threshold, ax)
    panels = replicates if implied is None else pd.concat([implied, replicates], axis=1)
    count = panels.shape[1]
    axes = _new_panels(count) if ax is None else np.array(ax, dtype=object).ravel()
    if len(axes) < count:
        raise InputError(
            f"ax: there are {count} panels to draw. Give that many axes, or a single one."
        )
    for own, (name, draws) in zip(axes, panels.items(), strict=False):
        if name in table.index:
            _histogram(own, draws, str(name), style.GREY)
            _observed(own, table.loc[name])
        else:
            _histogram(own, draws, f"prior for {name}", style.COLOURS[5])
    return axes[:count]


def _tail_probabilities(table: pd.DataFrame, threshold: float, ax: Axes) -> Axes:
    rows = np.arange(len(table))
    colours = np.where(table["flagged"], style.COLOURS[1], style.COLOURS[0])
    ax.scatter(table["tail_probability"], rows, c=colours, clip_on=False, zorder=3)
    ax.axvline(threshold, color=style.COLOURS[1], linestyle="--", linewidth=1)
    labels = [f"{name} (MISFIT)" if bad else name for name, bad in table["flagged"].items()]
    ax.set_yticks(rows, labels)
    ax.set(
        xscale="log",
        xlim=(min(threshold / 10, table["tail_probability"].min() / 1.5), 1),
        xlabel=f"Tail probability (a misfit is under {threshold:g})",
        ylim=(len(table) - 0.5, -0.5),
    )
    ax.xaxis.set_major_formatter("{x:g}")
    return style.axes(ax)


def _new_panels(count: int) -> np.ndarray:
    rows = math.ceil(count / 3)
    figure, grid = plt.subplots(rows, 3, figsize=(9, 0.4 + 1.9 * rows), layout="constrained")
    figure.suptitle("Bars: simulated surveys. Line: this survey.", fontsize="medium")
    for spare in np.ravel(grid)[count:]:
        spare.remove()
    return np.ravel(grid)


def _histogram(ax: Axes, draws: pd.Series, label: str, colour: str) -> None:
    finite = draws[np.isfinite(draws)]
    style.axes(ax).hist(finite.clip(*finite.quantile([0.005, 0.995])), 20, color=colour)
    ax.set(yticks=[], xlabel=textwrap.fill(style.plain(label), 34))
    ax.spines["left"].set_visible(False)


def _observed(ax: Axes, row: pd.Series) -> None:
    colour, verdict = (style.COLOURS[1], "MISFIT, ") if row["flagged"] else (style.COLOURS[0], "")
    ax.axvline(row["observed"], color=colour, linewidth=2)
    ax.set_title(f"{verdict}p = {row['tail_probability']:.2g}", color=colour, fontsize="medium")


# The Q-Q plot of the distances.

_DRAWS, _MOST_CURVES, _MOST_POINTS = 40, 60, 1000


def plot_qq(survey: Survey, thetas: Floats, ax: Axes | None) -> Axes:
    """See `Fit.plot_qq`."""
    distributions = list(survey.design.distributions().values())
    if not distributions:
        raise InputError(
            f"plot_qq: a {survey.design.title} has no independent distances to plot. Use "
            "check().plot()."
        )
    ax = style.axes(ax, (4.8, 4.8))
    _reference(ax, len(distributions[0].observed))
    for k, distances in enumerate(distributions):
        colour, _, marker = style.series(k)
        label, size = distances.label.capitalize(), 9
        if distances.edges is not None:
            label, size = f"{label}, at the edges of the bins", 36
        empirical, fitted = _points(distances, thetas)
        ax.scatter(empirical, fitted, size, colour, marker=marker, lw=0, label=label, zorder=3)
    ax.set(
        xlabel="Empirical distribution function",
        ylabel="Fitted distribution function",
        xlim=(-0.02, 1.02),
        ylim=(-0.02, 1.02),
        aspect="equal",
    )
    ax.legend(frameon=False, loc="upper left", fontsize="small")
    return ax


def _points(distances: DistanceDistribution, thetas: Floats) -> tuple[Floats, Floats]:
    """The empirical distribution function, and the posterior mean of the fitted one."""
    at = distances.for_many_draws(np.median(thetas, axis=0), _MOST_CURVES)
    fitted, count = [at(theta) for theta in thinned(thetas, _DRAWS)], len(distances.observed)
    if distances.edges is not None:
        within = Bins.of(distances, fitted[0]).counts(distances.observed).cumsum() / count
        return within, np.mean([each.pooled(distances.edges[1:]) for each in fitted], axis=0)
    uniforms = np.sort(np.mean([each.of_each(distances.observed) for each in fitted], axis=0))
    return thinned((np.arange(count) + 0.5) / count, _MOST_POINTS), thinned(uniforms, _MOST_POINTS)


def _reference(ax: Axes, count: int) -> None:
    """The diagonal, and the range of each order statistic of `count` uniform values."""
    rank = np.linspace(1, count, min(count, 200))
    lower, upper = (special.betaincinv(rank, count + 1 - rank, q) for q in (0.025, 0.975))
    label = "Pointwise 95% range"
    ax.fill_between((rank - 0.5) / count, lower, upper, color="#E4E4E4", lw=0, label=label)
    ax.plot([0, 1], [0, 1], color="black", linewidth=0.8)

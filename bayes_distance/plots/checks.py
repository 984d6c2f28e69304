"""The statistics of predictive checks."""

import math
import textwrap
from collections.abc import Sequence

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..data.errors import InputError
from . import style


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

"""Abundance by stratum, and the statistics of predictive checks."""

import textwrap
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from ..core import tables
from ..core.fit import Fit
from ..data.errors import InputError
from . import style


def plot_abundance(fit: Fit, ax: Any) -> Any:
    """See `Fit.plot_abundance`."""
    main = tables.headline(fit._posterior)
    wide, narrow = fit.abundance().loc[main], fit.abundance(0.5).loc[main]
    ax, rows = style.axes(ax, (6.4, 1.4 + 0.45 * len(wide))), np.arange(len(wide))
    ax.hlines(rows, wide["lower"], wide["upper"], style.COLOURS[0], linewidth=1.5)
    ax.hlines(rows, narrow["lower"], narrow["upper"], style.COLOURS[0], linewidth=5)
    ax.scatter(
        wide["median"], rows, 45, "white", edgecolor=style.COLOURS[0], linewidth=1.5, zorder=3
    )
    ax.set_yticks(rows, [style.plain(label) for label in wide.index])
    ax.xaxis.set_major_formatter("{x:,.10g}")
    label = f"{main.capitalize()} ({wide['unit'].iloc[0]}): median, 50% and 95% intervals"
    ax.set(xlabel=label, ylim=(len(wide) - 0.4, -0.6), xlim=(0, None))
    return ax


def _overview(table: pd.DataFrame, ax: Any) -> Any:
    colours = np.where(table["flagged"], style.COLOURS[1], style.COLOURS[0])
    ax.scatter(table["tail_probability"], np.arange(len(table)), c=colours)
    ax.set_yticks(
        np.arange(len(table)), [name + " (MISFIT)" * bad for name, bad in table["flagged"].items()]
    )
    ax.set(xscale="log", xlabel="Tail probability", ylim=(len(table) - 0.5, -0.5))
    return style.axes(ax)


def plot_check(
    table: pd.DataFrame, replicates: pd.DataFrame, implied: pd.DataFrame | None, ax: Any
) -> Any:
    """See `Check.plot`."""
    if ax is not None and np.ndim(ax) == 0:
        return _overview(table, ax)
    panels = replicates if implied is None else pd.concat([implied, replicates], axis=1)
    count = panels.shape[1]
    if ax is None:
        rows = -(-count // 3)
        figure, ax = plt.subplots(rows, 3, figsize=(9, 0.4 + 1.9 * rows), layout="constrained")
        figure.suptitle("Bars: simulated surveys. Line: this survey.", fontsize="medium")
        for spare in np.ravel(ax)[count:]:
            spare.remove()
    if np.size(ax) < count:
        raise InputError(
            f"ax: there are {count} panels to draw. Give that many axes, or a single one."
        )
    for own, (name, draws) in zip(np.ravel(ax), panels.items(), strict=False):
        draws = draws[np.isfinite(draws)]
        simulated = name in table.index
        style.axes(own).hist(
            draws.clip(*draws.quantile([0.005, 0.995])),
            20,
            color=style.GREY if simulated else style.COLOURS[5],
        )
        own.set(
            yticks=[], xlabel=textwrap.fill(str(name) if simulated else f"prior for {name}", 34)
        )
        own.spines["left"].set_visible(False)
        if simulated:
            row = table.loc[name]
            colour = style.COLOURS[int(row["flagged"])]
            own.axvline(row["observed"], color=colour, linewidth=2)
            own.set_title(
                f"{'MISFIT, ' * bool(row['flagged'])}p = {row['tail_probability']:.2g}",
                color=colour,
                fontsize="medium",
            )
    return np.ravel(ax)[:count]

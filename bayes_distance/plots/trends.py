"""Totals by occasion."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..data.arrays import Floats
from . import style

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

"""Abundance by stratum."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ..abundance.tables import abundance_table, headline, with_readable_density
from . import style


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

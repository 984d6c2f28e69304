"""A plan's precision and power, against what was varied."""

from collections.abc import Sequence

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from ..data.errors import InputError
from . import style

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

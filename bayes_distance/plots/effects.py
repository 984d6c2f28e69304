"""One term of a formula, with its band: what it adds to its parameter on the link scale."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..data.arrays import Flags, Floats
from ..inference.draws import thinned
from ..parameters.partial import PartialEffect, partial_effect
from ..survey.survey import Survey
from . import style

_MOST_DRAWS = 1000
_MOST_MARKS = 2000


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
        ax.plot(effect.at[name], middle, color=colour, label="Median and 95% band")
        marks, along_axis = _some(effect.data)[name], ax.get_xaxis_transform()
        ax.vlines(marks, 0, 0.025, transform=along_axis, color="black", linewidth=0.5, label="Data")
    ax.axhline(0, color=style.GREY, linewidth=0.8, zorder=0)
    ax.set(xlabel=style.plain(name), ylabel=label)
    ax.legend(frameon=False)
    return ax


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

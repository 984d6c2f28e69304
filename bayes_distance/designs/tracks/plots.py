"""First sightings on the hazard surface, and the results of a masking sweep."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from ...data.arrays import Floats
from ...inference.draws import thinned
from ...plots import style
from ...plots.curves import population_average
from ...survey.design import Design
from .sample import Sample

_OBSERVER = {"hazard_1": 1, "hazard_2": 2}


def plot_hazard(
    sample: Sample, predictions: Design[Any], name: str, thetas: Floats, ax: Axes | None
) -> Axes:
    """See `Fit.plot_hazard`. `name` is that of the predicted hazard."""
    tracks, grid = sample.tracks, sample.search.grid
    bias = sample.spacing.bias(np.median(thetas, axis=0), sample.population)
    forward, seen = tracks.y[tracks.first] / bias, tracks.seen[tracks.first]
    depth = min(grid.limit, 1.1 * forward.max() or grid.limit)
    graded = np.linspace(0, 1, 36) ** 2
    x, y = np.meshgrid(grid.truncation * graded, depth * graded)
    where = pd.DataFrame({"distance": x.ravel(), "forward": y.ravel()})
    draws = population_average(predictions, thinned(thetas, 40), where, [*{"hazard", name}])
    hazard = np.median(draws[name], axis=0).reshape(x.shape)
    observer = _OBSERVER.get(name)
    shown = np.ones(len(forward), dtype=bool) if observer is None else seen[:, observer - 1]
    event = "a cue is seen" if observer is None else f"observer {observer} sees a cue"

    overall = np.median(draws["hazard"], axis=0).reshape(x.shape)
    row, column = np.searchsorted(y[:, 0], forward), np.searchsorted(x[0], tracks.x / bias)
    at_sightings = overall[row.clip(max=len(y) - 1), column.clip(max=len(y) - 1)]
    ax, levels = style.axes(ax, (6.4, 5.0)), _contour_levels(at_sightings.min(), overall.max())
    greys = [str(shade) for shade in np.linspace(0.96, 0.5, len(levels) - 1)]
    filled = ax.contourf(x, y, hazard, levels, colors=greys)
    ax.figure.colorbar(filled, ax=ax, label=f"Probability that {event} (median)", format="%g")
    seen_by = np.where(seen.all(axis=1), "Both", np.where(seen[:, 0], "Observer 1", "Observer 2"))
    for k, who in enumerate(np.unique(seen_by)):
        colour, _, marker = style.series(k)
        if (own := shown & (seen_by == who)).any():
            across, ahead = tracks.x[own] / bias[own], forward[own]
            ax.scatter(across, ahead, 12, colour, marker=marker, linewidth=0, alpha=0.8, label=who)
    unit = sample.search.inputs.units.distance
    ax.set(xlabel=f"Perpendicular distance ({unit})", ylabel=f"Forward distance ({unit})")
    ax.legend(title="First seen by", loc="upper right")
    return ax


def _contour_levels(lowest: float, highest: float) -> Floats:
    """Zero, and steps from below `lowest` to just above `highest`: 1, 2, 5, 10, or else 1, 10."""
    steps = [1, 2, 5] if lowest > highest / 1000 else [1]
    series = np.outer(10.0 ** np.arange(-9, 1), steps).ravel()
    bottom, top = np.searchsorted(series, [lowest, min(highest, 1)])
    return np.append(0, series[max(min(bottom, top - 3) - 1, 0) : top + 1])


def plot_sweep(table: pd.DataFrame, axes: Sequence[Axes] | None) -> list[Axes]:
    """See `MaskingSweep.plot`. The first row of `table` is the unmasked survey."""
    if axes is None:
        axes = plt.subplots(1, 2, figsize=(9.0, 3.8), layout="constrained")[1]
    of_cv, of_bias = map(style.axes, axes)
    rows = table.reset_index()
    for k, masked in enumerate(rows["masked"].unique()[1:]):
        own = pd.concat([rows.iloc[:1], rows[rows["masked"] == masked]])
        colour, line, marker = style.series(k)
        of_cv.plot(own["share"], own["cv"], marker + line, color=colour, label=masked.capitalize())
        interval = 1.96 * own["bias_error"].fillna(0)
        apart = own["share"] + 0.012 * k * (own["share"] > 0)  # so that the bars do not overlap
        of_bias.errorbar(apart, own["bias"], interval, fmt=marker + line, color=colour)
    of_bias.axhline(0, color="black", linewidth=0.8, linestyle=":")
    of_cv.set(ylabel="CV of the strip width (median)", ylim=(0, 1.1 * rows["cv"].max()))
    of_bias.set(ylabel="Change in the strip width (mean, 95% bars)")
    for ax in (of_cv, of_bias):
        ax.set(xlabel="Share of sightings masked", xlim=(-0.03, 1.03))
        ax.xaxis.set_major_formatter(PercentFormatter(1))
        ax.yaxis.set_major_formatter(lambda y, _: f"{100 * y:.3g}%")
        ax.locator_params(axis="y", steps=[1, 2, 5])
    of_cv.legend(frameon=False, title="Off watch", alignment="left", loc="lower right")
    return [of_cv, of_bias]

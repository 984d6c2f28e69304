"""The detections on one stretch of line, and their likely pairs."""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from ...data.arrays import Floats
from ...data.errors import InputError, choice
from ...plots import style
from .line import Line
from .pairs import Pairs

_SHOWN = 24  # gaps between detections, in the busiest stretch


def plot_pairings(
    line: Line,
    pairs: Pairs,
    probability: Floats,
    unit: str,
    ax: Axes | None,
    transect: str | None,
    span: tuple[float, float] | None,
) -> Axes:
    """See `Fit.plot_pairings`. `probability` is by pair."""
    names = pd.Series(line.effort.names[line.found.transect])
    if transect is None:
        transect = names.value_counts().index[0]
    transect = choice("transect", str(transect), names.unique())
    found = line.found.take(np.flatnonzero(names == transect))
    if span is None:
        span = _busiest(found.position)
    if np.shape(span) != (2,) or not span[0] < span[1]:
        raise InputError(f"span: {span!r} is not a stretch of line. Give (from, to).")
    found = found.take((span[0] <= found.position) & (found.position <= span[1]))
    ends = np.column_stack([pairs.first, pairs.second])
    along = line.found.position[ends]
    in_span = ((span[0] <= along) & (along <= span[1])).any(axis=1)
    shown = np.flatnonzero(
        (names.to_numpy()[pairs.first] == transect) & in_span & (probability > 0.01)
    )
    shown = shown[np.argsort(probability[shown])]

    ax = style.axes(ax, (8.0, 2.8))
    labels = [f"{line.OBSERVER.title()} {style.plain(label)}" for label in line.observers]
    if found.across is None or line.found.across is None:
        _link(ax, along[shown], np.tile([1.0, 0.0], (len(shown), 1)), probability[shown])
        ax.scatter(found.position, 1 - found.observer, 22, "black", zorder=3)
        ax.set_yticks([1, 0], labels)
        ax.set_ylim(-0.15, 1.15)
    else:  # the strip from above
        _link(ax, along[shown], line.found.across[ends[shown]], probability[shown])
        for j, own in enumerate(found.by_observer()):
            colour, _, marker = style.series(j)
            at = found.position[own], found.across[own]
            ax.scatter(*at, 16, colour, marker=marker, label=labels[j], zorder=3)
        # A link may be shorter than its markers, so each also has a ring.
        middles = along[shown].mean(axis=1), line.found.across[ends[shown]].mean(axis=1)
        rings = [colormaps["viridis_r"](each) for each in probability[shown].tolist()]
        ax.scatter(*middles, 170, facecolors="none", edgecolors=rings, linewidths=1.2)
        half_width = line.half_width[line.effort.names == transect][0]
        ax.axhspan(-half_width, half_width, color=style.GREY, alpha=0.2, linewidth=0)
        ax.set(ylim=(-1.1 * half_width, 1.1 * half_width), ylabel=f"Across the strip ({unit})")
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    ax.set(xlim=span, xlabel=f"Position on transect {style.plain(transect)} ({unit})")
    return ax


def _busiest(position: Floats) -> tuple[float, float]:
    gaps = min(len(position) - 1, _SHOWN)
    at = np.argmin(position[gaps:] - position[: len(position) - gaps])
    start, end = position[at], position[at + gaps]
    margin = 0.03 * (end - start) or 1.0
    return start - margin, end + margin


def _link(ax: Axes, along: Floats, height: Floats, probability: Floats) -> None:
    """Join each pair's detections, whose places are by (pair, observer)."""
    links = LineCollection(
        list(np.stack([along, height], axis=-1)),
        array=probability,
        cmap="viridis_r",
        clim=(0, 1),
        linewidths=0.5 + 2 * probability,
    )
    ax.add_collection(links)
    ax.figure.colorbar(links, ax=ax, label="Probability of a match")

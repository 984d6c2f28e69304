"""Predicted curves over the data."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..data.arrays import Flags, Floats, Integers
from ..data.errors import InputError, suggest, whole_number
from ..inference.draws import thinned
from ..parameters.predictors import patterns
from ..parameters.vector import Values
from ..survey.design import Design
from ..survey.interfaces import Curves
from ..survey.survey import Survey
from . import style

# The bins of a histogram of distances: the user's, or ones that show the peak.

type GivenBins = int | Sequence[float] | Floats | None

_CROWDED_SHARE, _CROWDED_COUNT = 0.25, 12  # a default bin that holds more than both is halved
_FEWEST_VALUES = 6  # in a bin that is halved. With fewer, the halves would only show rounding
_MOST_HALVINGS = 4
_MOST_BINS = 1000


def histogram_edges(data: Floats, usual: Floats, given: GivenBins) -> Floats:
    """`usual` are the design's edges: even ones, or those in which the data were recorded."""
    middles = (usual[:-1] + usual[1:]) / 2  # which stand for the distances of a binned survey
    are_binned = bool(np.isclose(data[:, None], middles).any(axis=1).all())
    if given is None:
        return usual if are_binned else _with_crowded_bins_halved(data, usual)
    edges = _read_edges(given, usual[0], usual[-1])
    if are_binned and not np.isclose(edges[:, None], usual).any(axis=1).all():
        raise InputError(
            "bins: the distances were recorded in bins, which can be merged but not cut. Choose "
            f"the edges from {', '.join(f'{edge:g}' for edge in usual)}."
        )
    return edges


def _with_crowded_bins_halved(data: Floats, edges: Floats) -> Floats:
    most = max(_CROWDED_SHARE * len(data), _CROWDED_COUNT)
    for _ in range(_MOST_HALVINGS):
        is_crowded = np.histogram(data, edges)[0] > most
        is_crowded &= np.histogram(np.unique(data), edges)[0] >= _FEWEST_VALUES
        edges = np.union1d(edges, ((edges[:-1] + edges[1:]) / 2)[is_crowded])
    return edges


def _read_edges(given: GivenBins, lower: float, upper: float) -> Floats:
    if np.ndim(given) == 0:  # type: ignore[arg-type]
        return np.linspace(lower, upper, whole_number("bins", given, 1, _MOST_BINS) + 1)
    try:
        edges = np.array(given, dtype=float)
    except (TypeError, ValueError):
        edges = np.zeros(0)
    are_rising = edges.ndim == 1 and len(edges) > 1 and (np.diff(edges) > 0).all()
    if not (are_rising and np.isfinite(edges).all() and edges[0] < upper and edges[-1] > lower):
        raise InputError(
            f"bins: {given!r} are not the edges of bins. Give the number of bins, or rising "
            f"distances from {lower:g} to {upper:g}."
        )
    return np.unique(edges.clip(lower, upper))  # nothing outside these limits is analysed


# Predicted curves with credible bands, over the data.

_MOST_PATTERNS = 24
_MOST_BANDS = 4  # with more curves by a covariate, only that of all groups has its band
_MOST_VALUES, _MOST_LEVELS = 6, 12  # of a number and of a factor, that each get a curve
# Quantities that are of those seen, and the probability of being among them.
_GIVEN = {"p_1_given_2": "p_2", "p_2_given_1": "p_1", "first_sighting_density": "p_detect"}


def _representatives(population: pd.DataFrame) -> tuple[pd.DataFrame, Integers]:
    """Distinct covariates and their counts. If they are many, those of evenly spaced groups."""
    kinds, kind = patterns(population)
    if len(kinds) > _MOST_PATTERNS:
        middles = np.linspace(0, len(kind) - 1, 2 * _MOST_PATTERNS + 1).astype(int)[1::2]
        kinds, kind = patterns(population.iloc[np.argsort(kind, kind="stable")[middles]])
    return kinds, np.bincount(kind)


def population_average(
    predictions: Design[Any],
    thetas: Floats,
    where: pd.DataFrame,
    names: Sequence[str],
    given: Mapping[str, str] | None = None,
    among: Flags | None = None,
) -> Values:
    """Predictions by (draw, row of `where`), averaged over the population's covariates.

    A detected group stands for 1/p groups. Where it is only those seen that count, as for
    conditional probabilities and densities, the weight is that of being seen. `given` is as in
    `Curves`, and `among` flags a part of the population.
    """
    population = predictions.population if among is None else predictions.population[among]
    kinds, count = _representatives(population.drop(columns=[*where], errors="ignore"))
    predict = predictions.predictor(kinds.merge(where, how="cross"))
    found: dict[str, list[Floats]] = {name: [] for name in names}
    condition = {**_GIVEN, **(given or {})}
    for theta in thetas:
        values = {name: array.reshape(len(kinds), -1) for name, array in predict(theta).items()}
        for name in names:
            weight = count[:, None] / values["p_detect"]
            if condition.get(name) in values:
                weight = weight * values[condition[name]]
            weight = weight * ~np.isnan(values[name])  # a ratio of tiny probabilities
            with np.errstate(invalid="ignore"):
                found[name].append(np.nansum(values[name] * weight, axis=0) / weight.sum(axis=0))
    return {name: np.array(each) for name, each in found.items()}


def plot_curves(
    survey: Survey,
    thetas: Floats,
    kind: str,
    ax: Axes | None,
    *,
    bins: GivenBins = None,
    by: str | None = None,
    pdf: bool = False,
) -> Axes:
    """One of the design's `curves`. `Fit.plot_detection` describes the options."""
    available = survey.design.curves()
    if kind not in available:
        options = ", ".join(f"plot_{name}" for name in available)
        raise InputError(f"plot_{kind}: this survey has no such curve. It has {options}.")
    curves, edges = available[kind], None
    if curves.data is not None and curves.bins is not None:
        edges = histogram_edges(curves.data, curves.bins, bins)
    elif bins is not None or pdf:
        argument = "pdf" if pdf else "bins"
        raise InputError(f"{argument}: this plot has no histogram of distances. Remove it.")
    lines = _lines(survey.design, thinned(thetas, 200), curves, by, pdf)
    ax = style.axes(ax)
    for k, (name, label, draws) in enumerate(lines):
        known = np.isnan(draws).mean(axis=0) < 0.5
        middle, lower, upper = bands = np.full((3, len(known)), np.nan)
        bands[:, known] = np.nanquantile(draws[:, known], [0.5, 0.025, 0.975], axis=0)
        if k == 0 and edges is not None:
            _histogram(ax, curves, edges, None if pdf else middle)
        colour, line, _ = style.series(k)
        if k == 0 or by is None or len(lines) <= _MOST_BANDS:
            ax.fill_between(curves.grid, lower, upper, color=colour, alpha=0.2, lw=0, zorder=2)
        ax.plot(curves.grid, middle, line, color=colour, label=style.plain(label), zorder=3)
        if name in curves.points:
            _observed_shares(ax, curves.points[name], k, label)
    if curves.reference is None:
        ax.set_ylim(bottom=0)
    else:
        _reference_line(ax, curves.reference)
    y_label = f"Probability density (per {survey.inputs.units.distance})" if pdf else curves.y_label
    ax.set(xlabel=curves.x_label, ylabel=y_label, xlim=(0, curves.grid[-1]))
    ax.legend(frameon=False, title="Median and 95% band", alignment="left")
    return ax


def _lines(
    predictions: Design[Any], thetas: Floats, curves: Curves, by: str | None, pdf: bool
) -> list[tuple[str, str, Floats]]:
    """Each line's name, its label and its draws. The data should follow the first."""
    where, first = pd.DataFrame({curves.covariate: curves.grid}), next(iter(curves.lines))
    parts = {} if by is None else _parts(predictions.population, by, len(curves.lines) > 1)
    labels = {first: curves.lines[first]} if parts or pdf else curves.lines
    draws = population_average(predictions, thetas, where, list(labels), curves.given)
    lines = [(name, label, draws[name]) for name, label in labels.items()]
    # Under field errors, the first line is of the recorded distances and not of detection.
    name = "p_team" if "p_team" in curves.lines and not pdf else first
    if parts and name == first:
        lines = [(first, "All groups", draws[first])]
    for label, among in parts.items():
        draws = population_average(predictions, thetas, where, [name], curves.given, among)
        lines.append((name, label, draws[name]))
    if pdf:
        return [(name, label, _as_density(curves, draws)) for name, label, draws in lines]
    return lines


def _parts(population: pd.DataFrame, by: str, has_observers: bool) -> dict[str, Flags]:
    """The rows at each level of the covariate `by`, or in each third of it."""
    if by == "observer" and by not in population and has_observers:
        return {}  # each observer has a curve already
    if not isinstance(by, str) or by not in population:
        raise InputError(
            f"by: {by!r} is not a covariate of detection in this model. "
            f"{suggest(by, population.columns)}"
        )
    values = population[by]
    is_number = values.dtype.kind in "fiu"
    if is_number and values.nunique() > _MOST_VALUES:
        limits = values.quantile([1 / 3, 2 / 3], interpolation="lower").to_numpy()
        level = np.searchsorted(limits, values.to_numpy())
    else:
        level = pd.factorize(values, sort=True)[0]
    if level.max() >= _MOST_LEVELS:
        raise InputError(
            f"by: '{by}' has {level.max() + 1} levels, and at most {_MOST_LEVELS} curves can be "
            f"told apart. Use plot_effect('{by}') or predict()."
        )
    parts = {}
    for k in np.unique(level):
        own = values[level == k]
        ends = [f"{own.min():.4g}", f"{own.max():.4g}"] if is_number else [str(own.iloc[0])]
        parts[f"{by} {' to '.join(dict.fromkeys(ends))}"] = level == k
    return parts


def _as_density(curves: Curves, detection: Floats) -> Floats:
    """From detection by (draw, distance) to the probability density of the analysed distances."""
    assert curves.bins is not None
    shape = detection * (curves.grid if curves.radial else 1.0)
    fine = np.linspace(curves.bins[0], curves.bins[-1], 400)
    areas = [np.trapezoid(np.interp(fine, curves.grid, each), fine) for each in shape]
    return np.where(curves.grid >= curves.bins[0], shape / np.array(areas)[:, None], np.nan)


def _histogram(ax: Axes, curves: Curves, edges: Floats, line: Floats | None) -> None:
    """The data, scaled to have the area that is under `line`, or else as a probability density."""
    assert curves.data is not None and curves.bins is not None
    share = np.histogram(curves.data, edges)[0] / len(curves.data)
    height, label = share / np.diff(edges), "Sightings"
    if line is not None:
        power, fine = 2 if curves.radial else 1, np.linspace(curves.bins[0], curves.bins[-1], 400)
        area = np.trapezoid(np.interp(fine, curves.grid, line), fine**power)
        height, label = share / np.diff(edges**power) * area, curves.data_label
    look = {"color": "#E4E4E4", "edgecolor": style.GREY, "label": label}
    ax.bar(edges[:-1], height, np.diff(edges), align="edge", **look)  # type: ignore[arg-type]


def _observed_shares(ax: Axes, points: tuple[Floats, ...], k: int, label: str) -> None:
    x, share, count = points
    colour, _, marker = style.series(k)
    ax.scatter(
        x,
        share,
        10 + 90 * count / count.max(initial=1),
        colour,
        marker=marker,
        edgecolor="white",
        zorder=4,
        clip_on=False,
        label=f"{style.plain(label)}, observed",
    )


def _reference_line(ax: Axes, level: float) -> None:
    ax.axhline(level, color="black", linewidth=0.8, linestyle=":", label="Independence")
    if ax.get_ylim()[1] > 5:  # a ratio can be huge where detection is rare
        ax.set_yscale("log")
        ax.yaxis.set_major_formatter("{x:g}")
        ax.yaxis.set_minor_formatter(lambda y, _: f"{y:g}" if f"{y:e}"[0] in "25" else "")

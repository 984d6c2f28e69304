"""The Q-Q plot of the distances."""

import numpy as np
from matplotlib.axes import Axes
from scipy import special

from ..data.arrays import Floats
from ..data.errors import InputError
from ..inference.draws import thinned
from ..survey.distributions import DistanceDistribution
from ..survey.goodness import Bins
from ..survey.survey import Survey
from . import style

_DRAWS, _MOST_CURVES, _MOST_POINTS = 40, 60, 1000


def plot_qq(survey: Survey, thetas: Floats, ax: Axes | None) -> Axes:
    """See `Fit.plot_qq`."""
    distributions = list(survey.predictions.distributions().values())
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

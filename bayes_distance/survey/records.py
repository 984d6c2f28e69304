"""The plain records that a design hands to checks, plots and reports."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..data.arrays import Floats
from ..parameters.vector import Values


@dataclass(frozen=True)
class Remarks:
    """Notes and warnings that need the posterior."""

    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()


class SlowToRefit(dict[str, object]):
    """Changed arguments in `Survey.alternatives`, which are judged at the posterior mode alone."""


@dataclass(frozen=True)
class Labels:
    """The labels along the axes of results.

    `observations` are the entries of the pointwise log-likelihood. A design that derives a
    quantity on an axis of its own names that axis in `dims`, and labels it in `coords`.
    """

    observations: Sequence[str]
    observers: Sequence[str]
    dims: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    coords: Mapping[str, Sequence[str]] = field(default_factory=dict)


@dataclass
class Replicate:
    """A survey, real or simulated, summarised for predictive checks.

    `arrays` have the same shapes in every replicate. `statistics` are named in plain words.
    `by_observation` holds one number for each observation, such as its distance: it is the value
    of the PyMC variable `survey`. `sightings` are the columns that a replicate draws anew, with a
    row for each sighting, for a user's own statistics.
    """

    arrays: Values
    statistics: dict[str, float]
    by_observation: Floats
    sightings: dict[str, np.ndarray] = field(default_factory=dict)


@dataclass
class Curves:
    """One plot of predicted quantities against one covariate.

    `lines` maps outputs of `Predictions.predictor` to labels. `data` are drawn as a histogram with
    edges `bins`, scaled to the first line. `points` maps a line to the result of `shares_by_bin`.
    `given` maps a line that is of some groups only to the output that is the probability of being
    one. The report shows `caption`, or else its own for that kind of plot. It leaves out one
    that `is_assumed`, since the data had no part in it.
    """

    covariate: str
    grid: Floats
    x_label: str
    y_label: str
    lines: dict[str, str]
    data: Floats | None = None
    bins: Floats | None = None
    radial: bool = False
    points: dict[str, tuple[Floats, ...]] = field(default_factory=dict)
    reference: float | None = None
    given: dict[str, str] = field(default_factory=dict)
    caption: str = ""
    data_label: str = "Sightings, scaled"
    is_assumed: bool = False

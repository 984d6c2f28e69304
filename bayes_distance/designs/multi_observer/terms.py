"""Probabilities that the kernel is to work out, collected as its arrays (see `kernel.py`)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...data.arrays import Flags, Floats, Integers
from ...parameters.predictors import Rows
from ...parameters.vector import Parameters
from ...survey.likelihood import Likelihood, kernel_data
from ..distances.integrals import is_straight, panels, repeated
from .kernel import team_terms
from .parameters import SD
from .sightings import Team

NOBODY = -1  # in place of a position, for an observer off watch or a term with no observers
_CURVED_PANELS, _CURVED_ORDER = 12, 4  # across the window, for predictors that bend with distance


def predictor_rows(
    team: Team, rows: Rows, frame: pd.DataFrame, distance: Floats
) -> tuple[Integers, Integers]:
    """Positions of the logits by (row, observer), or `NOBODY`, and of each row's log deviation."""
    on_watch = team.on_watch(frame)
    logits = np.full(on_watch.shape, NOBODY)
    for j, watching in enumerate(on_watch.T):
        if watching.any():
            logits[watching, j] = rows.add("detection", team.for_observer(frame, j, distance))
    return logits, rows.add(SD, frame.assign(distance=distance))


@dataclass(frozen=True)
class Places:
    """A distance or a range of distances for each row of a frame, as one or more pieces each.

    `logits` is by (row, piece, observer), `log_sd` by (row, piece), and `spans` by (row, piece, 3).
    """

    logits: Integers
    log_sd: Integers
    spans: Floats
    is_span: bool


class Terms:
    """Collects terms. `fineness` multiplies the nodes of every quadrature rule."""

    def __init__(self, team: Team, parameters: Parameters, fineness: int = 1) -> None:
        self.team, self.rows, self.fineness = team, Rows(parameters), fineness
        self.count = 0
        self._parts: list[tuple[Integers, Integers, Flags, Floats]] = []

    def at(self, frame: pd.DataFrame, distance: ArrayLike) -> Places:
        """Each row of `frame` at one distance."""
        nodes = np.broadcast_to(distance, len(frame))[:, None]
        return self._at_nodes(frame, nodes, np.ones(nodes.shape))

    def over(self, frame: pd.DataFrame, lower: ArrayLike, upper: ArrayLike) -> Places:
        """Each row of `frame`, integrated over distance as a share of the truncation distance."""
        window = self.team.window
        start, end = (np.broadcast_to(limit, len(frame))[:, None] for limit in (lower, upper))
        if is_straight(self.rows.parameters):
            both = np.tile([0.0, window.right], (len(frame), 1))
            ends = self._at_nodes(frame, both, np.ones(both.shape))
            spans = np.dstack([start / window.right, end / window.right, np.ones(start.shape)])
            return Places(ends.logits[:, :1], ends.log_sd[:, :1], spans, is_span=True)
        longest = (end - start).max() / (window.right - window.left)
        count = self.fineness * int(np.ceil(_CURVED_PANELS * longest))
        nodes, weights = panels(count, _CURVED_ORDER)
        distance, weight = start + (end - start) * nodes, (end - start) * weights / window.right
        if self.team.radial:
            weight = weight * distance / window.right
        return self._at_nodes(frame, distance, weight)

    def _at_nodes(self, frame: pd.DataFrame, distance: Floats, weight: Floats) -> Places:
        shape = distance.shape
        at_nodes = repeated(frame, shape[1])
        logits, log_sd = predictor_rows(self.team, self.rows, at_nodes, distance.ravel())
        spans = np.dstack([np.zeros(shape), np.zeros(shape), weight])
        return Places(logits.reshape(*shape, -1), log_sd.reshape(shape), spans, is_span=False)

    def history(self, places: Places, seen: Flags, latent: ArrayLike = NOBODY) -> Integers:
        """Terms for the probability of `seen` by (row, observer), given the ε at
        `latent` if any.
        """
        return self._add(places, places.logits, seen, latent, is_anyone=False)

    def anyone(self, places: Places, among: ArrayLike = True) -> Integers:
        """Terms for the probability that anyone on watch sees a group. `among` flags who counts."""
        logits = np.where(among, places.logits, NOBODY)
        return self._add(places, logits, np.zeros_like(logits[:, 0], bool), NOBODY, is_anyone=True)

    def each(self, places: Places) -> Integers:
        """Terms for each observer's own probability, by (row, observer).

        They are one observer wide, so they need a collection of their own.
        """
        unseen = np.zeros((len(places.logits), 1), dtype=bool)
        alone = np.split(places.logits, len(self.team.observers), axis=2)
        return np.column_stack([self._add(places, own, unseen, NOBODY, True) for own in alone])

    def _add(
        self, places: Places, logits: Integers, seen: Flags, latent: ArrayLike, is_anyone: bool
    ) -> Integers:
        """A term for each row that has an observer. Returns their positions, or `NOBODY`."""
        kept = (logits[:, 0] != NOBODY).any(axis=1)
        term = np.where(kept, self.count + np.cumsum(kept) - 1, NOBODY)
        self.count += int(kept.sum())
        latents = np.broadcast_to(latent, len(term))[:, None]
        columns = term[:, None], int(is_anyone), int(places.is_span), places.log_sd, latents
        pieces = np.dstack(np.broadcast_arrays(*columns))
        histories = np.broadcast_to(seen[:, None], logits.shape)
        arrays = (pieces, logits, histories, places.spans)
        pieces, logits, histories, spans = (a[kept].reshape(-1, a.shape[2]) for a in arrays)
        self._parts.append((pieces, logits, histories, spans))
        return term

    def likelihood(self, counts: Floats | None = None, constant: float = 0.0) -> Likelihood:
        """`constant` + Σ count × log(term). Its third result is each log(term)."""
        pieces, logits, seen, spans = map(np.concatenate, zip(*self._parts, strict=True))
        data = kernel_data(
            pieces.astype(np.int64),
            logits.astype(np.int64),
            seen.astype(float),
            spans,
            np.zeros(self.count) if counts is None else counts.astype(float),
            np.array([constant, self.team.radial, self.fineness], dtype=float),
        )
        return Likelihood(team_terms, self.rows.predictors(), data)


def probabilities_of(terms: Likelihood, theta: Floats) -> Floats:
    """Each term's value, and then a 0, which is what the position `NOBODY` finds."""
    return np.append(np.exp(terms.run(theta)[2]), 0.0)

"""Integrals over the window for many rows of covariates, from those at a few knots.

Most covariates act on detection only by adding to one linear predictor, such as log `key_scale`.
Rows that are otherwise alike form a *class*, within which log p is a smooth function of that
predictor. It is integrated at evenly spaced knots, which span the predictor's values at each theta,
and a row's value comes from the polynomial through the six knots around it.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from pytensor.graph.replace import graph_replace

from ...backend.kernel_op import Tensor
from ...data.arrays import Integers
from ...parameters.curves import predictors_of
from ...parameters.predictors import partners, patterns
from ...parameters.vector import Parameters
from ...survey.expression import Array, predictors_in
from .covariates import for_observer, observers_own
from .integrals import repeated
from .likelihood import Integrals, Strip

_AROUND = np.arange(-2, 4)  # the knots of a cell's polynomial, counted from the cell's start
_TO_COEFFICIENTS = np.linalg.inv(np.vander(_AROUND, increasing=True))
_LEAST_RANGE = 0.1  # added to that of the predictor, which may have none
_LEAST_SAVING = 1.5  # rows for each knot, below which interpolation is not worth its own cost
_TINY = 1e-300


class ByRow(NamedTuple):
    """`Integrals` for rows that share those of their kind."""

    of_kinds: Integrals
    kind: Array

    def at(self, rows: Integers) -> "ByRow":
        """Those of some of the rows."""
        return self._replace(kind=self.kind[rows])

    def p_detect(self) -> Tensor:
        return self.of_kinds.p_detect()[self.kind]

    def each(self) -> list[Tensor]:
        return [own[self.kind] for own in self.of_kinds.each()]


class BetweenKnots(NamedTuple):
    """`Integrals` for each row, by interpolation."""

    at_knots: Strip  # by class and then by knot, at the covariates of the class's first row
    moved: tuple[Array, ...]  # those of its predictors that a knot adds to
    predictor: Array  # by row
    first: Array  # each class's first row
    class_of_row: Array
    around: Array  # by (cell, knot of its polynomial), a knot's place among those of a class
    knots: Array  # in cells, from the lowest value of the predictor

    def p_detect(self) -> Tensor:
        return self._interpolated(self.at_knots.p_detect())

    def each(self) -> list[Tensor]:
        return [self._interpolated(own) for own in self.at_knots.each()]

    def _interpolated(self, unmoved: Tensor) -> Tensor:
        predictor, cells = self.predictor, self.around.shape[0]
        lowest = -(-predictor).max() - _LEAST_RANGE / 2
        spacing = (predictor.max() + _LEAST_RANGE / 2 - lowest) / cells
        shift = (lowest + spacing * self.knots - predictor[self.first][:, None]).ravel()
        moved = {each: each + pt.shape_padright(shift, each.ndim - 1) for each in self.moved}
        table = pt.log(pt.maximum(graph_replace(unmoved, moved, strict=False), _TINY))
        table = table.reshape((self.first.shape[0], -1))[:, self.around]

        place = (predictor - lowest) / spacing
        cell = pt.floor(disconnected_grad(place))
        at = pt.clip(cell, 0, cells - 1).astype("int64") + cells * self.class_of_row
        highest, *lower = ((table * row).sum(axis=2).ravel()[at] for row in _TO_COEFFICIENTS[::-1])
        for coefficient in lower:
            highest = highest * (place - cell) + coefficient
        return pt.exp(highest)


def across_window(
    strip_of: Callable[[pd.DataFrame], Strip],
    parameters: Parameters,
    names: Iterable[str],
    frame: pd.DataFrame,
    observers: Sequence[str],
    interpolation: int,
) -> ByRow:
    """The integrals of `strip_of(frame)`, which reads the parameters of these `names`.

    `interpolation` multiplies the usual number of knots, and is 0 for none.
    """
    kinds, kind = patterns(frame)
    # The error in the total log-likelihood grows with the number of rows.
    cells = interpolation * math.ceil(6 * len(frame) ** 0.2)
    knots = np.arange(_AROUND[0], cells + _AROUND[-1], dtype=float)
    classes = {
        name: patterns(kinds.drop(columns=own))[1]
        for name, own in _only_adding(parameters, list(names), frame).items()
        if own and cells and len(kinds) > _LEAST_SAVING * len(knots)
    }
    name = min(classes, key=lambda name: classes[name].max(), default=None)
    if name is None or len(kinds) < _LEAST_SAVING * len(knots) * (classes[name].max() + 1):
        return ByRow(strip_of(kinds), kind)
    first = np.unique(classes[name], return_index=True)[1]
    at_knots = strip_of(repeated(kinds.iloc[first], len(knots)))
    between = BetweenKnots(
        at_knots=at_knots,
        moved=tuple(each for each in predictors_in(at_knots) if each.parameter == name),
        predictor=predictors_of(parameters, name, for_observer(kinds, list(observers), 0, 0.0)),
        first=first,
        class_of_row=classes[name],
        around=np.arange(cells)[:, None] + np.arange(len(_AROUND)),
        knots=knots,
    )
    return ByRow(between, kind)


def _only_adding(
    parameters: Parameters, names: list[str], frame: pd.DataFrame
) -> dict[str, list[str]]:
    """By parameter, the columns that add the same to it at all distances and for all observers."""
    formulas = {name: each for name in names if (each := parameters.blocks[name].formula)}
    found = {}
    for name, formula in formulas.items():
        of_others = {c for other in formulas.keys() - {name} for c in formulas[other].wanted}
        barred = of_others | partners(formula, ["distance", "observer"]) | observers_own(frame)
        found[name] = [column for column in frame if column in formula.wanted.keys() - barred]
    return found

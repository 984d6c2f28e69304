"""The terms s(x) and s(x, y) of a formula."""

import numpy as np
import pandas as pd
from formulae import expr

from ..data.arrays import Floats
from ..data.errors import InputError
from .expressions import Node, Variable, across_distances, column_name
from .splines import Basis, can_bend, thin_plate_basis

DEFAULT_K = {1: 10, 2: 30}  # by the number of covariates
MAX_K = 100


def is_smooth(node: Node) -> bool:
    """Whether `node` is a call of s()."""
    return isinstance(node, expr.Call) and column_name(node.callee) == "s"


class Smooth(Variable):
    """A smooth's departure from a straight line or a plane. Its values are a basis.

    `k` counts the constant and a slope for each of its `arguments` too, as it does in R's mgcv.
    """

    def __init__(self, node: expr.Call, where: str) -> None:
        self.where, self.levels, self._node = where, None, node
        options = [each for each in node.args if isinstance(each, expr.Assign)]
        self.arguments = [Variable(each, where) for each in node.args if each not in options]
        keys = [argument.key for argument in self.arguments]
        self.key = f"s({','.join(keys)})"
        self.label = self.key.replace("`", "")
        named = all(argument.columns for argument in self.arguments)
        if len(keys) not in DEFAULT_K or len(set(keys)) < len(keys) or not named:
            raise InputError(
                f"{where}: {self.label} must be of one covariate or of two different ones. Write "
                "s(x), s(x, y) or s(x, k=5)."
            )
        self.k = self._read_k(options)
        self.columns = {name: f for each in self.arguments for name, f in each.columns.items()}
        self.standardises = any(argument.standardises for argument in self.arguments)
        self._basis: Basis | None = None

    def _read_k(self, options: list[expr.Assign]) -> int | None:
        if not options:
            return None
        if [column_name(option.name) for option in options] != ["k"]:
            raise InputError(
                f"{self.where}: the only option of {self.label} is k, as in s(x, k=5). Remove "
                "the others."
            )
        least, value = len(self.arguments) + 2, options[0].value
        if not isinstance(value, expr.Literal) or value.value not in range(least, MAX_K + 1):
            raise InputError(
                f"{self.where}: the k of {self.label} must be a whole number from {least} to "
                f"{MAX_K}. Correct it, or leave it out."
            )
        return int(value.value)

    @property
    def basis(self) -> Basis:
        """The basis that `learn_basis` chose."""
        assert self._basis is not None
        return self._basis

    def learn_basis(self, frame: pd.DataFrame, reach: float | None) -> None:
        """Choose the basis from the survey's own data.

        A smooth of distance spans 0 to `reach` wherever the sightings lie. A curve in distance is
        zero on the line, where the intercept's prior applies.
        """
        for argument in self.arguments:
            argument.learn(frame)
            if argument.levels is not None:
                raise InputError(
                    f"{self.where}: {self.label} needs numbers, but {argument.label} holds "
                    "categories. Correct the column, or use it as a factor or a random intercept."
                )
        points, zero_at = self._points(frame), None
        if reach is not None and "distance" in self.columns:
            points = self._points(across_distances(frame.drop_duplicates(), reach, 41))
            zero_at = points[0] if len(self.arguments) == 1 else None
        points = np.unique(points, axis=0)
        self._require_enough(points)
        k = self.k or DEFAULT_K[len(self.arguments)]
        self._basis = thin_plate_basis(points, k - 1 - len(self.arguments), zero_at)

    def _require_enough(self, points: Floats) -> None:
        if not can_bend(points):
            needed = "3 different values"
            if len(self.arguments) == 2:
                needed = "4 different places that are not on one line"
            raise InputError(
                f"{self.where}: {self.label} needs at least {needed} in the data that are used. "
                "Use an ordinary term, or a smooth of fewer covariates."
            )
        if self.k is not None and self.k > len(points):
            raise InputError(
                f"{self.where}: {self.label} has k={self.k}, but only {len(points)} different "
                "values in the data that are used. Lower k, or leave it out."
            )

    def _points(self, frame: pd.DataFrame) -> Floats:
        return np.column_stack([argument.values(frame) for argument in self.arguments])

    def values(self, frame: pd.DataFrame) -> Floats:
        """The basis by (row, function)."""
        distinct, position = np.unique(self._points(frame), axis=0, return_inverse=True)
        return self.basis(distinct)[position.ravel()]

"""The detection model in NumPy, for curves and simulation. The likelihood has its own kernel."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import expit

from ...data.arrays import Flags, Floats, Integers
from ...parameters.predictors import Rows
from ...parameters.vector import Parameters, Values
from ..distances.covariates import for_observer


@dataclass(frozen=True)
class Form:
    """Which of the MRDS models this is. `configuration` is "single" for one observer."""

    configuration: str
    independence: str
    key: str | None
    radial: bool
    observers: list[str]

    @property
    def is_paired(self) -> bool:
        """Whether there are two observers, and both observers' sightings count."""
        return self.configuration in ("independent", "removal")

    def counts(self, seen: Flags) -> Flags:
        """Which groups abundance rests on, from `seen` by (group, observer)."""
        return seen[:, 0] if self.configuration == "trial" else seen.any(axis=1)

    def for_observer(self, frame: pd.DataFrame, j: int, distance: ArrayLike) -> pd.DataFrame:
        """The covariates of observer j's detection function at `distance`."""
        return for_observer(frame, self.observers, j, distance)

    def logistic_rows(self, rows: Rows, frame: pd.DataFrame, distance: ArrayLike) -> Integers:
        """Positions of both observers' logits and of the dependence, for each row of `frame`."""
        frames = [self.for_observer(frame, j, distance) for j in (0, 1)]
        first = rows.add("detection", frames[0])
        second = first if self.configuration == "trial" else rows.add("detection", frames[1])
        if "dependence" in rows.parameters.blocks:
            return np.column_stack([first, second, rows.add("dependence", frames[0])])
        return np.column_stack([first, second, rows.constant(np.zeros(len(frame)))])

    def key_rows(self, rows: Rows, frame: pd.DataFrame, unit: float = 1.0) -> Integers:
        """Positions of the key's log scale, in multiples of `unit`, and of its log shape."""
        scale = rows.add("key_scale", frame, offset=-np.log(unit))
        shape = rows.add("key_shape", frame) if self.key == "hazard_rate" else scale
        return np.column_stack([scale, shape])


def _duplicate(eta1: Floats, eta2: Floats, dependence: Floats) -> Floats:
    """p12 = lo + (hi - lo) w, where w has the log odds of independence plus `dependence`."""
    p1, p2 = expit(eta1), expit(eta2)
    low, high = np.maximum(0, p1 + p2 - 1), np.minimum(p1, p2)
    odds = np.minimum(np.maximum(eta1, eta2), -np.minimum(eta1, eta2))
    return low + (high - low) * expit(dependence + odds)


def _key_function(form: Form, distance: Floats, logs: Floats) -> Floats:
    """g(distance), from the `logs` of the scale and shape by (row, 2)."""
    scaled = distance * np.exp(-logs[:, 0])
    with np.errstate(divide="ignore", over="ignore"):
        if form.key == "half_normal":
            return np.exp(-(scaled**2) / 2)
        return -np.expm1(-(scaled ** -np.exp(logs[:, 1])))


class RelativeCurves:
    """With a key: the team's curve and each observer's, over the team's chance on the line."""

    def __init__(
        self, form: Form, parameters: Parameters, frame: pd.DataFrame, distance: Floats
    ) -> None:
        self.form, self.distance = form, distance
        rows = Rows(parameters)
        logits = form.logistic_rows(rows, frame, distance)[:, :2]
        self._predictors = rows.predictors(np.column_stack([logits, form.key_rows(rows, frame)]))

    def __call__(self, theta: Floats) -> Floats:
        """By (team or observer, row)."""
        eta = self._predictors(theta)
        p1, p2 = expit(eta[:, :2].T)
        team = p1 + p2 - p1 * p2
        shape = _key_function(self.form, self.distance, eta[:, 2:])
        return np.array([team, p1, p2]) * (shape / np.maximum(team, 1e-300))


class Detection:
    """Chances of detection for each row of `frame` at its `distance`."""

    def __init__(
        self, form: Form, parameters: Parameters, frame: pd.DataFrame, distance: Floats
    ) -> None:
        self.form, self.distance = form, distance
        rows = Rows(parameters)
        if form.configuration != "single":
            self._here = form.logistic_rows(rows, frame, distance)
            self._line = form.logistic_rows(rows, frame, 0.0) if form.key else self._here
        if form.key:
            self._key = form.key_rows(rows, frame)
        self._predictors = rows.predictors()

    def _shape(self, eta: Floats) -> Floats:
        return _key_function(self.form, self.distance, eta[self._key])

    def __call__(self, theta: Floats) -> Values:
        """`p_team`, and where they are defined `p_1`, `p_2`, the conditionals and `delta`."""
        eta, form = self._predictors(theta), self.form
        if form.configuration == "single":
            return {"p_team": self._shape(eta)}
        p1, p2 = expit(eta[self._here[:, :2]].T)
        if form.configuration == "trial":
            team = expit(eta[self._line[:, 0]]) * self._shape(eta) if form.key else p1
            return {"p_team": team, "p_1_given_2": p1}
        both = _duplicate(*eta[self._here].T)
        team = p1 + p2 - both
        with np.errstate(all="ignore"):
            given = {"p_1_given_2": both / p2, "p_2_given_1": both / p1}
            if form.key:  # the logistic gives the histories' shares, and the key their total
                on_line = 1 - expit(-eta[self._line[:, :2]]).prod(axis=1)
                factor = np.nan_to_num(on_line * self._shape(eta) / team)
                p1, p2, both, team = p1 * factor, p2 * factor, both * factor, team * factor
            chances = {"p_team": team, "p_1": p1, "p_2": p2, "p_both": both}
            return chances | given | {"delta": both / (p1 * p2)}

"""Two observers: their dependence, and the probabilities of their detection histories."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from ...backend.kernel_op import Tensor, Tensors
from ...data.arrays import Floats
from ...data.errors import InputError
from ...inference.mle import UNRELIABLE_CORRELATION
from ...parameters.blocks import Parameter
from ...parameters.curves import predictors_of
from ...parameters.formula import Formula
from ...parameters.priors import Prior
from ...parameters.vector import Parameters, Values
from ...survey.expression import Array
from ...survey.interfaces import Remarks
from .covariates import for_observer
from .integrals import Places, Straight
from .likelihood import Along, Lost, Nodes

# Two observers' dependence: its parameter, its formula, and what a fit can say of it.

_FORMULAS = {"limiting": "~ distance", "point": "~ 0 + distance", "constant": "~ 1"}
INDEPENDENCE = ("full", *_FORMULAS)

type OnLine = Callable[[Floats], Floats]  # from theta to observer 1's logit and α, on the line


def declare_dependence(independence: str) -> list[Parameter]:
    """`dependence`, unless independence is full. `bd.MRDS` explains the priors."""
    if independence == "full":
        return []
    limiting = independence == "limiting"
    dependence = Parameter(
        "dependence",
        "log",
        Prior("HalfNormal", sigma=1) if limiting else Prior("Normal", mu=0, sigma=1),
        _FORMULAS[independence],
        vector=True,
        effect_sd=0.5,
        distance_sd=3,
        at_least_zero=("Intercept", "distance") if limiting else (),
    )
    return [dependence]


def check_point_independence(formula: Formula, on_line: pd.DataFrame) -> None:
    """Refuse dependence that does not vanish on the line."""
    if formula.groups or formula.matrix(on_line).any():
        raise InputError(
            f"{formula.where}: under point independence it must be zero at distance 0. Write "
            "'~ 0 + distance + distance:covariate', or use independence='limiting'."
        )


def on_the_line(independence: str, parameters: Parameters, first: pd.DataFrame) -> OnLine | None:
    """Averages over the covariates of the `first` observer, if there can be dependence there."""
    if independence not in ("limiting", "constant") or "dependence" not in parameters.blocks:
        return None
    frame = first[:500].assign(distance=0.0)
    both = [predictors_of(parameters, name, frame) for name in ("detection", "dependence")]
    return lambda theta: np.squeeze([each.mean(np.atleast_2d(theta)) for each in both])


def review_dependence(on_line: OnLine | None, thetas: Floats, posterior: Values) -> Remarks:
    """The correlation of α with the detection intercept, on the line and over the covariates."""
    if on_line is None:
        return Remarks()
    intercept, alpha = on_line(thetas).reshape(2, -1)
    if min(np.ptp(alpha), np.ptp(intercept)) < 1e-9:
        return Remarks()
    correlation = np.corrcoef(alpha, intercept)[0, 1]
    quarters = np.array_split(posterior["n_covered"][np.argsort(alpha)], 4)
    finding = f"The correlation of α with the detection intercept is {correlation:.2f}"
    note = (
        f"{finding} (beyond ±{UNRELIABLE_CORRELATION} is unreliable). n_covered is "
        f"{np.median(quarters[0]):,.0f} in the lowest quarter of α's draws and "
        f"{np.median(quarters[-1]):,.0f} in the highest. The data say little about α, so its prior "
        "matters: see sensitivity()."
    )
    if abs(correlation) <= UNRELIABLE_CORRELATION:
        return Remarks([note])
    warning = (
        f"{finding}, so the data cannot tell dependence from low detection, and abundance "
        "rests on the prior for α. Justify that prior, and compare independence='point'."
    )
    return Remarks([note], [warning])


# Two observers' detection histories (Buckland, Laake and Borchers, 2010).
#
# The classes are graphs: see `survey/expression.py`.

_TINY = 1e-300


class Histories(NamedTuple):
    """The probabilities of the three ways in which a group can be detected."""

    first_only: Tensor
    second_only: Tensor
    both: Tensor

    @property
    def either(self) -> Tensor:
        """That of being detected at all."""
        return self.first_only + self.second_only + self.both


def independent_histories(logit_1: Tensor, logit_2: Tensor) -> Histories:
    """Those of observers who are independent at every distance."""
    p1, p2 = pt.sigmoid(logit_1), pt.sigmoid(logit_2)
    return Histories(p1 * pt.sigmoid(-logit_2), pt.sigmoid(-logit_1) * p2, p1 * p2)


def dependent_histories(logit_1: Tensor, logit_2: Tensor, dependence: Tensor) -> Histories:
    """Both detect a group with the probability lowest + (highest - lowest) w.

    The bounds are max(0, p1 + p2 - 1) and min(p1, p2), and the log odds of w are those under
    independence plus `dependence`. All are written as logistic functions, so nothing is 0 / 0.
    """
    p1, p2 = pt.sigmoid(logit_1), pt.sigmoid(logit_2)
    stronger, weaker = pt.maximum(logit_1, logit_2), pt.minimum(logit_1, logit_2)
    lowest = pt.maximum(p1 - pt.sigmoid(-logit_2), 0)
    between_bounds = pt.sigmoid(pt.minimum(weaker, -stronger))
    log_odds = pt.minimum(stronger, -weaker) + dependence
    weaker_only = between_bounds * pt.sigmoid(-log_odds)
    return Histories(
        first_only=weaker_only + pt.maximum(p1 - p2, 0),
        second_only=weaker_only + pt.maximum(p2 - p1, 0),
        both=lowest + between_bounds * pt.sigmoid(log_odds),
    )


class Logistic(NamedTuple):
    """One observer's detection function."""

    logit: Along

    def __call__(self, y: Tensor) -> Tensor:
        return pt.sigmoid(self.logit(y))


class Pair(NamedTuple):
    """`Observers` (see `likelihood.py`) who are two.

    With a `key`, the logistic functions give only each history's share of the detections, and the
    key gives their total, relative to its peak. In a `removal` survey, observer 2 knows what
    observer 1 saw.
    """

    first: Along
    second: Along
    dependence: Along | None = None
    key: Along | None = None
    removal: bool = False

    def histories(self, y: Tensor) -> Histories:
        """The probability of each history at the true distances `y`."""
        if self.dependence is not None:
            return dependent_histories(self.first(y), self.second(y), self.dependence(y))
        logistic = independent_histories(self.first(y), self.second(y))
        if self.key is None:
            return logistic
        scale = self.key(y) / pt.maximum(logistic.either, _TINY)
        return Histories(*(scale * each for each in logistic))

    def as_recorded(self, y: Tensor, lost: Lost) -> Histories:
        """The same, where a duplicate with one `lost` record is the other observer's alone."""
        first_only, second_only, both = self.histories(y)
        if lost is None:
            return Histories(first_only, second_only, both)
        return Histories(first_only + both * lost[1], second_only + both * lost[0], both)

    def history(self, y: Tensor, seen: tuple[Tensor, ...], lost: Lost) -> Tensor:
        first_only, second_only, both = self.as_recorded(y, lost)
        by_first = first_only + both if self.removal else pt.where(seen[1], both, first_only)
        return pt.where(seen[0], by_first, second_only)

    def counted(self, y: Tensor, lost: Lost) -> Tensor:
        if lost is None:
            return self.histories(y).either if self.key is None else self.key(y)
        first_only, second_only, both = self.histories(y)
        singles = first_only * (1 - lost[0]) + second_only * (1 - lost[1])
        return singles + both * (1 - lost[0] * lost[1])

    def each(self, y: Tensor, lost: Lost) -> list[Tensor]:
        first_only, second_only, both = self.histories(y)
        own = [first_only + both, second_only + both]
        return own if lost is None else [p * (1 - q) for p, q in zip(own, lost, strict=True)]

    def functions(self, y: Tensor, level: Tensor | float = 1.0) -> Tensors:
        """The curves that are predicted. `level` is the team's detection at the peak of a key."""
        p_1, p_2 = (level * own for own in self.each(y, None))
        both = level * self.histories(y).both
        # The key cancels from the conditional functions, which are defined where it is 0 too.
        logistic = self._replace(key=None)
        first, second = logistic.each(y, None)
        return {
            "p_1": p_1,
            "p_2": p_2,
            "p_both": both,
            "p_1_given_2": logistic.histories(y).both / second,
            "p_2_given_1": logistic.histories(y).both / first,
            "delta": both / (p_1 * p_2),
        }


class BetweenKinks(NamedTuple):
    """A `Quadrature` for dependent observers whose logits are straight lines in distance.

    Their histories have kinks where p1 = p2 and where p1 + p2 = 1. Cutting the integral there keeps
    it accurate, and keeps its second derivatives right.
    """

    first: Straight
    second: Straight
    lower: Array  # by row
    upper: Array
    rule: tuple[Array, Array]  # nodes and weights from 0 to 1, for each piece
    radial: bool
    area: Array  # of the window

    def _root(self, sign: float) -> Tensor:
        """Where logit 1 + `sign` × logit 2 is zero, or else an end of the interval."""
        on_line = self.first.on_line + sign * self.second.on_line
        change = self.first.at_limit + sign * self.second.at_limit - on_line
        is_level = pt.abs(change) < 1e-9
        root = -on_line * self.first.limit / pt.where(is_level, 1.0, change)
        return pt.where(is_level, self.upper, pt.clip(root, self.lower, self.upper))

    def nodes(self) -> Nodes:
        equal, opposite = self._root(-1.0), self._root(1.0)
        edges = self.lower, pt.minimum(equal, opposite), pt.maximum(equal, opposite), self.upper
        pieces = [(start[:, None], (end - start)[:, None]) for start, end in pairwise(edges)]
        y = pt.concatenate([start + length * self.rule[0] for start, length in pieces], axis=1)
        weight = pt.concatenate([length * self.rule[1] for _, length in pieces], axis=1)
        return Nodes(y, weight * (2 * np.pi * y if self.radial else 2.0) / self.area)


def logit_of(
    parameters: Parameters,
    places: Places,
    observers: list[str],
    j: int,
    limit: float,
    name: str = "detection",
) -> Along:
    """The parameter `name` for observer j. `limit` is the truncation distance."""

    def covariates(frame: pd.DataFrame, distance: Floats) -> pd.DataFrame:
        return for_observer(frame, observers, j, distance)

    return places.along(parameters, name, covariates, limit)


def pair_at(parameters: Parameters, places: Places, observers: list[str], limit: float) -> Pair:
    """The two observers' logistic functions, and their dependence if the model has any."""
    first, second = (logit_of(parameters, places, observers, j, limit) for j in (0, 1))
    if "dependence" not in parameters.blocks:
        return Pair(first, second)
    return Pair(first, second, logit_of(parameters, places, observers, 0, limit, "dependence"))

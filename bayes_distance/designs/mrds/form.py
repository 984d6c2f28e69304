"""Which of the MRDS models this is, and its observers as records of the formula."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import pandas as pd
from numpy.typing import ArrayLike

from ...data.arrays import Flags
from ...ops.tensors import pt
from ...parameters.curves import Shape
from ...parameters.vector import Parameters
from ...survey.expression import Array
from ..distances import keys
from ..distances.along import Along, Places
from ..distances.covariates import for_observer
from ..distances.formula import Nodes, Observers, OneObserver, Strip
from ..distances.pair import Logistic, Pair, logit_of, pair_at
from ..distances.recording import PairAt, Recording, Rule


class _AtMode(NamedTuple):
    """A `Quadrature` with one node for each row, at the key's mode."""

    log_mode: Array

    def nodes(self) -> Nodes:
        return Nodes(pt.exp(self.log_mode)[:, None], 1.0)


@dataclass(frozen=True)
class Form:
    """`configuration` is "single" for one observer."""

    configuration: str
    independence: str
    key: Shape | None
    recording: Recording
    observers: list[str]

    @property
    def radial(self) -> bool:
        """Whether distances are from points."""
        return self.recording.radial

    @property
    def is_paired(self) -> bool:
        """Whether there are two observers, and both observers' sightings count."""
        return self.configuration in ("independent", "removal")

    @property
    def peaks_off_the_line(self) -> bool:
        """Whether the key is 1 at the distance `key_scale`, and 0 on the line."""
        return self.key is not None and self.key.function is keys.gamma

    def counts(self, seen: Flags) -> Flags:
        """Which groups abundance rests on, from `seen` by (group, observer)."""
        return seen[:, 0] if self.configuration == "trial" else seen.any(axis=1)

    def for_observer(self, frame: pd.DataFrame, j: int, distance: ArrayLike) -> pd.DataFrame:
        """The covariates of observer j's detection function at `distance`."""
        return for_observer(frame, self.observers, j, distance)

    def shaping(self, parameters: Parameters, frame: pd.DataFrame) -> pd.DataFrame:
        """With a key, the columns of `frame` on which the distribution of distances depends."""
        formulas = [
            block.formula
            for name, block in parameters.blocks.items()
            if block.formula and name not in ("detection", "group_density")
        ]
        return frame[[name for name in frame if any(name in each.wanted for each in formulas)]]

    def logit(self, parameters: Parameters, places: Places, j: int) -> Along:
        """Observer j's logistic function."""
        return logit_of(parameters, places, self.observers, j, self.recording.window.right)

    def pair(self, parameters: Parameters, places: Places) -> Pair:
        """Both observers' logistic functions, with no key."""
        both = pair_at(parameters, places, self.observers, self.recording.window.right)
        return both._replace(removal=self.configuration == "removal")

    def dependent_pair(self, parameters: Parameters) -> PairAt | None:
        """The observers, if their dependence puts kinks in the integrands."""
        return partial(self.pair, parameters) if "dependence" in parameters.blocks else None

    def watching(self, parameters: Parameters, places: Places) -> Observers:
        """Those whose sightings count. With a key, detection is relative to that at its peak."""
        key = None if self.key is None else self.key.at(parameters, places.frame)
        if self.is_paired:
            return self.pair(parameters, places)._replace(key=key)
        return OneObserver(key or Logistic(self.logit(parameters, places, 0)))

    def peak(self, parameters: Parameters, frame: pd.DataFrame) -> Strip | None:
        """Detection where the key is 1, if there is a key and that is estimated."""
        if self.key is None or self.configuration == "single":
            return None
        rule: Rule = self.recording.at(frame, 0.0)
        if self.peaks_off_the_line:
            log_mode = self.key.at(parameters, frame).parameters["key_scale"]
            rule = _AtMode(log_mode), Places(frame, None)
        quadrature, places = rule
        if self.is_paired:
            return Strip(quadrature, self.pair(parameters, places))
        return Strip(quadrature, OneObserver(Logistic(self.logit(parameters, places, 0))))

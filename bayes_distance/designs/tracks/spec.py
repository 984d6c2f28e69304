"""The arguments that say how tracks were searched for."""

from dataclasses import dataclass

from ...abundance.tally import WeightedSpec
from ...parameters.curves import Curve


@dataclass(frozen=True, kw_only=True, eq=False)
class TrackSpec(WeightedSpec):
    """`MMPP` describes each of them."""

    truncation: float | str | None
    forward_limit: float | str | None
    radial_limit: float | str | None
    speed: float | str | None
    hazard: str | Curve
    resolution: float
    left: float | str | None = None

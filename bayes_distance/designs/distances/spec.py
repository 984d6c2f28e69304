"""The arguments that say which distances are analysed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ...abundance.tally import WeightedSpec
from ...data.errors import choice

type Bins = Sequence[float | str] | Mapping[str, Sequence[float | str | None]]


@dataclass(frozen=True, kw_only=True, eq=False)
class DistanceSpec(WeightedSpec):
    """`MRDS` describes each of them."""

    truncation: float | str | None
    left: float | str | None
    bins: Bins | None
    closed: str | None
    transect: str

    @property
    def radial(self) -> bool:
        """Whether distances are from points, and not from lines."""
        return choice("transect", self.transect, ("line", "point")) == "point"

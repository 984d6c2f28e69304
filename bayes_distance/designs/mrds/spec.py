"""The arguments of `MRDS`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ...parameters.curves import Curve
from ..distances.spec import DistanceSpec
from ..field_errors.matches import Grades


@dataclass(frozen=True, kw_only=True, eq=False)
class MRDSSpec(DistanceSpec):
    """Its own, besides those for tables, totals and distances. `MRDS` describes them all."""

    independence: str | None
    configuration: str
    key: str | Curve | None
    matches: Grades = None
    adjustment: Mapping[str, Sequence[int]] | None = None

"""The arguments of `MMPP`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from ...data.table import Source
from ..tracks.spec import TrackSpec


@dataclass(frozen=True, kw_only=True, eq=False)
class MMPPSpec(TrackSpec):
    """Its own, besides those for tables, totals and tracks. `MMPP` describes them all."""

    TABLES: ClassVar[tuple[str, ...]] = (*TrackSpec.TABLES, "availability")

    resightings: str
    until: str
    states: int
    availability: Source | None
    bout_cv: Mapping[str, float] | float | str | None = None

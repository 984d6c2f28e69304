"""The arguments of `CueHazard`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from ...data.table import Source
from ..tracks.spec import TrackSpec


@dataclass(frozen=True, kw_only=True, eq=False)
class CueHazardSpec(TrackSpec):
    """Its own, besides those for tables, totals and tracks. `CueHazard` describes them all."""

    TABLES: ClassVar[tuple[str, ...]] = ("data", "effort", "tags")

    heterogeneity: Mapping[str, str] | None
    latent: str
    trials: str
    tags: Source | None

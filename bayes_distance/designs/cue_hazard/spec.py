"""The arguments of `CueHazard`."""

from collections.abc import Mapping
from dataclasses import dataclass

from ..tracks.spec import TrackSpec


@dataclass(frozen=True, kw_only=True, eq=False)
class CueHazardSpec(TrackSpec):
    """Its own, besides those for tables, totals and tracks. `CueHazard` describes them all."""

    heterogeneity: Mapping[str, str] | None
    latent: str
    trials: str

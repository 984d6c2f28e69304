"""The arguments of `MultiObserver`."""

from dataclasses import dataclass

from ..distances.spec import DistanceSpec


@dataclass(frozen=True, kw_only=True, eq=False)
class MultiObserverSpec(DistanceSpec):
    """Its own, besides those for tables, totals and distances. `MultiObserver` describes them."""

    latent: str

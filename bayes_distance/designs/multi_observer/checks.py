"""What a fit is checked against: the distances, how many saw each group, and who agrees."""

import itertools

import numpy as np

from ...data.arrays import Flags, Floats
from ...survey.records import Replicate
from ...survey.statistics import share
from ..distances.checks import distance_statistics, shares_by_third
from .sightings import TeamSightings

_MOST_PAIRS_NAMED = 6
_FEWEST_SHARED = 10  # groups for which a pair was on watch together


def summarise_for_checks(sightings: TeamSightings, distance: Floats, seen: Flags) -> Replicate:
    """A survey of the same groups and watches as `sightings`, with these distances and `seen`."""
    count, watching = seen.sum(axis=1), sightings.on_watch.sum(axis=1)
    several, observed = watching > 1, sightings.distance
    statistics = distance_statistics(distance, observed)
    statistics["share seen by one observer only"] = share(count[several] == 1)
    if watching.max() > 2:
        statistics["share seen by exactly two observers"] = share(count[several] == 2)
        statistics["share seen by every observer on watch"] = share((count == watching)[several])
        statistics["mean number of observers who saw a group"] = count.mean()
    statistics |= shares_by_third(
        "share seen by more than one", count[several] > 1, distance[several], observed
    )
    statistics |= _agreement(sightings.team.observers, seen, sightings.on_watch)
    arrays, histories = (
        {"distance": distance, "seen_by": count},
        np.where(sightings.on_watch, seen, np.nan),
    )
    columns = {f"seen{name}": histories[:, j] for j, name in enumerate(sightings.team.observers)}
    return Replicate(arrays, statistics, distance, arrays | columns)


def _agreement(observers: list[str], seen: Flags, on_watch: Flags) -> dict[str, float]:
    """Whether some pairs go together more than one shared detectability allows.

    Each pair's agreement is the share of groups that both saw or both missed. Many pairs would
    raise false alarms, so a large team has only the extremes of the pairs' log odds ratios.
    """
    hit, miss = seen.astype(float), (on_watch & ~seen).astype(float)
    both, neither, first_only = hit.T @ hit, miss.T @ miss, hit.T @ miss
    shared = both + neither + first_only + first_only.T
    pairs = [
        pair
        for pair in itertools.combinations(range(len(observers)), 2)
        if shared[pair] >= _FEWEST_SHARED
    ]
    if len(pairs) <= _MOST_PAIRS_NAMED:
        agreed = (both + neither) / np.maximum(shared, 1)
        return {
            f"agreement of observers {observers[j]} and {observers[k]}": agreed[j, k]
            for j, k in pairs
        }
    odds_ratio = (both + 0.5) * (neither + 0.5) / (first_only + 0.5) / (first_only.T + 0.5)
    logs = np.log([odds_ratio[pair] for pair in pairs])
    return {
        "highest agreement of a pair (log odds ratio)": logs.max(),
        "lowest agreement of a pair (log odds ratio)": logs.min(),
    }

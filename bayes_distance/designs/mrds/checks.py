"""What an MRDS fit is checked against."""

from ...data.arrays import Flags, Floats
from ...survey.records import Replicate
from ...survey.statistics import share
from ..distances.checks import distance_statistics, shares_by_third
from .sightings import MatchedSightings


def summarise_for_checks(
    sightings: MatchedSightings, distance: Floats, seen: Flags, successes: Flags | None
) -> Replicate:
    """The counted groups' distances and who saw them, and a trial survey's `successes`."""
    observed, configuration = sightings.distance[sightings.counted], sightings.form.configuration
    arrays, statistics = {"distance": distance}, distance_statistics(distance, observed)
    columns = {"distance": distance}
    if configuration == "independent":
        columns |= {"seen1": seen[:, 0].astype(int), "seen2": seen[:, 1].astype(int)}
        both = seen.all(axis=1)
        arrays["duplicate"] = both.astype(int)
        statistics |= shares_by_third("share of duplicates", both, distance, observed)
        statistics["observer 1's share of single sightings"] = share(seen[~both, 0])
    elif configuration == "removal":
        arrays["seen1"] = columns["seen1"] = seen[:, 0].astype(int)
        statistics |= shares_by_third(
            "share seen first by observer 1", seen[:, 0], distance, observed
        )
    elif successes is not None:
        of_trials = sightings.distance[sightings.seen[:, 1]]
        arrays["trial_success"] = successes.astype(int)
        statistics |= shares_by_third("trial successes", successes, of_trials, of_trials)
    # A failed trial is an observation too, but its distance is given and not modelled.
    by_observation = sightings.distance.copy()
    by_observation[sightings.counted] = distance
    return Replicate(arrays, statistics, by_observation, columns)

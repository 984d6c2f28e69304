"""Before a fit: what each observer saw, and whether the watches look rightly recorded."""

import numpy as np

from ...data.arrays import Flags, Integers
from ...data.errors import InputError, plural
from ...survey.records import Account

_FEWEST_TO_DOUBT = 10  # sightings with no miss, by an observer who has as many blanks
_SHUFFLES = 199  # so that 1 survey in 200 raises a false alarm


def review_histories(
    observers: list[str], seen: Flags, on_watch: Flags, source: str, account: Account
) -> None:
    """Count what each observer saw, and catch misses that were recorded as being off watch."""
    has_blanks = not on_watch.all()
    if has_blanks and not (on_watch & ~seen).any():
        raise InputError(
            f"{source}: no observer ever missed a group, but some have a blank or no row, which "
            "means off watch. Record each miss by an observer on watch as 0."
        )
    for j, name in enumerate(observers):
        saw, watched = int(seen[:, j].sum()), int(on_watch[:, j].sum())
        account.counts[f"seen by observer {name}"] = saw
        if watched < len(seen):
            account.counts[f"with observer {name} off watch"] = len(seen) - watched
        if saw == watched and min(watched, len(seen) - watched) >= _FEWEST_TO_DOUBT:
            account.cautions.append(
                f"Observer {name} never missed a group, but has a blank or no row for "
                f"{plural(len(seen) - watched, 'group')}, which means off watch. If those are "
                "misses, record them as 0, or abundance is too low."
            )
        elif saw == 0 and watched >= _FEWEST_TO_DOUBT:
            account.cautions.append(
                f"Observer {name} saw none of {plural(watched, 'group')}. If they were off watch, "
                "leave their cells blank, since 0 is a miss."
            )
    several = int((seen.sum(axis=1) > 1).sum())
    account.counts["seen by more than one"] = several
    if has_blanks:
        account.notes.append(
            "An observer with a blank or no row for a group is taken to have been off watch."
        )
    if not several:
        account.cautions.append(
            "No group was seen by more than one observer, so only the priors keep abundance "
            "finite. Check that duplicates share one object label."
        )


def watches_go_with_transects(on_watch: Flags, transect: Integers) -> bool:
    """Whether more pairs of groups share both a transect and a team than in any shuffle."""
    teams, team = np.unique(on_watch, axis=0, return_inverse=True)
    if len(teams) == 1:
        return False

    def pairs_alike(labels: Integers) -> int:
        counts = np.unique(transect * len(teams) + labels, return_counts=True)[1]
        return int(counts @ (counts - 1))

    rng, observed = np.random.default_rng(0), pairs_alike(team.ravel())
    return all(pairs_alike(rng.permutation(team.ravel())) < observed for _ in range(_SHUFFLES))

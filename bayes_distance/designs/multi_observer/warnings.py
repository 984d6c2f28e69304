"""Before a fit: what each observer saw, and whether the watches look rightly recorded."""

from ...data.arrays import Flags
from ...data.errors import InputError, plural
from ...data.summary import DataSummary

_FEWEST_TO_DOUBT = 10  # sightings with no miss, by an observer who has as many blanks


def review_histories(
    observers: list[str], seen: Flags, on_watch: Flags, source: str, data_summary: DataSummary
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
        data_summary.counts[f"seen by observer {name}"] = saw
        if watched < len(seen):
            data_summary.counts[f"with observer {name} off watch"] = len(seen) - watched
        if saw == watched and min(watched, len(seen) - watched) >= _FEWEST_TO_DOUBT:
            data_summary.warnings.append(
                f"Observer {name} never missed a group, but has a blank or no row for "
                f"{plural(len(seen) - watched, 'group')}, which means off watch. If those are "
                "misses, record them as 0, or abundance is too low."
            )
        elif saw == 0 and watched >= _FEWEST_TO_DOUBT:
            data_summary.warnings.append(
                f"Observer {name} saw none of {plural(watched, 'group')}. If they were off watch, "
                "leave their cells blank, since 0 is a miss."
            )
    several = int((seen.sum(axis=1) > 1).sum())
    data_summary.counts["seen by more than one"] = several
    if has_blanks:
        data_summary.notes.append(
            "An observer with a blank or no row for a group is taken to have been off watch."
        )
    if not several:
        data_summary.warnings.append(
            "No group was seen by more than one observer, so only the priors keep abundance "
            "finite. Check that duplicates share one object label."
        )

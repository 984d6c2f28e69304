"""Which later cues are trials. The *tracker* is the observer who saw the animal first."""

from dataclasses import dataclass

from ...data.arrays import Flags
from ...data.tracks import Tracks


def while_unseen_by_one(tracks: Tracks) -> Flags:
    """The cues at which an observer on watch had yet to see the animal."""
    return (tracks.watch[tracks.animal] & ~tracks.known).any(axis=1)


def missed_by_tracker(tracks: Tracks) -> Flags:
    """The other observer's first sightings that the tracker did not share.

    Had the other observer missed such a cue too, nobody would have recorded it. Counting the
    successes without the failures would overstate the hazard.
    """
    known = tracks.known
    tracker_saw = (tracks.seen & known).any(axis=1)
    return while_unseen_by_one(tracks) & known.any(axis=1) & ~tracker_saw


def usable(tracks: Tracks) -> Flags:
    """The cues that are data: first sightings and trials."""
    return while_unseen_by_one(tracks) & ~missed_by_tracker(tracks)


@dataclass(frozen=True)
class Trials:
    """How many there were, how many succeeded, and how many cues the tracker `missed`."""

    count: int
    successes: int
    missed: int


def count_trials(tracks: Tracks) -> Trials:
    """The trials among all of a survey's cues."""
    known = tracks.known
    is_trial = usable(tracks) & known.any(axis=1)
    successes = (tracks.seen & ~known)[is_trial].sum()
    return Trials(int(is_trial.sum()), int(successes), int(missed_by_tracker(tracks).sum()))


def trial_warnings(counts: Trials) -> list[str]:
    """Warn where the table seems to hold trials of one outcome only."""
    trials, successes, missed = counts.count, counts.successes, counts.missed
    if trials and not successes and missed >= 8:
        return [
            f"None of the {trials} trials succeeded, yet the other observer saw {missed} cues that "
            "the tracking observer did not. If both saw those, mark both seen1 and seen2. As they "
            "stand they are no trials, and abundance is too high."
        ]
    if trials >= 12 and successes == trials:
        return [
            f"All {trials} trials succeeded. If cues that only the tracking observer saw were left "
            "out of the table, abundance is too low. Give a row for each of them, or if they "
            "were not recorded, give trials='outcome'."
        ]
    return []

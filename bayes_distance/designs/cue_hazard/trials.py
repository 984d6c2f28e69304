"""Which later cues are trials. The *tracker* is the observer who saw the animal first."""

import numpy as np

from ...data.tracks import Tracks


def while_unseen_by_one(tracks: Tracks) -> np.ndarray:
    """The cues at which an observer on watch had yet to see the animal."""
    return (tracks.watch[tracks.animal] & ~tracks.known).any(axis=1)


def missed_by_tracker(tracks: Tracks) -> np.ndarray:
    """The other observer's first sightings that the tracker did not share.

    Had the other observer missed such a cue too, nobody would have recorded it. Counting the
    successes without the failures would overstate the hazard.
    """
    known = tracks.known
    tracker_saw = (tracks.seen & known).any(axis=1)
    return while_unseen_by_one(tracks) & known.any(axis=1) & ~tracker_saw


def trial_cautions(trials: int, successes: int, missed: int) -> list[str]:
    """Warn where the table seems to hold trials of one outcome only."""
    if trials and not successes and missed >= 8:
        return [
            f"None of the {trials} trials succeeded, yet the other observer saw {missed} cues that "
            "the tracking observer did not. If both saw those, mark both seen1 and seen2. As they "
            "stand they are no trials, and abundance is too high."
        ]
    if trials >= 12 and successes == trials:
        return [
            f"All {trials} trials succeeded. If cues that only the tracking observer saw were left "
            "out of the table, abundance is too low. Give a row for each of them."
        ]
    return []

"""What is known of an animal after its first sighting."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...data.arrays import Flags
from ...data.errors import plural
from ...data.summary import DataSummary
from ...data.table import Table
from ...data.tracks import Tracks
from ...survey.distributions import share
from ...survey.interfaces import Replicate
from ..tracks.search import Search
from ..tracks.simulation import summarise_first_sightings

# Which later cues are trials. The *tracker* is the observer who saw the animal first.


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


# Surveys that do not track: of all that follows a first sighting, only its outcome is data.
#
# An animal that the other observer saw later keeps a second cue, which both saw, abeam. It stands
# for "at some time before it passed", and the likelihood reads only that it is there.

_FEWEST_TO_DOUBT = 30  # animals that one of two observers missed at first


def _missed_by_one(tracks: Tracks) -> Flags:
    """The animals whose first cue was missed by an observer on watch."""
    return tracks.on_trial.any(axis=1)


def seen_later(tracks: Tracks) -> Flags:
    """The animals that the other observer saw at a later cue."""
    return _missed_by_one(tracks) & tracks.ever_seen.all(axis=1)


def with_outcomes(tracks: Tracks, later: Flags) -> Tracks:
    """Each animal's first cue, and the cue abeam of those that were seen `later`."""
    animal = np.repeat(np.arange(len(later)), 1 + later)
    cue, is_outcome = tracks.first[animal], np.diff(animal, prepend=-1) == 0
    y, seen = np.where(is_outcome, 0.0, tracks.y[cue]), tracks.seen[cue] | is_outcome[:, None]
    return Tracks(animal, y, seen, tracks.row[cue], tracks.x, tracks.watch, tracks.one_way)


def read_outcomes(search: Search, data_summary: DataSummary) -> Tracks:
    """From the column `duplicate` if there is one, and otherwise from the later rows."""
    table, cues = search.inputs.data, search.cues
    later = _from_column(table, cues) if table.has("duplicate") else seen_later(cues)
    is_abeam = cues.y[cues.first] <= 1e-9 * search.grid.limit
    problem = (
        "this animal was first seen abeam, so the other observer cannot have seen it later and "
        "still ahead. Correct its position, or do not count a sighting behind the beam as a "
        "duplicate."
    )
    table.refuse(later & is_abeam, None, problem, cues.row[cues.first])

    data_summary.counts["cues used"] = len(cues.x)
    data_summary.leave_out(
        len(cues.y) - len(cues.x), "cue", "later ones, of which the outcome is used"
    )
    tracks, tested = with_outcomes(cues, later), int(_missed_by_one(cues).sum())
    if search.paired and not search.inputs.placeholders:
        data_summary.counts["groups seen by both"] = int(tracks.ever_seen.all(axis=1).sum())
        data_summary.counts["groups that the other observer saw later"] = int(later.sum())
        if not cues.double.all():
            data_summary.counts["groups seen with one platform on watch"] = int(
                (~cues.double).sum()
            )
    if tested >= _FEWEST_TO_DOUBT and not later.any():
        data_summary.warnings.append(
            f"None of the {tested} animals that one observer saw first was seen later by the "
            "other. seen1 and seen2 say who saw that very cue. Mark later duplicates in a column "
            "'duplicate', or give their rows, as abundance is wrong without them."
        )
    return tracks


def _from_column(table: Table, cues: Tracks) -> Flags:
    """Any of an animal's rows may say that it is a duplicate."""
    says, first_rows = table.flags("duplicate", cues.row, optional=True), cues.row[cues.first]
    is_duplicate = np.logical_or.reduceat(says, cues.first)
    is_blank = np.logical_and.reduceat(table.blank("duplicate")[cues.row], cues.first)
    in_rows, tested = seen_later(cues), _missed_by_one(cues)
    problem = "it is blank. Write 1 if the other observer saw this animal later, and 0 if not."
    table.refuse(tested & is_blank & ~in_rows, "duplicate", problem, first_rows)
    problem = "it says no, but a later row has the other observer's sighting. Correct one of them."
    table.refuse(in_rows & ~is_duplicate & ~is_blank, "duplicate", problem, first_rows)
    problem = "it says yes, but only one platform was on watch. Correct it, 'on_watch' or 'seen2'."
    table.refuse(is_duplicate & ~cues.double, "duplicate", problem, first_rows)
    return tested & (is_duplicate | in_rows)


def unused_duplicates(search: Search) -> list[str]:
    """With recorded trials, warn of duplicates that only the column `duplicate` knows of."""
    table, cues = search.inputs.data.unrecorded(), search.cues
    if not table.has("duplicate"):
        return []
    says = table.says_yes("duplicate")[cues.row]
    unseen = np.logical_or.reduceat(says, cues.first) & ~cues.ever_seen.all(axis=1)
    if not unseen.any():
        return []
    return [
        f"{table.place(cues.row[cues.first][unseen][0], 'duplicate')}: a duplicate has no row that "
        f"the other observer saw, and so is not used ({plural(int(unseen.sum()), 'animal')} in "
        "all). If later cues were not recorded, give trials='outcome'."
    ]


def one_row_each(cues: pd.DataFrame, paired: bool) -> pd.DataFrame:
    """A simulated table of cues, as one of first sightings with the column `duplicate`."""
    first = cues.drop_duplicates("object")
    if not paired:
        return first
    by_both = cues.groupby("object", sort=False)[["seen1", "seen2"]].max().min(axis=1)
    return first.assign(duplicate=by_both.to_numpy())


def summarise_outcomes(tracks: Tracks, observed: Tracks) -> Replicate:
    """First sightings, and how many became duplicates. The `observed` tracks say what is near."""
    summary = summarise_first_sightings(tracks, observed)
    if not _missed_by_one(observed).any():
        return summary
    tested, later = _missed_by_one(tracks), seen_later(tracks)
    near = tracks.x <= np.median(observed.x)
    summary.statistics |= {
        "seen later by the other, half nearer the line": share(later[tested & near]),
        "seen later by the other, half farther from it": share(later[tested & ~near]),
    }
    return summary

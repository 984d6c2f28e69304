"""How animals were followed once seen, and signs that the table says otherwise."""

import math
from dataclasses import dataclass

import numpy as np

from ...data.arrays import Flags, Floats
from ...data.errors import choice
from ...data.table import Table
from ...data.tracks import Tracks

_BANDS = 5
_FEWEST_WITHOUT_RESIGHTINGS = 20


@dataclass(frozen=True)
class Following:
    """The checked arguments `resightings` and `until`, which `MMPP` describes."""

    resightings: str
    until: str

    @property
    def is_estimated(self) -> bool:
        """Whether resightings have hazards of their own."""
        return self.resightings == "estimated"

    @property
    def sets(self) -> int:
        """The number of sets of hazard parameters (see `Hazard`)."""
        return 4 if self.is_estimated else 2

    def usable(self, cues: Tracks, table: Table) -> Flags:
        """Which cues are data. One that is impossible under this protocol is refused."""
        known, usable = cues.known, np.ones(len(cues.y), dtype=bool)
        if self.until == "both_seen":
            usable &= (cues.watch[cues.animal] & ~known).any(axis=1)
        if self.resightings == "none":
            usable &= (cues.seen & ~known).any(axis=1)
        if self.resightings == "certain":
            problem = (
                "an observer who had already seen this animal missed this cue, which "
                "resightings='certain' rules out. Use resightings='estimated', or correct the row."
            )
            table.refuse(usable & (known & ~cues.seen).any(axis=1), None, problem, cues.row)
        return usable


def read_following(resightings: object, until: object) -> Following:
    """From the user's arguments."""
    return Following(
        choice("resightings", resightings, ("none", "same", "certain", "estimated")),
        choice("until", until, ("abeam", "both_seen")),
    )


def protocol_warnings(tracks: Tracks, following: Following) -> list[str]:
    """Warn if watching seems to have stopped earlier than the model is told."""
    resightings, until = following.resightings, following.until
    if resightings == "none":
        return []
    until = "both_seen" if tracks.one_way else until  # tracks were cut short on purpose
    followed = len(tracks.x) if until == "abeam" else int(tracks.double.sum())
    if followed >= _FEWEST_WITHOUT_RESIGHTINGS and not (tracks.seen & tracks.known).any():
        return [
            f"No observer saw any of {followed} animals a second time, yet resightings="
            f"'{resightings}' reads that as diving, which biases abundance. If only first "
            "sightings were recorded, use resightings='none' (for one observer, the same as "
            "until='both_seen')."
        ]
    if until == "abeam" and _stop_once_both_have_seen(tracks):
        return [
            "Tracks seem to stop once both observers have seen the animal, but until='abeam' "
            "reads the silence afterwards as diving, which biases abundance. If watching stopped "
            "there, use until='both_seen'."
        ]
    return []


def _stop_once_both_have_seen(tracks: Tracks) -> bool:
    """Whether the cue that makes an animal known to both is the last far too often.

    Under watch to abeam, it is followed by another about as often as an earlier cue at the same
    forward distance. This is an exact test of that, within bands of forward distance.
    """
    compared = tracks.double[tracks.animal] & ~tracks.known.all(axis=1)
    closing = (tracks.known | tracks.seen).all(axis=1)[compared]
    goes_on = ~tracks.is_last[compared]
    if not closing.any():
        return False
    y = tracks.y[compared]
    band = np.searchsorted(np.quantile(y, np.arange(1, _BANDS) / _BANDS), y)
    probabilities = np.ones(1)  # of each number of closing cues that go on
    for in_band in (band == k for k in range(_BANDS)):
        counts = in_band.sum(), goes_on[in_band].sum(), closing[in_band].sum()
        probabilities = np.convolve(probabilities, _hypergeometric(*map(int, counts)))
    observed, expected = (goes_on & closing).sum(), probabilities @ np.arange(len(probabilities))
    return bool(observed <= expected / 2 and probabilities[: observed + 1].sum() < 0.01)


def _hypergeometric(total: int, marked: int, drawn: int) -> Floats:
    """The probability of each number of marked items, from 0 to `drawn`."""
    ways = [math.comb(marked, k) * math.comb(total - marked, drawn - k) for k in range(drawn + 1)]
    all_ways = sum(ways)
    return np.array([count / all_ways for count in ways])

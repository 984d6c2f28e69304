"""Signs that watching stopped earlier than the model is told, which would be read as diving."""

import math

import numpy as np

from ...data.tracks import Tracks

_BANDS = 5
_FEWEST_WITHOUT_RESIGHTINGS = 20


def protocol_cautions(tracks: Tracks, resightings: str, until: str) -> list[str]:
    """Warn if resightings are modelled where the table seems not to record them."""
    if resightings == "none":
        return []
    double = tracks.watch.all(axis=1)
    followed = len(tracks.x) if until == "abeam" else int(double.sum())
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
    compared = tracks.watch.all(axis=1)[tracks.animal] & ~tracks.known.all(axis=1)
    closing = (tracks.known | tracks.seen).all(axis=1)[compared]
    goes_on = (np.diff(tracks.animal, append=len(tracks.x)) == 0)[compared]
    if not closing.any():
        return False
    y = tracks.y[compared]
    band = np.searchsorted(np.quantile(y, np.arange(1, _BANDS) / _BANDS), y)
    chances = np.ones(1)  # of each number of closing cues that go on
    for in_band in (band == k for k in range(_BANDS)):
        counts = in_band.sum(), goes_on[in_band].sum(), closing[in_band].sum()
        chances = np.convolve(chances, _hypergeometric(*map(int, counts)))
    observed, expected = (goes_on & closing).sum(), chances @ np.arange(len(chances))
    return bool(observed <= expected / 2 and chances[: observed + 1].sum() < 0.01)


def _hypergeometric(total: int, marked: int, drawn: int) -> np.ndarray:
    """The chance of each number of marked items, from 0 to `drawn`."""
    ways = [math.comb(marked, k) * math.comb(total - marked, drawn - k) for k in range(drawn + 1)]
    all_ways = sum(ways)
    return np.array([count / all_ways for count in ways])

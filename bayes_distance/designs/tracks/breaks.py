"""Breaks in the records of tags, which would be read as time spent unavailable."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...data.arrays import Flags, Floats, Integers
from ...data.formatting import number

_SHORTEST_BREAK = 1200.0  # seconds
_LONGEST_DIVE = 4 * 3600.0  # seconds, which is more than any whale or seal is known to stay down
_APART = 5  # times the next longest interval
_UNUSUAL = 10  # times the median interval of its own tag
_RARE = 40  # intervals for each that stands apart. In a shorter record it may be the only dive
_NOTABLE = 0.05  # of the tagged time


def break_warnings(
    source: str, labels: Sequence[str], tag: Integers, seconds: Floats, what: str
) -> list[str]:
    """A warning if some intervals look like breaks. `tag` gives each one's place in `labels`."""
    usual = pd.Series(seconds).groupby(tag).transform("median").to_numpy()
    is_unusual = (seconds > _UNUSUAL * usual) | (np.bincount(tag)[tag] < 3)
    is_break = is_unusual & (_stand_apart(seconds, 2 * len(labels)) | (seconds > _LONGEST_DIVE))
    lost = seconds[is_break].sum()
    if lost <= _NOTABLE * seconds.sum():
        return []
    longest = np.argmax(seconds * is_break)
    others = f", and {is_break.sum() - 1:,} more are like it" if is_break.sum() > 1 else ""
    return [
        f"{source}: tag '{labels[tag[longest]]}' has a {what} of {number(seconds[longest] / 3600)} "
        f"hours, which looks like a break in the record{others}. That is "
        f"{lost / seconds.sum():.0%} of the time in such intervals. It is read as the animal's own "
        "behaviour, and can put abundance far out. If the tag was not recording, give the record "
        "a new tag after each break."
    ]


def _stand_apart(seconds: Floats, most: int) -> Flags:
    """The few longest intervals, if even the shortest of them is far longer than all the rest."""
    top = np.sort(seconds)[::-1][: min(most, len(seconds) // _RARE) + 1]
    is_jump = (top[:-1] > _APART * top[1:]) & (top[:-1] > _SHORTEST_BREAK)
    return seconds >= top[:-1][is_jump].min(initial=np.inf)

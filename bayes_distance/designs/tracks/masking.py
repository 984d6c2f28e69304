"""Turn double-platform data into what fewer platforms would have recorded."""

from warnings import warn

import numpy as np
import pandas as pd

from ...data.arrays import Flags
from ...data.errors import InputError, SurveyWarning, choice, is_number
from ...data.platform_rows import (
    is_by_platform,
    with_a_row_for_each_cue,
    with_a_row_for_each_platform,
)
from ...data.seeds import Seed, generator
from ...data.table import Columns, Source, Table, column_names, read_table
from ...data.thinning import with_all_effort
from ...data.tracks import read_cues


def mask(
    data: Source,
    share: float = 1.0,
    *,
    platform: int | str = 2,
    seed: Seed = None,
    columns: Columns | None = None,
) -> pd.DataFrame:
    """Take one platform, or both, off watch for a random share of the sightings.

    Masking one platform drops the animals that only it saw. For the rest, every cue that the other
    platform saw is kept, and `on_watch` says who was left. Masking both drops the animals, so that
    the effort no longer matches them: use it to study strip widths, not abundance. The same seed
    picks the same sightings whichever platform is masked.

    Parameters
    ----------
    data : path or DataFrame
        Tracks from two platforms. Any row for each platform's sighting is then labelled 1 or 2.
    share : float
        The share of the animals to mask, among those seen with both platforms on watch.
    platform : {1, 2, "both"}
    seed : int, optional
    columns : dict, optional
        Our column names to yours.

    Examples
    --------
    >>> import bayes_distance as bd, pandas as pd
    >>> cues = pd.DataFrame({"object": 1, "x": 90, "y": [800, 500], "seen1": [0, 1], "seen2": 1})
    >>> bd.mask(cues, platform=2)
       object   x    y  seen1  seen2 on_watch
    1       1  90  500      1      0        1
    """
    masked = choice("platform", str(platform), ("1", "2", "both"))
    if not is_number(share) or not 0 <= share <= 1:
        raise InputError(
            f"share: {share!r} is not from 0 to 1. Give the share of sightings to mask."
        )
    warnings: list[str] = []
    frame = mask_table(data, share, masked, generator(seed), column_names(columns), warnings)
    for warning in warnings:
        warn(warning, SurveyWarning, stacklevel=2)
    return frame


def mask_table(
    data: Source,
    share: float,
    masked: str,
    rng: np.random.Generator,
    columns: Columns,
    warnings: list[str],
) -> pd.DataFrame:
    """`mask`, with its arguments checked."""
    table = read_table(data, "data", columns)
    by_platform = is_by_platform(table)
    if by_platform:
        table = with_a_row_for_each_cue(table, [], warnings)
    headers = [table.require("seen1"), table.require("seen2")]
    if masked != "both":
        problem = (
            "no row says where the other observer saw this duplicate, so a platform cannot be "
            "masked. Add those rows, or mask a survey that is simulated with trials='recorded'."
        )
        table.refuse(unplaced_duplicates(table), None, problem)
    cues = read_cues(table, [], warnings)
    rows, animal = cues.labelled.row, cues.labelled.animal
    double = np.unique(animal[cues.watch.all(axis=1)])
    shuffled = rng.permutation(double)
    chosen = np.isin(animal, shuffled[: round(share * len(double))])

    frame, keep = table.typed(), np.ones(len(table), dtype=bool)
    seen = np.column_stack([table.flags(name, optional=True) for name in ("seen1", "seen2")])
    watch = np.full(len(table), "both", dtype=object)
    if table.has("on_watch"):
        watch = table.labels("on_watch", optional=True)
    keep[rows[chosen]] = False
    if masked != "both":
        leaves = int(masked) - 1
        stays = 1 - leaves
        still_seen = rows[chosen & cues.seen[:, stays]]
        keep[still_seen] = True
        seen[still_seen, leaves] = False
        watch[still_seen] = str(stays + 1)
        if table.has("duplicate"):
            is_duplicate = table.says_yes("duplicate") & (watch != str(stays + 1))
            frame[table.require("duplicate")] = is_duplicate.astype(int)
    frame[headers] = seen.astype(int)
    frame[table.header("on_watch") or "on_watch"] = watch
    frame = with_all_effort(frame, keep, table)
    if not by_platform:
        return frame
    return with_a_row_for_each_platform(frame, {"observer": table.require("observer")})


def unplaced_duplicates(table: Table) -> Flags:
    """The rows that say that the other platform saw their animal later, but not where."""
    unplaced = np.zeros(len(table), dtype=bool)
    if table.has("duplicate"):
        cues = read_cues(table, [], [])
        rows, animal = cues.labelled.row, cues.labelled.animal
        by_both = np.logical_and(*(np.bincount(animal, seen) > 0 for seen in cues.seen.T))
        unplaced[rows] = table.says_yes("duplicate")[rows] & ~by_both[animal]
    return unplaced

"""The cue times of tagged animals, which join the likelihood."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...data.arrays import Floats, Integers
from ...data.effort import gather_covariates
from ...data.errors import InputError
from ...data.table import Table, natural_order


@dataclass(frozen=True)
class Tags:
    """The seconds between cues, for one tag after another."""

    labels: list[str]
    gaps: Floats
    bounds: Integers  # each tag's first gap, and the end of the last
    covariates: pd.DataFrame  # by tag, from the row of its first cue

    @property
    def counts(self) -> Integers:
        """Each tag's number of gaps."""
        return np.diff(self.bounds)

    @property
    def mean_gaps(self) -> Floats:
        """By tag."""
        return np.add.reduceat(self.gaps, self.bounds[:-1]) / self.counts


def read_tags(table: Table, wanted: Mapping[str, bool]) -> Tags:
    """Cue times in seconds, in any order, and the `wanted` covariates (True for a factor)."""
    labels, time = table.labels("tag"), table.numbers("time")
    names = natural_order(labels)
    if not names:
        raise InputError(f"{table.name}: the table has no rows. Give a row for each cue of a tag.")
    tag = pd.Index(names).get_indexer(labels)
    cues = np.bincount(tag)
    table.refuse(cues[tag] < 2, "tag", "tag {cell} has one cue, and so no gaps. Remove it.")
    order = np.lexsort((time, tag))
    same_tag, gaps = np.diff(tag[order]) == 0, np.diff(time[order])
    problem = "this tag has two cues at time {cell}. Keep one."
    table.refuse(same_tag & (gaps == 0), "time", problem, order[1:])
    first_rows = order[np.cumsum(cues) - cues]
    covariates = gather_covariates(wanted, [(table, first_rows)], None, None)
    return Tags(names, gaps[same_tag], np.append(0, np.cumsum(cues - 1)), covariates)

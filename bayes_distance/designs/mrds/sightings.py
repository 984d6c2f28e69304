"""The groups that an MRDS likelihood is of, with their covariates."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ...data.arrays import Flags, Floats, Integers
from ...data.effort import Effort, constant_within, read_covariates
from ...data.table import Table
from ...parameters.formula import Formula
from ...parameters.vector import wanted_columns
from ...survey.inputs import refuse_aliases
from ..distances.window import Window
from .detection import SECOND, Form


@dataclass(frozen=True)
class MatchedSightings:
    """Each group's distance, its covariates, and `seen` by (group, observer)."""

    form: Form
    window: Window
    distance: Floats
    seen: Flags
    covariates: pd.DataFrame

    @property
    def counted(self) -> Flags:
        """Which groups abundance rests on."""
        return self.form.counts(self.seen)

    @cached_property
    def population(self) -> pd.DataFrame:
        """The counted groups' covariates."""
        return self.covariates[self.counted].reset_index(drop=True)

    def for_observer(self, observer: int) -> pd.DataFrame:
        """The covariates of one observer's detection function, at each group's distance."""
        return self.form.for_observer(self.covariates, observer, self.distance)


def read_group_covariates(
    formulas: Mapping[str, Formula], form: Form, table: Table, rows: Integers, effort: Effort | None
) -> pd.DataFrame:
    """A row for each group. Where observer 2's value of a covariate differs, that is a column."""
    built_in = ["distance"] if form.configuration == "single" else ["distance", "observer"]
    wanted = wanted_columns([*formulas.values()], built_in)
    places = ("distance", "distbegin", "distend")
    refuse_aliases(table, wanted, places, "Write distance, which is built in.")
    refuse_aliases(table, wanted, ("detected", "seen1", "seen2"), "Remove it.")

    count, by_observer = len(rows), rows.T.ravel()  # all of observer 1's rows, then observer 2's
    stacked = read_covariates(wanted, table, by_observer, effort)
    frame = stacked.iloc[:count].copy()
    of_the_pair = wanted_columns([f for name, f in formulas.items() if name != "detection"])
    for name in wanted:
        values = stacked[name].to_numpy()
        if (values[-count:] == values[:count]).all():
            continue
        if name in of_the_pair:
            group, fix = np.tile(np.arange(count), 2), "Only `detection` can use such a column."
            constant_within(table, name, values, group, by_observer, "object", fix)
        frame[SECOND + name] = stacked[name].array[-count:]
    return frame

"""The groups that an MRDS likelihood is of, with their covariates."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ...data.arrays import Flags, Floats, Integers
from ..distances.window import Window
from .form import Form


@dataclass(frozen=True)
class MatchedSightings:
    """Each group's distance, its covariates, and `seen` by (group, observer)."""

    form: Form
    distance: Floats
    seen: Flags
    covariates: pd.DataFrame
    own: Floats | None = None

    @property
    def window(self) -> Window:
        """The distances that are analysed."""
        return self.form.recording.window

    @property
    def recorded(self) -> Floats:
        """The distances by (group, observer) if each gives their own, or else by (group, 1)."""
        return self.distance[:, None] if self.own is None else self.own

    def with_pairs_apart(self, pairs: Integers) -> "MatchedSightings":
        """These groups, and then the `pairs` as observer 1's alone, and as observer 2's alone."""
        at = np.concatenate([np.arange(len(self.distance)), pairs, pairs])
        seen = np.vstack([self.seen, np.repeat(np.eye(2, dtype=bool), len(pairs), axis=0)])
        own = None if self.own is None else np.where(seen, self.own[at], np.nan)
        covariates = self.covariates.iloc[at].reset_index(drop=True)
        return MatchedSightings(self.form, self.distance[at], seen, covariates, own)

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

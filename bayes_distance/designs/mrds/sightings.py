"""The groups that an MRDS likelihood is of, with their covariates."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from ...data.arrays import Flags, Floats
from ..distances.window import Window
from .form import Form


@dataclass(frozen=True)
class MatchedSightings:
    """Each group's distance, its covariates, and `seen` by (group, observer)."""

    form: Form
    distance: Floats
    seen: Flags
    covariates: pd.DataFrame

    @property
    def window(self) -> Window:
        """The distances that are analysed."""
        return self.form.recording.window

    @property
    def recorded(self) -> Floats:
        """The distances as the formula takes them."""
        return self.distance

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

"""The arguments that say which distances are analysed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

from ...abundance.tally import WeightedSpec
from ...data import bands, forms
from ...data.errors import choice
from ...data.summary import DataSummary
from ...data.table import Source, Table, column_names
from ...data.units import Units
from ...parameters.curves import Curve

type Bins = Sequence[float | str] | Mapping[str, Sequence[float | str | None] | None]


@dataclass(frozen=True, kw_only=True, eq=False)
class DistanceSpec(WeightedSpec):
    """`MRDS` describes each of them."""

    TABLES: ClassVar[tuple[str, ...]] = (*WeightedSpec.TABLES, "calibration", "locations")

    truncation: float | str | None
    left: float | str | None
    bins: Bins | None
    closed: str | None
    transect: str
    rounding: float | str | None = None
    errors: str | None = None
    calibration: Source | None = None
    gradient: str | None = None
    gradient_curve: Curve | None = None
    locations: Source | None = None

    @property
    def is_noisy(self) -> bool:
        """Whether distances have random errors. A calibration implies that they do."""
        if self.errors is not None:
            choice("errors", self.errors, ("lognormal",))
        return self.errors is not None or self.calibration is not None

    @property
    def radial(self) -> bool:
        """Whether distances are from points, and not from lines."""
        return choice("transect", self.transect, ("line", "point")) == "point"

    def _bands(self) -> dict[str, tuple[float, float]]:
        return {} if self.bins is None else bands.read_bands(self.bins, Units(self.units))

    def in_standard_form(self, data: Table, summary: DataSummary) -> Table:
        """See `Spec`. Distances may also be radial, labels of bands, or counted by band."""
        listed = self._bands()
        limits = np.array([*listed.values()]) if listed else None
        if "frequency" in data.lists:
            data = forms.without_unsurveyed(data, summary)
        data = forms.with_summed_size(data, summary.warnings)
        if not self.radial and forms.is_polar(data):
            data = forms.with_perpendicular_distance(data, summary.warnings)
        elif data.has("distend"):
            data = bands.with_open_ends_blank(data)
        elif data.has("distance") and isinstance(self.bins, Mapping):
            data = bands.with_labelled_bands(data, self.bins, Units(self.units))
        elif data.has("distance"):
            bands.refuse_unlisted_labels(data, limits)
        if "frequency" in data.lists:
            data = forms.with_a_row_for_each_sighting(data, limits)
        left_out = forms.has_no_band(data).sum()
        summary.leave_out(left_out, "row", "a label that has no band in `bins`")
        return data

    def as_kept(self, frame: pd.DataFrame) -> pd.DataFrame:
        """See `Spec`."""
        frame, columns, listed = super().as_kept(frame), column_names(self.columns), self._bands()
        frequency = columns.get("frequency")
        if isinstance(frequency, str):
            frame = frame.assign(**{frequency: frame["distance"].notna().astype(int)})
        if isinstance(frequency, list) or isinstance(self.bins, Mapping):
            band = bands.band_of(frame, np.array([*listed.values()]).reshape(-1, 2))
            frame = frame.drop(columns=["distance", "distbegin", "distend"], errors="ignore")
            if isinstance(frequency, list):
                return frame.assign(**{h: (band == k).astype(int) for k, h in enumerate(frequency)})
            return frame.assign(distance=np.array([*listed, None])[band])
        if not self.radial and (columns.get("r") or columns.get("angle")):
            polar = forms.distance_as_polar(frame)
            if not columns.get("distance"):
                return polar
            return polar.assign(distance=polar["r"])
        return frame

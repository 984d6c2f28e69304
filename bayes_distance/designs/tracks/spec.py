"""The arguments that say how tracks were searched for."""

from dataclasses import dataclass
from typing import ClassVar

import pandas as pd

from ...abundance.tally import WeightedSpec
from ...data.platform_rows import is_by_platform, with_a_row_for_each_platform
from ...data.table import Source, Table, column_names
from ...parameters.curves import Curve
from ..field_errors.matches import Grades


@dataclass(frozen=True, kw_only=True, eq=False)
class TrackSpec(WeightedSpec):
    """`MMPP` describes each of them."""

    TABLES: ClassVar[tuple[str, ...]] = ("data", "effort", "tags", "calibration", "locations")

    truncation: float | str | None
    forward_limit: float | str | None
    radial_limit: float | str | None
    speed: float | str | None
    hazard: str | Curve
    resolution: float
    tags: Source | None
    left: float | str | None = None
    configuration: str = "independent"
    calibration: Source | None = None
    gradient: str | None = None
    gradient_curve: Curve | None = None
    locations: Source | None = None
    matches: Grades = None

    def as_kept(self, frame: pd.DataFrame) -> pd.DataFrame:
        """With a row for each platform's sighting, if that is what `columns` reads."""
        frame, columns = super().as_kept(frame), column_names(self.columns)
        has_seen = isinstance(self.data, Table) and not is_by_platform(self.data)
        if not columns.get("observer") or has_seen:
            return frame
        headers = {"observer": "observer"}
        if columns.get("duplicate"):
            headers["duplicate"] = "duplicate"
        if columns.get("cue"):
            headers["cue"] = str(columns["cue"])
        return with_a_row_for_each_platform(frame, headers)

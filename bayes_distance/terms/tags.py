"""The records of tagged animals. Their likelihood is the design's own process of cues or bouts."""

from typing import Any

from ..designs.tracks.design import TrackDesign
from ..designs.tracks.tagging import CueTimes
from ..survey.interfaces import DataTable
from ..survey.survey import Term

_CAPTION = (
    "Each tagged animal's cues per second, and the variance over the mean of its counts in windows "
    "of time. That is 1 for Poisson cues, more for bouts, and less for a steady rhythm."
)


class Tagging(Term):
    """The table `tags`, which the design reads."""

    arguments = tables = ("tags",)
    suits = TrackDesign
    otherwise = "It has no model of cues or dives that tags could inform."
    design: TrackDesign[Any]

    def informs(self) -> list[str]:
        blocks = self.design.parameters.blocks
        return [name for name in blocks if name.startswith(self.design.set_by_tags)]

    def methods(self) -> list[str]:
        return ["The records of tagged animals were part of the likelihood."]

    def data_tables(self) -> dict[str, DataTable]:
        tags = self.design.tags
        return {"Tags": DataTable(_CAPTION, tags.rates)} if isinstance(tags, CueTimes) else {}

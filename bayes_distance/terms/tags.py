"""The records of tagged animals, and the arguments that describe bouts.

`designs/dives/` has the model. The designs for tracks hold their tags' likelihood themselves, since
it can be that of their own process of cues.
"""

from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import pandas as pd

from ..data.arrays import Floats
from ..data.errors import InputError, is_number, whole_number
from ..data.summary import listed
from ..data.table import column_names
from ..designs.distances.design import DistanceDesign
from ..designs.dives.bouts import Bouts
from ..designs.dives.model import Dives
from ..designs.dives.review import other_shapes
from ..designs.lce.design import LCEDesign
from ..designs.mmpp.design import MMPPDesign
from ..designs.tagging import CueTimes, tag_of_entry
from ..designs.tracks.design import TrackDesign
from ..parameters.predictors import Predictors
from ..survey.design import Design, Formulas, Frames
from ..survey.expression import Graph
from ..survey.interfaces import DataTable, Replicate, SlowToRefit
from ..survey.spec import Spec
from ..survey.survey import Term

_OF_CUES = (
    "Each tagged animal's cues per second, and the variance over the mean of its counts in windows "
    "of time. That is 1 for Poisson cues, more for bouts, and less for a steady rhythm."
)
_OF_DEPTHS = (
    "The tags' pooled records, cut at other depths. The deeper that animals can be seen, the more "
    "of them are available, and the lower abundance is."
)
_OTHER_DEPTHS = (0.25, 0.5, 1, 1.5, 2, 4)  # times `surface_depth`
_FEWEST_BOUTS = 40  # for a refit at another depth


def _require_dives(design: Design[Any], argument: str) -> None:
    if design.dives is None and not isinstance(design, TrackDesign):
        remedy = "Use diving='markov'" if isinstance(design, LCEDesign) else "Give `time_in_view`"
        raise InputError(f"{argument}: this model has no dives. {remedy}, or remove it.")


class Tagging(Term):
    """The table `tags`. Each tag is an observation."""

    arguments = tables = ("tags",)

    def read(self, formulas: Formulas) -> Frames:
        _require_dives(self.design, "tags")
        self.dives: Dives = self.design.dives
        is_of_tracks = isinstance(self.design, TrackDesign)
        self.bouts: Bouts | None = None if is_of_tracks else self.dives.bouts
        return {}

    def labels(self) -> list[str]:
        return [] if self.bouts is None else [f"tag {label}" for label in self.bouts.labels]

    def graph(self) -> Graph:
        return self.dives.tags_graph(self.design.parameters)

    def judge(self) -> None:
        if self.bouts is not None:
            parameters, summary = self.design.parameters, self.design.summary
            remarks = self.dives.review_pooling(parameters, self.bouts, self.dives.bouts_alone())
            summary.notes += remarks.notes
            summary.warnings += remarks.warnings

    def informs(self) -> list[str]:
        starts = self.design.set_by_tags if self.bouts is None else tuple(self.dives.names)
        return [name for name in self.design.parameters.blocks if name.startswith(starts)]

    @cached_property
    def _of_tags(self) -> Predictors:
        assert self.bouts is not None
        return self.dives.of_tags(self.design.parameters, self.bouts.covariates)

    def summarise(self, theta: Floats | None, rng: np.random.Generator | None) -> Replicate | None:
        if (bouts := self.bouts) is None:
            return None
        if theta is not None and rng is not None:
            means = self.dives.mean_bouts(self._of_tags(theta))
            bouts = bouts.simulated(means, self.dives.phases, rng)
        return Replicate({}, bouts.statistics(), bouts.mean_bouts)

    def modelled(self) -> object:
        return self.bouts and [self.bouts.surface.tolist(), self.bouts.duration.tolist()]

    def redesign(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        """A number of tags is simulated from those that the pilot has."""
        if not is_number(changes.get("tags")):
            return {}
        whole_number("vary['tags']", changes["tags"], 1, 10_000)
        if self.dives is None or self.dives.bouts is None:
            raise InputError(
                "a number of tags can be planned only from bouts. Give tables instead."
            )
        return {"tags": self.design.spec.of_terms["tags"]}

    def afresh(
        self, spec: Spec, changes: Mapping[str, Any], theta: Floats, rng: np.random.Generator
    ) -> Spec:
        """New animals, each followed for as long as one of the pilot's."""
        if not is_number(count := changes.get("tags")):
            return spec
        dives, pilot, tags = self.dives, self.dives.bouts, np.arange(int(count))
        assert pilot is not None
        donors = rng.permutation(len(pilot.labels))[tags % len(pilot.labels)]
        eta = dives.to_draw_from(self.design.parameters, pilot.covariates)(theta)
        records = Bouts(
            labels=list(map(str, tags)),
            surface=pilot.surface[pilot.bounds[donors]],
            duration=pilot.seconds[donors],
            bounds=np.append(tags, len(tags)),
            last=tags,
            covariates=pilot.covariates.iloc[donors],
        ).simulated(dives.mean_bouts(dives.drawn(eta, donors, rng)), dives.phases, rng)
        tag = tag_of_entry(records.bounds)
        table = records.covariates.iloc[tag].reset_index(drop=True)
        table = table.assign(tag=tag, surface=records.surface, duration=records.duration)
        of_tags = ["tag", "surface", "duration", "depth"]
        of_tags += [] if self.design.inputs.data.has("time") else ["time"]
        columns = {k: v for k, v in column_names(spec.columns).items() if k not in of_tags}
        return spec.changed(tags=table, surface_depth=None, columns=columns)

    def methods(self) -> list[str]:
        return ["The records of tagged animals were part of the likelihood."]

    def data_tables(self) -> dict[str, DataTable]:
        tags = self.design.tags if self.bouts is None else None
        return {"Tags": DataTable(_OF_CUES, tags.rates)} if isinstance(tags, CueTimes) else {}


class ShapeOfBouts(Term):
    """The arguments `bout_cv` and `surface_depth`. Left out, they are still assumptions."""

    arguments = ("bout_cv", "surface_depth")
    suits, otherwise = (MMPPDesign, LCEDesign, DistanceDesign), "Its animals have no bouts."

    @classmethod
    def of(cls, design: Design[Any]) -> Self:
        return cls(design)

    def read(self, formulas: Formulas) -> Frames:
        given = self.design.spec.of_terms
        self.cv, self.depth = given["bout_cv"], given["surface_depth"]
        for name in (name for name in self.arguments if given[name] is not None):
            _require_dives(self.design, name)
        if self.depth is not None and given["tags"] is None:
            raise InputError(
                "surface_depth: there are no tags to cut into bouts. Give `tags`, with the columns "
                "'tag', 'time' and 'depth', or remove it."
            )
        return {}

    @cached_property
    def _at_depths(self) -> dict[float, Bouts]:
        readings = self.design.dives.bouts.readings
        depths = (factor * (self.depth or 1) for factor in _OTHER_DEPTHS)
        return {depth: readings.cut(depth) for depth in sorted({self.depth, *depths})}

    def alternatives(self) -> dict[str, Mapping[str, object]]:
        if self.design.dives is None:
            return {}
        found: dict[str, Mapping[str, object]] = {**other_shapes(self.cv)}
        for depth in (self.depth / 2, 2 * self.depth) if self.depth else ():
            counts = np.diff(self._at_depths[depth].bounds)
            if counts.all() and counts.sum() >= _FEWEST_BOUTS:
                found[f"a surface_depth of {depth:g}"] = SlowToRefit(surface_depth=depth)
        return found

    def methods(self) -> list[str]:
        sentences = []
        if self.depth is not None:
            sentences.append(f"Depth records were cut into bouts at a depth of {self.depth:g}.")
        if self.cv is not None:
            shape = "the shape of the tags' bouts" if self.cv == "tags" else f"a CV of {self.cv}"
            if isinstance(self.cv, Mapping):
                shape = listed([f"a CV of {cv} for {bout} bouts" for bout, cv in self.cv.items()])
            sentences.append(f"The lengths of bouts had phase-type distributions with {shape}.")
        return sentences

    def data_tables(self) -> dict[str, DataTable]:
        if self.depth is None:
            return {}
        table = partial(_by_depth, self._at_depths, self.design.dives.in_view)
        return {"Availability by depth": DataTable(_OF_DEPTHS, table)}


def _by_depth(at_depths: Mapping[float, Bouts], in_view: float) -> pd.DataFrame:
    rows = {}
    for depth, bouts in at_depths.items():
        if len(bouts.duration):
            up, down = bouts.pooled_means
            row = {"mean time at the surface (s)": up, "mean dive (s)": down}
            row["share of time at the surface"] = bouts.available_within(0)
            row |= (
                {f"availability in {in_view:g} s": bouts.available_within(in_view)}
                if in_view
                else {}
            )
            rows[f"{depth:g}"] = row
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(columns="surface_depth")

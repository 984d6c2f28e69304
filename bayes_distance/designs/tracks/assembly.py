"""Join the parts of a design for tracks into a `Survey`."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...abundance.population import StripSimulator, Watching
from ...abundance.weighting import OwnResults
from ...data.arrays import Floats
from ...data.table import column_names
from ...data.units import Units
from ...survey.inputs import column_lines
from ...survey.records import Account, Labels
from ...survey.survey import Design, Figure, SampledLatents, Survey
from .detection import CueProcess, TrackDetectability, TrackWeighting
from .grid import read_limits
from .predictions import TrackPredictions
from .reading import in_named_coordinates
from .review import review_grid
from .sample import Sample
from .spec import TrackSpec

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_HAZARD_CAPTION = (
    "The chance that a single cue is seen, by its position from the observer at the lower left."
)


def track_survey[S: TrackSpec](
    design: Design[S],
    sample: Sample,
    account: Account,
    *,
    process: CueProcess,
    detectability: TrackDetectability,
    watching: Watching,
    labels: Labels,
    settings: str,
    also_modelled: tuple[object, ...] = (),
    own_results: OwnResults | None = None,
    latents: SampledLatents | None = None,
) -> Survey:
    """`settings` are the design's own, in words.

    `also_modelled` holds whatever says what the likelihood is of, besides the area and the cues.
    """
    search = sample.search
    account.columns += column_lines(search.inputs)
    return Survey(
        design=design,
        spec=search.spec,
        inputs=search.inputs,
        effort=search.tally.effort,
        description=f"{search.describe()}, {settings}",
        account=account,
        labels=labels,
        parameters=sample.parameters,
        likelihood=detectability.likelihood,
        estimator=TrackWeighting(search.tally, detectability, own_results),
        simulator=StripSimulator(
            inputs=search.inputs,
            tally=search.tally,
            covariates=sample.population,
            detectability=detectability,
            watching=watching,
            placeholders=search.placeholders,
        ),
        predictions=TrackPredictions(sample, process),
        review=partial(review_grid, sample, process, detectability.likelihood),
        modelled=lambda: [design.name, *_modelled(sample), *also_modelled],
        latents=latents,
        figures={"hazard": Figure(_HAZARD_CAPTION, partial(_draw_hazard, sample))},
    )


def _modelled(sample: Sample) -> list[object]:
    tracks, grid = sample.tracks, sample.search.grid
    labels, x = np.array(sample.search.labels)[tracks.animal], tracks.x[tracks.animal]
    cues = zip(labels.tolist(), x.tolist(), tracks.y.tolist(), tracks.seen.tolist(), strict=True)
    return [grid.truncation, grid.limit, grid.radial, sorted(cues)]


def _draw_hazard(sample: Sample, survey: Survey, thetas: Floats, ax: "Axes | None") -> "Axes":
    from .figure import plot_hazard  # Matplotlib is slow to import, and a fit does not need it

    return plot_hazard(sample, survey.predictions, thetas, ax)


def placeholder_tracks(spec: TrackSpec, covariates: pd.DataFrame) -> pd.DataFrame:
    """For each row of `covariates`, one cue near the observers that all who were on watch saw."""
    truncation, limit, _ = read_limits(spec, Units(spec.units), np.zeros(0))
    frame = covariates.assign(object=covariates.index, x=truncation / 10, y=limit / 10)
    frame = in_named_coordinates(frame, column_names(spec.columns))
    watch = frame["on_watch"].astype(str) if "on_watch" in frame else "both"
    return frame.assign(seen1=watch != "2", seen2=watch != "1")

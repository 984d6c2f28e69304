"""Join the parts of a design for tracks into a `Survey`."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...abundance.population import ObservationModel, StripSimulator
from ...abundance.tally import Tally
from ...abundance.weighting import OwnResults
from ...data.arrays import Floats
from ...data.summary import DataSummary
from ...data.table import column_names
from ...data.units import Units
from ...inference.overdispersion import with_clusters
from ...survey.records import Labels, SlowToRefit
from ...survey.survey import DataTable, Design, Figure, SampledLatents, Survey
from ..field_errors.outside import informed_by, joined_labels, outside_values
from .columns import WATCH
from .detection import TrackDetectability, TrackWeighting
from .grid import read_left, read_limits
from .likelihoods import CueProcess
from .predictions import TrackPredictions
from .reading import in_named_coordinates
from .review import curve_checks, review_grid
from .sample import Sample
from .simulation import with_outside_data
from .spec import TrackSpec
from .tagging import CueTimes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_HAZARD_CAPTION = "The probability that {}, by its position from the observer at the lower left."
_TAGS_CAPTION = (
    "Each tagged animal's cues per second, and the variance over the mean of its counts in windows "
    "of time. That is 1 for Poisson cues, more for bouts, and less for a steady rhythm."
)


def track_survey[S: TrackSpec](
    design: Design[S],
    sample: Sample,
    data_summary: DataSummary,
    *,
    process: CueProcess,
    detectability: TrackDetectability,
    watching: Callable[[Sample], ObservationModel],
    labels: Labels,
    settings: str,
    also_modelled: tuple[object, ...] = (),
    own_results: OwnResults | None = None,
    latents: SampledLatents | None = None,
    cue_times: CueTimes | None = None,
) -> Survey:
    """`watching` makes the design's observers of any sample. `settings` are its own, in words.

    `also_modelled` holds whatever says what the likelihood is of, besides the area and the cues.
    """
    search, outside, figures = sample.search, sample.outside.parts, _hazard_figures(sample)
    if sample.outside.calibration is not None:
        figures["calibration"] = sample.outside.calibration.figure()
    alternatives = {} if sample.matches is None else sample.matches.alternatives()
    checks = curve_checks(sample)
    for check in checks:
        check.require_valid_under_priors()
    if search.hazard.is_users:
        data_summary.notes += _shared_hazard_notes(sample)
    survey = Survey(
        design=design,
        spec=search.spec,
        inputs=search.inputs,
        effort=search.tally.effort,
        fieldwork=search.fieldwork(),
        description=", ".join([search.describe(), settings, *search.field.describe()]),
        data_summary=data_summary,
        labels=replace(labels, observations=joined_labels(labels.observations, outside)),
        parameters=sample.parameters,
        from_outside=informed_by(outside),
        likelihood=detectability.likelihood,
        estimator=TrackWeighting(search.tally, detectability, own_results),
        simulator=StripSimulator(
            inputs=search.inputs,
            tally=search.tally,
            covariates=sample.population,
            detectability=detectability,
            watching=with_outside_data(watching(sample), sample),
            observation_model_of=lambda frame, tally: with_outside_data(
                watching(_of_donors(sample, frame, tally)), sample
            ),
            placeholders=search.placeholders,
            surroundings=sample.spacing,
        ),
        predictions=TrackPredictions(sample, process),
        curve_checks=checks,
        review=partial(review_grid, sample, process, detectability.likelihood),
        modelled=lambda: [
            design.name,
            *_modelled(sample),
            *also_modelled,
            *outside_values(outside),
        ],
        latents=latents,
        figures=figures,
        alternatives={label: SlowToRefit(each) for label, each in alternatives.items()},
        tables={} if cue_times is None else {"Tags": DataTable(_TAGS_CAPTION, cue_times.rates)},
    )
    return with_clusters(survey, search.cues.row[search.cues.first], search.placeholders)


def _of_donors(sample: Sample, frame: pd.DataFrame, tally: Tally) -> Sample:
    """A sample to simulate from, whose animals have the covariates, speed and watch of `frame`."""
    search = replace(sample.search, speed=frame["speed"].to_numpy(), tally=tally)
    tracks = replace(sample.tracks, watch=frame[list(WATCH)].to_numpy(dtype=bool))
    return replace(sample, search=search, tracks=tracks, population=frame)


def _shared_hazard_notes(sample: Sample) -> list[str]:
    """A built-in hazard's scale differs by observer unless it is told not to. A user's does not."""
    hazard = sample.search.hazard
    formulas = [sample.parameters.blocks[name].formula for name in hazard.names]
    if not sample.search.paired or any(each and "observer" in each.wanted for each in formulas):
        return []
    return [
        f"Both observers have the same hazard. To let them differ, give a parameter of the curve "
        f"'{hazard.name}' the formula '~ observer'."
    ]


def _modelled(sample: Sample) -> list[object]:
    tracks, grid = sample.tracks, sample.search.grid
    labels, x = np.array(sample.search.labels)[tracks.animal], tracks.x[tracks.animal]
    cues = zip(labels.tolist(), x.tolist(), tracks.y.tolist(), tracks.seen.tolist(), strict=True)
    blind = [grid.left] if grid.left else []
    trial = ["trial"] if tracks.one_way else []
    return [grid.truncation, grid.limit, grid.radial, sorted(cues), *blind, *trial]


def _hazard_figures(sample: Sample) -> dict[str, Figure]:
    """The team's surface, and each observer's if there are two, by the prediction's name."""
    events = {"hazard": "a single cue is seen"}
    if sample.search.paired:
        events |= {f"hazard_{j}": f"observer {j} sees a single cue" for j in (1, 2)}
    return {
        name: Figure(_HAZARD_CAPTION.format(event), partial(_draw_hazard, sample, name))
        for name, event in events.items()
    }


def _draw_hazard(
    sample: Sample, name: str, survey: Survey, thetas: Floats, ax: "Axes | None"
) -> "Axes":
    from .figure import plot_hazard  # Matplotlib is slow to import, and a fit does not need it

    return plot_hazard(sample, survey.predictions, name, thetas, ax)


def placeholder_tracks(spec: TrackSpec, covariates: pd.DataFrame) -> pd.DataFrame:
    """For each row of `covariates`, one cue near the observers that all who were on watch saw."""
    truncation, limit, _ = read_limits(spec, Units(spec.units), np.zeros(0))
    left = read_left(spec, Units(spec.units), truncation)
    x = left + (truncation - left) / 10
    frame = covariates.assign(object=covariates.index, x=x, y=limit / 10)
    frame = in_named_coordinates(frame, column_names(spec.columns))
    watch = frame["on_watch"].astype(str) if "on_watch" in frame else "both"
    if spec.matches:
        frame["match"] = [*spec.matches][0] if isinstance(spec.matches, Mapping) else 1
    return frame.assign(seen1=watch != "2", seen2=watch != "1")

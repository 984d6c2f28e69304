"""Simulated tracks, and their statistics for predictive checks."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...abundance.population import Records, with_covariates
from ...data.arrays import Flags, Floats, Integers
from ...data.tracks import Tracks
from ...parameters.vector import Values
from ...survey.distributions import share
from ...survey.interfaces import Replicate
from .grid import WATCH
from .reading import in_named_coordinates
from .sample import Sample

# The first and last steps of simulating tracks. A design makes the cues in between.


class PlacedAnimals(NamedTuple):
    """Simulated animals, in the distances that would be recorded."""

    x: Floats
    start: Floats  # the forward distance at which each comes into view
    speed: Floats
    watch: Flags
    bias: Floats

    def true(self, animal: Integers, y: Floats) -> tuple[Floats, Floats]:
        """The true x and y of cues."""
        return self.x[animal] / self.bias[animal], y / self.bias[animal]


def place(
    sample: Sample, theta: Floats, donors: Integers, rng: np.random.Generator
) -> PlacedAnimals:
    """A copy of each donor. One that falls outside the recorded strip never comes into view."""
    x = sample.spacing.draw(theta, sample.population, donors, rng)
    start = np.where(np.isnan(x), 0.0, sample.search.grid.start(x))
    bias = sample.spacing.bias(theta, sample.population)[donors]
    return PlacedAnimals(
        x, start, bias * sample.search.speed[donors], sample.tracks.watch[donors], bias
    )


def as_records(sample: Sample, animal: Integers, x: Floats, y: Floats, seen: Flags) -> Records:
    """Sighted cues, in the form that `ObservationModel.observe` returns. `x` is by animal."""
    if sample.tracks.one_way:
        before = pd.Series(seen[:, 0]).groupby(animal).cumsum().to_numpy() - seen[:, 0]
        animal, y, seen = animal[before == 0], y[before == 0], seen[before == 0]
    place = {"animal": animal, "x": x[animal], "y": y}
    return place | {"seen1": seen[:, 0], "seen2": seen[:, 1], "counted": np.ones(len(y), bool)}


def as_tracks(sample: Sample, records: Records) -> Tracks:
    """Records that hold one simulated animal for each of the survey's."""
    animal, watch = records["animal"], sample.tracks.watch
    first_cue = np.searchsorted(animal, np.arange(len(watch)))
    return Tracks(
        animal=animal,
        y=records["y"],
        seen=np.column_stack([records["seen1"], records["seen2"]]),
        row=np.arange(len(animal)),
        x=records["x"][first_cue],
        watch=watch,
        one_way=sample.tracks.one_way,
    )


def as_table(sample: Sample, records: Records, donors: Integers) -> pd.DataFrame:
    """Records as a table with the columns that the survey's own has."""
    search, inputs = sample.search, sample.search.inputs
    frame = pd.DataFrame(records).drop(columns="counted").rename(columns={"animal": "object"})
    frame = frame.astype({"seen1": int, "seen2": int}).reset_index(drop=True)
    donor_of_cue = donors[frame["object"].to_numpy()]
    frame = with_covariates(frame, donor_of_cue, sample.population, search.tally)
    if sample.matches is not None:
        by_both = frame.groupby("object")[["seen1", "seen2"]].transform("max").all(axis=1)
        frame["match"] = pd.Series(sample.matches.surest, frame.index).where(by_both)
    if inputs.data.has("on_watch"):
        first, second = (frame[name].to_numpy() for name in WATCH)
        frame["on_watch"] = np.where(first & second, "both", np.where(first, "1", "2"))
    frame = in_named_coordinates(frame, inputs.columns)
    frame["speed"] /= inputs.units.bare_factor("speed")

    unused = list(WATCH)
    if not search.speed_is_column:
        unused.append("speed")
    if search.observers == ("1",):
        unused += [name for name in ("seen1", "seen2") if name not in inputs.columns]
    return frame.drop(columns=unused)


# What predictive checks of tracks compare.


def summarise_for_checks(tracks: Tracks, observed: Tracks) -> Replicate:
    """First sightings, who made them, and the other observer's later successes.

    What counts as near or far is set by the `observed` tracks, so all replicates share it.
    """
    summary = summarise_first_sightings(tracks, observed)
    summary.sightings["cues"] = np.bincount(tracks.animal)
    if tracks.double.any():
        summary.statistics |= _later_cues(tracks, observed)
    return summary


def summarise_first_sightings(tracks: Tracks, observed: Tracks) -> Replicate:
    """Where they were, and who made them."""
    x, y = tracks.x, tracks.y[tracks.first]
    observed_y = observed.y[observed.first]
    arrays: Values = {"distance": x, "forward": y}
    columns: Values = {}
    statistics = {
        "mean perpendicular distance": float(x.mean()),
        "share of sightings close to the line": share(x <= np.quantile(observed.x, 0.15)),
        "mean forward distance": float(y.mean()),
        "share first seen nearly abeam": share(y <= np.quantile(observed_y, 0.15)),
        "share first seen far ahead": share(y >= np.quantile(observed_y, 0.9)),
    }
    if tracks.double.any():
        arrays["first_seen_by"] = tracks.seen[tracks.first] @ [1, 2]  # 3 is both
        statistics |= _first_cues(tracks, observed)
        columns = {f"seen{j + 1}": tracks.ever_seen[:, j].astype(int) for j in (0, 1)}
    return Replicate(arrays, statistics, x, arrays | columns)


def _first_cues(tracks: Tracks, observed: Tracks) -> dict[str, float]:
    seen, double = tracks.seen[tracks.first], tracks.double
    by_both = seen.all(axis=1)
    near = tracks.radius[tracks.first] <= np.median(observed.radius[observed.first])
    return {
        "first cue seen by both, near half": share(by_both[double & near]),
        "first cue seen by both, far half": share(by_both[double & ~near]),
        "observer 1's share of first cues seen by one": share(seen[double & ~by_both, 0]),
    }


def _later_cues(tracks: Tracks, observed: Tracks) -> dict[str, float]:
    observed_radius, _ = _trials(observed)
    if not len(observed_radius):
        return {}
    radius, success = _trials(tracks)
    near = radius <= np.median(observed_radius)
    return {
        "trial successes, near half": share(success[near]),
        "trial successes, far half": share(success[~near]),
    }


def _trials(tracks: Tracks) -> tuple[Floats, Flags]:
    """The radial distance and outcome of each cue at which just one observer knew the animal."""
    known = tracks.known
    is_trial = (known.sum(axis=1) == 1) & tracks.double[tracks.animal]
    success = (tracks.seen & ~known).any(axis=1)
    return tracks.radius[is_trial], success[is_trial]

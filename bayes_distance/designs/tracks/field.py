"""Field errors among tracks: the data from outside the survey, and graded duplicates."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ...data.arrays import Flags, Floats
from ...data.errors import InputError
from ...data.summary import DataSummary
from ...data.tracks import Tracks
from ...parameters.formula import Formula
from ...parameters.vector import Parameters
from ..field_errors.calibration import Calibration, read_calibration
from ..field_errors.locations import Locations, read_locations
from ..field_errors.lognormal import BIAS, SD
from ..field_errors.matches import Matches, read_matches
from ..field_errors.outside import OutsideData, joined_frames
from .search import Search


@dataclass(frozen=True)
class Outside:
    """The data from outside the survey."""

    calibration: Calibration | None = None
    locations: Locations | None = None

    @property
    def parts(self) -> list[OutsideData]:
        """The tables whose observations follow the animals' and the tags'."""
        return [part for part in (self.calibration, self.locations) if part is not None]

    def frames(self, surveyed: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
        """What each formula learns from. Only the calibration trials have `distance_sd`."""
        frames = joined_frames({n: each for n, each in surveyed.items() if n != SD}, self.parts)
        return frames if self.calibration is None else frames | {SD: self.calibration.frame}


def read_outside(
    search: Search, formulas: Mapping[str, Formula], data_summary: DataSummary
) -> Outside:
    """The calibration trials and the locations, if there are any."""
    tables, spread = search.inputs.others, search.spread
    trials = tracked = None
    if "calibration" in tables:
        truncation = search.grid.truncation
        trials = read_calibration(tables["calibration"], formulas, (), data_summary, truncation)
    if spread is not None and "locations" in tables:
        tracked = read_locations(tables["locations"], spread, formulas, data_summary)
    if spread is not None and search.field.is_habitat and search.spec.models_counts:
        for name in filter(formulas.__contains__, (each.name for each in spread.gradient.declared)):
            raise InputError(
                f"{formulas[name].where}: in a density model, a habitat gradient must be the same "
                "everywhere. Remove this formula, and put its covariates in that of group_density."
            )
    return Outside(trials, tracked)


def review_field(
    search: Search,
    parameters: Parameters,
    outside: Outside,
    has_cue_times: bool,
    data_summary: DataSummary,
) -> None:
    """Say which of the field errors rest on their priors."""
    if outside.calibration is None and parameters.is_free(BIAS):
        data_summary.notes.append(
            f"With no `calibration`, the survey says little about {BIAS}, so its prior decides the "
            "correction. See sensitivity()."
        )
    gradient = search.field.gradient
    if gradient is None or gradient.where or outside.locations or search.cues.double.any():
        return
    names = [each.name for each in gradient.declared]
    left = [name for name in names if parameters.is_free(name) and not _has_prior(name, search)]
    knows_rate = (
        has_cue_times or "cue_rate" not in parameters.blocks or _has_prior("cue_rate", search)
    )
    if left and not knows_rate:
        data_summary.warnings.append(
            "gradient: with one observer and an unknown cue_rate, only the assumed form of the "
            "hazard tells a gradient from a fall in detection, so the default priors decide much "
            "of the total. Identify it with `locations`, a second platform, or a value, a prior or "
            f"tags for cue_rate. Or give {' and '.join(left)} priors from other studies."
        )


def _has_prior(name: str, search: Search) -> bool:
    return bool({name, f"{name}_coef"} & set(search.spec.priors or ()))


@dataclass(frozen=True)
class Doubts:
    """Graded duplicates. `apart` has the doubtful pairs twice: as each observer's own animal.

    `end` is the forward distance at which each of those stopped being watched.
    """

    matches: Matches
    apart: Tracks
    end: Floats


def read_grades(search: Search, tracks: Tracks, data_summary: DataSummary) -> Matches | None:
    """The grade of each duplicate, which may be in any of its rows. `tracks` are those modelled."""
    cues, given = search.cues, search.spec.matches
    if not search.paired:
        if given:
            raise InputError("matches: this survey has one observer, and no duplicates. Remove it.")
        return None
    is_duplicate = cues.ever_seen.all(axis=1) | tracks.ever_seen.all(axis=1)
    last = np.flatnonzero(cues.is_last)[:, None]
    cue = np.minimum(cues.first[:, None] + np.arange(np.bincount(cues.animal).max()), last)
    return read_matches(given, search.inputs.data, cues.row[cue], is_duplicate, data_summary)


def doubtful_pairs(
    search: Search, matches: Matches | None, usable: Callable[[Tracks], Flags], stops: bool
) -> Doubts | None:
    """Take each doubtful pair apart.

    `usable` says which of a track's cues are data, and `stops` whether watching stopped once both
    observers had seen an animal.
    """
    if matches is None or not len(matches.doubtful):
        return None
    cues, doubtful = search.cues, matches.doubtful
    problem = (
        "this duplicate is doubtful, but no row says where the other observer saw it, so it cannot "
        "be taken as two animals. Add that row."
    )
    rows = cues.row[cues.first][doubtful]
    search.inputs.data.refuse(~cues.ever_seen.all(axis=1)[doubtful], "match", problem, rows)

    is_watched = ~cues.known.all(axis=1) if stops else np.ones(len(cues.y), dtype=bool)
    pairs = cues.cues(np.isin(cues.animal, doubtful) & is_watched)
    alone = []
    for observer in np.eye(2, dtype=bool):
        own = replace(pairs, seen=pairs.seen & observer)
        own = own.cues(own.seen.any(axis=1))
        alone.append(own.cues(usable(own)))
    end = pairs.y[pairs.is_last] if stops else np.zeros(len(doubtful))
    return Doubts(matches, end_to_end(*alone), np.tile(end, 2))


def end_to_end(first: Tracks, second: Tracks) -> Tracks:
    """The animals of both."""
    animal = np.append(first.animal, len(first.x) + second.animal)
    others = ("y", "seen", "row", "x", "watch")
    joined: dict[str, Any] = {
        n: np.concatenate([getattr(first, n), getattr(second, n)]) for n in others
    }
    return replace(first, animal=animal, **joined)

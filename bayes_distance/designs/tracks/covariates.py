"""The covariates of tracks, and the rules for the formulas that read them."""

from collections.abc import Mapping, Sequence

import pandas as pd

from ...abundance.density.exposure import Exposure, with_unsighted
from ...data.effort import read_covariates
from ...data.errors import InputError
from ...data.summary import DataSummary
from ...parameters.formula import Formula
from ...parameters.vector import wanted_columns
from ...survey.inputs import refuse_aliases
from ..field_errors.lognormal import SD
from .grid import WATCH
from .search import Search

_MODELLED_COLUMNS = ("x", "y", "r", "angle", "seen1", "seen2")


def check_formulas(formulas: Mapping[str, Formula], search: Search, resighting: bool) -> None:
    """Refuse positions, and the hazard's built-in factors where they have no meaning."""
    of_hazard = search.hazard.names
    built_in = {
        "observer": (search.paired, "two observers"),
        "resighting": (resighting, "resightings='estimated'"),
    }
    for name, formula in formulas.items():
        for factor, (exists, needs) in built_in.items():
            if factor in formula.wanted and not (exists and name in of_hazard):
                raise InputError(
                    f"{formula.where}: {factor} needs {needs}, and applies only to "
                    f"{', '.join(of_hazard)}. Remove it."
                )
        if "distance" in formula.wanted or "forward" in formula.wanted:
            raise InputError(f"{formula.where}: the hazard already holds position. Remove it.")


def read_population(
    formulas: Mapping[str, Formula],
    search: Search,
    data_summary: DataSummary,
    built_in: Sequence[str] = (),
) -> pd.DataFrame:
    """Each animal's covariates, speed and watch. `built_in` are the design's own variables."""
    table, cues = search.inputs.data, search.cues
    surveyed = [formula for name, formula in formulas.items() if name != SD]
    wanted = wanted_columns(surveyed, ("observer", "resighting", *built_in))
    refuse_aliases(table, wanted, _MODELLED_COLUMNS, "Remove it.")
    if "observer" in table.read_as.values() and search.paired:
        refuse_aliases(table, wanted, ["observer"], "Write observer, which is built in.")
    covariates = read_covariates(wanted, table, cues.row[cues.first], search.tally.effort)
    for name in filter(table.has, (*wanted, "size", "speed")):
        by_cue = table.labels(name, cues.row, optional=True)
        at_first_cue = by_cue[cues.first][cues.animal]
        if ((by_cue != at_first_cue) & (by_cue != "")).any():
            data_summary.notes.append(
                f"'{name}' changes within tracks. Its value at the first sighting is used."
            )
    return covariates.assign(speed=search.speed, **dict(zip(WATCH, cues.watch.T, strict=True)))


def learning_frames(
    formulas: Mapping[str, Formula],
    search: Search,
    population: pd.DataFrame,
    sets: int,
    exposure: Exposure | None,
) -> dict[str, pd.DataFrame]:
    """What each formula learns its levels and scales from. A hazard's sees each of its `sets`."""
    hazard = search.hazard
    if exposure is not None:
        population = with_unsighted(population, exposure.unsighted)
    every_set = pd.concat([hazard.covariates(population, s) for s in range(sets)])
    return {name: every_set if name in hazard.names else population for name in formulas}

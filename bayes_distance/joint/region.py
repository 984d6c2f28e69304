"""The tables of the region survey, which pools the transects of several surveys."""

from collections.abc import Mapping
from typing import Any, cast

import numpy as np
import pandas as pd

from ..abundance.density.grid import HasSurveyed, Surveyed, coordinate_names, surveyed_covariates
from ..abundance.density.surface import DENSITY
from ..abundance.species import SPECIES
from ..data.effort import Effort
from ..data.errors import InputError
from ..data.units import Units
from ..survey.survey import Survey

_NAME_THEM = "If they are different places, give each its own label in a column 'stratum'."


def unit_area(survey: Survey, first: Survey) -> float:
    """The survey's unit of area, in that of the `first`."""

    def square_metres(units: Units) -> float:
        return units.area_factor() * units.require("distance", "surveys are joined") ** 2

    return square_metres(survey.inputs.units) / square_metres(first.inputs.units)


def region_arguments(surveys: Mapping[str, Survey], has_surface: bool) -> dict[str, Any]:
    """Those of a strip transect of width 1, on which each effort is the area that was covered."""
    first = next(iter(surveys.values()))
    times = _occasion_columns(surveys)
    parts = [_transects(name, each, first, has_surface) for name, each in surveys.items()]
    effort = pd.concat(parts, ignore_index=True).dropna(axis=1, how="all")
    effort = _with_areas(effort).dropna(axis=1)
    block = ["stratum", *times]
    if not has_surface:
        _refuse_overlap(effort, block)
        by_block = effort.groupby(block)["effort"].transform("sum")
        effort["effort"] *= by_block.groupby(effort["stratum"]).transform("mean") / by_block
    is_clash = effort.duplicated([*block, "transect"], keep=False)
    effort.loc[is_clash, "transect"] += " (" + effort.index[is_clash].astype(str) + ")"

    firsts = np.cumsum([0, *map(len, parts)])
    sightings = [
        _sightings(each, effort.iloc[firsts[k] : firsts[k + 1]][[*block, "transect"]], has_surface)
        for k, each in enumerate(surveys.values())
    ]
    units = first.inputs.units
    return {
        "data": pd.concat(sightings, ignore_index=True).dropna(axis=1),
        "effort": effort.assign(effort=effort["effort"] * units.area_factor()),
        "truncation": 0.5,
        "key": "uniform",
        "units": {k: v for k, v in units.names.items() if k != "speed"}
        | {"effort": units.distance},
        "columns": {"occasion": times or None},
    }


def _occasion_columns(surveys: Mapping[str, Survey]) -> list[str]:
    columns = {name: [*cast(Effort, s.effort).occasions.columns] for name, s in surveys.items()}
    (first, times), *others = columns.items()
    for name in (name for name, own in others if set(own) != set(times)):
        raise InputError(
            f"surveys: the occasions of '{first}' are by {times or 'no column'}, and those of "
            f"'{name}' by {columns[name] or 'no column'}. Give every survey the same columns, and "
            "name them as in columns={'occasion': 'year'}, even if one has a single value."
        )
    return times


def _pieces(survey: Survey, has_surface: bool) -> Surveyed:
    if has_surface:
        return cast(HasSurveyed, survey.estimator).surveyed()
    region = survey.estimator.tally.region
    return Surveyed(
        data=survey.inputs.data,
        effort=region.effort,
        transect=np.arange(len(region.effort)),
        covered=region.covered,
        sightings=np.zeros(len(region.effort), dtype=int),
    )


def _transects(name: str, survey: Survey, first: Survey, has_surface: bool) -> pd.DataFrame:
    """A row for each piece of effort, with any covariates of the surface and any coordinates."""
    pieces, unit = _pieces(survey, has_surface), unit_area(survey, first)
    effort, at = pieces.effort, pieces.transect
    columns: dict[str, Any] = {}
    if has_surface:
        for names in coordinate_names(survey.parameters.blocks[DENSITY].formula):
            if (places := pieces.places(names)) is not None and names[0] not in columns:
                columns |= dict(zip(names, places.T, strict=True))
        columns |= dict(surveyed_covariates(survey).items())
    columns |= {time: labels[at] for time, labels in effort.occasions.columns.items()}
    return pd.DataFrame(columns, index=range(len(at))).assign(
        survey=name,
        transect=effort.labels[at].astype(str),
        stratum=np.array(effort.strata)[effort.stratum[at]],
        effort=pieces.covered * unit,
        area=np.nan if effort.area is None else effort.area[effort.stratum[at]] * unit,
    )


def _with_areas(effort: pd.DataFrame) -> pd.DataFrame:
    """A stratum that several surveys name has one area."""
    if "area" not in effort:
        return effort
    areas = effort.groupby("stratum")["area"]
    for stratum, (low, high) in areas.agg(["min", "max"]).iterrows():
        if high > 1.01 * low:
            raise InputError(
                f"surveys: the stratum '{stratum}' has the area {low:g} in one survey and {high:g} "
                f"in another, in the first one's unit. {_NAME_THEM} Otherwise correct the area."
            )
    return effort.assign(area=areas.transform("first"))


def _refuse_overlap(effort: pd.DataFrame, block: list[str]) -> None:
    for labels, own in effort.groupby(block)["survey"]:
        if len(names := own.unique()) > 1:
            raise InputError(
                f"surveys: '{names[0]}' and '{names[1]}' both cover {' / '.join(labels)}, so their "
                f"totals cannot be added up. {_NAME_THEM} If they are different times, give each "
                "columns={'occasion': 'year'}. If they saw the same animals, give them one density "
                f"with formulas={{'{DENSITY}': '~ 1'}}."
            )


def _sightings(survey: Survey, pieces: pd.DataFrame, has_surface: bool) -> pd.DataFrame:
    """Each counted sighting, on the first piece of its transect."""
    tally = survey.estimator.tally
    transect, species = _pieces(survey, has_surface).transect, tally.modelled_species
    table = pieces.iloc[np.searchsorted(transect, tally.counted.transect)].assign(distance=0.0)
    if has_surface:
        table["size"] = tally.counted.sizes
    if has_surface and species is not None:
        table[species.name] = species.column(tally.species_of(tally.counted.rows))
    elif not has_surface and (headers := tally.data.candidates(SPECIES)):
        table[SPECIES] = tally.data.unrecorded().text(headers[0])[tally.counted.rows]
    return table

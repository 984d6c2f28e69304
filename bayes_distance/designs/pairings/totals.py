"""Totals by columns of the detections, sections, transects or strata.

The model gives each stratum's density. That is divided between the levels in proportion to the
groups that their detections stand for, with the sampling error of those proportions.
"""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from ...abundance.levels import MOST_LEVELS, read_levels
from ...abundance.strata import Region, stratum_weights
from ...data.errors import InputError
from ...data.table import Table
from ...parameters.vector import Values
from .line import Line


@dataclass(frozen=True)
class Part:
    """A level: flags for the detections that it counts, and for the cells that it rests on."""

    name: str
    detections: np.ndarray
    cells: np.ndarray
    among: np.ndarray | None = None  # the cells of its own time, which stand for the whole area


def read_parts(by: list[str], survey: Line, data: Table, sections: Table | None) -> list[Part]:
    """Every combination of the `by` columns' values that has effort."""
    parts = _column_parts(by[0], survey, data, sections)
    for name in by[1:]:
        crossed = (
            Part(f"{a.name} / {b.name}", a.detections & b.detections, a.cells & b.cells)
            for a, b in itertools.product(parts, _column_parts(name, survey, data, sections))
        )
        with_effort = (part for part in crossed if part.cells.any())
        parts = list(itertools.islice(with_effort, MOST_LEVELS + 1))
        if len(parts) > MOST_LEVELS:
            raise InputError(
                f"by: {' and '.join(by)} would give more than {MOST_LEVELS:,} levels. Give fewer "
                "columns."
            )
    return parts


def at_their_times(
    parts: list[Part], by: list[str], survey: Line, data: Table, sections: Table | None
) -> list[Part]:
    """The same parts, where each level of a column such as the year is a survey of the region."""
    names = [name for name in by if survey.effort.occasions.is_time(name)]
    if not names:
        return parts
    times = read_parts(names, survey, data, sections)
    return [
        replace(part, among=next(time.cells for time in times if time.cells[part.cells].all()))
        for part in parts
    ]


def _column_parts(name: str, survey: Line, data: Table, sections: Table | None) -> list[Part]:
    cells = survey.cells
    if data.has(name) and data.header(name) == data.header(survey.OBSERVER):
        raise InputError(
            f"by: both {survey.OBSERVER}s see the same animals, so '{name}' does not divide "
            "them. Give a column such as species or year."
        )
    if sections is not None and sections.has(name):
        keys = sections.header("stratum"), sections.header("transect")
        if sections.header(name) not in keys:
            # Read as a table of sightings, the sections give each level's flags by cell.
            levels = read_levels([name], sections, cells.rows, cells.transect, None)
            cell = survey.detection_cell
            return [Part(level.name, level.sightings[cell], level.sightings) for level in levels]
    levels = read_levels([name], data, survey.rows, survey.found.transect, survey.effort)
    return [Part(level.name, level.sightings, level.transects[cells.transect]) for level in levels]


def totals_by(
    parts: list[Part],
    survey: Line,
    detected: np.ndarray,
    in_strip: np.ndarray,
    posterior: Values,
    rng: np.random.Generator,
    modelled: np.ndarray | None = None,
) -> Values:
    """Density and abundance, of groups and of individuals, by (draw, part).

    Each detection stands for `detected` groups that were detected, and `in_strip` groups in all.
    `modelled` has the groups by (draw, stratum, part), if the formula for density gives them.
    """
    draws = len(posterior["density_stratum"])
    size, cell_stratum = survey.found.size, survey.cell_stratum
    stratum = cell_stratum[survey.detection_cell]
    dispersion = np.array([_dispersion(part, survey, detected) for part in parts])
    squared_cv = np.var(size) / np.mean(size) ** 2
    survey_wide = [_survey_wide(part, survey, in_strip) for part in parts]
    groups_per_area, typical_size = np.array(survey_wide).T
    region = _region_of_cells(survey)
    weights = [stratum_weights(region, part.cells, part.among) for part in parts]

    shape = draws, len(parts)
    results = {prefix + name: np.zeros(shape) for prefix in ("group_", "") for name in weights[0]}
    for s in range(len(survey.effort.strata)):
        cell_area = np.where(cell_stratum == s, survey.cell_area, 0)
        coverage = np.array([cell_area[part.cells].sum() for part in parts]) / cell_area.sum()
        member = np.array([part.detections[stratum == s] for part in parts])
        count = member @ detected[stratum == s]
        if count.any():
            seen = count > 0
            expected = member @ in_strip[stratum == s]
            individuals = member @ (in_strip * size)[stratum == s]
            mean_size = np.divide(individuals, expected, out=typical_size.copy(), where=seen)
            independent = np.where(seen, count / dispersion, 1.0)
            groups = expected * rng.gamma(independent, size=shape) / independent
            size_variance = squared_cv / np.maximum(count, 1)
            size_error = rng.normal(-size_variance / 2, np.sqrt(size_variance), shape)
            mean_size = mean_size * np.exp(size_error)
            # A part that was never seen gets a Poisson count of zero, under Jeffreys' prior.
            unseen = (groups_per_area == 0) * _effort_in_stratum(parts, survey, s)
            extra = unseen * rng.gamma(0.5, size=shape) * expected.sum() / count.sum()
        else:  # the stratum's few animals are divided as those of the whole survey are
            expected = coverage * groups_per_area
            groups = np.tile(expected if expected.any() else coverage, (draws, 1))
            mean_size, extra = typical_size, np.zeros(shape)
        if modelled is not None:
            groups, extra = modelled[:, s], np.zeros(shape)

        for prefix, each in (("group_", 1.0), ("", mean_size)):
            share = (groups + extra) * each / (groups * each).sum(axis=1, keepdims=True)
            relative = np.divide(share, coverage, out=np.zeros(shape), where=coverage > 0)
            density = posterior[f"{prefix}density_stratum"][:, [s]] * relative
            for name in weights[0]:
                results[prefix + name] += density * [weight[name][s] for weight in weights]
    return results


def _survey_wide(part: Part, survey: Line, in_strip: np.ndarray) -> tuple[float, float]:
    """A part's groups per covered area and their mean size, with the strata pooled."""
    size, own = survey.found.size, part.detections
    mean_size = np.average(size[own], weights=in_strip[own]) if own.any() else size.mean()
    return in_strip[own].sum() / survey.cell_area[part.cells].sum(), mean_size


def _effort_in_stratum(parts: list[Part], survey: Line, stratum: int) -> np.ndarray:
    """The share of each part's covered area that lies in `stratum`."""
    area, inside = survey.cell_area, survey.cell_stratum == stratum
    return np.array([area[part.cells & inside].sum() / area[part.cells].sum() for part in parts])


def _dispersion(part: Part, survey: Line, detected: np.ndarray) -> float:
    """How many times the Poisson variance a part's counts have between transects. At least 1."""
    stratum, transects = survey.effort.stratum, len(survey.effort)
    count = np.bincount(survey.found.transect, detected * part.detections, transects)
    area = np.bincount(survey.cells.transect, survey.cell_area * part.cells, transects)
    rate = np.bincount(stratum, count) / np.maximum(np.bincount(stratum, area), 1e-300)
    expected = rate[stratum] * area
    used = expected > 0
    freedom = used.sum() - len(set(stratum[used]))
    if not freedom:
        return 1.0
    return max(((count - expected)[used] ** 2 / expected[used]).sum() / freedom, 1.0)


def _region_of_cells(survey: Line) -> Region:
    """The region, with each cell as a transect of its own."""
    effort, cells = survey.effort, survey.cells
    by_cell = replace(
        effort,
        labels=effort.labels[cells.transect],
        stratum=survey.cell_stratum,
        length=cells.length,
    )
    return replace(survey.region, effort=by_cell, covered=survey.cell_area)

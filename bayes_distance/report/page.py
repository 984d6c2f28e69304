"""The report: one self-contained page on a fit, for a reader who did not make it."""

import base64
import io
import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import cast

import jinja2
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from ..abundance.density.grid import Grid, models_density
from ..abundance.density.surface import DENSITY, SIZE
from ..abundance.species import SPECIES
from ..abundance.tables import abundance_table, headline, survey_table, with_readable_density
from ..data.arrays import Floats
from ..data.errors import InputError
from ..data.export import replacing
from ..data.summary import as_html, number
from ..inference.draws import Diagnostics, Draws
from ..plots.checks import plot_qq
from ..plots.curves import plot_curves
from ..plots.maps import last_cells, lay_out, plot_density
from ..plots.results import plot_abundance, plot_effect, plot_species
from ..survey.survey import Overview, Survey
from ..workflow import summaries
from ..workflow.checks import NOT_INDEPENDENT, goodness_of_fit
from ..workflow.joint import check_surveys, member_draws
from ..workflow.predictions import variance_components
from ..workflow.sensitivity import power_scale
from ..workflow.species import species_draws, species_table
from ..workflow.summaries import Mapped
from ..workflow.trends import Trend, Trends, has_occasions, trend
from .methods import cited_in, methods, title_of

# A fit's tables under the headings that the page shows.


def _estimates_table(totals: pd.DataFrame, area_unit: str) -> pd.DataFrame:
    """Abundance and density, with 95% intervals."""
    headings = {"median": "median", "lower": "2.5%", "upper": "97.5%", "cv": "CV"}
    headings |= {"percentile_20": "20th percentile", "unit": "unit"}
    return with_readable_density(totals, area_unit)[list(headings)].rename(columns=headings)


def _strata_table(table: pd.DataFrame, noun: str) -> pd.DataFrame:
    """The survey table, without its empty columns. `noun` is the word for its sightings."""
    area, effort = table.attrs["area_unit"], table.attrs["effort_unit"]
    at_points = effort in ("visits", "snapshots")
    headings = {
        "area": f"area ({area})",
        "covered_area": f"covered area ({area})",
        "effort": f"effort ({effort})",
        "transects": "points" if at_points else "transects",
        "sightings": noun,
        "encounter_rate": f"encounter rate (per {effort[:-1] if at_points else effort})",
        "encounter_rate_cv": "CV of the rate",
        "mean_size": "mean group size",
        "mean_size_cv": "CV of the size",
    }
    if not table["mean_size_cv"].any() and table["mean_size"].iloc[-1] == 1:
        table = table.drop(columns=["mean_size", "mean_size_cv"])
    return _labelled_rows(table.dropna(axis=1, how="all").rename(columns=headings))


def _components_table(table: pd.DataFrame) -> pd.DataFrame:
    """The variance components, with their shares as percentages."""
    share = table["share"].fillna(0).map("{:.1%}".format)
    return _labelled_rows(pd.DataFrame({"CV": table["cv"], "share of the variance": share}))


def _bins_tables(table: pd.DataFrame, unit: str) -> dict[str, pd.DataFrame]:
    """The observed and expected counts of each kind of distance."""
    shown = {}
    for variable in table.index.unique("variable"):
        own = table.loc[variable]
        spans = [f"{number(row.lower)} to {number(row.upper)}" for row in own.itertuples()]
        own = own.set_axis(pd.Index([*spans[:-1], own.index[-1]], name=f"{variable} ({unit})"))
        own = own.drop(columns=["lower", "upper"])
        chi_squared = own.pop("chi_squared").map("{:.2f}".format)
        shown[variable] = _labelled_rows(own.assign(**{"chi-squared": chi_squared}))
    return shown


def _labelled_rows(table: pd.DataFrame) -> pd.DataFrame:
    """With the rows' name in the line of headings, and not on a line of its own."""
    return table.rename_axis(index=None, columns=table.index.name)


# One self-contained page on a fit, for a reader who did not make it.

type Parts = dict[str, tuple[Survey, Draws]]

REPLICATES = 400  # of the predictive check
_CAPTIONS = {
    "detection": (
        "The fitted probability of detection. Where there is a histogram, the top curve should "
        "follow it."
    ),
    "conditional": (
        "Each observer's probability of detecting a group that the other detected. The curves "
        "should follow the points."
    ),
    "dependence": (
        "The dependence between the two detections of a group. Above the dotted line, they are "
        "positively correlated."
    ),
    "forward": "How far ahead animals were first seen. The curve should follow the histogram.",
}
_PDF_CAPTION = (
    "The probability density of the radial distances. At points it shows the fit better than the "
    "detection function does, because the area near the point is small."
)
_MOST_EFFECTS = 8
GLOSSARY = {
    "g0": "The probability of detecting a group that is on the line or at the point.",
    "esw": (
        "The effective strip half-width. As many groups are detected as there are within this "
        "distance."
    ),
    "effective_radius": "As many groups are detected as there are within this distance of a point.",
    "p_detect": "The probability of detecting a group that is in the covered area.",
    "availability": (
        "The probability that a group is there to be detected, as by being at the surface or by "
        "singing. It is part of g0, esw and p_detect."
    ),
    "n_covered": "The number of groups in the covered area, whether or not they were detected.",
    "α": "In limiting independence, the dependence between the observers on the line.",
    "CV": "The coefficient of variation: an estimate's standard deviation divided by its mean.",
    "20th percentile": "There is a posterior probability of 80% that the true value is above this.",
    "r_hat": "R-hat compares the chains, and is close to 1 when they agree.",
    "ess": "The effective sample size: how many independent draws the chains are worth.",
}


def write_report(
    overview: Overview,
    draws: Draws,
    survey: Survey | None,
    path: str | os.PathLike[str],
    mapped: Mapped | None = None,
) -> Path:
    """See `Fit.report`. With no survey, the page shows what the draws alone can."""
    environment = jinja2.Environment(loader=jinja2.PackageLoader(__package__, ""), autoescape=True)
    environment.filters |= {"number": number, "table": as_html}
    with replacing(path) as scratch:
        summary = summaries.summary_table(overview, draws, 0.95)
        diagnostics = summaries.diagnostics_of(summary, draws)
        content = _from_draws(overview, draws, summary, diagnostics)
        if survey is not None:
            grid = None if mapped is None else mapped.grid
            of_members = {k: member_draws(survey, draws, m) for k, m in survey.members.items()}
            # The surveys with their own draws, by what their headings and captions begin with.
            parts = {
                each.says(""): (each.survey, of_members[name])
                for name, each in survey.members.items()
            } or {"": (survey, draws)}
            content |= _of_detection(parts) | _from_survey(survey, draws, of_members, grid)
            content |= _for_reviewers(survey, parts, draws, grid, diagnostics, "check" in content)
            content |= _trend(survey, draws, mapped) | _species(survey, draws, grid)
        if mapped is not None:
            content |= _from_grid(mapped, overview, draws)
        scratch.write_text(environment.get_template("page.html").render(content), encoding="utf-8")
    return Path(path)


def _image(draw: Callable[[], object]) -> str:
    """A figure as a data address. `draw` returns its axes."""
    with plt.ioff():
        figure = np.array(draw(), dtype=object).ravel()[0].figure
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=110)
    plt.close(figure)
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def _from_draws(
    overview: Overview, draws: Draws, summary: pd.DataFrame, diagnostics: Diagnostics
) -> dict[str, object]:
    posterior = draws.posterior
    main, totals = headline(posterior), abundance_table(posterior, overview.area_unit, 0.95)
    estimates = _estimates_table(totals, overview.area_unit)
    absent = {name for name in ("esw", "effective_radius", "availability") if name not in posterior}
    if "dependence_coef" not in posterior:
        absent.add("α")
    priors = pd.DataFrame(list(overview.priors), columns=["parameter", "prior"])
    return {
        "overview": overview,
        "title": overview.title,
        "record": draws.record,
        "main": main,
        "covered_only": "density" not in posterior,
        "total": estimates.loc[main].iloc[-1],
        "estimates": estimates,
        "abundance_image": _image(partial(plot_abundance, posterior, overview.area_unit, None)),
        "converged": not diagnostics.problems,
        "verdict": diagnostics.verdict(),
        "worst_is_unlisted": diagnostics.r_hat > summary["r_hat"].max() + 1e-9,
        "warnings": summaries.warnings(overview, draws),
        "notes": summaries.notes(overview, draws),
        "priors": priors.set_index("parameter"),
        "summary": summaries.rounded(summary.drop(columns=["mean", "sd", "ess_tail"])),
        "no_check": "The survey cannot be rebuilt from its saved input, so it cannot be checked.",
        "glossary": {term: meaning for term, meaning in GLOSSARY.items() if term not in absent},
    }


def _figures(survey: Survey, thetas: Floats) -> list[tuple[str, str]]:
    figures = [
        (
            _image(partial(plot_curves, survey, thetas, kind, None)),
            curves.caption or _CAPTIONS[kind],
        )
        for kind, curves in survey.design.curves().items()
        if not curves.is_assumed
    ]
    if survey.fieldwork.on_points:
        draw = partial(plot_curves, survey, thetas, "detection", None, pdf=True)
        figures.insert(1, (_image(draw), _PDF_CAPTION))
    for figure in survey.figures().values():
        figures.append((_image(partial(figure.draw, thetas, None)), figure.caption))
    return figures


def _of_detection(parts: Parts) -> dict[str, object]:
    """Each survey's figures, its terms' tables and its goodness of fit."""
    figures, tables, by_bin, qq_images = [], [], {}, {}
    for name, (survey, draws) in parts.items():
        thetas = draws.thetas(survey.parameters)
        figures += [(image, name + caption) for image, caption in _figures(survey, thetas)]
        own = (entry for term in survey.terms for entry in term.data_tables().items())
        tables += [(name + heading, each.caption, each.make()) for heading, each in own]
        if len(counts := goodness_of_fit(survey, draws, REPLICATES)):
            for variable, table in _bins_tables(counts, survey.inputs.units.distance).items():
                by_bin[name + variable] = table.rename_axis(columns=name + str(table.columns.name))
            qq_images[name] = _image(partial(plot_qq, survey, thetas, None))
    return {"figures": figures, "tables": tables, "by_bin": by_bin, "qq_images": qq_images}


def _from_survey(
    survey: Survey, draws: Draws, of_members: Mapping[str, Draws], grid: Grid | None
) -> dict[str, object]:
    thetas = draws.thetas(survey.parameters)
    content: dict[str, object] = {"sensitivity": power_scale(survey, draws, grid)}
    content["effects"] = {
        (term, noun): _image(partial(plot_effect, survey, thetas, term, name))
        for name, noun in ((DENSITY, "density"), (SIZE, "group size"))
        for term in _surface_terms(survey, name)[:_MOST_EFFECTS]
    }
    try:
        result = check_surveys(survey, draws, of_members, REPLICATES, np.random.default_rng(0))
    except InputError as error:
        return content | {"no_check": str(error)}
    of_distances = result.table.index.str.contains("Cramér-von Mises|chi-squared")
    tests = result.table.loc[of_distances, ["observed", "tail_probability"]]
    content["tests"] = tests.set_axis(["statistic", "tail probability"], axis=1).rename_axis(None)
    content["may_be_false_alarm"] = any(NOT_INDEPENDENT in each for each in result.findings)
    return content | {"check": result, "check_image": _image(result.plot)}


def _for_reviewers(
    survey: Survey,
    parts: Parts,
    draws: Draws,
    grid: Grid | None,
    diagnostics: Diagnostics,
    is_checked: bool,
) -> dict[str, object]:
    """The title, the methods, and the tables that distance sampling reports usually hold."""
    surveys = {name: each for name, (each, _) in parts.items()}
    paragraph = methods(
        survey, draws, diagnostics, has_grid=grid is not None, is_checked=is_checked
    )
    is_unmatched = not all(each.estimator.tally.are_matched for each in surveys.values())
    noun = "detections" if is_unmatched else "sightings"
    by_stratum = [_strata_table(survey_table(each), noun) for each in surveys.values()]
    return {
        "title": title_of(survey),
        "methods": paragraph,
        "references": cited_in(paragraph),
        "is_unmatched": is_unmatched,
        "has_effort": survey.effort is not None,
        "by_stratum": [
            table.rename(index=partial(str.__add__, name))
            for name, table in zip(surveys, by_stratum, strict=True)
        ],
        "components": _components_table(variance_components(survey, draws, grid)),
    }


def _trend(survey: Survey, draws: Draws, mapped: Mapped | None) -> dict[str, object]:
    found = None if mapped is None else mapped.trend
    if found is None and not has_occasions(survey):
        return {}
    try:
        grid = None if mapped is None else mapped.grid
        found = found or cast(Trend, trend(survey, draws, grid, 0.95))
    except InputError as error:
        return {"no_trend": str(error).removeprefix("trend: ")}
    shown = found.yearly or found
    return {"trend": shown, "trend_image": _image(shown.plot)}


def _species(survey: Survey, draws: Draws, grid: Grid | None) -> dict[str, object]:
    if survey.estimator.tally.species is None:
        return {}
    main, totals = species_draws(survey, draws, grid)
    table = species_table(survey, draws, main, totals).rename_axis(columns=None)
    table["own_detection"] = table["own_detection"].map("{:.0%}".format)
    headings = {"median": main, "lower": "2.5%", "upper": "97.5%", "cv": "CV"}
    table = table.rename(columns=headings | {"own_detection": "own detection"})
    images, warnings = [_image(partial(plot_species, main, totals, survey, None))], []
    with suppress(InputError):  # the section on the trend says why there is none
        is_modelled = survey.estimator.tally.modelled_species is not None
        trends = cast(
            Trends, trend(survey, draws, grid if is_modelled else None, 0.95, by=[SPECIES])
        )
        changes, warnings = trends.conclusions, trends.warnings
        written = "{median:+.0%} ({lower:+.0%} to {upper:+.0%})".format_map
        table[f"change {changes.columns.name}"] = changes.apply(written, axis=1)
        images.append(_image(trends.plot))
    return {"species": _labelled_rows(table), "species_images": images, "of_species": warnings}


def _surface_terms(survey: Survey, parameter: str) -> list[str]:
    """The surfaces and other covariates in the formula for density or for group size."""
    block = survey.parameters.blocks.get(parameter)
    formula = block.formula if block and models_density(survey) else None
    if formula is None:
        return []
    surfaces = {k: smooth for k, smooth in formula.smooths.items() if len(smooth.columns) == 2}
    in_surfaces = {name for smooth in surfaces.values() for name in smooth.columns}
    columns = dict.fromkeys(name for each in formula.variables.values() for name in each.columns)
    return [
        *surfaces,
        *(
            name
            for name in columns
            if name not in (*in_surfaces, *survey.estimator.tally.between_species)
        ),
    ]


def _from_grid(mapped: Mapped, overview: Overview, draws: Draws) -> dict[str, object]:
    """The total over a grid takes the place of the one along the transects."""
    estimates = _estimates_table(mapped.table, overview.area_unit)
    content: dict[str, object] = {
        "mapped": mapped,
        "main": "abundance",
        "covered_only": False,
        "total": estimates.loc["abundance"].iloc[-1],
        "estimates": estimates,
        "abundance_image": None,
        "warnings": [*summaries.warnings(overview, draws), *mapped.warnings],
        "notes": summaries.notes(overview, draws, has_grid=True),
    }
    cells, title = last_cells(mapped.grid)
    try:
        layout = lay_out(mapped.survey, mapped.grid.part(cells), None, None)
    except InputError as error:
        return content | {"no_map": str(error)}
    density = mapped.cells["density"].iloc[cells]
    draw = partial(plot_density, mapped.survey, layout, mapped.grid, density, title, None)
    return content | {"map_image": _image(draw)}

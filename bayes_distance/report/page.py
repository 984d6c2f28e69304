"""One self-contained page on a fit, for a reader who did not make it."""

import base64
import io
import os
from collections.abc import Callable
from functools import partial
from pathlib import Path

import jinja2
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from ..abundance.density.grid import Grid, models_density
from ..abundance.density.terms import DENSITY
from ..abundance.tables import abundance_table, headline
from ..data.errors import InputError
from ..data.export import replacing
from ..data.formatting import as_html, number
from ..inference.draws import Draws
from ..plots.abundance import plot_abundance
from ..plots.curves import plot_curves
from ..plots.effects import plot_effect
from ..plots.maps import last_cells, lay_out, plot_density
from ..survey.overview import Overview
from ..survey.survey import Survey
from ..workflow import summaries
from ..workflow.checks import check
from ..workflow.mapped import Mapped
from ..workflow.sensitivity import power_scale

REPLICATES = 400  # of the predictive check
_CAPTIONS = {
    "detection": (
        "The fitted chance of detection. Where there are bars, the top curve should follow them."
    ),
    "conditional": (
        "Each observer's chance of seeing what the other saw. The curves should follow the points."
    ),
    "dependence": (
        "How far the two detections are from independent. Above the dotted line, they tend to "
        "go together."
    ),
    "forward": "How far ahead animals were first seen. The curve should follow the bars.",
}
_MOST_EFFECTS = 8
GLOSSARY = {
    "g0": "The chance of detecting an animal that is on the line.",
    "esw": (
        "Effective strip half-width: as many animals are seen as there are within this distance."
    ),
    "p_detect": "The chance of detecting an animal within the searched strip.",
    "n_covered": "Groups in the searched strip, seen or not.",
    "α": "In limiting independence, how much the observers' sightings go together on the line.",
    "CV": "The standard deviation of an estimate, over its mean.",
    "r_hat, ess": "Whether the chains agree, and how many independent draws they are worth.",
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
        content = _from_draws(overview, draws)
        if survey is not None:
            content |= _from_survey(survey, draws, None if mapped is None else mapped.grid)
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


def _from_draws(overview: Overview, draws: Draws) -> dict[str, object]:
    posterior = draws.posterior
    main = headline(posterior)
    summary = pd.DataFrame(summaries.rounded(summaries.summary_table(overview, draws, 0.95)))
    priors = pd.DataFrame(list(overview.priors), columns=["parameter", "prior"])
    return {
        "overview": overview,
        "record": draws.record,
        "main": main,
        "covered_only": "density" not in posterior,
        "total": abundance_table(posterior, overview.area_unit, 0.95).loc[main].iloc[-1],
        "estimates": summaries.headline_table(overview, draws),
        "abundance_image": _image(partial(plot_abundance, posterior, overview.area_unit, None)),
        "converged": draws.converged,
        "verdict": draws.record.diagnostics.verdict(),
        "cautions": summaries.cautions(overview, draws),
        "notes": summaries.notes(overview, draws),
        "priors": priors.set_index("parameter"),
        "summary": summary.drop(columns=["mean", "sd", "ess_tail"]),
        "no_check": "The survey cannot be rebuilt from its saved input, so it cannot be checked.",
        "glossary": GLOSSARY,
    }


def _from_survey(survey: Survey, draws: Draws, grid: Grid | None) -> dict[str, object]:
    thetas = draws.thetas(survey.parameters)
    figures = [
        (
            _image(partial(plot_curves, survey, thetas, kind, None)),
            curves.caption or _CAPTIONS[kind],
        )
        for kind, curves in survey.predictions.curves().items()
    ]
    for figure in survey.figures.values():
        figures.append((_image(partial(figure.draw, survey, thetas, None)), figure.caption))
    content: dict[str, object] = {"figures": figures}
    content["sensitivity"] = power_scale(survey, draws, grid)
    content["tables"] = [(name, each.caption, each.make()) for name, each in survey.tables.items()]
    content["effects"] = {
        term: _image(partial(plot_effect, survey, thetas, term, DENSITY))
        for term in _density_terms(survey)[:_MOST_EFFECTS]
    }
    try:
        result = check(survey, draws, REPLICATES, np.random.default_rng(0))
    except InputError as error:
        return content | {"no_check": str(error)}
    return content | {"check": result, "check_image": _image(result.plot)}


def _density_terms(survey: Survey) -> list[str]:
    """The surfaces and other covariates in the formula for density."""
    formula = survey.parameters.blocks[DENSITY].formula if models_density(survey) else None
    if formula is None:
        return []
    surfaces = {k: smooth for k, smooth in formula.smooths.items() if len(smooth.columns) == 2}
    in_surfaces = {name for smooth in surfaces.values() for name in smooth.columns}
    columns = dict.fromkeys(name for each in formula.variables.values() for name in each.columns)
    return [*surfaces, *(name for name in columns if name not in in_surfaces)]


def _from_grid(mapped: Mapped, overview: Overview, draws: Draws) -> dict[str, object]:
    """The total over a grid takes the place of the one along the transects."""
    content: dict[str, object] = {
        "mapped": mapped,
        "main": "abundance",
        "covered_only": False,
        "total": mapped.table.loc["abundance"].iloc[-1],
        "estimates": summaries.as_printed(mapped.table),
        "abundance_image": None,
        "cautions": [*summaries.cautions(overview, draws), *mapped.cautions],
    }
    cells, title = last_cells(mapped.grid)
    try:
        layout = lay_out(mapped.survey, mapped.grid.part(cells), None, None)
    except InputError as error:
        return content | {"no_map": str(error)}
    density = mapped.cells["density"].iloc[cells]
    draw = partial(plot_density, mapped.survey, layout, density, title, None)
    return content | {"map_image": _image(draw)}

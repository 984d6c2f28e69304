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

from ..abundance.tables import abundance_table, headline
from ..data.errors import InputError
from ..data.export import replacing
from ..data.formatting import as_html, number
from ..inference.draws import Draws
from ..plots.abundance import plot_abundance
from ..plots.curves import plot_curves
from ..survey.overview import Overview
from ..survey.survey import Survey
from ..workflow import summaries
from ..workflow.checks import check
from ..workflow.sensitivity import power_scale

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
    overview: Overview, draws: Draws, survey: Survey | None, path: str | os.PathLike[str]
) -> Path:
    """See `Fit.report`. With no survey, the page shows what the draws alone can."""
    environment = jinja2.Environment(loader=jinja2.PackageLoader(__package__, ""), autoescape=True)
    environment.filters |= {"number": number, "table": as_html}
    with replacing(path) as scratch:
        content = _from_draws(overview, draws)
        if survey is not None:
            content |= _from_survey(survey, draws)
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


def _from_survey(survey: Survey, draws: Draws) -> dict[str, object]:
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
    content: dict[str, object] = {"figures": figures, "sensitivity": power_scale(survey, draws)}
    try:
        result = check(survey, draws, 400, np.random.default_rng(0))
    except InputError as error:
        return content | {"no_check": str(error)}
    return content | {"check": result, "check_image": _image(result.plot)}

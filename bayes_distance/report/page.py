"""One self-contained page on a fit, for a reader who did not make it."""

import base64
import io
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jinja2
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from ..core import tables
from ..core.fit import Fit
from ..data.errors import InputError
from ..data.export import replacing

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
    "hazard": (
        "The chance that a single cue is seen, by its position from the observer at the lower left."
    ),
    "pairings": "The busiest stretch of line. Links join detections that may be one animal.",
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


def _image(draw: Callable[[], Any]) -> str:
    """A figure as a data address."""
    with plt.ioff():
        figure = np.ravel(draw())[0].figure
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=110)
    plt.close(figure)
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def write_report(fit: Fit, path: str | os.PathLike[str]) -> Path:
    """See `Fit.report`."""
    with replacing(path) as scratch:
        scratch.write_text(_page(fit), encoding="utf-8")
    return Path(path)


def _page(fit: Fit) -> str:
    design, main = fit._design, tables.headline(fit._posterior)
    kinds, seen = list(design.curves()), design.detections()
    kinds += ["hazard"] * ("forward" in seen) + ["pairings"] * ("camera" in seen)
    try:
        check, no_check = fit.check(), None
    except InputError as error:
        check, no_check = None, str(error)
    blocks = design.parameters.blocks
    priors = [line for block in blocks.values() for line in block.describe()]
    environment = jinja2.Environment(loader=jinja2.PackageLoader(__package__, ""), autoescape=True)
    environment.filters |= {"number": tables.number, "table": tables.as_html}
    return environment.get_template("page.html").render(
        title=design.title,
        description=f"{type(fit.model).__name__}: {design.describe()}",
        source=design.data.name,
        main=main,
        covered_only=design.effort is None,
        total=fit.abundance().loc[main].iloc[-1],
        estimates=fit._shown(),
        abundance_image=_image(fit.plot_abundance),
        converged=fit.converged,
        verdict=fit._verdict,
        cautions=fit._cautions,
        notes=fit._notes,
        data=design.summary_lines(),
        formulas=[f"{name} {b.formula.text}" for name, b in blocks.items() if b.formula],
        priors=pd.DataFrame(priors, columns=["parameter", "prior"]).set_index("parameter"),
        summary=pd.DataFrame(fit.summary()._rounded()).drop(columns=["mean", "sd", "ess_tail"]),
        figures=[(_image(getattr(fit, f"plot_{kind}")), _CAPTIONS[kind]) for kind in kinds],
        check=check,
        no_check=no_check,
        check_image=None if check is None else _image(check.plot),
        sensitivity=fit.sensitivity(),
        record=fit._record,
        glossary=GLOSSARY,
        unit=design.units.distance,
    )

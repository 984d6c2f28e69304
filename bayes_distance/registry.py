"""Designs by name: for saved fits, analysis files and simulation with no data."""

import os

import numpy as np
import pandas as pd

from .api.fit import Fit
from .api.joint import Joint
from .api.model import Model
from .api.models import MODELS
from .api.reopening import reopen
from .builder import build_survey, specify
from .data.arrays import Seed, generator
from .data.errors import InputError, choice, mapping
from .data.forms import without_totals
from .data.links import without_links
from .data.occasions import occasion_headers
from .data.table import Source, column_names, read_table, single_headers
from .inference import storage
from .parameters.curves import Curve
from .parameters.formula import Formula
from .survey.spec import Spec
from .workflow.values import GivenValues, simulate_survey

ALL_MODELS = MODELS | {Joint._design.name: Joint}


def model_class(design: object) -> type[Model]:
    """The model class for a design's name. A model class stands for itself."""
    if isinstance(design, type) and issubclass(design, Model):
        return design
    return ALL_MODELS[choice("design", design, ALL_MODELS)]


def load(
    path: str | os.PathLike[str],
    *,
    key: Curve | None = None,
    hazard: Curve | None = None,
    gradient_curve: Curve | None = None,
) -> Fit:
    """Open a fit that `fit.save` wrote. The original data files are not needed.

    A file holds no code, so give any `Curve` of your own again, under the argument that took it.
    Without it, the fit has its draws and totals, but no checks, predictions or refits.

    Examples
    --------
    >>> fit.save(folder / "fit.nc")
    >>> bd.load(folder / "fit.nc").converged
    True
    """
    specification, draws, saved_format = storage.read(path)
    given = {"key": key, "hazard": hazard, "gradient_curve": gradient_curve}
    curves = {name: curve for name, curve in given.items() if curve is not None}
    try:
        model = model_class(specification.design)
        return reopen(model, specification, draws, saved_format, curves)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def simulate(
    design: str | type[Model],
    values: GivenValues,
    *,
    seed: Seed = None,
    covariates: Source | None = None,
    **arguments: object,
) -> pd.DataFrame:
    """Simulate a survey with no data at hand.

    Parameters
    ----------
    design : str or model class
        "mrds", "multi_observer", "unmatched", "lce", "mmpp" or "cue_hazard".
    values : dict
        The parameters. Except for LCE and Unmatched, add the true `n_covered`, or give `effort`
        and add `group_density`.
    seed : int, optional
    covariates : DataFrame or path, optional
        Each simulated group takes a random row of it: covariates, `size`, `speed`, `on_watch`.
    **arguments
        The constructor's arguments, except `data`.

    Examples
    --------
    >>> import bayes_distance as bd
    >>> values = {"detection_coef": [2, 0, -0.3], "dependence_coef": [0.5, 0.1], "n_covered": 200}
    >>> list(bd.simulate("mrds", values, truncation=20, seed=1).columns)
    ['object', 'distance', 'seen1', 'seen2']
    """
    model = model_class(design)
    if "data" in arguments:
        raise InputError("simulate: it takes no data. Build the model, and use model.simulate.")
    kind = model._design
    spec = specify(kind, arguments | {"data": pd.DataFrame()}, "simulate")
    _refuse_standardising(spec)
    tables = [without_totals(table, []) for table in spec.effort_tables()]
    spec = spec.changed(effort=without_links(tables))
    data = _on_effort(kind.placeholders(spec, _covariate_rows(covariates)), spec)
    survey = build_survey(kind, spec.changed(data=data), placeholders=True)
    return simulate_survey(survey, values, generator(seed))


def _refuse_standardising(spec: Spec) -> None:
    for name, text in mapping("formulas", spec.formulas, "{'parameter': '~ covariate'}").items():
        if Formula(text, f"formulas['{name}']").standardises:
            raise InputError(
                "formulas: scale() and center() take their meaning from data, and there are none "
                "yet. Write the shift out, as in I(wind - 10)."
            )


def _covariate_rows(covariates: Source | None) -> pd.DataFrame:
    if covariates is None:
        return pd.DataFrame(index=[0])
    frame = read_table(covariates, "covariates").typed().reset_index(drop=True)
    if not len(frame):
        raise InputError("covariates: the table has no rows. Give at least one.")
    return frame


def _on_effort(data: pd.DataFrame, spec: Spec) -> pd.DataFrame:
    """Placeholder groups on every transect of the `effort` argument, under the user's headers."""
    for table in spec.effort_tables():
        if table.has("effort") and "object" in data:
            names = "stratum", "transect", *occasion_headers(table)
            labels = {name: table.labels(name) for name in names if table.has(name)}
            places = pd.DataFrame(labels, index=range(len(table)))
            keys = [name for name in labels if name in data]
            data = data.astype(dict.fromkeys(keys, str))
            data = places.merge(data, on=keys) if keys else places.merge(data, how="cross")
            data["object"] = np.arange(len(data))
    return spec.as_kept(data).rename(columns=single_headers(column_names(spec.columns)))

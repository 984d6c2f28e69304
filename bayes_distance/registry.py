"""Designs by name: for saved fits, analysis files and simulation with no data."""

import inspect
import os
import re
from collections.abc import Mapping
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from .core.fit import Fit
from .core.model import Model
from .data.errors import InputError, choice, suggest
from .data.table import Source, read_table
from .inference import storage

DESIGNS = {
    "mrds": "MRDS",
    "lce": "LCE",
    "mmpp": "MMPP",
    "cue_hazard": "CueHazard",
}


def model_class(design: Any) -> type[Model]:
    """The model class for a design's name. A model class stands for itself."""
    if isinstance(design, type) and issubclass(design, Model):
        return design
    name = choice("design", design, DESIGNS)
    return getattr(import_module(f".{name}", __package__), DESIGNS[name])


def complete_arguments(model: type[Model], given: Mapping[str, Any], where: str) -> dict[str, Any]:
    """All of a constructor's arguments, with defaults for those that are not given."""
    known = inspect.signature(model).parameters
    for name in given:
        if name not in known:
            raise InputError(
                f"{where}: '{name}' is not an argument of {model.__name__}. {suggest(name, known)}"
            )
    return {name: given.get(name, parameter.default) for name, parameter in known.items()}


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a fit that `fit.save` wrote. The original data files are not needed.

    Examples
    --------
    >>> fit.save(folder / "fit.nc")
    >>> bd.load(folder / "fit.nc").converged
    True
    """
    spec, idata = storage.read(path)
    try:
        model = model_class(spec["design"])
        arguments = complete_arguments(model, spec["arguments"], "its specification")
        for name in model._tables:  # a saved fit holds its tables, and never names a file
            listed = arguments[name] if isinstance(arguments[name], list) else [arguments[name]]
            if any(isinstance(entry, str) for entry in listed):
                raise InputError(f"its '{name}' is not a table. The file is damaged.")
        return Fit(model._from_arguments(arguments, spec["priors"]), idata)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def simulate(
    design: str | type[Model],
    values: Mapping[str, Any],
    *,
    seed: int | None = None,
    covariates: Source | None = None,
    **arguments: Any,
) -> pd.DataFrame:
    """Simulate a survey with no data at hand.

    Parameters
    ----------
    design : str or model class
        "mrds", "lce", "mmpp" or "cue_hazard".
    values : dict
        The parameters. Except for LCE, add the true `n_covered`, or give `effort` and add
        `group_density`.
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
    arguments = complete_arguments(model, arguments, "simulate")
    if re.search(r"\b(scale|center) *\(", str(arguments["formulas"])):
        raise InputError(
            "formulas: scale() and center() take their meaning from data, and there are none yet. "
            "Write the shift out, as in I(wind - 10)."
        )
    frame = pd.DataFrame(index=[0])
    if covariates is not None:
        frame = read_table(covariates, "covariates").typed().reset_index(drop=True)
        if not len(frame):
            raise InputError("covariates: the table has no rows. Give at least one.")
    data = model._design_class.template(arguments, frame)
    blank = model.__new__(model)
    blank._design = model._design_class(arguments | {"data": _on_effort(data, arguments)}, True)
    return blank.simulate(values, seed)


def _on_effort(data: pd.DataFrame, arguments: Mapping[str, Any]) -> pd.DataFrame:
    """Placeholder groups on every transect of the `effort` argument."""
    given, columns = arguments["effort"], arguments["columns"] or {}
    listed = given if isinstance(given, list | tuple) else [] if given is None else [given]
    tables = [read_table(source, "effort", columns) for source in listed]
    for table in tables:
        if table.has("effort") and "object" in data:
            labels = {n: table.labels(n) for n in ("stratum", "transect") if table.has(n)}
            keys = [name for name in labels if name in data]
            places = pd.DataFrame(labels, index=range(len(table)))
            data = data.astype(dict.fromkeys(keys, str))
            data = places.merge(data, on=keys) if keys else places.merge(data, how="cross")
            data["object"] = np.arange(len(data))
    return data.rename(columns=columns)

"""The saved form of a fit: one NetCDF file, with no pickle. docs/saved-fits.md describes it."""

import dataclasses
import json
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..data.errors import InputError
from ..data.export import replacing
from ..data.table import Table
from ..parameters.priors import Prior
from ..survey.survey import Survey
from .draws import RECORD_KEY, Draws

FORMAT_VERSION = 2
_VERSION_KEY = "bayes_distance_format"
_GROUP = "specification"


@dataclass(frozen=True)
class Specification:
    """Everything needed to rebuild a survey: its design's name, arguments and priors in force."""

    design: str
    arguments: dict[str, Any]
    priors: dict[str, Any]

    @classmethod
    def of(cls, survey: Survey) -> "Specification":
        """That of a survey."""
        return cls(survey.design.name, survey.spec.arguments(), survey.parameters.to_record())

    def to_json(self) -> str:
        """The form that is saved."""
        return to_json(vars(self))


def _plain(value: object) -> object:
    if isinstance(value, Table):
        return {"__table__": value.to_record()}
    if isinstance(value, Prior):
        return value._to_dict()
    if isinstance(value, Mapping):
        return dict(value)
    array = np.asarray(value)
    if array.dtype == object and array.ndim == 0:
        raise TypeError(f"a {type(value).__name__} cannot be saved")
    return array.tolist()


def to_json(value: object) -> str:
    """Arguments or values as JSON, tables and priors included."""
    return json.dumps(value, default=_plain)


def write(path: str | os.PathLike[str], specification: Specification, idata: xr.DataTree) -> None:
    """Save, replacing any old file only once the new one is whole."""
    tree = idata.copy()
    if Draws(idata).is_too_large:
        tree = tree.drop_nodes("log_likelihood", errors="ignore")
    tree.attrs = {**idata.attrs, _VERSION_KEY: FORMAT_VERSION}
    text = np.frombuffer(specification.to_json().encode(), dtype=np.uint8)
    tree[_GROUP] = xr.DataTree(xr.Dataset({"json": ("byte", text)}))
    with replacing(path) as scratch:
        encoding = {f"/{_GROUP}": {"json": {"zlib": True}}}
        tree.to_netcdf(scratch, engine="h5netcdf", encoding=encoding)


def _with_tables(entry: dict[str, Any]) -> object:
    return Table.from_record(entry["__table__"]) if "__table__" in entry else entry


def read(path: str | os.PathLike[str]) -> tuple[Specification, Draws, int]:
    """The specification, the draws, and the format that they were saved in."""
    file = Path(path).expanduser()
    if not file.is_file():
        raise InputError(f"{path}: there is no such file. Check the path.")
    try:
        with xr.open_datatree(file, engine="h5netcdf") as opened:
            saved_format = int(opened.attrs[_VERSION_KEY])
            if saved_format > FORMAT_VERSION:
                raise InputError(
                    f"{path}: it was saved in format {saved_format} by a newer bayes_distance, and "
                    f"this one reads formats up to {FORMAT_VERSION}. Upgrade bayes_distance to "
                    "open it."
                )
            tree = opened.load()
        text = np.asarray(tree[_GROUP]["json"]).tobytes()
        specification = Specification(**json.loads(text, object_hook=_with_tables))
        tree = tree.drop_nodes(_GROUP)
        del tree.attrs[_VERSION_KEY]
        draws = Draws(tree)
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError):
        raise InputError(
            f"{path}: this is not a fit saved by bayes_distance, or it is damaged. "
            "Give a file written by fit.save or by `bayes-distance fit --out`."
        ) from None
    return specification, _with_origin(draws) if saved_format == 1 else draws, saved_format


def _with_origin(draws: Draws) -> Draws:
    """Format 1 said only in a note that the PyMC model had been changed."""
    if not any(note.startswith("Terms were added") for note in draws.record.notes):
        return draws
    draws.idata.attrs[RECORD_KEY] = dataclasses.replace(draws.record, origin="changed").to_json()
    return Draws(draws.idata)

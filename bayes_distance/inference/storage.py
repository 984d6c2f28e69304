"""The saved form of a fit: one NetCDF file, with no pickle. docs/saved-fits.md describes it."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..core.design import Design
from ..data.errors import InputError
from ..data.export import replacing
from ..data.table import Table
from ..parameters.priors import Prior

FORMAT_VERSION = 1
_VERSION_KEY = "bayes_distance_format"
_GROUP = "specification"


def _plain(value: Any) -> Any:
    if isinstance(value, Table):
        return {"__table__": value.to_record()}
    if isinstance(value, Prior):
        return value._to_dict()
    if isinstance(value, Mapping):
        return dict(value)
    return np.asarray(value).tolist() if np.asarray(value).dtype != object else list(value)


def to_json(value: Any) -> str:
    """Arguments or values as JSON, tables and priors included."""
    return json.dumps(value, default=_plain)


def specification(design: Design) -> str:
    """Everything needed to rebuild a design."""
    priors = design.parameters.to_record()
    return to_json({"design": design.name, "arguments": design.arguments, "priors": priors})


def write(path: str | os.PathLike[str], design: Design, idata: xr.DataTree) -> None:
    """Save, replacing any old file only once the new one is whole."""
    tree = idata.copy()
    tree.attrs = {**idata.attrs, _VERSION_KEY: FORMAT_VERSION}
    text = np.frombuffer(specification(design).encode(), dtype=np.uint8)
    tree[_GROUP] = xr.DataTree(xr.Dataset({"json": ("byte", text)}))
    with replacing(path) as scratch:
        tree.to_netcdf(
            scratch, engine="h5netcdf", encoding={f"/{_GROUP}": {"json": {"zlib": True}}}
        )


def _tables(entry: dict[str, Any]) -> Any:
    return Table.from_record(entry["__table__"]) if "__table__" in entry else entry


def read(path: str | os.PathLike[str]) -> tuple[dict[str, Any], xr.DataTree]:
    """The specification and the draws."""
    file = Path(path).expanduser()
    if not file.is_file():
        raise InputError(f"{path}: there is no such file. Check the path.")
    try:
        with xr.open_datatree(file, engine="h5netcdf") as opened:
            found = int(opened.attrs[_VERSION_KEY])
            if found > FORMAT_VERSION:
                raise InputError(
                    f"{path}: it was saved in format {found} by a newer bayes_distance, and this "
                    f"one reads formats up to {FORMAT_VERSION}. Upgrade bayes_distance to open it."
                )
            tree = opened.load()
        spec = json.loads(np.asarray(tree[_GROUP]["json"]).tobytes(), object_hook=_tables)
        json.loads(tree.attrs["bayes_distance"])
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError):
        raise InputError(
            f"{path}: this is not a fit saved by bayes_distance, or it is damaged. "
            "Give a file written by fit.save or by `bayes-distance fit --out`."
        ) from None
    tree = tree.drop_nodes(_GROUP)
    del tree.attrs[_VERSION_KEY]
    return spec, tree

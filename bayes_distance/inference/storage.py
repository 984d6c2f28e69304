"""Draws on disk."""

import dataclasses
import hashlib
import io
import json
import os
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray as xr

from ..data.errors import InputError
from ..data.export import replacing
from ..data.table import Table
from ..parameters.curves import Curve
from ..parameters.priors import Prior
from ..survey.survey import Survey
from .draws import RECORD_KEY, Draws

# Whether a saved fit is as it was written, and holds everything itself.
#
# The checksum covers the whole file and follows the HDF5 data, where other readers ignore it. So it
# is tested before the HDF5 library sees the file, which that library needs: some damage hangs it.

_MARK = b"\nbayes_distance sha256 "
_TRAILER_BYTES = len(_MARK) + 64
_BLOCK_BYTES = 2**20
_LONG_RUN = 32  # zeros. A disk's smallest block holds 64 numbers


def trailer(content: bytes) -> bytes:
    """The last line of a file that begins with `content`."""
    return _MARK + hashlib.sha256(content).hexdigest().encode()


def checksum_matches(path: Path) -> bool | None:
    """Whether the file agrees with its checksum, or None if it has none."""
    size = path.stat().st_size - _TRAILER_BYTES
    with path.open("rb") as file:
        file.seek(max(size, 0))
        last_line = file.read()
        if not last_line.startswith(_MARK):
            return None
        file.seek(0)
        digest = hashlib.sha256()
        for start in range(0, size, _BLOCK_BYTES):
            digest.update(file.read(min(_BLOCK_BYTES, size - start)))
    return last_line == _MARK + digest.hexdigest().encode()


def entry_kept_elsewhere(path: Path) -> str | None:
    """The name of any link, or of any array whose values HDF5 would take from another file."""
    with h5py.File(path, "r") as file:

        def if_elsewhere(name: str, link: object) -> str | None:
            if not isinstance(link, h5py.HardLink):
                return name
            entry = file[name]
            is_array = isinstance(entry, h5py.Dataset)
            return name if is_array and (entry.external or entry.is_virtual) else None

        return file.visititems_links(if_elsewhere)


def has_blank_block(posterior: xr.Dataset) -> bool:
    """Whether a variable's only zeros are one long run, as a block lost from the disk leaves.

    It is the one sign of damage that the formats without a checksum can give.
    """
    for array in posterior.values():
        zeros = np.flatnonzero(array.values == 0)
        if _LONG_RUN <= len(zeros) < array.size and zeros[-1] - zeros[0] == len(zeros) - 1:
            return True
    return False


# The saved form of a fit: one NetCDF file, with no pickle. See docs/developing/file-format.md.

FORMAT_VERSION = 3
_FIRST_WITH_CHECKSUM = 3
_VERSION_KEY = "bayes_distance_format"
CURVE = "__curve__"  # the key that marks the place of a user's curve among the arguments
_GROUP = "specification"
_RESTORE = "Use another copy of the file, or fit again."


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
    if isinstance(value, Curve):  # a file holds no code
        return {CURVE: value.name, "priors": value.priors, "graph": value._identity}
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
        content = as_netcdf(tree, {f"/{_GROUP}": {"json": {"zlib": True}}})
        with scratch.open("wb") as file:
            file.write(content)
            file.write(trailer(content))


def as_netcdf(tree: xr.DataTree, encoding: Mapping[str, Any] | None = None) -> bytes:
    """A file's content. HDF5 crashes the process after a failed write, so it gets only memory."""
    # The memoryview that xarray would otherwise return can crash Python's garbage collector.
    memory = io.BytesIO()
    plain = tree.map_over_datasets(_with_plain_labels)
    plain.to_netcdf(memory, engine="h5netcdf", encoding=encoding)
    return memory.getvalue()


def _with_plain_labels(group: xr.Dataset) -> xr.Dataset:
    """NetCDF holds text, but not the tuples or other objects that may label a user's own axes."""
    labels = {
        name: (axis.dims, np.array([str(label) for label in axis.values], dtype=object))
        for name, axis in group.coords.items()
        if axis.dtype == object and axis.ndim == 1
    }
    return group.assign_coords(labels)


def _with_tables(entry: dict[str, Any]) -> object:
    return Table.from_record(entry["__table__"]) if "__table__" in entry else entry


def read(path: str | os.PathLike[str]) -> tuple[Specification, Draws, int]:
    """The specification, the draws, and the format that they were saved in."""
    file = Path(path).expanduser()
    if not file.is_file():
        raise InputError(f"{path}: there is no such file. Check the path.")
    try:
        tree = _read_tree(file)
        saved_format = int(tree.attrs.pop(_VERSION_KEY))
        text = np.asarray(tree[_GROUP]["json"]).tobytes()
        specification = Specification(**json.loads(text, object_hook=_with_tables))
        draws = Draws(tree.drop_nodes(_GROUP))
        if saved_format == 1:
            draws = _with_origin(draws)
        # A user's own variables may hold any run of zeros.
        is_judged = saved_format < _FIRST_WITH_CHECKSUM and draws.record.origin != "changed"
        if is_judged and has_blank_block(draws.posterior):
            raise InputError(f"it is damaged, as a block of its draws is all zeros. {_RESTORE}")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except PermissionError:
        raise InputError(f"{path}: there is no permission to read it. Check the path.") from None
    except (OSError, KeyError, ValueError, TypeError, RuntimeError):
        raise InputError(
            f"{path}: this is not a fit saved by bayes_distance, or it is damaged. "
            "Give a file written by fit.save or by `bayes-distance fit --out`."
        ) from None
    return specification, draws, saved_format


def _read_tree(file: Path) -> xr.DataTree:
    """Every group, once the file is known to be whole and to refer to no other."""
    is_whole = checksum_matches(file)
    if is_whole is False:
        raise InputError(f"it is damaged, as it does not match its checksum. {_RESTORE}")
    if (entry := entry_kept_elsewhere(file)) is not None:
        raise InputError(
            f"its '{entry}' is a link or is stored in another file, and a saved fit reads no other "
            "file. Give a file as fit.save wrote it."
        )
    with xr.open_datatree(file, engine="h5netcdf") as opened:
        saved_format = int(opened.attrs[_VERSION_KEY])
        if saved_format > FORMAT_VERSION:
            raise InputError(
                f"it was saved in format {saved_format} by a newer bayes_distance, and this one "
                f"reads formats up to {FORMAT_VERSION}. Upgrade bayes_distance to open it."
            )
        if is_whole is None and saved_format >= _FIRST_WITH_CHECKSUM:
            raise InputError(
                "it has lost its checksum, so it is damaged or another program has changed it. "
                f"{_RESTORE}"
            )
        return opened.load()


def _with_origin(draws: Draws) -> Draws:
    """Format 1 said only in a note that the PyMC model had been changed."""
    if not any(note.startswith("Terms were added") for note in draws.record.notes):
        return draws
    draws.idata.attrs[RECORD_KEY] = dataclasses.replace(draws.record, origin="changed").to_json()
    return Draws(draws.idata)


# Keep the draws when a step after sampling fails or is interrupted.


@contextmanager
def keeping_draws(make_trace: Callable[[], xr.DataTree]) -> Iterator[None]:
    """Any error carries the sampler's draws as `error.trace`, and names a file that holds them."""
    try:
        yield
    except (Exception, KeyboardInterrupt) as error:
        trace = vars(error)["trace"] = make_trace()
        note = "Sampling had finished. Its draws are this error's `trace`, for model.fit_from."
        with suppress(OSError, ValueError, TypeError):
            note += f" They are also in {_write(trace)}, which xarray.load_datatree opens."
        error.add_note(note)
        raise


def _write(trace: xr.DataTree) -> str:
    image = as_netcdf(trace)
    handle, path = tempfile.mkstemp(prefix="bayes_distance_draws_", suffix=".nc")
    try:
        with open(handle, "wb") as file:
            file.write(image)
    except OSError:
        os.remove(path)
        raise
    return path

"""Keep the draws when a step after sampling fails or is interrupted."""

import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import xarray as xr

from .storage import as_netcdf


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

"""From a model to a `Fit`: sample, derive, label and review."""

import json
from importlib.metadata import version

import numpy as np
import xarray as xr

from ..inference.diagnostics import diagnose
from ..inference.layout import Layout
from ..inference.sampler import Settings, sample
from ..version import __version__
from .fit import Fit
from .model import Model, as_dataset

DRAWS = ("chain", "draw")
_LIBRARIES = ("pymc", "pytensor", "nutpie", "numba", "arviz", "numpy")


def fit_model(model: Model, settings: Settings, progressbar: bool) -> Fit:
    """Fit without raising warnings. They are in the result."""
    design = model._design
    parameters = design.parameters
    layout = Layout(parameters, design.sampled_likelihood)
    raw, stats, added = sample(layout, model._extended(), settings, progressbar)
    shape = raw.shape[:2]
    raw = raw.reshape(-1, parameters.size)
    values, thetas = parameters.values(raw), parameters.theta_of_raw(raw)
    fixed = {
        b.variable: values.pop(b.variable)[0] for b in parameters.blocks.values() if b.is_fixed
    }
    derived = design.derive_all(thetas, np.random.default_rng([settings.seed, 1]), settings.cores)
    pointwise = derived.pop("log_likelihood")
    posterior = values | {name: a for name, a in derived.items() if name not in values}
    log_prior = parameters.log_prior(raw) | design.extra_log_prior(posterior)

    def labelled(variables: dict[str, np.ndarray]) -> xr.Dataset:
        split = {name: a.reshape(*shape, *a.shape[1:]) for name, a in variables.items()}
        return as_dataset(design, split, DRAWS)

    groups = {
        "posterior": labelled(posterior).merge(added, compat="override", join="left"),
        "sample_stats": stats.drop_attrs(),
        "log_likelihood": labelled({"log_likelihood": pointwise}).rename(log_likelihood="survey"),
        "log_prior": labelled(log_prior),
        "observed_data": xr.Dataset(
            {name: (f"{name}_index", a) for name, a in design.observed().arrays.items()}
        ),
        "constant_data": as_dataset(design, fixed),
    }
    notes, cautions = design.review(thetas, posterior)
    if model._extended() is not None:
        notes.append(
            "Terms were added to the PyMC model. They shaped these draws, but are not part of the "
            "pointwise log-likelihood, the log prior, refits or the saved model."
        )
    record = {
        "settings": {key: value for key, value in vars(settings).items() if key != "cores"},
        "versions": {"bayes_distance": __version__} | {name: version(name) for name in _LIBRARIES},
        "notes": notes,
        "cautions": cautions,
        "diagnostics": diagnose(
            groups["posterior"], stats, [*values, *added], settings.target_accept
        ),
    }
    idata = xr.DataTree.from_dict({name: data for name, data in groups.items() if data.data_vars})
    idata.attrs["bayes_distance"] = json.dumps(record)
    return Fit(model, idata)

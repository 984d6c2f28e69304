"""Run nutpie's NUTS, and return raw draws."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import nutpie
import xarray as xr
from nutpie.compile_pymc import CompiledPyMCModel
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

from ..data.errors import InputError
from ..kernels.folders import cache_folder
from .compiled import Density, identity
from .layout import Layout

if TYPE_CHECKING:
    import pymc as pm

# Correlations between a few parameters are worth learning. For many, that costs more than it saves.
LOW_RANK_LIMIT = 40


@dataclass(frozen=True)
class Settings:
    """The arguments of `Model.fit`."""

    draws: int
    tune: int
    chains: int
    seed: int
    target_accept: float
    cores: int | None


def progress_bar(show: bool) -> Progress:
    """A progress bar on standard error, or in the notebook."""
    columns = ("{task.description}", BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    return Progress(*columns, console=Console(stderr=True), disable=not show)


def _direct(layout: Layout) -> CompiledPyMCModel:
    """The cached density, in the form that nutpie's own compiler would give it."""
    density = Density(layout)
    centre, reach = layout.start()

    def start(seed: int) -> np.ndarray:
        return centre + reach * np.random.default_rng(seed).uniform(-1, 1, len(centre))

    points = (start(k) for k in range(50))
    point = next((p for p in points if np.isfinite(layout.log_density(p))), None)
    if point is None:
        raise InputError(
            "priors: the data are impossible at the middle of the priors, so sampling cannot "
            "start. Check the fixed values, and that the priors are in the units of the data."
        )
    compiled, expected = density(point)[0], layout.log_density(point)
    if not abs(compiled - expected) <= 1e-7 * (1 + abs(expected)):
        raise RuntimeError(
            f"The compiled log density is {compiled}, but should be {expected}. Delete the "
            f"compiled code in {cache_folder()}, and report this if it recurs."
        )
    size = len(centre)
    return CompiledPyMCModel(
        dims={},
        compiled_logp_func=density.function,
        compiled_expand_func=identity(),
        initial_point_func=start,
        shared_data={},
        shared_var_keys={},
        user_data=density.table,
        n_expanded=size,
        shape_info=(["free"], [slice(0, size)], [(size,)]),
        logp_func=density,
        expand_func=None,
        _n_dim=size,
        _shapes={"free": (size,)},
        _coords={},
    )


def sample(
    layout: Layout, extended: "pm.Model | None", settings: Settings, show: bool
) -> tuple[np.ndarray, xr.Dataset, xr.Dataset]:
    """Raw draws, sampler statistics, and whatever variables a user added.

    `extended` is the PyMC model if a user has added to it, and None otherwise.
    """
    if extended is None and not len(layout.order):
        raise InputError(
            "priors: every parameter is fixed, so there is nothing to fit. Use evaluate."
        )
    with progress_bar(show) as bar:
        task = bar.add_task("Compiling", total=None)
        compiled = _direct(layout) if extended is None else nutpie.compile_pymc_model(extended)
        total = settings.chains * (settings.tune + settings.draws)
        bar.update(task, description="Sampling", total=total)

        def advance(chains: "Sequence[nutpie._lib.PyChainProgress]") -> None:
            bar.update(task, completed=sum(chain.finished_draws for chain in chains))

        running = nutpie.sample(
            compiled,
            **vars(settings),
            adaptation="low_rank" if compiled.n_dim <= LOW_RANK_LIMIT else "diag",
            save_warmup=False,
            progress_bar=False,
            progress_callback=advance if show else None,
            blocking=False,  # when blocking, nutpie answers Ctrl-C with a partial trace
        )
        try:
            trace = running.wait()
        except KeyboardInterrupt:
            running.cancel()
            raise
        bar.update(task, completed=total)
    posterior, stats = trace["posterior"].to_dataset(), trace["sample_stats"].to_dataset()
    if extended is None:
        return layout.raw(posterior["free"].values)[0], stats, xr.Dataset()
    shape = (settings.chains, settings.draws)
    raw = np.tile(layout.parameters.fixed_raw(), (*shape, 1))
    for name, at in layout.positions.items():
        raw[..., at] = posterior[name].values.reshape(*shape, -1)
    ours = {*layout.positions, *layout.parameters.values(raw[0, 0])}
    return (
        raw,
        stats,
        posterior[[n for n in posterior if n in extended.named_vars and n not in ours]],
    )

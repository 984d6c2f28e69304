"""Run nutpie's NUTS, on our own compiled density or on a PyMC model."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import nutpie
import xarray as xr
from nutpie.compiled_pyfunc import from_pyfunc
from nutpie.sample import CompiledModel

from ..data.arrays import Floats
from ..data.errors import InputError, is_number, whole_number
from ..data.summary import progress_bar, waiting
from ..survey.survey import Survey
from .compiled import CDensity, Density, identity
from .laplace import LogDensity, Start, high_peaks, near_peaks
from .layout import Layout
from .reparametrising import Coordinates, Reparametrised, decouple, straighten
from .variables import DRAWS, standard_name

if TYPE_CHECKING:  # PyMC is slow to import, and an ordinary fit does not need it
    import pymc as pm

# Correlations between a few parameters are worth learning. For many, that costs more than it saves.
LOW_RANK_LIMIT = 40
# Fields that are private to nutpie. If they move, a changed model is sampled in its own variables.
_NUTPIES_OWN = (
    *("compiled_logp_func", "user_data", "shared_data"),
    *("initial_point_func", "expand_func", "shape_info"),
)


@dataclass(frozen=True)
class SamplerSettings:
    """The arguments of `Model.fit`."""

    draws: int
    tune: int
    chains: int
    seed: int
    target_accept: float
    cores: int | None

    def to_record(self) -> dict[str, float]:
        """Those that the draws depend on."""
        return {name: value for name, value in vars(self).items() if name != "cores"}


def checked_settings(
    draws: object, tune: object, chains: object, seed: object, target_accept: float, cores: object
) -> SamplerSettings:
    """Settings from a user's arguments. Without a seed, one is chosen."""
    if not is_number(target_accept) or not 0 < target_accept < 1:
        raise InputError(f"target_accept: {target_accept!r} is not between 0 and 1. Try 0.95.")
    if seed is None:
        seed = int(np.random.default_rng().integers(2**31))
    return SamplerSettings(
        draws=whole_number("draws", draws, 10, 10**7),
        tune=whole_number("tune", tune, 20, 10**7),
        chains=whole_number("chains", chains, 1, 1000),
        seed=whole_number("seed", seed, 0, 2**63 - 1),
        target_accept=float(target_accept),
        cores=None if cores is None else whole_number("cores", cores, 1),
    )


def sample_layout(
    layout: Layout, settings: SamplerSettings, show: bool, follow_ridge: bool = True
) -> tuple[Floats, xr.Dataset]:
    """Unconstrained points by (chain, draw, entry), and the sampler's statistics."""
    density, size = Density(layout), len(layout.order)
    centre, reach = layout.start()

    def start(seed: int | None) -> Floats:
        return centre + reach * np.random.default_rng(seed).uniform(-1, 1, size)

    with waiting("preparing to sample", show):
        _check_density(density, layout, start)
        moved, first_point = _easier(layout, density, start, follow_ridge)
    return _sample_density(moved, first_point, settings, show)


def _easier(
    layout: Layout, density: CDensity, start: Start, follow_ridge: bool
) -> tuple[CDensity, Start]:
    """The density in the variables that the sampler moves, and where the chains start in those."""
    moved = decouple(layout, density) or density
    if not any(block.parameter.entries for block in layout.parameters.blocks.values()):
        return moved, start
    peaks = high_peaks(moved, start)
    near_a_peak = near_peaks(peaks, start, layout.start()[0])
    if not follow_ridge or (straight := straighten(layout, moved, peaks[0])) is None:
        return moved, near_a_peak
    return straight, lambda seed: straight.inverse(near_a_peak(seed))


def sample_graph(
    model: "pm.Model", survey: Survey, settings: SamplerSettings, show: bool
) -> xr.DataTree:
    """The trace of a PyMC model that holds `survey`, with the same change of variables."""
    compiled = nutpie.compile_pymc_model(model)
    try:
        decoupled = _decoupled_graph(compiled, model, survey)
        if decoupled is None:
            return _run(compiled, settings, show)
        points, stats = _sample_density(decoupled, compiled.initial_point_func, settings, show)
    except RuntimeError as error:
        if "initialization" not in str(error).lower():
            raise
        raise InputError(
            "pymc_model: its density is not finite at the initial values, so sampling cannot "
            "start. model.pymc_model.debug() shows which term is at fault. Mend it, or give "
            "initial values within the priors' ranges."
        ) from error
    posterior = _expanded(compiled, points)
    return xr.DataTree.from_dict({"posterior": posterior, "sample_stats": stats})


def _sample_density(
    density: CDensity, start: Start, settings: SamplerSettings, show: bool
) -> tuple[Floats, xr.Dataset]:
    trace = _run(_as_fast_function(density, start, density.size), settings, show)
    points = np.apply_along_axis(density.to_layout, 2, np.asarray(trace["posterior"]["free"]))
    return points, trace["sample_stats"].to_dataset()


def _decoupled_graph(compiled: Any, model: "pm.Model", survey: Survey) -> Reparametrised | None:
    """The change of variables around the C function that nutpie made of a PyMC model."""
    parameters = survey.parameters
    effects = [effect for effect in parameters.effects if parameters.is_free(effect.sd or "")]
    if not effects or not all(hasattr(compiled, name) for name in _NUTPIES_OWN):
        return None
    initial, first, size = model.initial_point(0), {}, 0
    for value in model.value_vars:  # nutpie's point holds them in this order
        first[model.values_to_rvs[value].name] = size
        size += initial[value.name].size
    start = np.concatenate([initial[value.name].ravel() for value in model.value_vars])

    layout = Layout(parameters, survey.sampled_likelihood)
    own = Coordinates.of(layout)
    place: dict[str, int] = {}
    for effect in effects:
        deviation, standard = str(effect.sd), standard_name(effect)
        if deviation in first and standard in first:
            place |= {deviation: first[deviation], effect.name: first[standard]}
            start[first[deviation]] = own.start[own.place[deviation]]
    shared = list(compiled.shared_data.values())
    density = CDensity(compiled.compiled_logp_func, shared, size, compiled.user_data)
    return decouple(layout, density, Coordinates(place, start, np.full(size, 0.5)))


def _expanded(compiled: Any, points: Floats) -> xr.Dataset:
    """A PyMC model's variables at unconstrained points by (chain, draw, entry)."""
    joined = np.apply_along_axis(lambda x: np.copy(compiled.expand_func(x.copy())[0]), 2, points)
    variables = {}
    for name, span, shape in zip(*compiled.shape_info, strict=True):
        named = compiled.dims.get(name) or [None] * len(shape)
        dims = [dim or f"{name}_dim_{axis}" for axis, dim in enumerate(named)]
        variables[name] = (*DRAWS, *dims), joined[..., span].reshape(*points.shape[:2], *shape)
    draws = xr.Dataset(variables)
    labels = {dim: compiled.coords.get(dim, range(size)) for dim, size in draws.sizes.items()}
    return draws.assign_coords(labels)


def _as_fast_function(density: CDensity, start: Start, size: int) -> CompiledModel:
    try:
        return _as_c_function(density, start, size)
    except (ImportError, TypeError, AttributeError):
        return _as_python_function(density, start, size)


def _check_density(density: Density, layout: Layout, start: Start) -> None:
    """The chains must be able to start, and compiled code must agree with its graph and SciPy."""
    for seed in range(50):
        point = start(seed)
        expected = layout.log_density(point)
        if np.isfinite(expected):
            break
    else:
        raise InputError(
            "priors: the data are impossible at the middle of the priors, so sampling cannot "
            "start. Check the fixed values, and that the priors are in the units of the data."
        )
    layout.likelihood.check_compiled(layout.parameters.theta_of_raw(layout.raw(point)[0]))
    compiled = density(point)[0]
    if not abs(compiled - expected) <= 1e-7 * (1 + abs(expected)):
        raise RuntimeError(
            f"The compiled log density is {compiled}, but should be {expected}. Please report this."
        )


def _as_c_function(density: CDensity, start: Start, size: int) -> CompiledModel:
    """The fast route, through a class that is private to nutpie and may change."""
    from nutpie.compile_pymc import CompiledPyMCModel

    compiled = CompiledPyMCModel(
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
    compiled._make_model(np.zeros(size))  # if its fields have changed in meaning, fail here
    return compiled


def _as_python_function(density: LogDensity, start: Start, size: int) -> CompiledModel:
    """nutpie's public route. The draws are the same, but each gradient passes through Python."""

    def expand(point: Floats) -> dict[str, Floats]:
        return {"free": np.array(point)}

    return from_pyfunc(
        size,
        make_logp_fn=lambda: density,
        make_expand_fn=lambda *seeds_and_chain: expand,
        expanded_dtypes=[np.dtype("float64")],
        expanded_shapes=[(size,)],
        expanded_names=["free"],
        make_initial_point_fn=start,
    )


def _run(compiled: CompiledModel, settings: SamplerSettings, show: bool) -> xr.DataTree:
    with progress_bar(show) as bar:
        total = settings.chains * (settings.tune + settings.draws)
        task = bar.add_task("Sampling", total=total)

        def advance(chains: "list[nutpie.ChainProgress]") -> None:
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
    return trace

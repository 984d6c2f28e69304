"""The interface that every design's model shares."""

import html
import warnings
from collections.abc import Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr

from ..data.errors import InputError, SurveyWarning, is_number, whole_number
from ..inference.layout import Layout
from ..inference.mle import MLE, Problem, jacobian
from ..parameters.blocks import LINKS
from ..parameters.vector import Values
from .design import Design

if TYPE_CHECKING:
    import pymc as pm

    from ..workflow.checks import Check
    from .fit import Fit

POPULATION = ("n_covered", "group_density")


def above(module: str) -> Any:
    """A module of the workflow. It imports this one, so it is fetched only when it is used."""
    return import_module(f"bayes_distance.{module}")


def generator(seed: Any) -> np.random.Generator:
    """A random generator from a user's seed."""
    if seed is not None and not isinstance(seed, np.random.Generator):
        seed = whole_number("seed", seed, 0)
    return np.random.default_rng(seed)


def as_dataset(design: Design, variables: Values, leading: tuple[str, ...] = ()) -> xr.Dataset:
    """Label arrays with the design's dimensions."""
    dims, coords = design.dims()
    dataset = xr.Dataset({n: ((*leading, *dims.get(n, ())), a) for n, a in variables.items()})
    return dataset.assign_coords(
        {
            dim: np.arange(size) if dim in leading else np.array(coords[str(dim)], dtype=object)
            for dim, size in dataset.sizes.items()
        }
    )


class Model:
    """A survey, its likelihood and its priors. Build one with `MRDS`, `LCE`, `MMPP` or `CueHazard`.

    Examples
    --------
    >>> import bayes_distance as bd
    >>> isinstance(bd.example("mrds"), bd.Model)
    True
    """

    _design_class: ClassVar[type[Design]]
    _tables: ClassVar[tuple[str, ...]] = ("data", "effort")  # the arguments that may be paths
    _design: Design
    _graph: "tuple[pm.Model, int] | None" = None

    def _build(self, arguments: dict[str, Any]) -> None:
        """Make the design from a constructor's `locals()`."""
        self._design = self._design_class({k: v for k, v in arguments.items() if k != "self"})
        for caution in self._design.cautions:
            warnings.warn(caution, SurveyWarning, stacklevel=3)

    @classmethod
    def _from_arguments(cls, arguments: Mapping[str, Any], priors: Any = None) -> Self:
        """Rebuild a model without repeating its warnings, and with its saved priors if given."""
        model = cls.__new__(cls)
        model._design = cls._design_class(arguments)
        if priors is not None:
            model._design.parameters.restore(priors)
        return model

    def __reduce__(self) -> tuple[Any, ...]:
        return self._from_arguments, (self._design.arguments, self._design.parameters.to_record())

    @property
    def pymc_model(self) -> "pm.Model":
        """The plain PyMC model. What you add to it is sampled by `fit` too.

        Examples
        --------
        >>> import bayes_distance as bd
        >>> bd.example("mrds").pymc_model.named_vars_to_dims["detection_coef"]
        ('detection_term',)
        """
        if self._graph is None:
            from ..inference.graph import build_model

            model = build_model(Layout(self._design.parameters, self._design.sampled_likelihood))[0]
            self._graph = model, len(model.named_vars)
        return self._graph[0]

    def _extended(self) -> "pm.Model | None":
        """The PyMC model, if the user has added to it."""
        if self._graph is None or len(self._graph[0].named_vars) == self._graph[1]:
            return None
        return self._graph[0]

    def _values(self, given: Any, rng: Any = None) -> Values:
        """Checked parameter values. A Dataset, such as `mle().estimates`, may hold other things."""
        ignored = POPULATION if rng is not None else ()
        if isinstance(given, xr.Dataset):
            given = {str(name): array.values for name, array in given.items()}
            return self._design.parameters.checked(given, list(given), rng)
        return self._design.parameters.checked(given, ignored, rng)

    def evaluate(self, values: Mapping[str, Any] | None = None) -> xr.Dataset:
        """The pointwise `log_likelihood` and the derived quantities at given parameter values.

        Fixed parameters may be left out, and any parameter may be given.

        Examples
        --------
        >>> import bayes_distance as bd
        >>> model = bd.example("mrds", formulas={"detection": "~ distance"}, independence="full")
        >>> float(model.evaluate({"detection_coef": [0, 0]})["p_detect"].round(6))
        0.75
        """
        theta = self._design.parameters.theta(self._values(values))
        derived = self._design.derive(theta[None], None)
        return as_dataset(self._design, {name: array[0] for name, array in derived.items()})

    def mle(self) -> MLE:
        """Maximise the likelihood. Priors are ignored, but their ranges and fixed values are kept.

        Examples
        --------
        >>> import bayes_distance as bd
        >>> bd.example("lce", priors={"dive_cycle": 110}).mle().converged
        True
        """
        design = self._design
        parameters = design.parameters
        problem = Problem(parameters, design.likelihood)
        x, covariance, converged, message = problem.solve()

        def estimates(x: np.ndarray) -> Values:
            theta = problem.theta(x)
            values = {n: a[0] for n, a in design.derive(theta[None], None).items()}
            for name, block in parameters.blocks.items():
                own = theta[parameters.slices[name]]
                natural = LINKS[block.parameter.link][1]
                values[block.variable] = own if block.formula else natural(own[0])
            return values

        best = estimates(x)
        names = [block.variable for block in parameters.blocks.values()]
        names += [name for name in ("esw", "g0", "p_detect") if name in best]

        def flat(x: np.ndarray) -> np.ndarray:
            values = estimates(x)
            return np.concatenate([np.ravel(values[name]) for name in names])

        with np.errstate(all="ignore"):
            slopes = jacobian(flat, x, np.eye(len(x)), 1e-5)
            errors = np.sqrt(np.einsum("ij,jk,ik->i", slopes, covariance, slopes))
        parts = np.split(errors, np.cumsum([best[name].size for name in names])[:-1])
        by_name = {n: part.reshape(best[n].shape) for n, part in zip(names, parts, strict=True)}
        total = float(best["log_likelihood"].sum())
        if not converged:
            warnings.warn(f"mle: {message}", SurveyWarning, stacklevel=2)
        datasets = as_dataset(design, best), as_dataset(design, by_name)
        return MLE(*datasets, total, 2 * len(x) - 2 * total, converged, message)

    def simulate(
        self, values: Mapping[str, Any] | None = None, seed: int | None = None
    ) -> pd.DataFrame:
        """A new survey of this design, as a table that the constructor reads.

        Besides the parameters, `values` may hold the true `n_covered` or `group_density`. With
        neither, there are as many groups as this survey implies at these values. Covariates and
        group sizes are drawn from the survey's own, weighted to stand for the population. Random
        intercepts that are not given are drawn afresh. From a Dataset, such as `mle().estimates`,
        only the parameters are taken.

        Examples
        --------
        >>> import bayes_distance as bd
        >>> model = bd.example("mrds", independence="full")
        >>> survey = model.simulate({"detection_coef": [2, 0, -0.005, 0], "n_covered": 50}, seed=1)
        >>> bool(survey["object"].max() <= 50)
        True
        """
        rng = generator(seed)
        checked = self._values(values, rng)
        given = {} if values is None or isinstance(values, xr.Dataset) else values
        population = {n: given[n] for n in POPULATION if n in given and n not in checked}
        for name, value in population.items():
            if not is_number(value) or value < 0 or len(population) > 1:
                raise InputError(
                    f"values['{name}']: give either n_covered or group_density, as a number that "
                    "is not negative."
                )
        return self._design.simulate(self._design.parameters.theta(checked), rng, population)

    def fit(
        self,
        draws: int = 1000,
        *,
        chains: int = 4,
        seed: int | None = None,
        progressbar: bool = True,
        tune: int = 600,
        target_accept: float = 0.85,
        cores: int | None = None,
    ) -> "Fit":
        """Sample the posterior with NUTS. A fit that has not converged warns.

        Parameters
        ----------
        draws, chains, tune : int
            Draws kept from each chain, the number of chains, and warm-up draws for each.
        seed : int, optional
            The same seed gives the same draws. Without one, a seed is chosen and recorded.
        progressbar : bool
        target_accept : float
            Raise it towards 1 to cure divergences, at the price of time.
        cores : int, optional
            How many chains run at once. By default, as many as the machine allows.

        Examples
        --------
        >>> import bayes_distance as bd
        >>> bd.example("mrds").fit(seed=1, progressbar=False).converged
        True
        """
        from ..inference.sampler import Settings
        from .inference import fit_model

        if not is_number(target_accept) or not 0 < target_accept < 1:
            raise InputError(f"target_accept: {target_accept!r} is not between 0 and 1. Try 0.95.")
        seed = int(np.random.default_rng().integers(2**31)) if seed is None else seed
        settings = Settings(
            whole_number("draws", draws, 10, 10**7),
            whole_number("tune", tune, 20, 10**7),
            whole_number("chains", chains, 1, 1000),
            whole_number("seed", seed, 0, 2**63 - 1),
            float(target_accept),
            None if cores is None else whole_number("cores", cores, 1),
        )
        fit = fit_model(self, settings, progressbar)
        for caution in fit.warnings:
            warnings.warn(caution, SurveyWarning, stacklevel=2)
        return fit

    def prior_check(self, draws: int = 200, seed: int | None = 0) -> "Check":
        """Simulate surveys from the priors, and show what they imply for `g0` and `esw`.

        Examples
        --------
        >>> import bayes_distance as bd
        >>> list(bd.example("mrds").prior_check(draws=20).implied.index)
        ['g0', 'esw', 'p_detect']
        """
        return above("workflow.checks").prior_check(self, draws, seed)

    def __repr__(self) -> str:
        design = self._design
        blocks = design.parameters.blocks
        lines = [f"{type(self).__name__}: {design.describe()}", *design.summary_lines()]
        formulas = [
            f"  {n} {b.formula.text} ({b.parameter.link} link)"
            for n, b in blocks.items()
            if b.formula
        ]
        priors = [f"  {name}: {text}" for b in blocks.values() for name, text in b.describe()]
        sections = {
            "Formulas": formulas,
            "Priors": priors,
            "Notes": [f"  {note}" for note in design.notes],
            "Warnings": [f"  {caution}" for caution in design.cautions],
        }
        for heading, body in sections.items():
            lines += [f"{heading}:", *body] if body else []
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        head, _, rest = html.escape(repr(self)).partition("\n")
        return f"<p><b>{head}</b></p><pre style='white-space: pre-wrap'>{rest}</pre>"

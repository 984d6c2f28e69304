"""The interface that every design's model shares."""

import html
import inspect
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self

import pandas as pd
import xarray as xr

from ..abundance.multipliers import require_means
from ..abundance.review import small_probability_warnings
from ..builder import build_survey, refuse_unknown, signature_of, specify
from ..data.arrays import Seed, generator
from ..data.summary import waiting
from ..inference.draws import Draws
from ..inference.fitting import fit_survey
from ..inference.mle import MLE, evaluate, maximise, mle_warnings
from ..inference.sampler import checked_settings
from ..inference.variables import as_dataset
from ..parameters.priors import plain_copy
from ..survey.design import Design
from ..survey.survey import Survey, overview_of
from ..workflow.checks import Check, prior_check
from ..workflow.values import GivenValues, checked_values, simulate_survey
from .fit import Fit
from .plotting import warn_of

# PyMC takes seconds to import, so the methods that need it import their modules when called.
if TYPE_CHECKING:
    import pymc as pm
    from pytensor.tensor.variable import TensorVariable

    from ..inference.changes import OwnGraph


class Model:
    """A survey, its likelihood and its priors. Build one with a design's class, such as `MRDS`.

    Examples
    --------
    >>> import bayes_distance as bd
    >>> isinstance(bd.example("mrds"), bd.Model)
    True
    """

    _design: ClassVar[type[Design[Any]]]
    __signature__: ClassVar[inspect.Signature]
    _fit_class: ClassVar[type[Fit]] = Fit
    _graph: "OwnGraph | None" = None
    _warned: Sequence[str] = ()  # what building it warned of, which a fit lists but does not raise
    _lost_changes = False  # whether it is from a saved fit whose PyMC model had been changed

    def __init_subclass__(cls) -> None:
        if hasattr(cls, "_design"):
            cls.__signature__ = signature_of(cls._design)

    def __init__(self, *first: Any, **named: Any) -> None:
        design = self._design
        refuse_unknown(design, named, design.label)
        given = self.__signature__.bind(*first, **named).arguments
        plain = {name: plain_copy(value, name) for name, value in given.items()}
        self._survey = build_survey(design, specify(design, plain, design.label))
        warn_of(self._survey.data_summary.warnings)
        self._warned = self._survey.data_summary.warnings

    @classmethod
    def _of(cls, survey: Survey, lost_changes: bool = False) -> Self:
        """The model of a survey that is already built, and whose warnings were already given."""
        model = cls.__new__(cls)
        model._survey, model._lost_changes = survey, lost_changes
        return model

    def _changed_graph(self) -> "pm.Model | None":
        """The PyMC model, if the user has changed it."""
        return self._graph.model if self._graph and self._graph.is_changed() else None

    def _unchanged_survey(self, method: str) -> Survey:
        """The survey, for a `method` that does not run through the PyMC model."""
        if self._lost_changes or self._changed_graph() is not None:
            ignored = (
                f"{method}: the PyMC model was changed, but this uses the survey's own likelihood "
                "and priors alone. To include the changes, make them to `pymc_model` and use fit "
                "or PyMC's own functions."
            )
            warn_of([ignored], stacklevel=4)
        return self._survey

    @property
    def pymc_model(self) -> "pm.Model":
        """A PyMC model that holds `build()` alone. `fit` samples it as you leave it.

        Examples
        --------
        >>> import bayes_distance as bd
        >>> bd.example("mrds").pymc_model.named_vars_to_dims["detection_coef"]
        ('detection_term',)
        """
        from ..inference.changes import OwnGraph

        if self._graph is None:
            self._graph = OwnGraph.of(self._survey)
        return self._graph.model

    def build(
        self, name: str | None = None, values: Mapping[str, object] | None = None
    ) -> "dict[str, TensorVariable]":
        """Add the survey to the current `pm.Model`, and return its tensors by name.

        Parameters
        ----------
        name : str, optional
            Its variables and their dimensions are put under `name::`.
        values : dict, optional
            As for `evaluate`, but any may be left out, and any may be a tensor. They replace
            those parameters' priors. A dict by label replaces some of a vector's coefficients.
            Multipliers may be given too, as in `{"multiplier_decay": tensor}`.

        Returns
        -------
        dict
            The parameters, the multipliers, and `esw`, `g0` and `p_detect`. Reading a total, such
            as `["abundance"]`, `["density"]` or `["abundance_stratum"]`, adds it to the model
            with its sampling error. All have exact gradients.

        Examples
        --------
        >>> import bayes_distance as bd, pymc as pm
        >>> with pm.Model() as joint:
        ...     movement = pm.LogNormal("movement", -5, 1)
        ...     porpoises = bd.example("lce").build("y2024", {"movement": movement})
        >>> porpoises["esw"].name
        'y2024::esw'
        """
        from ..inference.pymc_model import build

        return build(self._unchanged_survey("build"), name, values)

    def fit_from(self, trace: xr.DataTree, name: str | None = None) -> Fit:
        """A `Fit` from the draws of any PyMC model that holds this survey's `build(name)`.

        Examples
        --------
        >>> fit.model.fit_from(fit.idata).abundance().index.equals(fit.abundance().index)
        True
        """
        from ..inference.traces import fit_foreign

        return self._as_fit(fit_foreign(self._survey, trace, name))

    def _as_fit(self, draws: Draws) -> Fit:
        fit = self._fit_class(self, draws.idata)
        warn_of([each for each in fit.warnings if each not in self._warned], stacklevel=4)
        return fit

    def evaluate(self, values: GivenValues = None) -> xr.Dataset:
        """The pointwise `log_likelihood` and the derived quantities at given parameter values.

        Fixed parameters may be left out, and any parameter may be given.

        Examples
        --------
        >>> import bayes_distance as bd
        >>> model = bd.example("mrds", formulas={"detection": "~ distance"}, independence="full")
        >>> float(model.evaluate({"detection_coef": [0, 0]})["p_detect"].round(6))
        0.75
        """
        survey = self._survey
        require_means(survey.estimator.tally.multipliers.priors, "evaluate")
        theta = survey.parameters.theta(checked_values(survey.parameters, values))
        warn_of(f"{fault} So the results are not valid." for fault in survey.curve_faults(theta))
        warn_of(survey.curve_steps(theta))
        return as_dataset(survey, evaluate(survey, theta))

    def mle(self, *, progressbar: bool = True) -> MLE:
        """Maximise the likelihood. Priors are ignored, but their ranges and fixed values are kept.

        The flexible key is the exception: the prior on its shape is kept as a penalty. With
        `progressbar`, a long wait is shown.

        Examples
        --------
        >>> import bayes_distance as bd
        >>> bd.example("lce", priors={"dive_cycle": 110}).mle().converged
        True
        """
        require_means(self._survey.estimator.tally.multipliers.priors, "mle")
        with waiting("maximising the likelihood", progressbar):
            result = maximise(self._unchanged_survey("mle"))
            warnings = mle_warnings(result)
            if result.converged and result._details is not None:
                warnings += self._survey.design.quadrature_warnings(result._details.theta[None])
        warn_of(warnings)
        warn_of(small_probability_warnings(result.estimates["p_detect"].values))
        return result

    def simulate(self, values: GivenValues = None, seed: Seed = None) -> pd.DataFrame:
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
        return simulate_survey(self._survey, values, generator(seed))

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
    ) -> Fit:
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
        settings = checked_settings(draws, tune, chains, seed, target_accept, cores)
        changed = self._changed_graph()
        if changed is None:
            return self._as_fit(fit_survey(self._unchanged_survey("fit"), settings, progressbar))
        from ..inference.traces import fit_changed

        assert self._graph is not None
        fit = self._as_fit(fit_changed(self._survey, changed, settings, progressbar))
        fit._sampled_graph = self._graph.as_it_stands()
        return fit

    def prior_check(self, draws: int = 200, seed: Seed = 0) -> Check:
        """Simulate surveys from the priors, and show what they imply for `g0` and `esw`.

        Examples
        --------
        >>> import bayes_distance as bd
        >>> list(bd.example("mrds").prior_check(draws=20).implied.index)
        ['g0', 'esw', 'p_detect']
        """
        return prior_check(self._unchanged_survey("prior_check"), draws, generator(seed))

    def __repr__(self) -> str:
        return overview_of(self._survey).text()

    def _repr_html_(self) -> str:
        head, _, rest = html.escape(repr(self)).partition("\n")
        return f"<p><b>{head}</b></p><pre style='white-space: pre-wrap'>{rest}</pre>"

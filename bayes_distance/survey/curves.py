"""Keep a curve valid: check that it is, and restrict its parameters so that it stays so."""

import itertools
from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from ..backend.kernel_op import Tensor, Tensors
from ..data.arrays import Floats
from ..data.errors import InputError
from ..parameters.curves import CurveAt, Shape, first_fault
from ..parameters.predictors import patterns
from ..parameters.vector import Parameters
from .expression import LOG_LIKELIHOOD, Array, Expression, Graph
from .likelihood import Likelihood

# Check that a user's or an adjusted curve is valid: under the priors, and wherever it is used.

_MOST_ROWS = 50
_PRIOR_DRAWS, _POSTERIOR_DRAWS = 30, 100
_MOST_RISE = 0.01  # the curves of R's Distance rise by up to about this between its grid's points
# A step is a change of this share of the curve's height, while a distance grows by 0.2%.
_STEP = 0.05
_SWEEP = np.geomspace(0.002, 1, 3100)  # as shares of the farthest position
_HELD = (0.02, 0.2)  # likewise, for the other position of a hazard
_VALUE = "the curve"  # no parameter has a space in its name


class _Values(NamedTuple):
    curve: CurveAt
    positions: tuple[Array, ...]

    def tensors(self) -> Tensors:
        return {_VALUE: self.curve(*self.positions), **self.curve.natural(1)}


class CurveCheck:
    """A curve at the covariates in `frame` and at `positions`, which are vectors by name.

    It must lie between 0 and `most`. If it `falls`, it also must not rise along the positions.
    """

    def __init__(
        self,
        shape: Shape,
        parameters: Parameters,
        frame: pd.DataFrame,
        positions: Mapping[str, Floats],
        most: float = 1.0,
        *,
        falls: bool = False,
    ) -> None:
        kinds = patterns(frame)[0]
        kinds = kinds.iloc[np.unique(np.linspace(0, len(kinds) - 1, _MOST_ROWS).astype(int))]
        self._shape, self._parameters, self._most = shape, parameters, most
        self._falls, self._kinds = falls, kinds
        self._remedy = "Correct the formula, or narrow the priors' ranges."
        if falls:
            self._remedy = "Use fewer terms, or key='flexible'."
        self._positions = {name: np.tile(each, (len(kinds), 1)) for name, each in positions.items()}
        self._values = Expression(
            _Values(shape.at(parameters, kinds), (*self._positions.values(),))
        )

    def fault(self, theta: Floats) -> str | None:
        """Where the curve is invalid at these parameters, if it is."""
        values = self._values(theta)
        curve = values.pop(_VALUE)
        if self._falls:
            found = self._worst_rise(curve)
        else:
            found = first_fault(curve, self._positions, self._most)
        if found is None:
            return None
        (row, _), words = found
        given = ", ".join(f"{name} = {value[row]:.4g}" for name, value in values.items())
        return f"{self._shape.where} {words}{f' (with {given})' if given else ''}."

    def _worst_rise(self, curve: Floats) -> tuple[tuple[int, ...], str] | None:
        """As `first_fault`. A negative curve would have to rise to reach zero."""
        if found := first_fault(np.where(curve > -_MOST_RISE / 10, 0, curve), self._positions):
            return found
        lowest = np.minimum.accumulate(curve, axis=1)
        at = np.unravel_index(np.argmax(curve - lowest), curve.shape)
        if curve[at] - lowest[at] <= _MOST_RISE:
            return None
        place = ", ".join(f"{name} = {each[at]:.4g}" for name, each in self._positions.items())
        words = f"rises from {lowest[at]:.3g} to {curve[at]:.3g} at {place}, but must not rise"
        return tuple(map(int, at)), words

    @cached_property
    def _sweeps(self) -> tuple[dict[str, Floats], Expression]:
        """Fine sweeps along each position in turn, by (row, sweep, node), and the curve on them."""
        kinds = self._kinds.iloc[[0, -1]]
        sweeps = {}
        for name, each in self._positions.items():
            shares = [
                _SWEEP if swept == name else np.full(len(_SWEEP), held)
                for swept, held in itertools.product(self._positions, _HELD)
            ]
            sweeps[name] = np.tile(each.max() * np.array(shares), (len(kinds), 1, 1))
        curve = self._shape.at(self._parameters, kinds)
        return sweeps, Expression(_Values(curve, (*sweeps.values(),)))

    def step_warnings(self, theta: Floats) -> list[str]:
        """A warning if the curve has a step, which the fixed nodes of an integral cannot locate."""
        sweeps, expression = self._sweeps
        curve = expression(theta)[_VALUE]
        change = np.abs(np.diff(curve))
        if not change.max() > _STEP * curve.max():
            return []
        at = np.unravel_index(change.argmax(), change.shape)
        place = ", ".join(f"{name} = {each[at]:.3g}" for name, each in sweeps.items())
        return [
            f"{self._shape.where} has a step of {change[at]:.2g} at {place}. Its integrals may "
            "then be out by several percent, and so may abundance. Spread the step over at least "
            "2% of that distance, as with pt.sigmoid in place of pt.where."
        ]

    def require_valid_under_priors(self) -> None:
        """Refuse a curve that leaves its range in the body of the priors."""
        parameters, rng = self._parameters, np.random.default_rng(0)
        raw = np.tile(parameters.median_raw(), (_PRIOR_DRAWS, 1))
        for at, prior in parameters.priors.items():
            raw[1:, at] = prior.quantile(rng.uniform(0.05, 0.95, _PRIOR_DRAWS - 1))
        for theta in parameters.theta_of_raw(raw):
            if fault := self.fault(theta):
                raise InputError(f"{fault} {self._remedy}")

    def warnings(self, thetas: Floats) -> list[str]:
        """A warning if it is invalid in some of the posterior's draws, or else has a step."""
        some = thetas[:: max(len(thetas) // _POSTERIOR_DRAWS, 1)]
        faults = [fault for fault in map(self.fault, some) if fault]
        if not faults:
            return self.step_warnings(np.median(thetas, axis=0))
        return [
            f"{faults[0]} That is so in {len(faults) / len(some):.0%} of the draws, so abundance "
            f"is not valid. {self._remedy}"
        ]


# A limit on several parameters at once, such as those that keep an adjusted curve from rising.
#
# A graph (see `expression.py`) gives `MARGINS`: distances to the edges of the allowed region, in
# prior standard deviations, which are negative outside it. `mle` takes them as constraints. For the
# sampler, a hard edge would cause divergences, so the prior tapers to nothing just inside the edge.

MARGINS = "margins"
# The taper's scale, times the root of the number of sightings. That makes it about a fortieth of a
# posterior standard deviation.
_TAPER = 0.03
_DEPTH = 4.0  # how many of those scales inside the edge the prior is halved


class _Taper(NamedTuple):
    margins: Graph
    scale: Array

    def tensors(self) -> Tensors:
        nearest = self.margins.tensors()[MARGINS].min()
        return {LOG_LIKELIHOOD: -pt.softplus(_DEPTH - nearest / self.scale)}


class _Tapered(NamedTuple):
    likelihood: Graph
    taper: _Taper

    def tensors(self) -> Tensors:
        return {LOG_LIKELIHOOD: sum(part.tensors()[LOG_LIKELIHOOD].sum() for part in self)}


class Restriction:
    """The margins that `fit` keeps to, and those that `mle` does."""

    def __init__(self, in_fit: Graph, in_mle: Graph, sightings: float) -> None:
        self._sightings = sightings
        self._in_fit, self._in_mle = Expression(in_fit), Expression(in_mle)
        self._taper = _Taper(in_fit, _TAPER / sightings**0.5)

    def overdispersed(self, factor: float) -> "Restriction":
        """The same for sightings that say that much less, and so leave a wider posterior."""
        return Restriction(self._in_fit.graph, self._in_mle.graph, self._sightings / factor)

    def allows(self, theta: Floats) -> bool:
        """Whether the prior has any weight here."""
        return bool((self._in_fit(theta)[MARGINS] >= 0).all())

    def constraints(self, theta: Floats) -> Floats:
        """What `mle` must keep from being negative."""
        return self._in_mle(theta)[MARGINS]

    def log_taper(self, theta: Tensor) -> Tensor:
        """The log of the factor on the prior, for a PyMC model."""
        return Expression(self._taper).tensors(theta)[LOG_LIKELIHOOD]

    def tapering(self, likelihood: Likelihood) -> Likelihood:
        """The likelihood times that factor, for the sampler."""
        both = _Tapered(likelihood.expression.graph, self._taper)
        return Likelihood(both)

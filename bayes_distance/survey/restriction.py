"""A limit on several parameters at once, such as those that keep an adjusted curve from rising.

A record (see `expression.py`) gives `MARGINS`: distances to the edges of the allowed region, in
prior standard deviations, which are negative outside it. `mle` takes them as constraints. For the
sampler, a hard edge would cause divergences, so the prior tapers to nothing just inside the edge.
"""

from typing import NamedTuple

from ..data.arrays import Floats
from ..ops.tensors import Tensor, Tensors, pt
from .expression import LOG_LIKELIHOOD, Array, Expression, Record
from .likelihood import Likelihood

MARGINS = "margins"
# The taper's scale, times the root of the number of sightings. That makes it about a fortieth of a
# posterior standard deviation.
_TAPER = 0.03
_DEPTH = 4.0  # how many of those scales inside the edge the prior is halved


class _Taper(NamedTuple):
    margins: Record
    scale: Array

    def tensors(self) -> Tensors:
        nearest = self.margins.tensors()[MARGINS].min()
        return {LOG_LIKELIHOOD: -pt.softplus(_DEPTH - nearest / self.scale)}


class _Tapered(NamedTuple):
    likelihood: Record
    taper: _Taper

    def tensors(self) -> Tensors:
        return {LOG_LIKELIHOOD: sum(part.tensors()[LOG_LIKELIHOOD].sum() for part in self)}


class Restriction:
    """The margins that `fit` keeps to, and those that `mle` does."""

    def __init__(self, in_fit: Record, in_mle: Record, sightings: int) -> None:
        self._in_fit, self._in_mle = Expression(in_fit), Expression(in_mle)
        self._taper = _Taper(in_fit, _TAPER / sightings**0.5)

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
        assert likelihood.expression is not None
        both = Expression(_Tapered(likelihood.expression().record, self._taper))
        return Likelihood.of(both, [*likelihood.companions, self._in_fit])

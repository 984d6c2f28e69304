"""A change of variables under which random effects are easier to sample."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..backend.cache import stamp_of
from ..backend.density import (
    INFORMATION,
    PULL,
    SHIFT,
    SPAN_SD,
    to_parameters,
    to_plain,
    to_plain_back,
)
from ..backend.kernel_op import call_address, from_source, unpacking
from ..data.arrays import Floats
from ..survey.likelihood import kernel_data
from .compiled import SIGNATURE, Arrays, CDensity
from .laplace import peak
from .layout import Layout

# A model's C function inside that change of variables, as another C function.
#
# It calls the model's by address, so it is compiled once for every design. No gradient passes
# through Python, and chains run side by side.

# The model's point is handed over in nutpie's own array for the gradient, which outlives the call.
_SOURCE = """\
def function(size, x, gradient, value, table):
    point, out = carray(x, (size,)), carray(gradient, (size,))
{unpacking}
    free = np.empty(len(spans))
    for e in range(len(spans)):
        free[e] = point[spans[e, SPAN_SD]]
    deviations, _, _, slopes = to_parameters(free, fixed, kinds, numbers, effects)
    change = spans, medians, terms, directions, response
    plain, rotated = to_plain(point, deviations, *change)
    for i in range(size):
        out[i] = plain[i]
    on_plain = plain.copy()
    status = call(inner[0], (size, gradient, on_plain.ctypes.data, value, inner[1]))
    if status:
        return status
    log_jacobian, on_point = to_plain_back(on_plain, rotated, deviations, slopes, *change)
    value[0] += log_jacobian
    for i in range(size):
        out[i] = on_point[i]
        if not math.isfinite(out[i]):
            return 3
    return 0 if math.isfinite(value[0]) else 4
"""
_NAMES = (
    *("inner", "fixed", "kinds", "numbers", "effects"),
    *("spans", "medians", "terms", "directions", "response"),
)


def _names() -> dict[str, object]:
    kernels = {each.__name__: each for each in (to_parameters, to_plain, to_plain_back)}
    return {**kernels, "call": call_address, "SPAN_SD": SPAN_SD}


class Decoupled(CDensity):
    """A log density as a function of the new variables.

    `priors` are the arrays of `to_parameters` for the effects' deviations alone, and `change` those
    of `backend/density.py`.
    """

    def __init__(self, density: CDensity, priors: Arrays, change: Arrays) -> None:
        self._density, self._priors, self._change = density, priors, change
        inner = np.array([density.function.address, density.table.ctypes.data], dtype=np.int64)
        arrays = [inner, *priors, *change]
        source = _SOURCE.format(unpacking=unpacking(_NAMES, arrays))
        function = from_source(source, SIGNATURE, [stamp_of(_names)], _names)
        super().__init__(function, arrays, len(change[-1]))

    def to_layout(self, point: Floats) -> Floats:
        """The model's own point."""
        point = np.array(point, dtype=float)
        free = point[self._change[0][:, SPAN_SD].astype(int)]
        deviations = to_parameters(free, *self._priors)[0]
        return to_plain(point, deviations, *self._change)[0]


# A change of variables that frees random effects from their deviation and from the coefficients.
#
# The layout's effects are a deviation times standard normal variables z. That suits weak data.
# Strong data fix the product, and fix the intercept plus the effects' mean, so the posterior has
# thin curved ridges. Here the sampler moves variables w that would be independent if the likelihood
# were normal.
#
# With the deviation held at its prior median, take the peak ẑ and the curvature there. Let Q and λ
# be the eigenvectors and eigenvalues of what the data say about z, once the coefficients β have
# adapted. With r the deviation as a multiple of that median, and D = 1 + λ r²,
#
#     z = Q (r (1 + λ) Qᵀẑ / D + w / √D),        β = w_β + (∂β/∂z) (r z - ẑ).
#
# The map is one to one and its Jacobian is counted, so the posterior is exactly the same. A poor
# approximation costs only speed.

_MOST_VARIABLES = 400  # the map is dense, so its cost grows with the square of this
_WEAK_DATA = 3.0  # with no λ above this, the layout's own variables mix well


class Coordinates(NamedTuple):
    """Where a sampler's point holds the survey's variables, and where to look for its peak."""

    place: Mapping[str, int]  # by the name of a deviation or an effect, its first entry
    start: Floats
    unit: Floats  # a sizeable step in each entry

    @classmethod
    def of(cls, layout: Layout) -> "Coordinates":
        """Those of the survey's own density."""
        at = {int(position): k for k, position in enumerate(layout.order)}
        slices = layout.parameters.slices
        return cls(
            {name: at[s.start] for name, s in slices.items() if s.start in at}, *layout.start()
        )


def decouple(
    layout: Layout, density: CDensity, coordinates: Coordinates | None = None
) -> Decoupled | None:
    """The change of variables, or None if it is not needed or no clear peak is found.

    `coordinates` are those of a `density` that holds the survey among other things.
    """
    parameters, (place, start, unit) = layout.parameters, coordinates or Coordinates.of(layout)
    chosen = [
        effect for effect in parameters.effects if effect.sd in place and effect.name in place
    ]
    size = len(start)
    if not chosen or size > _MOST_VARIABLES:
        return None
    deviations = [place[str(effect.sd)] for effect in chosen]
    firsts = [place[effect.name] for effect in chosen]
    spans = [slice(k, k + len(effect.levels)) for k, effect in zip(firsts, chosen, strict=True)]
    moving = np.setdiff1d(np.arange(size), deviations)
    coefficients = np.setdiff1d(moving, np.r_[*spans])

    mode, curvature = peak(density, start, unit, moving)
    among_coefficients = curvature[np.ix_(coefficients, coefficients)]
    if not np.isfinite(curvature).all() or not _is_positive_definite(among_coefficients):
        return None

    terms, (directions, response) = np.zeros((3, size)), np.zeros((2, size, size))
    for span in spans:
        adapting = np.zeros((size, span.stop - span.start))  # ∂β/∂z
        adapting[coefficients] = -np.linalg.solve(among_coefficients, curvature[coefficients, span])
        precision, rotation = np.linalg.eigh(curvature[span, span] + curvature[span] @ adapting)
        terms[INFORMATION, span] = np.maximum(precision - 1, 0)  # the prior supplies the 1
        terms[PULL, span] = (1 + terms[INFORMATION, span]) * (mode[span] @ rotation)
        terms[SHIFT] -= adapting @ mode[span]
        directions[span, span], response[span] = rotation.T, (adapting @ rotation).T
    if terms[INFORMATION].max() < _WEAK_DATA:
        return None
    positions = [parameters.slices[str(effect.sd)].start for effect in chosen]
    medians = [float(parameters.priors[at].quantile(0.5)) for at in positions]
    places = np.column_stack([firsts, [span.stop for span in spans], deviations])
    change = kernel_data(places.astype(np.int64), medians, terms, directions, response)
    return Decoupled(density, layout.prior_arrays_of(positions), change)


def _is_positive_definite(matrix: Floats) -> bool:
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return False
    return True
